"""The files are as docs/file-formats.md says, and those of version 1 still serve."""

import shutil
import struct
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import documented
from documented import drawn, fields, key_of, multiply, read_container, set_header_field
from harness import refusal, run, run_json
from version_1 import CHECKPOINTS, FIT, FOLDER, STORES, tensor


def values_in(sections, name, dtype):
    return np.frombuffer(b"".join(sections[name]), dtype)


def fibers_of(array, mode):
    return np.moveaxis(array, mode, -1).reshape(-1, array.shape[mode])


def sketch_of(array, seed, buckets, kept_mode):
    for mode, size in enumerate(array.shape):
        if mode != kept_mode:
            fold = documented.fold_matrix(key_of(seed, 11, 0, mode), size, buckets[mode])
            mixing = documented.mixing_matrix(1, key_of(seed, 11, 1, mode), buckets[mode])
            array = multiply(array, mixing @ fold, mode)
    return array


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_new_store_is_as_documented(order):
    array = np.random.default_rng(0).integers(0, 9, (70, 45, 33)).astype("<f8", order=order)
    np.save("x.npy", array)
    run("import x.npy -o x.cprs --chunk 32x20x33 --compress zstd --seed 5")
    sections = read_container("x.cprs")
    assert_array_equal(documented.stored_tensor(sections), array)
    assert struct.unpack("<dQ", sections["totals"][0]) == ((array**2).sum(), 0)
    seed, n_entries, *by_mode, sketch_type = fields(sections["samples"][0])
    places = drawn(key_of(seed, 2, 0, 0), n_entries, array.shape)
    assert_array_equal(values_in(sections, "entries", "<f8"), array[tuple(places)])
    for mode, size in enumerate(array.shape):
        assert 0 < by_mode[mode] < array.size // size
        assert 0 < by_mode[16 + mode] < size
        places = drawn(key_of(seed, 3, 0, mode), by_mode[mode], array.shape)
        bank = np.moveaxis(array, mode, -1)[tuple(places[:mode] + places[mode + 1 :])]
        assert_array_equal(values_in(sections, f"bank.{mode}", "<f8"), bank.ravel())
        assert_allclose(
            values_in(sections, f"sketch.{mode}", documented.TYPES[sketch_type]),
            fibers_of(sketch_of(array, seed, by_mode[16:], mode), mode).ravel(),
            atol=1e-8,
        )
        energies = (fibers_of(array, mode) ** 2).sum(0)
        assert_allclose(values_in(sections, f"energy.{mode}", "<f8"), energies)


@pytest.mark.parametrize("name", STORES)
def test_a_store_of_version_1(name):
    store = FOLDER / f"{name}.cprs"
    assert_allclose(documented.original_tensor(read_container(store)), tensor(), atol=1e-3)
    run("verify", store)
    run("export", store, "-o x.npy")
    assert_allclose(np.load("x.npy"), tensor(), atol=1e-3)
    # The summary alone gives a good model only if its samples are where they were.
    run("fit", store, "--rank 2 --passes 0 -o m.npz")
    assert run_json("eval x.npy m.npz")["fit"] > 0.9


def test_a_model_of_version_1():
    np.save("x.npy", tensor())
    assert run_json("eval x.npy", FOLDER / "model.npz")["fit"] > 0.98
    assert run_json("info", FOLDER / "model.npz")["record"]


@pytest.mark.parametrize("method", CHECKPOINTS)
def test_a_checkpoint_of_version_1_resumes(method):
    shutil.copy(FOLDER / f"{method}.npz.checkpoint", "m.npz.checkpoint")
    iterations = fields(read_container("m.npz.checkpoint")["course.0"][0])[0]
    call = ["fit", FOLDER / f"{CHECKPOINTS[method]}.cprs", FIT, "--method", method]
    resumed = run_json(*call, "-o m.npz --resume")
    assert resumed["resumed_from_iteration"] == iterations > 0
    assert resumed["fit"] == pytest.approx(run_json(*call, "-o whole.npz")["fit"], abs=0.01)


def test_a_newer_store_is_refused_as_such():
    shutil.copy(FOLDER / "plain.cprs", "x.cprs")
    set_header_field("x.cprs", 8, 2)
    error = refusal("info x.cprs")
    assert "version 2, newer" in error
    assert "damaged" not in error


def test_a_newer_checkpoint_is_refused_and_left_alone():
    shutil.copy(FOLDER / "auto.npz.checkpoint", "m.npz.checkpoint")
    set_header_field("m.npz.checkpoint", 8, 3)
    assert "version 3, newer" in refusal("fit", FOLDER / "plain.cprs", FIT, "-o m.npz --resume")


@pytest.mark.parametrize(("offset", "count"), [(24, 4097), (24, 1 << 58), (32, 1 << 63)])
def test_a_directory_past_the_limits(offset, count):
    shutil.copy(FOLDER / "plain.cprs", "x.cprs")
    set_header_field("x.cprs", offset, count)
    assert "limit" in refusal("info x.cprs")


@pytest.mark.parametrize(
    ("shape", "limit"), [((1,) * 17, "16"), ((1 << 31, 2), "2147483647"), ((1 << 17,) * 3, "2^50")]
)
def test_a_shape_past_the_limits(shape, limit):
    with open("x.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    assert limit in refusal("fit x.npy --rank 2 -o m.npz")


def test_a_header_past_the_limit():
    Path("x.npy").write_bytes(b"\x93NUMPY\2\0\xff\xff\xff\xff" + b" " * 100)
    assert "header" in refusal("info x.npy --memory 32M")


def test_a_rank_past_the_limit():
    np.savez("m.npz", factor_0=np.ones((2, 1001)), factor_1=np.ones((2, 1001)))
    assert "limit of 1000" in refusal("info m.npz")


def test_verify_lists_all_damage():
    data = bytearray((FOLDER / "plain.cprs").read_bytes())
    sections = read_container(FOLDER / "plain.cprs")
    for block in sections["chunks"][0], sections["chunks"][7], sections["entries"][0]:
        data[data.index(block)] ^= 1
    Path("x.cprs").write_bytes(data)
    warnings = run("verify x.cprs", status=1).stderr
    for part in "[0:4, 0:4, 0:3]", "[4:7, 4:6, 3:5]", '"entries"', "3 of its parts":
        assert part in warnings
