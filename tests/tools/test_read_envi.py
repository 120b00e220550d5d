import gzip
from pathlib import Path

import numpy as np
import pytest
from read_back import (
    assert_fits_alike,
    assert_reads,
    assert_streams,
    assert_truncation_is_named,
    larger_than_memory,
    refused,
    sample,
)

from harness import run, run_json

AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
CODES = {
    "u1": 1,
    "i2": 2,
    "i4": 3,
    "f4": 4,
    "f8": 5,
    "c8": 6,
    "u2": 12,
    "u4": 13,
    "i8": 14,
    "u8": 15,
}


def save(cube, interleave="bil", more="", offset=0, names=("x.hdr", "x.img")):
    header = f"""ENVI
description = {{
  lines = 99, in a description}}
; bands = 99
samples = {cube.shape[1]}
lines   = {cube.shape[0]}
Bands= {cube.shape[2]}
header offset = {offset}
data type = {CODES[cube.dtype.str[1:]]}
interleave = {interleave.upper()}
byte order = {int(cube.dtype.str[0] == ">")}
{more}"""
    Path(names[0]).write_text(header)
    Path(names[1]).write_bytes(bytes(offset) + cube.transpose(AXES[interleave]).tobytes())
    return header


@pytest.mark.parametrize("interleave", AXES)
def test_interleaves_by_either_file(interleave):
    cube = sample(">i2")
    save(cube, interleave, offset=13)
    assert_reads("x.hdr", cube)
    assert_reads("x.img", cube)
    assert_fits_alike("x.hdr", cube)


@pytest.mark.parametrize("dtype", sorted(CODES.keys() - {"c8"}))
def test_every_type(dtype):
    save(sample(dtype))
    assert_reads("x.hdr", sample(dtype))


@pytest.mark.parametrize("names", [("x.hdr", "x"), ("x.abc.hdr", "x.abc"), ("X.HDR", "X.BIL")])
def test_names(names):
    save(sample(), names=names)
    for name in names:
        assert_reads(name, sample())


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_headers_as_editors_save_them(encoding, line_end):
    header = save(sample(), more="wavelength units = µm")
    Path("x.hdr").write_bytes(header.replace("\n", line_end).encode(encoding))
    assert_reads("x.hdr", sample())


@pytest.mark.parametrize(("dtype", "text"), [("i2", "-9999"), ("f4", "-1.1e+34")])
def test_ignored_values_become_missing(dtype, text):
    cube = sample(dtype)
    cube[2, :, 3] = float(text)
    save(cube, more=f"data ignore value = {text}")
    expected = cube.astype("f4")
    expected[2, :, 3] = np.nan
    assert_reads("x.hdr", expected)


def test_compressed_data():
    save(sample(), more="file compression = 1")
    Path("x.img").write_bytes(gzip.compress(Path("x.img").read_bytes()))
    assert_reads("x.hdr", sample())
    assert_reads("x.img", sample())


def test_refusals():
    save(sample("c8"))
    assert "complex" in refused("x.hdr")
    for more, cause in [
        ("lines = 3", "twice"),
        ("wavelength = {1,\n2", "never closed"),
        ("data ignore value = 1,5", "1,5"),
        ("major frame offsets = {0, 8}", "gaps"),
        ("file type = TIFF", "tiff"),
    ]:
        save(sample(), more=more)
        assert cause in refused("x.hdr")
    header = save(sample())
    assert_truncation_is_named("x.img", "x.hdr")
    Path("x.hdr").write_text(header.replace("byte order", "order"))
    assert "byte order" in refused("x.hdr")
    Path("x.hdr").write_text(header.replace("= 7", "= 6"))
    assert "longer than its header says" in refused("x.hdr")
    Path("x.dat").touch()
    assert "x.img or x.dat" in refused("x.hdr", status=2)


def test_a_large_cube_streams():
    cube = larger_than_memory()
    save(cube, "bsq")
    assert_streams("x.hdr", cube, 64)


@pytest.mark.parametrize("spelling", ["-3.40282e+38", "-3.4028235e38", "-3.40282346639e+038"])
def test_the_largest_float_is_ignored_however_it_is_rounded(spelling):
    cube = sample("f4")
    cube[1, 2, 3] = np.finfo("f4").min
    for more, options in (f"data ignore value = {spelling}", ""), ("", f"--missing={spelling}"):
        save(cube, more=more)
        run("import x.hdr -o x.cprs --force", options)
        assert run_json("info x.cprs")["missing"] == 1
