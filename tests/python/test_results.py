"""Models, and the functions beside fit()."""

import html
import pickle
from pathlib import Path

import numpy as np
import pytest
import tensorly

from harness import import_package, run, run_json
from reference import fit_of, load_model, model_bytes, random_model, score_of

cprand = import_package()


@pytest.fixture
def model(small):
    return cprand.fit(small, rank=3)


def test_tensorly_gets_the_same_fit(small, model):
    error = tensorly.norm(small - tensorly.cp_to_tensor(model)) / tensorly.norm(small)
    assert 1 - error == pytest.approx(model.fit, abs=1e-9)
    polished = tensorly.decomposition.parafac(small, 3, init=model, n_iter_max=2)
    assert cprand.eval(small, polished) == pytest.approx(model.fit, abs=1e-5)


def test_pyttb_gets_the_same_fit(small, model):
    pyttb = pytest.importorskip("pyttb")
    tensor = pyttb.tensor(small)
    model.save("m.ktensor")
    for ktensor in model.to_ktensor(), pyttb.import_data("m.ktensor"):
        fit = 1 - (tensor - ktensor.full()).norm() / tensor.norm()
        assert fit == pytest.approx(model.fit, abs=1e-9)
        assert cprand.eval(tensor, ktensor) == pytest.approx(model.fit, abs=1e-9)


@pytest.mark.parametrize(
    ("keywords", "options"),
    [
        ({}, ""),
        ({"nonneg": [0, 1], "starts": 2, "seed": 2**63}, f"--nonneg 0,1 --starts 2 --seed {2**63}"),
        ({"nonneg": True, "target_fit": 0.1}, "--nonneg --target-fit 0.1"),
        ({"passes": 0, "fit_samples": 500}, "--passes 0 --fit-samples 500"),
        ({"method": "als", "init": "hosvd", "tol": 0.01}, "--method als --init hosvd --tol 0.01"),
        ({"init": "start.npz", "max_iters": 0}, "--init start.npz --max-iters 0"),
        (
            {"method": "mix", "transform": "dct", "samples": 77, "tol": 0, "patience": 0},
            "--method mix --transform dct --samples 77 --tol 0 --patience 0",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_keywords_are_the_options_of_the_program(small_store, keywords, options):
    report = run_json("fit x.cprs --rank 3 -o theirs.npz", options)
    model = cprand.fit("x.cprs", 3, output="ours.npz", **keywords)
    assert model_bytes("ours.npz") == model_bytes("theirs.npz")
    assert (model.fit, model.record["iterations"]) == (report["fit"], report["iterations"])
    assert int(model.record["seed"]) == keywords.get("seed", 0)
    np.testing.assert_equal(tuple(model), load_model("ours.npz"))


def test_history_is_that_of_the_iterations(small):
    fits = [cprand.fit(small, 3, method="als", tol=0, max_iters=n).fit for n in (1, 2, 3)]
    history = cprand.fit(small, 3, method="als", tol=0, max_iters=3).history
    np.testing.assert_allclose(history, fits, atol=1e-9)


def test_a_model_survives_saving_and_pickling(model):
    model.save("m.npz")
    with pytest.raises(FileExistsError, match=r"m\.npz"):
        model.save("m.npz")
    model.save("m.npz", force=True)
    for copy in cprand.load("m.npz"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_equal(tuple(copy), tuple(model))
        np.testing.assert_allclose(np.concatenate(copy.residuals), np.concatenate(model.residuals))
        assert copy.record == model.record


def test_import_and_mix(small, model):
    cprand.import_(small, "x.cprs", compress="zstd", chunk=(5, 6, 7))
    assert run_json("info x.cprs")["chunk_shape"] == [5, 6, 7]
    run("export x.cprs -o back.npy")
    np.testing.assert_array_equal(np.load("back.npy"), small)
    cprand.mix("x.cprs", "mixed.cprs", transform="dct", seed=3)
    info = run_json("info mixed.cprs")
    assert (info["transform"], info["mix_seed"]) == ("dct", 3)
    assert cprand.eval("mixed.cprs", model) == pytest.approx(fit_of(small, model), abs=1e-6)


def test_score(model):
    other = random_model(model.shape, 3, seed=4)
    assert cprand.score(other, model) == pytest.approx(score_of(other, model))
    assert cprand.score((None, model.factors), model) == pytest.approx(1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ranks_and_their_report(small):
    ranks = cprand.fit_ranks(small, range(2, 5))
    assert list(ranks) == [2, 3, 4]
    assert ranks.suggested is ranks[3]
    assert ranks[2].fit == pytest.approx(fit_of(small, ranks[2]), abs=1e-6)
    cprand.report(ranks, "r.html", title="<b>Gas", mode_names=["time", "sensor", "trial"])
    page = Path("r.html").read_text()
    assert "<b>Gas" in html.unescape(page)
    assert "<b>Gas" not in page
    assert "sensor" in page
    assert ranks.reason in html.unescape(page)
