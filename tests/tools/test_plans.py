"""The default method's plans, on tensors that are too large to be their own core."""

import json

import numpy as np
import pytest

from harness import run, run_json
from reference import als, fit_of, full, load_model, model_bytes, planted, random_model, score_of

# Too little to hold any of these tensors.
TIGHT = "--memory 70M"


def check_residuals(tensor, path):
    squares = (tensor - full(load_model(path))) ** 2
    with np.load(path) as saved:
        for mode in range(tensor.ndim):
            others = tuple(axis for axis in range(tensor.ndim) if axis != mode)
            expected = np.sqrt(squares.sum(axis=others))
            np.testing.assert_allclose(saved[f"residual_{mode}"], expected, rtol=2e-5)


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("shape", "order", "chunk"),
    [
        ((210, 200, 190), "C", ""),
        ((210, 200, 190), "F", "--chunk 50x60x70"),
        ((300, 100, 90, 3), "C", "--chunk 1x50x90x3"),
        ((40, 45, 50, 90), "F", ""),
        ((24000, 20, 18), "C", ""),
        ((20, 24000, 18), "C", ""),
        ((24000, 20, 18), "F", ""),
    ],
)
@pytest.mark.parametrize("budget", [TIGHT, "--memory 1G"])
def test_as_good_as_exact_als_from_the_truth(shape, order, chunk, budget):
    tensor, truth = planted(shape, 3, noise=0.3).astype("f4"), random_model(shape, 3)
    np.save("x.npy", np.asarray(tensor, order=order))
    run("import x.npy -o x.cprs", chunk)
    report = run_json("fit x.cprs --rank 3 -o m.npz", budget)
    model = load_model("m.npz")
    assert report["fit"] == pytest.approx(fit_of(tensor, model), abs=1e-6)
    assert report["fit"] > fit_of(tensor, als(tensor.astype(float), truth, 1)) - 5e-4
    assert score_of(truth, model) > 0.995
    check_residuals(tensor, "m.npz")


@pytest.mark.heavy
@pytest.mark.parametrize("options", ["--passes 1", "--passes 5", "--samples 500", "--nonneg 0"])
@pytest.mark.parametrize("noise", [1e-3, 0.3])
def test_the_fit_and_the_residuals_are_those_of_the_saved_model(options, noise):
    tensor = planted((210, 200, 190), 3, noise=noise)
    np.save("x.npy", tensor)
    run("import x.npy -o x.cprs")
    report = run_json("fit x.cprs --rank 3 -o m.npz", TIGHT, options)
    assert report["fit_is_exact"]
    assert report["fit"] == pytest.approx(fit_of(tensor, load_model("m.npz")), abs=1e-6)
    check_residuals(tensor, "m.npz")


def test_samples_size_the_pool(large):
    for count in 300, 3000:
        report = run_json("fit", large.store, f"--rank 4 -o m.npz --force --samples {count}")
        assert report["samples"] == count
        assert report["fit"] > 0.94


@pytest.mark.parametrize("passes", [0, 1, 2])
@pytest.mark.parametrize("start", ["hosvd", "random"])
def test_no_start_costs_a_pass(large, passes, start):
    report = run_json("fit", large.store, f"--rank 4 -o m.npz --passes {passes} --init {start}")
    assert report["passes"] <= passes + 0.1
    assert report["fit"] > 0.94


def test_a_plain_file_says_that_it_takes_one_more_pass(large):
    done = run("fit", large.npy, "--rank 4 -o m.npz --passes 1 --json")
    assert json.loads(done.stdout)["passes"] <= 2.01
    assert "one pass beyond --passes" in done.stderr


@pytest.mark.parametrize("budget", ["48M", "64M", "130M"])
@pytest.mark.parametrize(
    "options", ["", "--samples 100000", "--method rand --samples 3000 --max-iters 5"]
)
def test_threads_do_not_change_the_model_at_any_budget(large, budget, options):
    models = set()
    for threads in 1, 2, 4:
        call = f"--rank 4 -o m.npz --force --memory {budget} --threads {threads}"
        run("fit", large.store, call, options)
        models.add(model_bytes("m.npz"))
    assert len(models) == 1
