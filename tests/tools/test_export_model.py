from pathlib import Path

import numpy as np
import pytest
import scipy.io

from harness import refusal, run, run_json, run_within
from reference import full, random_model, save_model

SHAPE = (7, 5, 4)


@pytest.fixture
def model():
    """Writes m.npz, and returns what loading it gives."""
    save_model("m.npz", random_model(SHAPE, 3, seed=1))
    assert run_json("export m.npz -o copy.npz")["rank"] == 3
    with np.load("copy.npz") as arrays:
        return arrays["weights"], [arrays[f"factor_{mode}"] for mode in range(3)]


def test_mat(model):
    run("export m.npz -o m.mat")
    found = scipy.io.loadmat("m.mat")
    np.testing.assert_array_equal(found["weights"], model[0][:, None])
    assert found["factors"].shape == (3, 1)
    for mode, factor in enumerate(model[1]):
        np.testing.assert_array_equal(found[f"factor_{mode}"], factor)
        np.testing.assert_array_equal(found["factors"][mode, 0], factor)


def test_csv(model):
    Path("m_factor_2.csv").write_text("mine")
    assert "m_factor_2.csv" in refusal("export m.npz -o m.csv")
    run("export m.npz -o m.csv --force")
    np.testing.assert_array_equal(np.loadtxt("m_weights.csv"), model[0])
    for mode, factor in enumerate(model[1]):
        np.testing.assert_array_equal(np.loadtxt(f"m_factor_{mode}.csv", delimiter=","), factor)


@pytest.mark.parametrize("name", ["m.ktensor", "m.tns", "m.txt"])
def test_ktensor(model, name):
    run("export m.npz -o", name)
    head, *matrices = (part.splitlines() for part in Path(name).read_text().split("matrix\n"))
    assert head[:4] == ["ktensor", "3", "7 5 4", "3"]
    np.testing.assert_array_equal(np.loadtxt(head[4:]), model[0])
    for lines, factor in zip(matrices, model[1], strict=True):
        assert lines[:2] == ["2", f"{len(factor)} 3"]
        np.testing.assert_array_equal(np.loadtxt(lines[2:]), factor)


def test_ktensor_serves_as_a_model(model):
    run("export m.npz -o m.ktensor")
    np.save("x.npy", full(model))
    assert run_json("info m.ktensor")["weights"] == pytest.approx(model[0])
    assert run_json("score m.npz m.ktensor")["score"] == pytest.approx(1)
    assert run_json("eval x.npy m.ktensor")["fit"] == pytest.approx(1)
    fit = run_json("fit x.npy --rank 3 --init m.ktensor --method als --max-iters 1 -o n.npz")
    assert fit["fit"] == pytest.approx(1)
    assert "model" in refusal("import m.ktensor -o x.cprs", status=2)


@pytest.mark.usefixtures("model")
def test_damaged_ktensor():
    run("export m.npz -o m.ktensor")
    text = Path("m.ktensor").read_text()
    cuts = [text[:length] for length in (8, 18, 200, len(text) - 9)]
    for damaged in [*cuts, text + "1\n", text.replace("\n5 3\n", "\n3 5\n")]:
        Path("bad.txt").write_text(damaged)
        assert "bad.txt" in refusal("info bad.txt")


@pytest.mark.parametrize("order", "CF")
def test_reconstruction(model, order):
    run("export m.npz -o x.npy --order", order)
    run("export m.npz -o x.raw --order", order)
    found = np.load("x.npy")
    assert found.flags.f_contiguous == (order == "F")
    np.testing.assert_allclose(found, full(model), atol=1e-13)
    np.testing.assert_array_equal(np.fromfile("x.raw"), found.ravel(order))
    assert "--order" in refusal("export m.npz -o m.mat --order", order, status=2)


def test_reconstruction_within_memory():
    model = random_model((50, 400, 300), 2, seed=1)
    save_model("m.npz", model)
    run_within(24, "export m.npz -o x.npy")
    np.testing.assert_allclose(np.load("x.npy"), full(model), atol=1e-13)
