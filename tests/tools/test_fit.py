"""The methods on small tensors, against NumPy."""

from pathlib import Path

import numpy as np
import pytest

from harness import METHODS, run, run_json, shape_text, shared_file
from reference import (
    als,
    fit_of,
    full,
    load_model,
    model_bytes,
    planted,
    random_model,
    save_model,
    score_of,
)


def checked_fit(tensor, rank, options=""):
    """Fits, and checks the model's form and that the fit reported is the model's."""
    np.save("x.npy", tensor)
    report = run_json(f"fit x.npy --rank {rank} -o m.npz --force", options)
    model = load_model("m.npz")
    assert [factor.shape for factor in model[1]] == [(size, rank) for size in tensor.shape]
    assert report["fit_is_exact"]
    assert report["fit"] == pytest.approx(fit_of(tensor, model), abs=1e-6)
    return report


@pytest.mark.parametrize("method", METHODS)
def test_report(small, method):
    report = checked_fit(small, 3, f"--method {method}")
    assert report["fit"] > 0.93
    assert report["method"] == method
    assert report["shape"] == list(small.shape)
    assert report["resumed_from_iteration"] == 0
    assert report["stop_reason"] in ("tolerance", "patience")
    assert min(report[key] for key in ["iterations", "passes", "bytes_read", "seconds"]) > 0
    assert report["io"] in ("uring", "mmap", "pread")
    assert "fit_standard_error" not in report


@pytest.mark.parametrize("layout", "CF")
@pytest.mark.parametrize("order", range(2, 17))
def test_als_iterations_match_numpy(order, layout):
    shape = [max(2, round(4000 ** (1 / order)))] * order
    shape[order // 3] += 1
    tensor, start = planted(shape, 2, noise=0.2), random_model(shape, 2)
    # A start unrelated to the data is all but orthogonal to it at high orders.
    start = start[0], [factor + 0.1 * np.cos(7 * factor + 1) for factor in start[1]]
    save_model("start.npz", start)
    options = "--method als --init start.npz --max-iters 3 --tol 0 --patience 0"
    assert checked_fit(np.asarray(tensor, order=layout), 2, options)["iterations"] == 3
    np.testing.assert_allclose(full(load_model("m.npz")), full(als(tensor, start, 3)), atol=1e-8)


@pytest.mark.parametrize("layout", "CF")
def test_als_on_a_store_of_many_chunks_matches_numpy(layout):
    tensor, start = planted((13, 11, 9, 7), 4, noise=0.3), random_model((13, 11, 9, 7), 3, seed=5)
    np.save("x.npy", np.asarray(tensor, order=layout))
    save_model("start.npz", start)
    run("import x.npy -o x.cprs --chunk 5x4x9x3")
    run("fit x.cprs -o m.npz --method als --init start.npz --max-iters 4 --tol 0 --patience 0")
    np.testing.assert_allclose(full(load_model("m.npz")), full(als(tensor, start, 4)), atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_the_fit_is_exact_without_noise(method, dtype):
    tensor = planted((40, 30, 20), 3).astype(dtype)
    options = f"--method {method} --init hosvd --tol 1e-12 --max-iters 200"
    assert checked_fit(tensor, 3, options)["fit"] > 0.9999


def with_zero_slices():
    tensor = planted((12, 11, 10), 2)
    tensor[3] = tensor[:, :4] = tensor[:, :, -1] = 0
    return tensor


def counts(dtype):
    weights, factors = random_model((20, 15, 12), 2)
    tensor = full((weights, [factor**2 for factor in factors]))
    return np.round(tensor / tensor.max() * np.iinfo(dtype).max / 2).astype(dtype)


def scaled(largest):
    tensor = planted((20, 15, 12), 2)
    return (tensor / np.abs(tensor).max() * largest).astype("f4")


# The tensor, the rank, and the least fit.
HARD_CASES = {
    "rank 1": (lambda: planted((9, 8, 7), 1), 1, 0.999),
    "512x3x3x512": (lambda: planted((512, 3, 3, 512), 4).astype("f4"), 4, 0.9),
    "3000x3000x2": (lambda: planted((3000, 3000, 2), 5).astype("f4"), 5, 0.9),
    "all ones": (lambda: np.ones((2, 3, 4)), 2, 0.999),
    "one entry": (lambda: np.full((1, 1, 1), -2.0), 2, 0.999),
    "modes of size 1": (lambda: planted((1, 9, 1, 8, 1), 2), 2, 0.99),
    "matrix": (lambda: planted((30, 20), 3), 3, 0.99),
    "order 16": (lambda: planted((2,) * 16, 1), 1, 0.99),
    "zero slices": (with_zero_slices, 2, 0.95),
    "u8": (lambda: counts("u1"), 2, 0.8),
    "i64": (lambda: counts("i8"), 2, 0.8),
    "f16": (lambda: planted((20, 15, 12), 2).astype("f2"), 2, 0.99),
    "near 1e30": (lambda: scaled(1e30), 2, 0.99),
    "near 1e-30": (lambda: scaled(1e-30), 2, 0.99),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", HARD_CASES)
def test_hard_cases(case, method):
    make, rank, least_fit = HARD_CASES[case]
    # One random start can end in a poor minimum, which only the default is built to leave.
    tensor, seeds = make(), range(1 if method == "auto" else 3)
    patient = "--tol 1e-7" if method == "als" else ""
    options = (f"--method {method} --memory 256M --seed {seed} {patient}" for seed in seeds)
    assert any(checked_fit(tensor, rank, each)["fit"] > least_fit for each in options)


@pytest.mark.parametrize("method", METHODS)
def test_hosvd_start_with_a_rank_above_a_size(method):
    tensor = planted((30, 3, 2, 20), 4)
    assert checked_fit(tensor, 4, f"--method {method} --init hosvd")["fit"] > 0.8


def test_the_largest_rank():
    assert checked_fit(planted((6, 5, 4), 3), 1000, "--method als --max-iters 1")["fit"] > 0.99


@pytest.mark.parametrize("method", ["auto", "rand"])
def test_a_single_sample(small, method):
    checked_fit(small, 3, f"--method {method} --samples 1")


@pytest.mark.parametrize("method", METHODS)
def test_c_and_fortran_order_agree(small, method):
    models = []
    for layout in "CF":
        checked_fit(np.asarray(small, order=layout), 3, f"--method {method}")
        models.append(full(load_model("m.npz")))
    # Sampled solves may draw other fibers in the other order.
    bound = 0.05 if method == "rand" else 1e-3
    assert np.linalg.norm(models[0] - models[1]) < bound * np.linalg.norm(small)


@pytest.mark.parametrize("method", METHODS)
def test_a_warm_start_keeps_its_weights(method):
    factors = [3 * factor for factor in random_model((20, 15, 12), 3)[1]]
    start = np.array([0.5, -40, 7]), factors
    save_model("start.npz", start)
    for iterations in [0, 1]:
        options = f"--method {method} --init start.npz --max-iters {iterations}"
        report = checked_fit(full(start), 3, options)
        assert report["fit"] > 1 - 1e-6
        assert report["iterations"] <= iterations


@pytest.mark.parametrize("method", ["als", "rand"])
def test_stopping_rules(small, method):
    def stop(options):
        report = checked_fit(small, 3, f"--method {method} {options}")
        return report["stop_reason"], report["iterations"]

    assert stop("--tol 0 --patience 0 --max-iters 77") == ("max_iters", 77)
    assert stop("--tol 0 --patience 0 --target-fit 0.5")[0] == "target_fit"
    assert stop("--tol 0.1 --patience 0")[0] == "tolerance"
    if method == "rand":
        assert stop("--tol 0 --patience 3")[0] == "patience"


def test_the_seed_decides_the_model(small):
    for name, seed in [("a", ""), ("b", ""), ("c", f"--seed {2**64 - 1}")]:
        run(f"fit x.npy --rank 3 --method rand -o {name}.npz", seed)
    assert model_bytes("a.npz") == model_bytes("b.npz") != model_bytes("c.npz")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("source", ["x.raw", "-"])
def test_straight_from_a_dump(small, method, source):
    dump = b"12345" + small.astype(">f8").tobytes("F")
    Path("x.raw").write_bytes(dump)
    layout = f"--shape {shape_text(small.shape)} --dtype f64 --order F --endian big --offset 5"
    report = run_json("fit --rank 3 -o m.npz --method", method, source, layout, feed=dump)
    assert report["fit"] == pytest.approx(fit_of(small, load_model("m.npz")), abs=1e-6)
    assert report["fit"] > 0.93


def amino_acids():
    words = shared_file("data/real/aminoacid_data_dense.txt").read_text().split()
    return np.array(words[-5 * 201 * 61 :], float).reshape((5, 201, 61), order="F")


def covid_serology():
    return np.load(shared_file("data/real/COVID19_data.npy"))


@pytest.mark.parametrize(
    ("load", "rank", "known"), [(amino_acids, 3, 0.974951), (covid_serology, 2, 0.494102)]
)
@pytest.mark.parametrize(("options", "error"), [("--tol 1e-9 --max-iters 2000", 5e-6), ("", 1e-3)])
def test_published_fits(load, rank, known, options, error):
    assert checked_fit(load(), rank, options)["fit"] == pytest.approx(known, abs=error)


@pytest.mark.parametrize(
    ("shape", "rank", "collinearity", "noise"),
    [("200x200x200", 8, 0.8, 0), ("170x150x190", 5, 0.9, 0.01), ("50x52x48x54", 4, 0.9, 0.01)],
)
@pytest.mark.parametrize("dtype", ["f32", "f64"])
@pytest.mark.heavy
def test_the_summary_alone_crosses_a_swamp(shape, rank, collinearity, noise, dtype):
    options = f"--rank {rank} --collinearity {collinearity} --noise {noise} --dtype {dtype}"
    run(f"synth --shape {shape} {options} --seed 1 -o x.npy --truth truth.npz")
    run("import x.npy -o x.cprs")
    run(f"fit x.cprs --rank {rank} --passes 0 --max-iters 10 -o m.npz")
    model = load_model("m.npz")
    assert fit_of(np.load("x.npy"), model) > 1 - 1.03 * noise - 1e-5
    assert score_of(load_model("truth.npz"), model) > 0.99
