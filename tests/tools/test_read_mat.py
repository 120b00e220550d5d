import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from read_back import (
    TYPES,
    assert_fits_alike,
    assert_reads,
    assert_streams,
    assert_truncation_is_named,
    flip,
    larger_than_memory,
    refused,
    sample,
)
from scipy.io import loadmat, savemat
from scipy.io.matlab import MatlabObject

from harness import run_json

each_version = pytest.mark.parametrize("packed", [False, True], ids=["v5", "v7"])
CLASSES = {"f8": 6, "f4": 7, "u1": 9, "i2": 10, "i8": 14}
STORED_TYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "f8": 9}


def write_narrowed(tensor, stored, endian, pack=None):
    """As MATLAB does and SciPy cannot: in either byte order, in a type narrower than the class."""

    def element(kind, data):
        return struct.pack(endian + "II", kind, len(data)) + data + bytes(-len(data) % 8)

    parts = [
        element(6, struct.pack(endian + "II", CLASSES[tensor.dtype.str[1:]], 0)),
        element(5, np.array(tensor.shape, endian + "i4").tobytes()),
        element(1, b"x"),
        element(STORED_TYPES[stored], tensor.astype(endian + stored).tobytes("F")),
    ]
    variable = element(14, b"".join(parts))
    if pack:
        variable = pack(variable)
        variable = struct.pack(endian + "II", 15, len(variable)) + variable
    header = b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(endian + "HH", 0x100, 0x4D49)
    Path("x.mat").write_bytes(header + variable)


def toolbox_object(class_name, **fields):
    record = np.empty((1, 1), [(name, object) for name in fields])
    record[0, 0] = tuple(fields.values())
    return MatlabObject(record, class_name)


@each_version
def test_every_class(packed):
    arrays = {kind: sample(kind) for kind in TYPES} | {"tiny": sample("u1", (2, 2))}
    savemat("x.mat", arrays | {"mask": sample() > 0}, do_compression=packed)
    for name, tensor in arrays.items():
        assert_reads(f"x.mat --var {name}", tensor)
    assert_reads("x.mat --var mask", (sample() > 0).astype("u1"))
    assert "u1 (7x5x6), i1 (7x5x6)" in refused("x.mat", status=2)


@each_version
@pytest.mark.parametrize("endian", "<>")
def test_narrow_storage_and_byte_order(packed, endian):
    for kind, stored in [("f8", "f8"), ("f8", "i1"), ("f4", "i2"), ("i2", "i1"), ("i8", "i4")]:
        tensor = sample(kind, (21, 20, 19))
        write_narrowed(tensor, stored, endian, zlib.compress if packed else None)
        np.testing.assert_array_equal(loadmat("x.mat")["x"], tensor)
        assert_reads("x.mat", tensor)


def test_a_stream_that_is_flushed_but_not_ended():
    packer = zlib.compressobj()
    write_narrowed(
        sample(), "i2", "<", lambda data: packer.compress(data) + packer.flush(zlib.Z_SYNC_FLUSH)
    )
    assert_reads("x.mat", sample())


@each_version
def test_structs_and_tensor_objects(packed):
    tensor = sample("f8")
    inner = {"title": "abc", "none": np.empty((0, 0)), "c": tensor + 1}
    savemat(
        "x.mat", {"a": {"first": tensor, "b": inner, "last": tensor + 2}}, do_compression=packed
    )
    for shift, name in enumerate(["a.first", "a.b.c", "a.last"]):
        assert_reads(f"x.mat --var {name}", tensor + shift)
    assert "a.first (7x5x6), a.b.c (7x5x6), a.last" in refused("x.mat --var a.d", status=2)
    wrapped = toolbox_object("tensor", data=tensor, size=np.array(tensor.shape))
    savemat("x.mat", {"n": 3, "X": wrapped}, do_compression=packed)
    for choice in ("", "--var X", "--var X.data"):
        assert_reads(f"x.mat {choice}", tensor)


def test_refusals_say_what_the_array_is():
    others = {
        "complex": sample("c16"),
        "sparse": scipy.sparse.eye(3).tocsc(),
        "text": "abc",
        "a cell array": np.array([1, "a"], object),
        "a struct array": np.zeros(2, "f8,f8"),
        "is sparse": toolbox_object("sptensor", subs=sample("f8", (4, 3))),
    }
    savemat("x.mat", {f"v{index}": value for index, value in enumerate(others.values())})
    for index, kind in enumerate(others):
        assert kind in refused(f"x.mat --var v{index}")
    assert "no dense real array" in refused("x.mat")
    savemat("x.mat", {"x": sample("f8", (3, 4))}, format="4")
    assert "MATLAB v4" in refused("x.mat")


@each_version
def test_truncation_even_after_the_array(packed):
    savemat("x.mat", {"x": sample(), "y": sample()}, do_compression=packed)
    assert_truncation_is_named("x.mat", "x.mat --var x")


def test_the_checksum_at_the_end_of_a_struct_is_checked():
    savemat("x.mat", {"s": {"x": sample(), "y": np.arange(9999)}}, do_compression=True)
    flip("x.mat", -1)
    assert "x.mat is damaged" in refused("x.mat")


def test_listing_does_not_inflate_an_array():
    savemat("x.mat", {"x": sample(shape=(30, 30, 30)), "n": 1}, do_compression=True)
    flip("x.mat", -100)
    assert run_json("info x.mat")["shape"] == [30, 30, 30]
    assert "x.mat is damaged" in refused("x.mat")


def test_a_large_array_streams_and_rewinds():
    tensor = np.asfortranarray(larger_than_memory())
    write_narrowed(tensor, "u2", "<", lambda data: zlib.compress(data, 1))
    assert_streams("x.mat", tensor)
    assert_fits_alike("x.mat", tensor)
