"""The ridge, cancellation, and results that would mislead without them."""

import json

import numpy as np
import pytest

from harness import METHODS, refusal, run, run_json, shared_file
from reference import (
    fit_of,
    full,
    khatri_rao,
    load_model,
    planted,
    random_model,
    save_model,
    score_of,
    unit,
)


def fitted(tensor, options):
    np.save("x.npy", tensor)
    done = run("fit x.npy -o m.npz --force --json", options)
    return json.loads(done.stdout), load_model("m.npz"), done.stderr


def cancellation_of(model):
    return np.sum(model[0] ** 2) / np.sum(full(model) ** 2)


def without_a_best_model(size, noise):
    """The sum of these three is the limit of models of rank 2 whose weights grow without bound."""
    rng = np.random.default_rng(0)
    a, b = unit(rng.standard_normal((size, 2))).T
    factors = [np.column_stack(columns) for columns in ([a, a, b], [a, b, a], [b, a, a])]
    signal = full((np.ones(3), factors))
    return signal + noise * signal.std() * rng.standard_normal(signal.shape)


@pytest.mark.parametrize("size", [20, 120])
def test_the_default_stays_bounded_where_no_best_model_exists(size):
    tensor = without_a_best_model(size, noise=1)
    report, model, _ = fitted(tensor, "--rank 2")
    assert report["cancellation"] == pytest.approx(cancellation_of(model), rel=1e-9)
    assert report["cancellation"] <= 10
    assert report["ridge"] > 0
    assert report["fit"] == pytest.approx(fit_of(tensor, model), abs=1e-6)

    free, _, _ = fitted(tensor, "--rank 2 --ridge 0")
    assert free["ridge"] == 0
    assert free["cancellation"] > report["cancellation"]
    assert report["fit"] > free["fit"] - 0.005


@pytest.mark.parametrize("method", ["auto", "als"])
def test_a_given_ridge_ends_at_a_minimum_of_its_objective(method):
    tensor, c = without_a_best_model(12, noise=0.5), 0.05
    options = f"--rank 2 --method {method} --ridge {c} --tol 1e-15 --patience 0 --max-iters 5000"
    report, (weights, factors), _ = fitted(tensor, options)
    assert report["ridge"] == c
    for mode, size in enumerate(tensor.shape):
        others = khatri_rao(factors[:mode] + factors[mode + 1 :])
        gram = others.T @ others + c * (1 - report["fit"]) ** 2 * np.eye(2)
        mttkrp = np.moveaxis(tensor, mode, 0).reshape(size, -1) @ others
        np.testing.assert_allclose(factors[mode] * weights @ gram, mttkrp, atol=1e-6)


@pytest.mark.parametrize("method", ["als", "rand", "mix"])
def test_the_papers_methods_have_no_ridge_unless_asked(small, method):
    assert fitted(small, f"--rank 3 --method {method}")[0]["ridge"] == 0
    assert fitted(small, f"--rank 3 --method {method} --ridge auto")[0]["ridge"] == 0.003
    light, heavy = (fitted(small, f"--rank 1 --method {method} --ridge {c}")[1] for c in (0, 1))
    assert heavy[0][0] < 0.9 * light[0][0]


@pytest.mark.parametrize("text", ["-1", "2", "heavy", "nan"])
def test_a_ridge_out_of_range(small, text):
    assert "--ridge" in refusal("fit x.npy --rank 2 -o m.npz --ridge", text, status=2)


def test_the_ridge_has_no_scale():
    tensor = without_a_best_model(20, noise=1)
    one, other = (fitted(tensor * scale, "--rank 2")[1][0] / scale for scale in (1, 2.0**70))
    np.testing.assert_allclose(one, other, rtol=1e-3)


@pytest.mark.parametrize("size", [30, 110])
def test_components_that_truly_cancel_are_recovered(size):
    rng, cosine = np.random.default_rng(size), 0.95 ** (1 / 3)
    shear = np.array([[1, cosine, 0], [0, np.sqrt(1 - cosine**2), 0], [0, 0, 1]])
    factors = [np.linalg.qr(rng.standard_normal((size, 3)))[0] @ shear for _ in range(3)]
    factors[0][:, 1] *= -1
    truth = np.ones(3), factors
    tensor = full(truth)
    tensor += 0.01 * tensor.std() * rng.standard_normal(tensor.shape)
    assert score_of(truth, fitted(tensor, "--rank 3")[1]) > 0.99


@pytest.mark.parametrize("count", [3, 4, 7])
@pytest.mark.parametrize("mean", [0, 1000])
def test_any_number_of_components_that_cancel_is_degenerate(count, mean):
    # Their first factors point evenly round a circle, so no two of an odd number are opposed.
    rng, angles = np.random.default_rng(0), 2 * np.pi * np.arange(count) / count
    circle = np.linalg.qr(rng.standard_normal((9, 2)))[0] @ [np.cos(angles), np.sin(angles)]
    alike = [1 + 0.02 * rng.standard_normal((size, count)) for size in (8, 7)]
    factors = [unit(np.c_[f, rng.standard_normal(len(f))]) for f in (circle, *alike)]
    model = np.r_[np.full(count, 100.0), mean + 1], factors
    save_model("start.npz", model)
    report, _, said = fitted(full(model), "--init start.npz --max-iters 0")
    assert report["degenerate"]
    assert report["cancellation"] == pytest.approx(cancellation_of(model))
    assert "cancel" in said


def test_a_sound_model_is_not_degenerate(small):
    report, _, said = fitted(small, "--rank 3")
    assert not report["degenerate"]
    assert "warning" not in said


def test_a_model_that_is_huge_where_nothing_is_observed_is_degenerate(small):
    weights, factors = random_model(small.shape, 3)
    for factor in factors:
        factor[:, 0] = np.eye(len(factor))[0]
    weights[0] = 1e7
    save_model("start.npz", (weights, factors))
    small[0, 0, 0] = np.nan
    report, _, said = fitted(small, "--init start.npz --max-iters 0")
    assert report["degenerate"]
    assert "on the missing entries" in said


@pytest.mark.parametrize(
    "shape", [(60, 40), (1, 60, 40), (40, 1, 60, 1), (900, 700), (30, 9000), (9000, 1, 30)]
)
def test_a_matrix_gets_its_svd(shape):
    tensor = np.random.default_rng(0).random(shape)
    _, (weights, factors), said = fitted(tensor, "--rank 2")
    left, values, _ = np.linalg.svd(tensor.squeeze(), full_matrices=False)
    np.testing.assert_allclose(weights, values[:2], rtol=1e-6)
    first = next(factor for factor in factors if len(factor) > 1)
    np.testing.assert_allclose(np.abs(first.T @ left[:, :2]), np.eye(2), atol=1e-3)
    assert "not unique" in said


@pytest.mark.parametrize("method", [*METHODS, "mix"])
@pytest.mark.parametrize("rank", [3, 9])
def test_every_method_gives_a_matrix_in_the_form_of_the_svd(method, rank):
    tensor = planted((30, 6), 3, noise=0.1)
    report, model, _ = fitted(tensor, f"--rank {rank} --method {method}")
    values = np.linalg.svd(full(model), compute_uv=False)
    np.testing.assert_allclose(model[0][:6], values[:rank], atol=1e-9)
    assert report["fit"] == pytest.approx(fit_of(tensor, model), abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_model_of_zeros_has_not_converged(method):
    report, model, said = fitted(-np.ones((4, 5, 6)), f"--rank 2 --nonneg --method {method}")
    assert not model[0].any()
    assert not report["converged"]
    assert "explains nothing" in said
    assert "--nonneg" in said


@pytest.mark.parametrize(
    ("name", "options", "known"),
    [
        ("aminoacids.mat", "--rank 3", 0.974951),
        ("aminoacids.mat", "--rank 3 --nonneg", 0.974859),
        ("COVID19_data.npy", "--rank 2", 0.494102),
    ],
)
def test_where_a_best_model_exists_the_ridge_goes(name, options, known):
    report = run_json("fit", shared_file(f"data/real/{name}"), options, "-o m.npz")
    assert report["fit"] == pytest.approx(known, abs=1e-5)
    assert report["ridge"] == 0
