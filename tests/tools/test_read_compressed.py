import gzip
import struct
from pathlib import Path

import numpy as np
import pytest
import zstandard
from read_back import (
    assert_fits_alike,
    assert_reads,
    assert_streams,
    assert_truncation_is_named,
    flip,
    larger_than_memory,
    refused,
    sample,
)

from harness import numbers_in

PACKERS = {
    "gz": lambda data: gzip.compress(data, 1),
    "zst": lambda data: zstandard.ZstdCompressor(1, write_checksum=True).compress(data),
}
each_kind = pytest.mark.parametrize("kind", PACKERS)


def npy_bytes(tensor):
    np.save("x.npy", tensor)
    return Path("x.npy").read_bytes()


@each_kind
def test_dumps_and_npy_files_and_pipes(kind):
    tensor = sample()
    Path("x.bin").write_bytes(PACKERS[kind](tensor.tobytes()))
    assert_reads("x.bin --shape 7x5x6 --dtype f32", tensor)
    assert_reads("x.bin --shape -1x5x6 --dtype f32", tensor)
    assert "7x5x6" in refused("x.bin --shape 8x5x6 --dtype f32")
    assert_reads("-", tensor, feed=PACKERS[kind](npy_bytes(tensor)))


@each_kind
def test_members_follow_one_another(kind):
    tensor = np.random.default_rng(0).random((40, 40, 40))
    data = npy_bytes(tensor)
    parts = [PACKERS[kind](part) for part in (data[:5], b"", data[5:300001], data[300001:])]
    skippable = struct.pack("<II", 0x184D2A50, 3) + b"abc"
    whole = b"".join(parts) + bytes(100) if kind == "gz" else skippable + skippable.join(parts)
    Path("x.bin").write_bytes(whole)
    assert_reads("x.bin", tensor)
    Path("x.bin").write_bytes(whole + b"something else")
    assert "x.bin is damaged" in refused("x.bin")


@each_kind
def test_truncation_and_a_wrong_checksum(kind):
    Path("x.bin").write_bytes(PACKERS[kind](npy_bytes(sample(shape=(20, 20, 20)))))
    assert_truncation_is_named("x.bin")
    flip("x.bin", -5 if kind == "gz" else -1)
    assert "x.bin is damaged" in refused("x.bin")


@each_kind
def test_a_large_file_streams_and_rewinds(kind):
    tensor = larger_than_memory()
    Path("x.bin").write_bytes(PACKERS[kind](npy_bytes(tensor)))
    assert_streams("x.bin", tensor, 56)
    assert_fits_alike("x.bin", tensor)


def test_a_long_window_counts_against_the_budget():
    tensor = larger_than_memory()
    parameters = zstandard.ZstdCompressionParameters.from_level(1, window_log=26)
    packer = zstandard.ZstdCompressor(compression_params=parameters)
    Path("x.zst").write_bytes(packer.compress(npy_bytes(tensor)))
    least = numbers_in(refused("x.zst --memory 48M --threads 1"))[-1]
    assert least > 64
    assert_streams("x.zst", tensor, least)
