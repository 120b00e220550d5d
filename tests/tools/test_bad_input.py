"""Each gets one message with the cause and the fix, and leaves no file behind."""

import re
from pathlib import Path

import numpy as np
import pytest

from harness import METHODS, numbers_in, refusal
from reference import random_model, save_model

READERS = ["import -o y.cprs", *(f"fit --rank 2 -o m.npz --method {name}" for name in METHODS)]


@pytest.mark.parametrize("reader", READERS[:2])
def test_wrong_type_for_the_size(reader):
    np.ones((10, 20, 30), "f4").tofile("x.raw")
    message = refusal(reader, "x.raw --shape 10x20x30 --dtype f64")
    assert {24000, 48000} <= set(numbers_in(message))
    assert re.search("f32|float32", message)


def test_wrong_shape_for_the_size():
    np.ones((13, 20, 30), "f4").tofile("x.raw")
    message = refusal("import x.raw --shape 10x20x30 --dtype f32 -o y.cprs")
    assert {31200, 24000} <= set(numbers_in(message))
    assert "13x20x30" in message


@pytest.mark.parametrize(("first", "length"), [(10, 5999), (10, 6001), (-1, 5999), (-1, 0)])
def test_a_pipe_of_the_wrong_length(first, length):
    call = f"import - --shape {first}x20x30 --dtype u8 -o y.cprs"
    assert "standard input" in refusal(call, feed=b"\1" * length)


@pytest.mark.parametrize("reader", [*READERS, "eval"])
@pytest.mark.parametrize(("value", "word"), [(np.inf, "inf"), (-np.inf, "inf"), (np.nan, "nan")])
@pytest.mark.parametrize(("dtype", "order"), [("f8", "C"), ("f4", "F")])
def test_a_value_that_is_not_finite(small, reader, value, word, dtype, order):
    small[17, 4, 9] = value
    np.save("x.npy", np.asarray(small, dtype, order))
    message = refusal(reader, "x.npy", "start.npz" if reader == "eval" else "")
    assert word in message.lower()
    assert re.search(r"17, ?4, ?9", message)


@pytest.mark.parametrize("reader", READERS)
def test_all_zeros(reader):
    np.save("x.npy", np.zeros((4, 5, 6)))
    assert "zero" in refusal(reader, "x.npy")


@pytest.mark.parametrize(
    "array",
    [
        np.ones((2, 3), complex),
        np.array([["a", "b"]]),
        np.ones((2, 3), "f4,f4"),
        np.ones(5),
        np.ones((3, 0, 2)),
        np.ones((1,) * 17),
    ],
    ids=["complex", "text", "records", "vector", "empty", "order 17"],
)
def test_an_array_that_is_no_real_tensor(array):
    np.save("x.npy", array)
    assert "x.npy" in refusal("import x.npy -o y.cprs")


@pytest.mark.parametrize("length", [8, 40, 1000])
def test_a_truncated_npy(small, length):
    Path("x.npy").write_bytes(Path("x.npy").read_bytes()[:length])
    assert "x.npy" in refusal("import x.npy -o y.cprs")


def test_no_such_input():
    Path("folder").mkdir()
    assert "absent.npy" in refusal("import absent.npy -o y.cprs")
    assert "folder" in refusal("import folder -o y.cprs")


@pytest.mark.parametrize(
    ("layout", "expected"),
    [("", "--shape"), ("--shape 4x6", "--dtype"), ("--shape 4x6 --dtype f128", "f128")],
)
def test_a_dump_needs_its_description(layout, expected):
    Path("x.raw").write_bytes(bytes(range(24)))
    assert expected in refusal("import x.raw -o y.cprs", layout, status=2)


@pytest.mark.parametrize("layout", [f"{2**32}x{2**32}x24", "4x6 --offset 25", "-1x5"])
def test_a_description_that_cannot_match(layout):
    Path("x.raw").write_bytes(bytes(range(24)))
    refusal("import x.raw -o y.cprs --dtype u8 --shape", layout, status=None)


def test_wrong_requests(small_store):
    assert "--chunk" in refusal("import x.npy -o y.cprs --chunk 4x4", status=2)
    assert ".npy" in refusal("export x.cprs -o y.xyz", status=2)
    assert "model" in refusal("export start.npz -o y.cprs", status=2)
    assert "store" in refusal("verify x.npy", status=None)
    assert "rank" in refusal("fit x.npy --rank 2 --init start.npz -o m.npz", status=None)


@pytest.mark.parametrize(
    "call", ["eval x.npy", "score start.npz", "fit x.npy --rank 3 -o m.npz --init"]
)
def test_a_model_that_cannot_serve(small, call):
    save_model("other.npz", random_model((20, 15, 13), 3))
    assert 13 in numbers_in(refusal(call, "other.npz", status=None))

    weights, factors = random_model(small.shape, 3)
    save_model("nan.npz", (weights * np.nan, factors))
    save_model("ragged.npz", (weights[:2], factors))
    np.savez("unrelated.npz", a=weights)
    Path("cut.npz").write_bytes(Path("start.npz").read_bytes()[:-50])
    for name in ["nan.npz", "ragged.npz", "unrelated.npz", "cut.npz", "absent.npz", "x.npy"]:
        assert name in refusal(call, name)
