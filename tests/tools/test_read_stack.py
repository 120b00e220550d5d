"""Many files, stacked along a new first mode."""

import gzip
import os
import resource
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile

from harness import refusal, run, run_json, run_within
from reference import fit_of, load_model, planted

WRITERS = {
    "c.npy": np.save,
    "f.npy": lambda path, part: np.save(path, np.asfortranarray(part)),
    "raw": lambda path, part: part.tofile(path),
    "raw.gz": lambda path, part: path.write_bytes(gzip.compress(part.tobytes())),
    "tif": lambda path, part: tifffile.imwrite(path, part, photometric="minisblack"),
    "zip.tif": lambda path, part: tifffile.imwrite(
        path, part, photometric="minisblack", compression="zlib", rowsperstrip=part.shape[-2]
    ),
}


def write_parts(tensor, *kinds):
    Path("parts").mkdir()
    paths = [Path(f"parts/t{i}.{kinds[i % len(kinds)]}") for i in range(len(tensor))]
    for i, path in enumerate(paths):
        WRITERS[kinds[i % len(kinds)]](path, tensor[i])
    return paths


def check_import(expected, *inputs):
    run("import --force -o x.cprs", *inputs)
    run("export --force x.cprs -o x.npy")
    np.testing.assert_array_equal(np.load("x.npy"), expected, strict=True)


def noise(*shape):
    return np.random.default_rng(0).integers(0, 200, shape, np.uint8)


@pytest.mark.parametrize("kind", WRITERS)
def test_folders_and_lists(kind):
    tensor = noise(12, 5, 6, 7).astype("i2")
    paths = write_parts(tensor, kind)
    described = "--shape 5x6x7 --dtype i16" if "raw" in kind else ""
    for litter in [".DS_Store", "Thumbs.db", "notes~"]:
        Path("parts", litter).write_text("litter")
    check_import(tensor, "parts", described)
    check_import(tensor, *sorted(paths), described)
    assert run_json("info parts/", described)["shape"] == [12, 5, 6, 7]


@pytest.mark.parametrize("kinds", [("c.npy", "f.npy", "zip.tif"), ("f.npy", "tif", "c.npy")])
def test_members_may_be_stored_differently(kinds):
    tensor = noise(3, 7, 300, 250)
    write_parts(tensor, *kinds)
    check_import(tensor, "parts")


def test_natural_order():
    names = ["2", "10", "a", "a0", "a01", "a1", "a1b2", "a1b10", "a002", "a" + "9" * 30, "b"]
    for place, name in enumerate(names):
        np.save(name, np.full((2, 2), place))
    expected = np.arange(len(names))[:, None, None] + np.zeros((2, 2), int)
    check_import(expected, *(f"{name}.npy" for name in reversed(names)))


@pytest.mark.parametrize("odd", [noise(4, 6), noise(4, 5).astype("f4"), noise(4, 5, 1)])
def test_a_file_that_does_not_match_is_named(odd):
    write_parts(noise(5, 4, 5), "c.npy")
    np.save("parts/t3.c.npy", odd)
    assert "t3.c.npy does not match" in refusal("import parts -o x.cprs")


def test_bad_members_and_folders_are_named():
    paths = write_parts(noise(3, 4, 5), "c.npy")
    assert "absent.npy" in refusal("import -o x.cprs absent.npy", *paths)
    paths[1].write_bytes(paths[1].read_bytes()[:-1])
    assert "t1.c.npy" in refusal("import parts -o x.cprs")
    Path("parts/inner").mkdir()
    assert "parts/inner is a folder" in refusal("import parts -o x.cprs")
    assert "no files" in refusal("import parts/inner -o x.cprs")


def test_a_named_pipe_is_not_waited_for():
    write_parts(noise(3, 4, 5), "c.npy")
    os.mkfifo("parts/pipe")
    assert "parts/pipe cannot be part" in refusal("info parts")


@pytest.mark.parametrize("kind", ["c.npy", "zip.tif"])
def test_more_files_than_descriptors(kind):
    def allow_few_files():
        resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32))

    tensor = noise(1200, 6, 5)
    write_parts(tensor, kind)
    run_within(64, "import parts -o x.cprs --threads 2", preexec_fn=allow_few_files)
    run("export x.cprs -o x.npy")
    np.testing.assert_array_equal(np.load("x.npy"), tensor)


@pytest.mark.parametrize("kinds", [("zip.tif",), ("f.npy", "zip.tif")])
def test_every_command_on_large_members(kinds):
    tensor = (planted((2, 1103, 1009), 2) * 2e4).astype("f4").round()
    write_parts(tensor, *kinds)
    check_import(tensor, "parts")
    run_within(64, "export parts -o direct.npy --threads 2")
    np.testing.assert_array_equal(np.load("direct.npy"), tensor)
    run("import parts -o cut.cprs --chunk 2x100x100 --compress none")
    run("export cut.cprs -o cut.npy")
    np.testing.assert_array_equal(np.load("cut.npy"), tensor)
    report = run_json("fit parts --rank 2 --method als --max-iters 2 -o m.npz")
    assert report["fit"] == pytest.approx(fit_of(tensor, load_model("m.npz")), abs=1e-3)


@pytest.mark.parametrize("kind", ["f.npy", "zip.tif"])
def test_every_method_and_mixing(kind):
    tensor = planted((11, 15, 12), 2, noise=0.01)
    write_parts(tensor, kind)
    run("mix parts -o mixed.cprs")
    for method, source in [(m, "parts") for m in ["auto", "als", "rand", "mix"]] + [
        ("mix", "mixed.cprs")
    ]:
        run("fit --rank 2 --force -o m.npz --method", method, source)
        fit = fit_of(tensor, load_model("m.npz"))
        assert fit > 0.7  # the sampled methods may stop in a local minimum
        assert run_json("eval parts m.npz")["fit"] == pytest.approx(fit, abs=1e-6)


def test_an_output_never_replaces_a_member():
    paths = write_parts(noise(3, 4, 5), "c.npy")
    before = paths[1].read_bytes()
    for inputs in [["parts"], paths]:
        assert "input" in refusal("import --force -o", paths[1], *inputs, status=None)
    assert paths[1].read_bytes() == before


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        ("import parts -o parts/a.cprs", "store"),
        ("import parts -o parts/z.cprs", "store"),
        ("fit parts --rank 1 -o parts/m.npz", "model"),
    ],
)
def test_an_earlier_output_in_the_folder(command, kind):
    write_parts(noise(3, 4, 5), "c.npy")
    run(command)
    assert f"{command.split()[-1]} is a {kind}" in refusal(command, "--force")


def test_stores_can_be_stacked():
    tensor = noise(3, 4, 5)
    Path("stores").mkdir()
    for path in write_parts(tensor, "c.npy"):
        run("import", path, f"-o stores/{path.stem}.cprs")
    check_import(tensor, "stores")


@pytest.mark.parametrize("endings", [["img"], ["img.gz"], ["img", "nii"]])
def test_a_pair_of_header_and_data_counts_once(endings):
    tensor = noise(4, 5, 6, 7)
    Path("parts").mkdir()
    for i, part in enumerate(tensor):
        nibabel.save(nibabel.Nifti1Image(part, np.eye(4)), f"parts/{i}.{endings[i % len(endings)]}")
    check_import(tensor, "parts")
    check_import(tensor, *Path("parts").iterdir())
