"""Several starts and ranks in shared passes."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from harness import METHODS, refusal, run, run_json, run_within, shared_file
from reference import fit_of, full, load_model, planted, unit


def core_consistency(tensor, model):
    weights, factors = model
    inverses = [np.linalg.pinv(factor * np.cbrt(weights)) for factor in factors]
    core = np.einsum("ijk,pi,qj,rk->pqr", tensor, *inverses, optimize=True)
    core[np.diag_indices(len(weights), 3)] -= 1
    return 100 * (1 - np.sum(core**2) / len(weights))


@pytest.mark.parametrize("method", [*METHODS, "mix"])
def test_a_sweep_finds_the_planted_rank(small, method):
    report = run_json("fit x.npy --rank 1:5 --starts 3 -o models --method", method)
    rows = report["ranks"]
    assert [row["rank"] for row in rows] == [1, 2, 3, 4, 5]
    assert report["suggested_rank"] == report["rank"] == 3
    assert report["suggested_because"]
    for row in rows:
        model = load_model(f"models/rank_{row['rank']}.npz")
        assert row["fit"] == pytest.approx(fit_of(small, model), abs=1e-6)
    assert rows[2]["core_consistency"] > 99
    assert rows[2]["held_out_error"] == pytest.approx(0.05, rel=0.2)
    with open("models/ranks.csv") as table:
        saved = list(csv.DictReader(table))
    assert [float(row["fit"]) for row in saved] == pytest.approx([row["fit"] for row in rows])
    assert len(list(Path("models").iterdir())) == 6


def test_the_table_for_people(small):
    printed = run("fit x.npy --rank 2:4 --starts 2 -o models").stdout
    for words in "Held-out error", "Agreement", "Core consistency", "Suggested rank 3":
        assert words in printed


def test_held_out_entries_show_overfitting():
    np.save("x.npy", planted((16, 15, 14), 1, noise=1))
    rows = run_json("fit x.npy --rank 1:12 -o models --max-iters 50")["ranks"]
    assert rows[-1]["fit"] > rows[0]["fit"] + 0.05
    assert rows[-1]["held_out_error"] > 1.05 * rows[0]["held_out_error"]


def test_core_consistency_is_the_published_measure():
    rng = np.random.default_rng(0)
    bases = [np.linalg.qr(rng.standard_normal((size, 2)))[0] for size in (9, 8, 7)]
    core = np.array([[[3, 0.4], [0, 0.5]], [[0.3, 0], [0.2, 2]]])
    tensor = np.einsum("pqr,ip,jq,kr->ijk", core, *bases) + 0.2 * rng.standard_normal((9, 8, 7))
    np.save("x.npy", tensor)
    for row in run_json("fit x.npy --rank 2:3 -o models --method als --tol 1e-10")["ranks"]:
        model = load_model(f"models/rank_{row['rank']}.npz")
        assert row["core_consistency"] == pytest.approx(core_consistency(tensor, model), rel=1e-6)


@pytest.mark.parametrize(
    "options", ["", "--method als --max-iters 1", "--method rand --samples 50 --max-iters 20"]
)
def test_models_share_their_passes(large, options):
    one = run_within(128, "fit", large.store, "--rank 5 -o m.npz", options)
    many = run_within(128, "fit", large.store, "--rank 3:5 --starts 2 -o models", options)
    assert many["passes"] <= one["passes"] + (1.01 if options else 0.01)
    assert options or many["suggested_rank"] == 4


def test_more_starts_keep_the_best():
    np.save("x.npy", planted((20, 15, 12), 5))
    for seed in range(4):
        call = f"fit x.npy --rank 5 -o m.npz --force --method als --max-iters 5 --seed {seed}"
        one, many = run_json(call), run_json(call, "--starts 6")
        assert many["fit"] >= one["fit"]
        assert 0 < many["agreement"] < 1
        assert one["agreement"] is None


def test_cancelling_components_get_a_warning():
    # The sum of these three has no best model of rank 2.
    a, b = unit(np.random.default_rng(0).standard_normal((8, 2))).T
    factors = [np.column_stack(columns) for columns in ([a, a, b], [a, b, a], [b, a, a])]
    np.save("x.npy", full((np.ones(3), factors)))
    done = run("fit x.npy --rank 2 -o m.npz --json")
    assert "degenerate" in done.stderr
    assert json.loads(done.stdout)["degenerate"]


def test_refusals(small):
    assert "rise" in refusal("fit x.npy --rank 5:3 -o models", status=2)
    assert "256" in refusal("fit x.npy --rank 1:100 --starts 3 -o models", status=2)
    assert "folder" in refusal("fit x.npy --rank 1:2 -o start.npz")
    assert "--memory" in refusal("fit x.npy --rank 1:2 -o models --memory 1M")
    run("fit x.npy --rank 1:2 -o models")
    Path("models/ranks.csv").unlink()
    assert "rank_2.npz already exists" in run("fit x.npy --rank 2:3 -o models", status=1).stderr


def test_amino_acids_have_rank_3():
    amino = shared_file("data/real/aminoacids.mat")
    assert run_json("fit", amino, "--rank 1:6 --starts 3 -o models")["suggested_rank"] == 3


def test_higher_ranks_that_add_nothing_do_not_change_the_suggestion(small):
    for last in 4, 6, 9:
        report = run_json(f"fit x.npy --rank 1:{last} -o models --force")
        assert report["suggested_rank"] == 3
        assert "no clear rank" not in report["suggested_because"]


def test_a_range_that_ends_too_soon_says_so(small):
    assert "try higher" in run_json("fit x.npy --rank 1:2 -o models")["suggested_because"]


def test_noise_has_no_clear_rank():
    np.save("x.npy", np.random.default_rng(0).standard_normal((20, 20, 20)))
    assert "no clear rank" in run_json("fit x.npy --rank 1:4 -o models")["suggested_because"]


@pytest.mark.parametrize("ranks", ["1:4", "1:7", "1:9", "2:6"])
def test_the_serology_has_no_clear_rank(ranks):
    report = run_json("fit", shared_file("data/real/COVID19_data.npy"), "-o m --rank", ranks)
    assert report["suggested_rank"] == 2
    assert "no clear rank" in report["suggested_because"]
    assert "rank 3 has a core consistency below 50" in report["suggested_because"]
    assert next(row for row in report["ranks"] if row["rank"] == 3)["core_consistency"] < 50
