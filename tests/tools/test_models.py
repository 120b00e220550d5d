"""eval, score, synth, and info on a model."""

from pathlib import Path

import numpy as np
import pytest

from harness import refusal, run, run_json
from reference import fit_of, full, load_model, random_model, save_model, score_of


@pytest.mark.parametrize("source", ["x.npy", "x.cprs", "-"])
def test_eval(small_store, source):
    model = random_model(small_store.shape, 4, seed=3)
    save_model("m.npz", model)
    report = run_json("eval", source, "m.npz", feed=Path("x.npy").read_bytes())
    assert report["fit"] == pytest.approx(fit_of(small_store, model), abs=1e-9)
    assert report["fit_is_exact"]
    assert report["passes"] == pytest.approx(1, abs=0.01)
    # The first kilobyte of a pipe is read in opening it.
    assert report["bytes_read"] >= small_store.nbytes - 1024 * (source == "-")


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_eval_resolves_a_tiny_residual(dtype):
    model = random_model((50, 40, 30), 5)
    tensor = full(model).astype(dtype)
    np.save("x.npy", tensor)
    save_model("m.npz", model)
    assert run_json("eval x.npy m.npz")["fit"] == pytest.approx(fit_of(tensor, model), abs=1e-6)


def test_a_model_saved_in_other_ways(small):
    weights, factors = random_model(small.shape, 3)
    model = -weights, [np.asfortranarray(2 * factor, "f4") for factor in factors]
    save_model("m.npz", model, np.savez_compressed)
    assert run_json("eval x.npy m.npz")["fit"] == pytest.approx(fit_of(small, model), abs=1e-6)


@pytest.mark.parametrize(("true_rank", "rank"), [(1, 1), (6, 6), (3, 6), (6, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_score_finds_the_best_matching(true_rank, rank, seed):
    truth, model = random_model((3, 4, 3), true_rank, seed), random_model((3, 4, 3), rank, seed + 9)
    save_model("t.npz", truth)
    save_model("m.npz", model)
    assert run_json("score t.npz m.npz")["score"] == pytest.approx(score_of(truth, model))


def test_score_ignores_order_scale_and_sign():
    weights, (a, b, c) = truth = random_model((9, 8, 7), 4)
    save_model("t.npz", truth)
    save_model("m.npz", (weights, [-2 * a[:, ::-1], -b[:, ::-1], c[:, ::-1]]))
    assert run_json("score t.npz m.npz")["score"] == pytest.approx(1)


@pytest.mark.parametrize(("cosine", "noise", "dtype"), [(0, 0, "f64"), (0.9, 0.1, "f32")])
def test_synth_plants_what_it_is_asked(cosine, noise, dtype):
    recipe = f"--shape 50x40x30 --rank 4 --collinearity {cosine} --noise {noise} --dtype {dtype}"
    run("synth -o x.npy --truth t.npz", recipe)
    tensor, truth = np.load("x.npy"), load_model("t.npz")
    assert (tensor.shape, tensor.dtype) == ((50, 40, 30), f"float{dtype[1:]}")
    for factor in truth[1]:
        expected = np.where(np.eye(4), 1, cosine)
        np.testing.assert_allclose(np.abs(factor.T @ factor), expected, atol=1e-9)
    signal = full(truth)
    ratio = np.linalg.norm(tensor - signal) / np.linalg.norm(signal)
    assert ratio == pytest.approx(noise, rel=0.02, abs=1e-12)


def test_synth_depends_on_the_seed_alone():
    call = "synth --shape 130x110x90 --rank 3 --noise 0.1"
    run(call, "-o a.npy --threads 1")
    run(call, "-o b.raw --threads 3 --memory 64M")
    run(call, "-o c.raw --seed 1")
    assert np.load("a.npy").tobytes() == Path("b.raw").read_bytes() != Path("c.raw").read_bytes()


@pytest.mark.parametrize("option", ["--dtype u8", "--collinearity 1", "--shape -1x4", "-o x.xyz"])
def test_synth_refuses(option):
    refusal("synth --shape 4x4 --rank 2 -o x.npy", option, status=2)


def test_info_of_a_model(small):
    run("fit x.npy --rank 3 -o m.npz")
    info = run_json("info m.npz")
    assert (info["format"], info["shape"], info["rank"]) == ("model", [20, 15, 12], 3)
    assert info["weights"] == pytest.approx(load_model("m.npz")[0])
    assert info["record"]
    assert run_json("info start.npz")["record"] is None
    assert "20x15x12" in run("info m.npz").stdout
