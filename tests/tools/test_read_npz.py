import numpy as np
import pytest
import scipy.sparse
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

from harness import run

each_writer = pytest.mark.parametrize("save", [np.savez, np.savez_compressed])


@each_writer
def test_arrays_by_name(save):
    arrays = {"a": sample(), "b": np.asfortranarray(sample(">i2")), "c": sample("f2", (3, 4))}
    save("x.npz", **arrays)
    for name, tensor in arrays.items():
        assert_reads(f"x.npz --var {name}", tensor)
    assert_reads("x.npz --var a.npy", arrays["a"])
    assert "a (7x5x6), b (7x5x6), c (3x4)" in refused("x.npz", status=2)
    assert "no array named d" in refused("x.npz --var d", status=2)


def test_other_members_are_passed_over_or_refused():
    others = {
        "complex": sample("c8"),
        "strings": np.array([["a", "b"], ["c", "d"]]),
        "objects": np.array([{}, None]),
        "structured": np.zeros((2, 2), "i4,f4"),
        "vector": np.arange(4),
    }
    np.savez("x.npz", *others.values(), x=sample())
    assert_reads("x.npz", sample())
    for index, kind in enumerate(others):
        assert kind in refused(f"x.npz --var arr_{index}")
    scipy.sparse.save_npz("x.npz", scipy.sparse.dia_matrix(np.ones((3, 3))))
    assert "sparse" in refused("x.npz")


@each_writer
def test_truncation_and_damage(save):
    save("x.npz", x=sample(shape=(20, 20, 20)))
    assert_truncation_is_named("x.npz")
    flip("x.npz", 3000)
    assert "x.npz is damaged" in refused("x.npz")


def test_a_large_array_streams_and_rewinds():
    tensor = larger_than_memory()
    np.savez("x.npz", x=tensor)
    assert_streams("x.npz", tensor)
    assert_fits_alike("x.npz", tensor)


def test_export_takes_the_name_of_an_array():
    np.savez("two.npz", a=np.zeros((2, 3)), b=np.eye(3))
    run("export two.npz --var b -o b.npy")
    np.testing.assert_array_equal(np.load("b.npy"), np.eye(3))
