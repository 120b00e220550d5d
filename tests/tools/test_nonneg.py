"""Non-negative factors."""

import numpy as np
import pytest
from scipy.optimize import nnls

from harness import METHODS, refusal, run, run_json, shared_file
from localized import with_noise
from reference import fit_of, full, khatri_rao, load_model, random_model, save_model, score_of, unit


def sparse_parts(shape, rank):
    weights, factors = random_model(shape, rank)
    return weights, [unit(np.maximum(factor, 0)) for factor in factors]


def least_entry(model):
    return min(factor.min() for factor in model[1])


@pytest.mark.parametrize("method", [*METHODS, "mix --transform fft"])
def test_planted_parts_are_recovered(method):
    truth = sparse_parts((30, 25, 20), 3)
    tensor = with_noise(truth, level=0.1)
    np.save("x.npy", tensor)
    report = run_json("fit x.npy --nonneg --rank 3 -o m.npz --starts 2 --method", method)
    model = load_model("m.npz")
    assert least_entry(model) == 0
    assert report["fit"] == pytest.approx(fit_of(tensor, model), abs=1e-6)
    assert score_of(truth, model) > 0.98


def test_each_solve_is_least_squares_not_clipping():
    tensor = with_noise(sparse_parts((15, 14, 13), 4), level=0.5, dtype="f8")
    np.save("x.npy", tensor)
    run("fit x.npy --nonneg --rank 4 -o m.npz --method als --tol 1e-13 --max-iters 3000")
    weights, factors = load_model("m.npz")
    others = khatri_rao(factors[1:])
    best = np.array([nnls(others, row)[0] for row in tensor.reshape(15, -1)])
    clipped = np.maximum(np.linalg.lstsq(others, tensor.reshape(15, -1).T)[0].T, 0)
    assert np.abs(best - clipped).max() > 1e-3
    np.testing.assert_allclose(factors[0] * weights, best, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_some_modes_only(method):
    weights, factors = sparse_parts((20, 18, 16), 2)
    factors[0] = -factors[0]
    tensor = full((weights, factors))
    np.save("x.npy", tensor)
    run("fit x.npy --rank 2 -o m.npz --nonneg 1,2 --starts 2 --method", method)
    run("export m.npz -o again.npz")
    for name in "m.npz", "again.npz":
        with np.load(name) as saved:
            found = saved["weights"], [saved[f"factor_{n}"] for n in range(3)]
        assert min(found[1][1].min(), found[1][2].min()) >= 0
        assert fit_of(tensor, found) > 0.99


@pytest.mark.parametrize("method", METHODS)
def test_with_missing_entries(method):
    truth = sparse_parts((30, 25, 20), 3)
    tensor = with_noise(truth, level=0.01)
    tensor[np.random.default_rng(0).random(tensor.shape) < 0.5] = np.nan
    np.save("x.npy", tensor)
    run("fit x.npy --rank 3 -o m.npz --nonneg --starts 2 --method", method)
    assert least_entry(load_model("m.npz")) >= 0
    assert score_of(truth, load_model("m.npz")) > 0.99


@pytest.mark.parametrize("seed", range(5))
def test_a_weak_baseline_under_sparse_parts_with_blocks_missing(seed):
    rng, shape = np.random.default_rng(seed), (12, 150, 8, 8)
    factors = [unit(np.c_[rng.random((size, 5)) ** 4, np.ones(size)]) for size in shape]
    truth = np.r_[rng.uniform(0.5, 1, 5), 0.1], factors
    tensor = np.maximum(with_noise(truth, level=0.3), 0)
    tensor[rng.random(shape[:2]) < 0.2] = np.nan
    tensor[:3, :, 2] = tensor[5:7, :, :, 4] = np.nan
    np.save("x.npy", tensor)
    run(f"fit x.npy --rank 6 --nonneg -o m.npz --seed {seed}")
    assert score_of(truth, load_model("m.npz")) > 0.98


def mostly_zero():
    tensor = np.zeros((3, 4, 4))
    tensor[0, 1, 2], tensor[2, 3, 0] = 1, 2
    return tensor


HARD_CASES = {
    "mostly zero": (mostly_zero, 10),
    "float32": (lambda: np.random.default_rng(0).random((30, 40, 20), dtype="f4"), 10),
    "all negative": (lambda: -np.ones((4, 5, 6)), 2),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases_stay_finite(case, method):
    make, rank = HARD_CASES[case]
    np.save("x.npy", make())
    report = run_json(f"fit x.npy --nonneg --rank {rank} -o m.npz --method {method}")
    model = load_model("m.npz")
    assert least_entry(model) >= 0
    assert report["fit"] == pytest.approx(fit_of(make(), model), abs=1e-6)
    assert report["fit"] >= -1e-9


def test_on_the_sketch_and_the_pool():
    truth = sparse_parts((230, 220, 210), 4)
    np.save("x.npy", with_noise(truth))
    run("import x.npy -o x.cprs")
    for passes in 0, 2:
        run(f"fit x.cprs --rank 4 --nonneg -o m.npz --force --passes {passes}")
        assert least_entry(load_model("m.npz")) >= 0
        assert score_of(truth, load_model("m.npz")) > 0.99


@pytest.mark.parametrize("method", METHODS)
def test_a_start_with_negative_entries(small, method):
    save_model("start.npz", random_model(small.shape, 3))
    run("fit x.npy --init start.npz --nonneg -o m.npz --max-iters 0 --method", method)
    assert least_entry(load_model("m.npz")) >= 0


def test_what_cannot_honour_it_is_refused(small):
    run("mix x.npy -o m.cprs")
    assert "--nonneg" in refusal("fit m.cprs --rank 2 --nonneg -o m.npz", status=2)
    assert "--nonneg" in refusal("fit x.npy --rank 2 --nonneg --method mix -o m.npz", status=2)
    assert "0 to 2" in refusal("fit x.npy --rank 2 --nonneg=0,3 -o m.npz", status=2)


def test_published_fit():
    amino = shared_file("data/real/aminoacids.mat")
    report = run_json("fit", amino, "--rank 3 --nonneg -o m.npz")
    assert report["fit"] == pytest.approx(0.974859, abs=1e-4)
    assert least_entry(load_model("m.npz")) >= 0
