"""Checks shared by the tests of the readers of dense binary formats."""

from pathlib import Path

import numpy as np

from harness import refusal, run, run_json, run_within

TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]


def sample(dtype="f4", shape=(7, 5, 6)):
    least = 0 if np.dtype(dtype).kind == "u" else -100
    return np.random.default_rng(1).integers(least, 100, shape).astype(dtype)


def assert_exports(expected):
    run("export back.cprs -o back.npy --force")
    found = np.load("back.npy")
    assert found.dtype == expected.dtype.newbyteorder("=")
    np.testing.assert_array_equal(found, expected)


def assert_reads(arguments, expected, **options):
    run("import", arguments, "-o back.cprs --force", **options)
    assert_exports(expected)


def assert_streams(arguments, expected, cap_mib=48):
    run_within(cap_mib, "import", arguments, "-o back.cprs --force --threads 1")
    assert_exports(expected)


def larger_than_memory():
    """64 MiB that compress quickly, and in which every slice differs."""
    counts = [np.arange(size, dtype="f8") for size in (256, 128, 256)]
    return counts[0][:, None, None] + counts[1][:, None] // 32 + 2 * counts[2]


def assert_fits_alike(arguments, tensor):
    """Several passes, which make a stream rewind."""
    np.save("plain.npy", tensor)
    fit = "--rank 2 --method als --max-iters 2 --threads 1 --memory 48M -o model.npz --force"
    found, expected = (run_json("fit", name, fit) for name in (arguments, "plain.npy"))
    assert abs(found["fit"] - expected["fit"]) < 1e-6


def refused(arguments, status=1):
    return refusal("import", arguments, "-o refused.cprs", status=status)


def assert_truncation_is_named(name, arguments=None):
    whole = Path(name).read_bytes()
    for length in (20, len(whole) // 2, len(whole) - 1):
        Path(name).write_bytes(whole[:length])
        assert name in refused(arguments or name)
    Path(name).write_bytes(whole)


def flip(name, offset):
    data = bytearray(Path(name).read_bytes())
    data[offset] ^= 1
    Path(name).write_bytes(data)
