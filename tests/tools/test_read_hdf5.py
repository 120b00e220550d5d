"""Plain HDF5 and MATLAB v7.3."""

from pathlib import Path

import h5py
import hdf5storage
import numpy as np
import pytest

from harness import refusal, run, run_json, run_within

VALUES = np.random.default_rng(0).integers(0, 120, (7, 5, 6))


def check(expected, *source):
    run("import", *source, "-o x.cprs --force")
    run("export x.cprs -o x.npy --force")
    found = np.load("x.npy")
    assert found.dtype == expected.dtype.newbyteorder("=")
    np.testing.assert_array_equal(found, expected)


def write(data, file_options=None, **options):
    with h5py.File("x.h5", "w", **(file_options or {})) as file:
        file.create_dataset("a/b/x", data=data, **options)


@pytest.mark.parametrize("chunks", [None, (3, 2, 4)])
@pytest.mark.parametrize("dtype", ["i1", ">u2", "<i4", ">i8", "<f2", ">f2", ">f4", "<f8"])
def test_types(dtype, chunks):
    data = (VALUES if "u" in dtype else VALUES - 60).astype(dtype)
    write(data, chunks=chunks)
    check(data, "x.h5")


@pytest.mark.parametrize("chunks", [None, (3, 2, 4)])
def test_converted_types(chunks):
    write(VALUES > 60, chunks=chunks)
    check((VALUES > 60).astype("u1"), "x.h5")
    write(VALUES.astype(np.longdouble), chunks=chunks)
    check(VALUES.astype("f8"), "x.h5")


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "gzip", "shuffle": True, "fletcher32": True},
        {"compression": "lzf"},
        {"scaleoffset": 0},
        {"chunks": (1, 1, 2)},
        {"chunks": (64, 64, 64), "maxshape": (None, None, None)},
    ],
)
def test_storage(options):
    data = np.tile(VALUES, (3, 4, 5))
    write(data, {"libver": ("v110", "v110")}, **options)
    check(data, "x.h5")


@pytest.mark.parametrize("size", [512, 8192])
def test_user_block(size):
    write(VALUES, {"userblock_size": size})
    check(VALUES, Path("x.h5").rename("x.nc"))


@pytest.mark.parametrize("chunks", [None, (2, 2)])
def test_fill_value_is_data(chunks):
    write(None, {"userblock_size": 512}, shape=(5, 4), dtype="i2", fillvalue=-9, chunks=chunks)
    check(np.full((5, 4), -9, "i2"), "x.h5")


def test_choice_and_refusals():
    with h5py.File("x.h5", "w") as file:
        file["g/one"], file["two"], file["axis"] = VALUES, VALUES[0], np.arange(4)
        file["g/loop"], file["alias"] = file["g"], h5py.SoftLink("/g")
        file["z"], file["words"] = VALUES * 1j, np.full((2, 2), b"a")
        file["far"] = h5py.ExternalLink("other.h5", "x")
    error = refusal("info x.h5", status=2)
    assert "g/one (7x5x6)" in error
    assert "two (5x6)" in error
    check(VALUES, "x.h5 --var /alias/one")
    for name, word in [("z", "complex"), ("words", "text"), ("far", "another file")]:
        assert word in refusal("info x.h5 --var", name)
    assert "two (5x6)" in refusal("info x.h5 --var absent", status=2)


def test_values_that_cannot_be_had():
    with h5py.File("x.h5", "w") as file:
        file.create_virtual_dataset("v", h5py.VirtualLayout((2, 2), "f4"))
        file.create_dataset("e", (2, 2), "f4", external="absent.bin")
        file.create_dataset("p", (2, 2), "f4", compression=32026, allow_unknown_filter=True)
    for name, word in [("v", "virtual"), ("e", "external"), ("p", "Blosc2")]:
        assert word in refusal("info x.h5 --var", name)


def test_truncation_and_damage():
    write(VALUES, compression="gzip")
    with h5py.File("x.h5") as file:
        start = file["a/b/x"].id.get_chunk_info(0).byte_offset
    whole = Path("x.h5").read_bytes()
    for data in [whole[:20], whole[:-1], whole[: start + 9] + bytes(9) + whole[start + 18 :]]:
        Path("x.h5").write_bytes(data)
        assert "x.h5" in refusal("import x.h5 -o x.cprs")
        assert "HDF5-DIAG" not in run("import x.h5 -o x.cprs", status=1).stderr


@pytest.mark.parametrize("chunks", [(64, 512, 4), (20, 400, 400)])
def test_memory(chunks):
    data = np.resize(np.arange(1009, dtype="f4"), (64, 512, 512))
    write(data, chunks=chunks, compression="gzip", compression_opts=1)
    run_within(112, "import x.h5 -o x.cprs --threads 2")
    run("export x.cprs -o x.npy")
    assert np.array_equal(np.load("x.npy"), data)


def test_threads_keep_no_chunks():
    data = np.resize(np.arange(1009, dtype="f4"), (64, 512, 512))
    write(data, chunks=(20, 400, 400), compression="gzip", compression_opts=1, shuffle=True)
    run_within(256, "import x.h5 -o x.cprs --threads 16")


def test_matlab():
    data = VALUES.astype("f8")
    others = {"z": data * 1j, "c": [data, "a"], "t": "text", "e": np.zeros((0, 3))}
    hdf5storage.savemat("x.mat", {"s": {"inner": {"x": data}}, **others})
    with h5py.File("x.mat", "a") as file:
        file.create_group("sp").attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=3)
        file["sp/data"] = data
    assert run_json("info x.mat")["shape"] == [7, 5, 6]
    check(data, "x.mat --var s.inner.x")
    for name, word in zip(
        ["z", "c", "t", "e", "sp"], ["complex", "cell", "char", "empty", "sparse"], strict=True
    ):
        assert word in refusal("info x.mat --var", name)
    Path("x.mat").write_bytes(Path("x.mat").read_bytes()[:-100])
    assert "x.mat" in refusal("import x.mat -o y.cprs")


def test_tensor_toolbox():
    data = VALUES.astype("f8")
    hdf5storage.savemat("x.mat", {"X": {"data": data, "size": np.array([7.0, 5, 6])}})
    with h5py.File("x.mat", "a") as file:
        file["X"].attrs.update(MATLAB_class=np.bytes_("tensor"), MATLAB_object_decode=2)
        file["Y"] = np.ones((1, 6), "u4")
        file["Y"].attrs.update(MATLAB_class=np.bytes_("tensor"), MATLAB_object_decode=3)
    for choice in ["", "--var X", "--var X.data"]:
        check(data, "x.mat", choice)
    assert "class tensor" in refusal("info x.mat --var Y")
