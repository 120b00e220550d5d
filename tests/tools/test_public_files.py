"""Files that other programs wrote, against the answers in their manifests."""

import csv

import numpy as np
import pytest

from harness import ROOT, refusal, run, run_json, shape_text, shared_file


def manifest_rows():
    for folder in "formats", "real":
        manifest = ROOT.parent / "shared" / "data" / folder / "MANIFEST.tsv"
        if not manifest.exists():
            yield pytest.param(folder, {"path": "MANIFEST.tsv"}, id=folder)
            continue
        with open(manifest) as table:
            for row in csv.DictReader(table, delimiter="\t"):
                yield pytest.param(folder, row, id=f"{row['path']}:{row['variable']}")


@pytest.mark.parametrize(("folder", "row"), list(manifest_rows()))
def test_manifest(folder, row):
    call = ["import", shared_file(f"data/{folder}/{row['path']}"), "-o x.cprs"]
    if row["variable"] != "-":
        call += ["--var", row["variable"]]
    if "c16" in row["dtype"]:
        assert "complex" in refusal(*call)
        return
    run(*call)
    run("export x.cprs -o x.npy")
    info, values = run_json("info x.cprs"), np.load("x.npy").astype(float)
    assert shape_text(values.shape) == shape_text(info["shape"]) == row["shape"]
    assert np.isnan(values).sum() == info["missing"] == int(row["nans"])
    values = np.nan_to_num(values).ravel()
    assert np.linalg.norm(values) == pytest.approx(float(row["frobenius"]), rel=1e-12)
    assert info["norm"] == pytest.approx(float(row["frobenius"]), rel=1e-12)
    weighted_sum = values @ np.arange(1, values.size + 1)
    assert weighted_sum == pytest.approx(float(row["weighted_sum"]), rel=1e-11)
