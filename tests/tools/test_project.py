"""The scores of new samples, against NumPy and SciPy."""

import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

from documented import fields, overwrite_section, read_container
from harness import numbers_in, refusal, run, run_json, run_within, started, wait_until
from named import DATES, DEPTHS, write_ocean
from reference import full, khatri_rao, load_model, planted, random_model, save_model

RANK = 3


def new_samples(model, mode, count, missing=0.0, noise=0.1):
    rng = np.random.default_rng(5)
    weights, factors = model
    factors = [*factors[:mode], rng.standard_normal((count, len(weights))), *factors[mode + 1 :]]
    tensor = full((weights, factors))
    tensor += noise * tensor.std() * rng.standard_normal(tensor.shape)
    tensor[rng.random(tensor.shape) < missing] = np.nan
    return tensor


def least_squares(design, sample):
    return np.linalg.lstsq(design, sample, rcond=None)[0]


def problems(tensor, factors, mode):
    """For each sample, the design matrix and the values of its observed entries."""
    design = khatri_rao([*factors[:mode], *factors[mode + 1 :]])
    samples = np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1).astype(float)
    return [(design[~np.isnan(sample)], sample[~np.isnan(sample)]) for sample in samples]


def scores_in(path, mode):
    with np.load(path) as saved:
        return saved["weights"] * saved[f"factor_{mode}"]


def check_residuals(tensor, model, mode):
    pairs = zip(problems(tensor, model[1], mode), scores_in("new.npz", mode), strict=True)
    expected = [np.linalg.norm(sample - design @ scores) for (design, sample), scores in pairs]
    with np.load("new.npz") as saved:
        np.testing.assert_allclose(saved[f"residual_{mode}"], expected, rtol=1e-8, atol=1e-11)
        fit = json.loads(str(saved["record"]))["fit"]
    assert fit == pytest.approx(1 - np.linalg.norm(expected) / np.sqrt(np.nansum(tensor**2.0)))


def check(tensor, model, mode, solve=least_squares):
    """All that new.npz should hold."""
    weights, factors = model
    scores = np.array([solve(*problem) for problem in problems(tensor, factors, mode)])
    np.testing.assert_allclose(scores_in("new.npz", mode), scores, atol=1e-10, rtol=0)
    check_residuals(tensor, model, mode)

    leverage = np.sum((scores @ np.linalg.pinv(weights * factors[mode])) ** 2, axis=1)
    with np.load("new.npz") as saved:
        np.testing.assert_allclose(saved[f"leverage_{mode}"], leverage, rtol=1e-8, atol=1e-12)
        for other in set(range(len(factors))) - {mode}:
            np.testing.assert_allclose(saved[f"factor_{other}"], factors[other], atol=1e-14)


@pytest.fixture
def model():
    """Its weights are in no order, and its signs are not ours."""
    model = random_model((14, 11, 9), RANK, seed=2)
    assert (np.diff(model[0]) > 0).any()
    save_model("m.npz", model)
    return model


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize(
    ("shape", "mode"),
    [((14, 11, 9), 0), ((14, 11, 9), 1), ((14, 11, 9), 2), ((30, 20), 1), ((6, 5, 7, 4), 2)],
)
def test_it_equals_least_squares(shape, mode, missing):
    model = random_model(shape, RANK, seed=2)
    save_model("m.npz", model)
    tensor = new_samples(model, mode, 17, missing)
    np.save("c.npy", tensor)
    np.save("f.npy", np.asfortranarray(tensor))
    run("import c.npy -o x.cprs --chunk", "x".join("4" * len(shape)))

    for name in "c.npy", "f.npy", "x.cprs":
        report = run_json("project", name, "m.npz --force -o new.npz --mode", mode)
        check(tensor, model, mode)
        assert (report["mode"], report["samples"], report["undetermined"]) == (mode, 17, 0)
        assert report["missing"] == np.isnan(tensor).sum()
    assert run_json("eval c.npy new.npz")["fit"] == pytest.approx(report["fit"], abs=1e-9)


def test_a_tiny_residual_keeps_its_digits(model):
    """The normal equations alone would leave an error of 100 times its size."""
    tensor = 1e3 * new_samples(model, 0, 6, noise=1e-10)
    np.save("x.npy", tensor)
    run("import x.npy -o x.cprs --chunk 4x4x4")
    run("project x.cprs m.npz --mode 0 -o new.npz")
    expected = [
        np.linalg.norm(x - z @ least_squares(z, x)) for z, x in problems(tensor, model[1], 0)
    ]
    np.testing.assert_allclose(np.load("new.npz")["residual_0"], expected, rtol=1e-3)


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_other_types_are_solved_in_double_precision(model, dtype):
    tensor = (100 * new_samples(model, 1, 5)).astype(dtype)
    np.save("x.npy", tensor)
    run("project x.npy m.npz --mode 1 -o new.npz")
    check(tensor.astype(float), model, 1)


@pytest.mark.parametrize("mode", range(3))
@pytest.mark.parametrize("order", "CF")
def test_one_sample_may_lack_its_mode(model, mode, order):
    tensor = new_samples(model, mode, 1, missing=0.1)
    np.save("x.npy", np.array(tensor.squeeze(mode), order=order))
    run("project x.npy m.npz -o new.npz --mode", mode)
    check(tensor, model, mode)


def test_pipes_and_mixed_stores(model):
    tensor = new_samples(model, 0, 8)
    np.save("x.npy", tensor)
    run("project - m.npz --mode 0 -o new.npz", feed=Path("x.npy").read_bytes())
    check(tensor, model, 0)
    run("project - m.npz --shape=-1x11x9 --dtype f64 --mode 0 -o dump.npz", feed=tensor.tobytes())
    np.testing.assert_allclose(scores_in("dump.npz", 0), scores_in("new.npz", 0), atol=1e-12)

    # It is kept in single precision.
    run("mix x.npy -o mixed.cprs --transform dct")
    run("project mixed.cprs m.npz --mode 0 -o mixed.npz")
    np.testing.assert_allclose(scores_in("mixed.npz", 0), scores_in("new.npz", 0), atol=1e-5)


def test_samples_with_too_few_entries_are_named(model):
    tensor = new_samples(model, 0, 6)
    tensor[2] = tensor[4, 1:] = tensor[4, 0, 2:] = np.nan
    np.save("x.npy", tensor)
    done = run("project x.npy m.npz --mode 0 -o new.npz --json")
    assert json.loads(done.stdout)["undetermined"] == 2
    assert "2 of the 6 samples, first that at index 2" in done.stderr
    check(tensor, model, 0)


def test_the_order_and_the_names_outlast_loading(small):
    run("fit x.npy --rank 3 -o m.npz --mode-names trial,cell,time")
    weights, factors = load_model("m.npz")
    np.save("y.npy", full((weights * [1, -10, 100], factors)))
    run("project y.npy m.npz --mode trial -o new.npz")
    run("export new.npz -o again.npz")
    np.testing.assert_allclose(
        scores_in("again.npz", 0), factors[0] * weights * [1, -10, 100], atol=1e-9
    )
    assert run_json("info again.npz")["mode_names"] == ["trial", "cell", "time"]
    run("report new.npz -o new.html")


def test_the_samples_bring_their_coordinates_and_the_others_must_agree():
    write_ocean()
    run("fit ocean.nc --select time=:8 --rank 1 -o m.npz")
    call = "m.npz --select time=8: --mode time -o new.npz --force"
    assert "disagree" not in run("project ocean.nc", call).stderr
    np.testing.assert_array_equal(np.load("new.npz")["coordinates_0"], DATES[8:])

    write_ocean("deeper.nc", depths=2 * DEPTHS)
    assert "disagree" in run("project deeper.nc", call).stderr


@pytest.mark.parametrize(
    ("call", "status", "words"),
    [
        ("x.npy m.npz", 2, "--mode"),
        ("x.npy m.npz --mode 3", 2, "--mode"),
        ("x.npy m.npz --mode trial", 2, "trial"),
        ("x.npy m.npz --mode 1", 1, "14xNx9"),
        ("m.npz x.npy --mode 0", 1, "not a model"),
        ("infinite.npy m.npz --mode 0", 1, "an infinity at index (1, 2, 3)"),
    ],
)
def test_refusals(model, call, status, words):
    tensor = new_samples(model, 0, 5)
    np.save("x.npy", tensor)
    tensor[1, 2, 3] = np.inf
    np.save("infinite.npy", tensor)
    assert words in refusal("project", call, "-o new.npz", status=status)


def test_the_model_is_never_replaced(model):
    np.save("x.npy", new_samples(model, 0, 5))
    refusal("project x.npy m.npz --mode 0 -o m.npz --force", status=None)


# ---- Constraints ----


def fitted(options, tensor=None):
    np.save("train.npy", peaks() if tensor is None else tensor)
    run(
        "fit train.npy --rank 3 -o m.npz --method als --tol 0 --patience 0 --max-iters 400", options
    )
    return load_model("m.npz")


def peaks():
    """Each factor is smooth, unimodal, non-negative and mostly near 0."""
    curves = [np.linspace(0, 1, size)[:, None] - [0.2, 0.5, 0.8] for size in (20, 15, 12)]
    tensor = full((np.array([3, 2, 1.5]), [np.exp(-30 * curve**2) for curve in curves]))
    return tensor + 0.1 * np.random.default_rng(3).standard_normal(tensor.shape)


@pytest.mark.parametrize("missing", [0, 0.4])
def test_a_non_negative_mode_equals_nnls(missing):
    model = fitted("--nonneg 0,1", np.abs(planted((20, 15, 12), RANK, noise=0.1)))
    for mode, options, solve in [
        (1, "", lambda design, sample: scipy.optimize.nnls(design, sample)[0]),
        (1, "--unconstrained", least_squares),
        (2, "", least_squares),
    ]:
        tensor = new_samples(model, mode, 40, missing)
        np.save("x.npy", tensor)
        run("project x.npy m.npz -o new.npz --force --mode", mode, options)
        check(tensor, model, mode, solve)
        assert (scores_in("new.npz", mode) == 0).any() == (solve is not least_squares)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize(
    "options",
    [
        "",
        "--nonneg",
        "--sparse 0",
        "--smooth 0",
        "--smooth 0 --sparse 1 --nonneg",
        "--unimodal 0 --nonneg 0",
        "--orthogonal 0",
        "--center 0 --scale 1",
    ],
)
def test_the_training_data_gives_back_its_factor(options, missing):
    tensor = peaks()
    tensor[np.random.default_rng(4).random(tensor.shape) < missing] = np.nan
    model = fitted(options, tensor)
    for mode in 0, 1:
        run("project train.npy m.npz -o new.npz --force --mode", mode)
        np.testing.assert_allclose(scores_in("new.npz", mode), scores_in("m.npz", mode), atol=1e-6)
        assert np.load("new.npz")[f"leverage_{mode}"].sum() == pytest.approx(RANK, abs=1e-5)
        if "--center" not in options:
            check_residuals(tensor, model, mode)


@pytest.mark.parametrize("option", ["--smooth", "--unimodal", "--orthogonal"])
def test_few_samples_under_a_rule_that_couples_them(option):
    model = fitted(f"{option} 0")
    for count in 1, 2:
        tensor = peaks()[5 : 5 + count]
        np.save("x.npy", tensor)
        call = "project x.npy m.npz --mode 0 -o new.npz --force"
        if option == "--orthogonal":
            assert "--orthogonal 0, which needs at least 3" in refusal(call, status=2)
            call += " --unconstrained"
        run(call)
        check(tensor, model, 0)


# ---- Centring and scaling ----


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize(("centred", "scaled"), [(0, 2), (1, 0)])
@pytest.mark.parametrize("count", [7, 1])
def test_the_model_s_preprocessing_is_applied(centred, scaled, count, missing):
    """The model's offsets and scales serve where they can. Elsewhere each sample has its own."""
    model = fitted(f"--center {centred} --scale {scaled}", 1000 + peaks())
    tensor = 1001 + 50 * new_samples(model, 0, count, missing)
    np.save("x.npy", np.asfortranarray(tensor.squeeze()))
    report = run_json("project x.npy m.npz --mode 0 -o new.npz")

    old = np.load("m.npz")
    offsets = old["offset_0"] if centred == 0 else np.nanmean(tensor, axis=1, keepdims=True)
    own_scales = np.sqrt(np.nanmean((tensor - offsets) ** 2, axis=(1, 2), keepdims=True))
    scales = old["scale_2"] if scaled == 2 else own_scales
    check((tensor - offsets) / scales, model, 0)

    np.testing.assert_allclose(np.load("new.npz")[f"offset_{centred}"], offsets)
    np.testing.assert_allclose(np.load("new.npz")[f"scale_{scaled}"], scales.ravel())
    assert (report["fit_of"], report["center"]) == ("preprocessed", [centred])
    assert centred != 0 or report["passes"] == pytest.approx(1, abs=0.15)

    run("project - m.npz --mode 0 -o piped.npz", feed=Path("x.npy").read_bytes())
    np.testing.assert_allclose(scores_in("piped.npz", 0), scores_in("new.npz", 0), atol=1e-10)


# ---- Larger than memory ----


@pytest.mark.parametrize("mode", [0, 2])
def test_one_pass_within_the_budget(large, mode):
    report = run_within(48, "project", large.npy, large.truth, "-o new.npz --mode", mode)
    assert report["passes"] == pytest.approx(1, abs=0.01)

    some = np.load(large.npy, mmap_mode="r").take([0, 200, 379], axis=mode)
    expected = [least_squares(*each) for each in problems(some, load_model(large.truth)[1], mode)]
    np.testing.assert_allclose(scores_in("new.npz", mode)[[0, 200, 379]], expected, atol=1e-10)


def test_many_samples_in_the_least_memory():
    """Their sums do not fit at once, and the pass would come back to each."""
    model = random_model((6, 8, 5), 16, seed=1)
    save_model("m.npz", model)
    np.save("x.npy", new_samples(model, 2, 30000).astype("f4"))
    run("import x.npy -o x.cprs --chunk 3x8x500")
    call = "project x.cprs m.npz --mode 2 -o"

    least = numbers_in(refusal(call, "new.npz --memory 20M").split("--memory")[-1])[0]
    assert run_within(least, call, "new.npz")["passes"] <= 1.01
    run(call, "roomy.npz")
    np.testing.assert_array_equal(scores_in("new.npz", 2), scores_in("roomy.npz", 2))


def test_a_pipe_whose_sums_do_not_fit_is_copied():
    model = random_model((2, 60000, 20), 16, seed=1)
    save_model("m.npz", (model[0], [model[1][0], model[1][1][:30], model[1][2]]))
    np.save("x.npy", full(model).astype("f4"))
    feed = Path("x.npy").read_bytes()

    report = run_within(96, "project - m.npz --mode 1 -o new.npz", feed=feed)
    assert report["bytes_written"] > len(feed) + Path("new.npz").stat().st_size / 2
    np.testing.assert_allclose(scores_in("new.npz", 1), model[0] * model[1][1], atol=1e-6)


def is_in_mid_pass(checkpoint):
    """A pass's first checkpoint may come before any chunk is done."""
    try:
        sections = read_container(checkpoint, 2)
    except FileNotFoundError:
        return False
    positions = [fields(blocks[0])[0] for name, blocks in sections.items() if name[:3] == "at "]
    return "open samples" in sections and any(positions)


@pytest.mark.parametrize("options", ["", "--smooth 1 --center 0"])
def test_it_resumes(large, options):
    run("fit", large.store, "--select 1=:20 --rank 4 --max-iters 5 -o m.npz", options)
    call = ["project", large.store, "m.npz -o new.npz --checkpoint-every 0 --mode"]
    run(*call, 1, "--no-checkpoints")
    expected = Path("new.npz").read_bytes()
    run(*call, 1, "--resume")
    Path("new.npz").unlink()

    checkpoint = Path("new.npz.checkpoint")
    with started(*call, 1, "--threads 1", stderr=subprocess.DEVNULL) as process:
        wait_until(process, lambda: is_in_mid_pass(checkpoint))
        process.kill()
        assert process.wait() == -signal.SIGKILL
    assert "--unconstrained" in run(*call, 1, "--resume --unconstrained", status=1).stderr
    assert run_json(*call, 1, "--resume")["passes"] < 1
    assert Path("new.npz").read_bytes() == expected


def test_a_checkpoint_may_hold_anything_for_samples_that_are_not_open(large):
    assert run_json("info", large.store)["chunk_shape"][1:] == [400, 380], "so none is ever open"
    run("fit", large.store, "--select 0=:20 --rank 4 --max-iters 5 -o m.npz")
    call = ["project", large.store, "m.npz -o new.npz --checkpoint-every 0 --mode 0"]
    run(*call)
    expected = Path("new.npz").read_bytes()
    Path("new.npz").unlink()

    checkpoint = Path("new.npz.checkpoint")
    with started(*call, "--threads 1", stderr=subprocess.DEVNULL) as process:
        wait_until(process, lambda: is_in_mid_pass(checkpoint))
    (held,) = read_container(checkpoint, 2)["open samples"]
    overwrite_section(checkpoint, "open samples", np.ones(len(held) // 8).tobytes())
    assert run_json(*call, "--resume")["passes"] < 1
    assert Path("new.npz").read_bytes() == expected
