"""Memory, passes and reproducibility on a tensor several times the budget."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from harness import BACK_ENDS, METHODS, MIB, refusal, run, run_json, run_within, skip_if_refused
from reference import full, load_model, model_bytes, save_model, score_of

CAP_MIB = 64
SHORT_RUNS = {
    "auto": "",
    "als": "--method als --max-iters 1",
    "rand": "--method rand --samples 60 --max-iters 10",
}


def streamed_fit(path, model):
    weights, (first, *others) = model
    tensor, residual, total = np.load(path, mmap_mode="r"), 0.0, 0.0
    for start in range(0, len(tensor), 20):
        slab = tensor[start : start + 20].astype(float)
        residual += (
            np.linalg.norm(slab - full((weights, [first[start : start + 20], *others]))) ** 2
        )
        total += np.linalg.norm(slab) ** 2
    return 1 - np.sqrt(residual / total)


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_the_main_job(large, back_end):
    skip_if_refused(back_end, large.store)
    imported = run_within(CAP_MIB, "import", large.npy, "-o x.cprs --io", back_end)
    assert imported["bytes_read"] == pytest.approx(large.npy.stat().st_size, rel=0.02)
    report = run_within(CAP_MIB, "fit x.cprs --rank 4 -o m.npz --io", back_end)
    model = load_model("m.npz")
    assert report["io"] == back_end
    assert report["passes"] <= 2.1
    assert report["bytes_read"] <= 2.1 * Path("x.cprs").stat().st_size
    assert report["fit_is_exact"]
    assert report["fit"] == pytest.approx(streamed_fit(large.npy, model), abs=1e-6)
    assert report["fit"] > 0.949
    assert score_of(load_model(large.truth), model) > 0.99


def test_components_that_cancel_cost_no_extra_passes():
    # The classic tensor with no best rank-2 model, whose fit single precision cannot measure.
    rng, step = np.random.default_rng(0), 0.005
    a, b = rng.standard_normal((2, 3, 220))
    factors = [np.stack([x + step * y, x], axis=1) for x, y in zip(a, b, strict=True)]
    start = np.array([1, -1]) / step, factors
    np.save("x.npy", (full(start) + 2 * rng.standard_normal((220, 220, 220))).astype("f4"))
    save_model("start.npz", start)
    run("import x.npy -o x.cprs")
    report = run_json("fit x.cprs --rank 2 --init start.npz -o m.npz --ridge 0 --memory 64M")
    assert report["degenerate"]
    assert report["passes"] <= 2.1
    assert report["fit"] == pytest.approx(streamed_fit("x.npy", load_model("m.npz")), abs=1e-6)


def test_straight_from_a_npy(large):
    assert run_within(CAP_MIB, "fit", large.npy, "--rank 4 -o m.npz")["fit"] > 0.949
    assert [path.name for path in Path().iterdir()] == ["m.npz"]


def test_import_from_a_pipe(large):
    with subprocess.Popen(["cat", large.npy], stdout=subprocess.PIPE) as cat:
        run_within(CAP_MIB, "import - -o x.cprs --compress zstd", stdin=cat.stdout)
    assert run_within(CAP_MIB, "verify x.cprs")["ok"]
    assert run_json("info x.cprs")["norm"] == pytest.approx(run_json("info", large.store)["norm"])


@pytest.mark.parametrize("order", "CF")
def test_export(large, order):
    run_within(CAP_MIB, "export", large.store, "-o x.npy --order", order)
    assert np.array_equal(np.load("x.npy", mmap_mode="r"), np.load(large.npy, mmap_mode="r"))


def test_synth():
    run_within(CAP_MIB, "synth --shape 2x4000x4000 --rank 2 --noise 0.1 -o x.raw")
    assert Path("x.raw").stat().st_size > 3 * CAP_MIB * MIB


def test_the_summary_alone(large):
    call = ["fit", large.store, "--rank 4 -o m.npz --passes 0 --force"]
    report = run_within(CAP_MIB, *call)
    assert not report["fit_is_exact"]
    assert report["bytes_read"] < 0.1 * large.store.stat().st_size
    assert 0 < report["fit_standard_error"] < 1e-3
    assert report["fit"] == pytest.approx(streamed_fit(large.npy, load_model("m.npz")), abs=1e-3)
    assert report["fit"] > 0.94
    assert "standard error" in run(*call).stdout


def test_one_pass(large):
    report = run_json("fit", large.store, "--rank 4 -o m.npz --passes 1")
    assert report["passes"] <= 1.1
    assert report["fit_is_exact"]


def test_rand_gathers_its_samples_in_few_passes(large):
    options = "--method rand --samples 200 --max-iters 100 --tol 0 --patience 0"
    report = run_within(160, "fit", large.store, "--rank 4 -o m.npz", options)
    assert report["iterations"] == 100
    assert report["passes"] <= 3
    assert report["fit"] > 0.94


def test_als_takes_two_passes_an_iteration(large):
    options = "--method als --max-iters 3 --tol 0 --patience 0"
    report = run_within(CAP_MIB, "fit", large.store, "--rank 4 -o m.npz", options)
    assert report["passes"] <= 2 * 3 + 1.1


@pytest.mark.parametrize("method", METHODS)
def test_the_model_depends_on_the_seed_alone(large, method):
    def model_with(settings):
        run("fit", large.store, "--rank 4 -o m.npz --force", SHORT_RUNS[method], settings)
        return model_bytes("m.npz")

    expected = model_with("--io pread --threads 2 --memory 200M")
    assert model_with("--io mmap --threads 1 --memory 200M") == expected
    assert model_with("--io pread --threads 3 --memory 2G") == expected
    skip_if_refused("uring", large.store)
    assert model_with("--io uring --threads 2 --memory 200M") == expected


@pytest.mark.parametrize(
    "call",
    [
        "import {npy} -o x.cprs",
        "export {store} -o x.npy",
        "verify {store}",
        "eval {store} {truth}",
        "synth --shape 200x200x200 --rank 3 -o x.npy",
        *(f"fit {{store}} --rank 4 -o m.npz {options}" for options in SHORT_RUNS.values()),
    ],
)
def test_a_budget_too_small_names_one_that_works(large, call):
    call = call.format(**vars(large))
    advice = re.search(r"--memory (\d+)M", refusal(call, "--memory 1M"))
    assert advice
    assert int(advice[1]) <= CAP_MIB
    run_within(int(advice[1]), call)
