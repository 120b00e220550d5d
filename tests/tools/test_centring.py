"""--center and --scale, against the same arrays preprocessed in NumPy."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from harness import BACK_ENDS, refusal, run, run_json, run_within, skip_if_refused
from reference import (
    als,
    fit_of,
    full,
    load_model,
    observed_fit,
    planted,
    random_model,
    save_model,
    score_of,
)

SHAPE = (20, 15, 12)
FIXED = "--tol 0 --patience 0 --max-iters"
BOTH = "--center 0 --scale 2"


def observed_mean(values, axis):
    """0 where nothing is observed."""
    count = np.sum(~np.isnan(values), axis=axis, keepdims=True)
    return np.nansum(values, axis=axis, keepdims=True) / np.maximum(count, 1)


def preprocess(tensor, center=(), scale=None):
    """Returns the result, and the members that a model should keep."""
    values, kept = tensor.astype(float), {}
    for mode in center:
        kept[f"offset_{mode}"] = observed_mean(values, mode)
        values -= kept[f"offset_{mode}"]

    if scale is not None:
        others = tuple(mode for mode in range(values.ndim) if mode != scale)
        roots = np.sqrt(observed_mean(values**2, others))
        roots[roots == 0] = 1
        kept[f"scale_{scale}"] = roots.ravel()
        values /= roots
    return values, kept


def options_for(center, scale):
    words = [f"--center {','.join(map(str, center))}"] if center else []
    return " ".join(words + ([] if scale is None else [f"--scale {scale}"]))


def kept_in(path):
    with np.load(path) as saved:
        return {name: saved[name] for name in saved if re.match("offset_|scale_", name)}


def check_kept(path, expected, rtol=1e-10):
    kept = kept_in(path)
    assert kept.keys() == expected.keys()
    largest = max(np.abs(values).max() for values in expected.values())
    for name, values in expected.items():
        assert kept[name].shape == values.shape
        np.testing.assert_allclose(kept[name], values, rtol=rtol, atol=1e-13 * largest)


def measured(shape=SHAPE, mean=3, noise=0.05):
    """Three components in units that differ along the last mode, on a background that is constant
    along the first, of no low rank, and `mean` times as large."""
    rng = np.random.default_rng(5)
    signal = planted(shape, 3, noise)
    signal /= signal.std()
    signal += mean * rng.uniform(0.5, 1.5, (1, *shape[1:]))
    signal *= rng.uniform(1, 30, shape[-1])
    return signal


def with_holes(tensor, share=0.2):
    return np.where(np.random.default_rng(6).random(tensor.shape) < share, np.nan, tensor)


@pytest.fixture
def x():
    tensor = measured()
    np.save("x.npy", tensor)
    save_model("start.npz", random_model(SHAPE, 3, seed=7))
    return tensor


# ---- The definitions ----


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize(
    ("shape", "order", "center", "scale"),
    [
        (SHAPE, "C", (0,), None),
        (SHAPE, "F", (), 1),
        (SHAPE, "F", (0,), 2),
        (SHAPE, "C", (2,), 0),
        (SHAPE, "C", (1,), 1),
        (SHAPE, "F", (0, 2), 1),
        (SHAPE, "C", (0, 1, 2), 0),
        ((9, 1100, 3), "C", (0, 1), 2),
        ((7, 6, 5, 8), "F", (1, 3), 3),
        ((40, 9), "C", (0,), 1),
    ],
)
def test_offsets_scales_and_fit_are_numpys(shape, order, center, scale, holes):
    tensor = with_holes(measured(shape)) if holes else measured(shape)
    values, kept = preprocess(tensor, center, scale)
    np.save("x.npy", np.asarray(tensor, order=order))
    run("import x.npy -o x.cprs --chunk", "x".join(str(size // 2 + 1) for size in shape))

    for name in "x.npy", "x.cprs":
        call = f"--rank 2 --max-iters 5 -o m.npz --force {options_for(center, scale)}"
        report = run_json("fit", name, call)
        check_kept("m.npz", kept)
        assert report["fit"] == pytest.approx(observed_fit(values, load_model("m.npz")), abs=1e-7)
        assert run_json("eval", name, "m.npz")["fit"] == pytest.approx(report["fit"], abs=1e-7)


@pytest.mark.parametrize(
    ("dtype", "mean", "error"),
    [("f8", 1, 1e-10), ("f8", 1e3, 1e-10), ("f8", 1e7, 1e-7), ("f4", 1e3, 1e-6), ("u2", 1e3, 1e-6)],
)
def test_exact_als_takes_numpys_steps_however_large_the_mean(x, dtype, mean, error):
    tensor = measured(mean=mean).astype(dtype)
    np.save("x.npy", tensor)
    values, kept = preprocess(tensor, (0,), 2)
    expected = als(values, random_model(SHAPE, 3, seed=7), 8)

    report = run_json("fit x.npy --init start.npz --method als -o m.npz", BOTH, FIXED, 8)
    check_kept("m.npz", kept, rtol=1e-8)
    assert report["fit"] == pytest.approx(fit_of(values, expected), abs=error)
    np.testing.assert_allclose(full(load_model("m.npz")), full(expected), atol=100 * error)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    ("options", "holes"),
    [
        ("", False),
        ("", True),
        ("--method als", True),
        ("--method rand", False),
        ("--method rand", True),
        ("--method mix", False),
        ("--method mix --transform fft", False),
        ("--init hosvd --starts 2", False),
    ],
)
def test_every_method_fits_as_on_the_preprocessed_array(options, holes, dtype):
    tensor = (with_holes(measured(mean=1000)) if holes else measured(mean=1000)).astype(dtype)
    np.save("x.npy", tensor)
    np.save("y.npy", preprocess(tensor, (0,), 2)[0].astype(dtype))

    expected = run_json("fit y.npy --rank 3 -o y.npz", options)
    report = run_json("fit x.npy --rank 3 -o m.npz", BOTH, options)
    assert report["fit"] == pytest.approx(expected["fit"], abs=1e-6)
    np.testing.assert_allclose(full(load_model("m.npz")), full(load_model("y.npz")), atol=1e-4)


def test_constant_and_empty_slices_keep_a_scale_of_one(x):
    x[:, :, 3] = 0.1 * np.arange(15)
    x[:, :, 5] = x[:, 2, 7] = np.nan
    np.save("x.npy", x)
    report = run_json("fit x.npy --rank 3 -o m.npz", BOTH)

    kept = kept_in("m.npz")
    assert kept["scale_2"][3] == kept["scale_2"][5] == 1
    assert kept["offset_0"][0, 2, 7] == 0

    np.save("y.npy", (x - kept["offset_0"]) / kept["scale_2"])
    assert report["fit"] == pytest.approx(run_json("fit y.npy --rank 3 -o y.npz")["fit"], abs=1e-7)


def test_a_pipe_a_view_and_every_rank_of_a_range(x):
    call = "fit - --shape -1x15x12 --dtype f64 --select 1=2:12 --rank 2:3 -o models"
    run(call, BOTH, feed=x.tobytes())
    for rank in 2, 3:
        check_kept(f"models/rank_{rank}.npz", preprocess(x[:, 2:12], (0,), 2)[1])


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_back_ends_and_threads_give_the_same_bytes(x, back_end):
    run("import x.npy -o x.cprs --chunk 8x8x8")
    skip_if_refused(back_end, "x.cprs")
    run("fit x.cprs --rank 3 -o a.npz --threads 1", BOTH)
    run("fit x.cprs --rank 3 -o b.npz --threads 3 --io", back_end, BOTH)
    assert Path("a.npz").read_bytes() == Path("b.npz").read_bytes()


# ---- Using the model ----


def test_the_summary_and_json_say_which_tensor_is_meant(x):
    named = "x.npy --mode-names time,place,band"
    meant = "X is the input centred across modes 0 (time), 1 (place), then scaled within mode 2 (b"
    assert meant in run("fit", named, "--rank 2 --centre time,1 --scale band -o m.npz").stdout
    assert meant in run("eval", named, "m.npz").stdout

    keys = ("fit_of", "center", "scale")
    for call, expected in [
        ("eval x.npy m.npz", ["preprocessed", [0, 1], [2]]),
        ("fit x.npy --rank 2 --scale 1 -o scaled.npz", ["preprocessed", [], [1]]),
        ("fit x.npy --rank 2 -o plain.npz", ["input", [], []]),
    ]:
        report = run_json(call)
        assert [report[key] for key in keys] == expected
    assert kept_in("plain.npz") == {}


@pytest.mark.parametrize("order", "CF")
def test_eval_applies_the_models_own_offsets_and_scales_in_one_pass(x, order):
    run("fit x.npy --rank 3 -o m.npz", BOTH)
    kept, other = kept_in("m.npz"), with_holes(1.1 * x + 1)
    expected = observed_fit((other - kept["offset_0"]) / kept["scale_2"], load_model("m.npz"))

    call = f"eval - m.npz --shape 20x15x12 --dtype f64 --order {order}"
    report = run_json(call, feed=other.tobytes(order))
    assert report["fit"] == pytest.approx(expected, abs=1e-10)
    assert report["passes"] == 1


def test_a_start_of_another_tensor_gets_a_warning(x):
    first = run_json("fit x.npy --rank 3 -o m.npz", BOTH)
    again = run("fit x.npy --init m.npz --method als --max-iters 1 -o again.npz --json", BOTH)
    assert "warning" not in again.stderr
    assert json.loads(again.stdout)["fit"] == pytest.approx(first["fit"], abs=1e-5)

    said = run("fit x.npy --init m.npz -o plain.npz").stderr
    assert f"warning: the starting model was fitted with {BOTH}" in said
    assert kept_in("plain.npz") == {}


@pytest.mark.parametrize(
    ("call", "status", "named"),
    [
        ("x.npy --center 3", 2, "--center"),
        ("x.npy --scale 0,1", 2, "--scale takes one mode"),
        ("x.npy --center 0 --nonneg", 2, "--nonneg"),
        ("x.npy --select 1=0:1 --center 1", 2, "size 1"),
        ("constant.npy --center 0", 1, "all zero once centred"),
        ("infinite.npy --center 0", 1, "inf"),
    ],
)
def test_refusals(x, call, status, named):
    np.save("constant.npy", np.broadcast_to(x[:1], SHAPE))
    x[3, 4, 5] = np.inf
    np.save("infinite.npy", x)
    assert named in refusal("fit", call, "--rank 2 -o m.npz", status=status)


def test_mixed_stores_and_mixing_with_holes_are_refused(x):
    run("fit x.npy --rank 2 -o centred.npz", BOTH)
    run("mix x.npy -o mixed.cprs")
    assert "is mixed" in refusal("fit mixed.cprs --rank 2 -o m.npz", BOTH, status=2)
    assert "is mixed" in refusal("eval mixed.cprs centred.npz")

    np.save("holes.npy", with_holes(x))
    assert "missing entries" in refusal("fit holes.npy --rank 2 --method mix -o m.npz", BOTH)


# ---- Larger than the budget ----

CAP_MIB = 56


@pytest.fixture(scope="module")
def medium_folder(tmp_path_factory):
    """x is float32 with a mean of 1000 times the signal, and y is that preprocessed."""
    folder = tmp_path_factory.mktemp("centring")
    tensor = measured((250, 210, 200), mean=1000, noise=0.1).astype("f4")
    for name, values in ("x", tensor), ("y", preprocess(tensor, (0,), 2)[0].astype("f4")):
        np.save(folder / f"{name}.npy", values)
        run("import", folder / f"{name}.npy", "--compress none -o", folder / f"{name}.cprs")
    yield folder
    shutil.rmtree(folder)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ("", 1e-5),
        ("--passes 1", 1e-3),
        ("--passes 0", 1e-2),
        ("--samples 2000", 1e-4),
        (f"--method rand {FIXED} 20", 1e-5),
    ],
)
def test_a_store_costs_one_more_pass_within_the_budget(medium, options, error):
    expected = run_json(f"fit y.cprs --rank 3 -o y.npz --memory {CAP_MIB}M", options)
    report = run_within(CAP_MIB, "fit x.cprs --rank 3 -o m.npz", BOTH, options)

    assert report["bytes_read"] <= expected["bytes_read"] + Path("x.npy").stat().st_size
    assert report["passes"] == pytest.approx(expected["passes"] + 1, abs=0.02)
    assert report["fit"] == pytest.approx(expected["fit"], abs=error)
    assert score_of(load_model("y.npz"), load_model("m.npz")) > 1 - error


def test_a_store_with_holes_costs_one_more_pass(medium):
    tensor = with_holes(np.load("x.npy"))
    values, kept = preprocess(tensor, (0,), 2)
    np.save("holes.npy", tensor)
    run("import holes.npy -o holes.cprs --compress none")

    np.save("expected.npy", values.astype("f4"))
    run("import expected.npy -o expected.cprs --compress none")

    expected = run_json(f"fit expected.cprs --rank 3 -o y.npz --memory {CAP_MIB}M")
    report = run_within(CAP_MIB, "fit holes.cprs --rank 3 -o m.npz", BOTH)
    check_kept("m.npz", kept)
    assert report["passes"] <= expected["passes"] + 1
    assert report["fit"] == pytest.approx(observed_fit(values, load_model("m.npz")), abs=1e-6)
    assert report["fit"] == pytest.approx(expected["fit"], abs=1e-4)


def test_components_of_faint_slices_are_found_from_a_store(medium):
    """The stored sketch shows only the first ten slices, in which two components are absent."""
    weights, factors = random_model((250, 210, 200), 4, seed=3)
    factors[2][:10, 2:] = 0
    tensor = full((weights, factors)).astype("f4")
    tensor[:, :, :10] *= 1e4
    np.save("uneven.npy", tensor)
    run("import uneven.npy -o uneven.cprs --compress none")

    call = f"fit uneven.cprs --rank 4 -o m.npz --force --memory {CAP_MIB}M --passes 2 {BOTH}"
    for options in "", "--samples 2000":
        report = run_json(call, options)
        assert report["fit"] > 0.999
        assert report["passes"] < 3.1


def test_the_least_budget_counts_the_offsets(medium):
    np.save("short.npy", np.load("x.npy").reshape(4, 2625, 1000))
    call = "fit short.npy --rank 2 --center 0 --max-iters 3 -o m.npz"
    said = refusal(call, "--memory 40M")
    assert "of offsets" in said
    least = int(re.search(r"--memory (\d+)M", said)[1])
    assert run_within(least, call)["fit_of"] == "preprocessed"
