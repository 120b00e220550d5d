"""cprand-mpi against the single program, and against NumPy."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from harness import METHODS, MIB, PROGRAM, is_sanitized, output_of, run, run_json
from launched import launch, launch_json, launcher, the_error
from reference import (
    full,
    load_model,
    observed_fit,
    planted,
    random_model,
    score_of,
)

SHAPE = (70, 62, 51)
# The last chunks are thin, so that equal numbers of them would not be equal shares.
CHUNK = "--chunk 8x12x16"


def write_tensor(has_holes=False, shape=SHAPE, chunk=CHUNK, mean=0):
    weights, factors = random_model(shape, 3)
    tensor = full((weights, [np.abs(factor) for factor in factors]))
    rng = np.random.default_rng(1)
    tensor += mean + 0.05 * tensor.std() * rng.standard_normal(shape)
    if has_holes:
        tensor[rng.random(shape) < 0.2] = np.nan
    np.save("x.npy", tensor)
    run("import x.npy -o x.cprs --compress none", chunk)
    return tensor


def compare(count, *parts):
    """Runs both programs, into alone.npz and shared.npz, and returns their results."""
    alone = run_json(*parts, "-o alone.npz --force")
    shared = launch_json(count, *parts, "-o shared.npz --force")
    assert shared["fit"] == pytest.approx(alone["fit"], abs=1e-6)
    assert shared.keys() - alone.keys() == {"processes", "bytes_read_by_process", "bytes_exchanged"}
    assert shared["processes"] == count
    return alone, shared


def assert_even_shares(alone, shared):
    share = alone["bytes_read"] / shared["processes"]
    assert shared["bytes_read_by_process"] == pytest.approx([share] * shared["processes"], rel=0.1)
    assert shared["bytes_read"] == sum(shared["bytes_read_by_process"])


def assert_same_arrays(tolerance=1e-6):
    with np.load("alone.npz") as alone, np.load("shared.npz") as shared:
        assert alone.files == shared.files
        for name in alone.files:
            if alone[name].dtype.kind == "f":
                scale = np.nanmax(np.abs(alone[name]), initial=0)
                np.testing.assert_allclose(shared[name], alone[name], atol=tolerance * scale)


def test_two_processes_fit_evaluate_and_project():
    tensor = write_tensor()
    alone, shared = compare(2, "fit x.cprs --rank 3")
    assert_even_shares(alone, shared)
    exact = observed_fit(tensor, load_model("shared.npz"))
    assert shared["fit"] == pytest.approx(exact, abs=1e-6)
    assert launch_json(2, "eval x.npy shared.npz")["fit"] == pytest.approx(exact, abs=1e-6)

    Path("shared.npz").rename("model.npz")
    compare(2, "project x.cprs model.npz --mode 1")
    assert_same_arrays()
    assert sorted(path.name for path in Path().glob("shared*")) == ["shared.npz"]


def test_one_process_speaks(small):
    done = launch(3, "fit x.npy --rank 3 -o m.npz --method als --init hosvd")
    assert done.stdout.count("Saved the rank-3 model") == 1
    assert done.stderr.count("every process reads the whole tensor") == 1
    assert launch(2, "--help").stdout.count("Usage: mpirun") == 1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["whole", "holes", "nonneg"])
def test_any_count_gives_the_single_fit(method, kind):
    # Large enough that one block of the summary, which cannot be divided, is a small part.
    tensor = write_tensor(has_holes=kind == "holes", shape=(90, 74, 67))
    job = f"fit x.cprs --rank 3 --method {method}" + " --nonneg" * (kind == "nonneg")
    for count in (1, 2, 3, 4):
        alone, shared = compare(count, job)
        assert_even_shares(alone, shared)
        model = load_model("shared.npz")
        assert shared["fit"] == pytest.approx(observed_fit(tensor, model), abs=1e-6)
        assert score_of(load_model("alone.npz"), model) > 1 - 1e-6
        if count == 1:
            assert Path("shared.npz").read_bytes() == Path("alone.npz").read_bytes()

    launch(4, job, "-o again.npz --threads 2 --io mmap --checkpoint-every 0")
    assert Path("again.npz").read_bytes() == Path("shared.npz").read_bytes()


@pytest.mark.parametrize("method", METHODS)
def test_more_processes_than_chunks(method):
    write_tensor(shape=(20, 15, 12), chunk="--chunk 10x15x12")
    compare(4, "fit x.cprs --rank 3 --method", method)


def test_spare_components_of_single_precision_data():
    """They fit noise, so the least difference in rounding would send them elsewhere."""
    run("synth --shape 120x110x100 --rank 5 --collinearity 0.5 --noise 0.5 --dtype f32 -o x.npy")
    assert_even_shares(*compare(2, "fit x.npy --rank 7"))
    assert_same_arrays()


@pytest.mark.parametrize(
    ("kind", "options"),
    [("store", "--nonneg"), ("npy", ""), ("store", "--samples 3000 --passes 3 --rank 3:4")],
)
def test_out_of_core(large, kind, options):
    job = ("fit", getattr(large, kind), options, "--rank 4" * ("--rank" not in options))
    alone = run_json(*job, "-o alone --memory 512M")
    shared = launch_json(3, *job, "-o shared --memory 512M")
    assert shared["fit"] == pytest.approx(alone["fit"], abs=1e-6)
    assert shared["passes"] == pytest.approx(alone["passes"])
    assert_even_shares(alone, shared)
    assert shared["bytes_exchanged"] < alone["bytes_read"] / 4


@pytest.mark.parametrize("method", METHODS)
def test_the_memory_cap_is_for_each_process(large, method):
    timers = {n: ["time", "--format=%M", f"--output=peak{n}"] for n in range(2)}
    job = ("fit", large.store, "--rank 4 -o m.npz --max-iters 12 --threads 2 --method", method)
    refused = the_error(launch(2, *job, "--memory 20M", status=1))
    least = int(refused.split("--memory ")[1].rstrip("M"))
    launch(2, *job, f"--memory {least}M", prefixes=timers)
    for n in range(2):
        assert is_sanitized() or int(Path(f"peak{n}").read_text()) * 1024 <= least * MIB


@pytest.mark.parametrize(
    "options",
    [
        "--starts 5",
        "--starts 4 --method als --max-iters 20",
        "--starts 4 --method rand --max-iters 20",
        "--starts 2 --samples 400 --split-half 0",
        "--method als --init hosvd --smooth 1 --max-iters 10",
        "--method mix --transform fft --max-iters 10",
    ],
)
def test_starts_and_other_options(options):
    write_tensor()
    compare(3, "fit x.cprs --rank 3", options)
    assert_same_arrays(1e-5)


def test_a_range_of_ranks():
    write_tensor()
    job = "fit x.cprs --rank 1:3 --starts 2 --split-half 0"
    run(job, "-o alone")
    launch(4, job, "-o shared")
    assert sorted(path.name for path in Path("shared").iterdir()) == sorted(
        path.name for path in Path("alone").iterdir()
    )
    tables = [np.genfromtxt(f"{name}/ranks.csv", delimiter=",")[1:] for name in ("alone", "shared")]
    np.testing.assert_allclose(*tables, atol=1e-5)


@pytest.mark.parametrize("has_holes", [False, True])
@pytest.mark.parametrize(
    ("chunk", "options"),
    [(CHUNK, "--center 0 --scale 2"), (CHUNK, "--center 1,2"), ("--chunk 8x62x16", "--center 1,2")],
)
def test_centring_under_a_large_mean(has_holes, chunk, options):
    write_tensor(has_holes, chunk=chunk, mean=1e5)
    compare(3, "fit x.cprs --rank 2 --method als --max-iters 5", options)
    assert_same_arrays()


# Few bands that are divided, many that are whole, and every sample open at once.
@pytest.mark.parametrize(("chunk", "mode"), [(CHUNK, 0), ("--chunk 1x12x51", 0), (CHUNK, 2)])
@pytest.mark.parametrize(("has_holes", "rule"), [(True, "--nonneg"), (False, "--smooth {mode}")])
def test_projections(chunk, mode, has_holes, rule):
    tensor = write_tensor(has_holes, chunk=chunk)
    run("fit x.cprs --rank 3 -o model.npz --method als --max-iters 5", rule.format(mode=mode))
    if has_holes:
        np.moveaxis(tensor, mode, 0)[[5, 40]] = np.nan
        np.save("x.npy", tensor)
        run("import x.npy -o x.cprs --force", chunk)
    alone, shared = compare(3, f"project x.cprs model.npz --mode {mode}")
    assert shared["undetermined"] == alone["undetermined"] == 2 * has_holes
    assert_same_arrays(1e-9)


def test_joined_and_shaped_files():
    for n, part in enumerate(planted((6, 40, 50, 30), 3, noise=0.05)):
        np.save(f"part{n}.npy", part)
    compare(3, "fit", *sorted(Path().glob("part*")), "--rank 3 --select 1=3:37 --bin 2=2")


@pytest.mark.heavy
def test_plans_agree_whichever_file_each_has_open():
    """Their paths differ in length, and with these budgets a few bytes decide the halves' size."""
    paths = [Path("p0.npy"), Path(*["long" * 60] * 12, "p1.npy")]
    paths[1].parent.mkdir(parents=True)
    for path, part in zip(paths, np.split(planted((200, 180, 160), 2, noise=0.05), 2), strict=True):
        np.save(path, part.astype("f4"))
    job = "--join 0 --keep-order --rank 2 --method als --max-iters 2 --starts 2 --split-half 0"
    for kib in range(76801, 76804):
        launch(2, "fit", *paths, job, f"--threads 1 --memory {kib}K -o m.npz --force")
        assert np.isfinite(np.load("m.npz")["split_half"]).all()


@pytest.mark.parametrize(
    ("job", "status", "cause"),
    [
        ("import x.npy -o y.cprs", 2, "use `cprand import`"),
        ("fit x.npy --rank 0 -o m.npz", 2, "--rank"),
        ("fit - --rank 2 -o m.npz", 2, "standard input is a stream"),
        ("fit x.npy.gz --rank 2 -o m.npz", 2, "import it first"),
        ("fit absent.npy --rank 2 -o m.npz", 1, "absent.npy"),
        ("fit x.npy --rank 2 -o start.npz", 1, "already exists"),
        ("fit x.npy --rank 2:3 -o absent/models", 1, "cannot make the folder"),
    ],
)
def test_refusals(small, job, status, cause):
    output_of("gzip", "--keep", "x.npy")
    before = sorted(Path().iterdir())
    assert cause in the_error(launch(2, job, status=status))
    assert sorted(Path().iterdir()) == before


def test_no_process_makes_a_working_copy(large):
    done = launch(2, "fit", large.store, "--rank 2 -o m.npz --method mix --memory 128M", status=2)
    assert "`cprand mix`" in the_error(done)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("job", ["fit x.cprs --rank 2 -o m.npz", "eval x.cprs ../start.npz"])
def test_processes_with_different_data_say_so(small, job):
    for index, folder in enumerate(["a", "b"]):
        Path(folder).mkdir()
        np.save("y.npy", small + index)
        run(f"import y.npy -o {folder}/x.cprs")
    folders = {0: ["env", "--chdir=a"], 1: ["env", "--chdir=b"]}
    assert "the processes disagree" in the_error(launch(2, job, status=1, prefixes=folders))
    shutil.copy("a/x.cprs", "b")
    launch(2, job, prefixes=folders)


def test_processes_that_round_differently_say_so():
    if "portable" in run("--version").stdout:
        pytest.skip("this processor has one set of kernels")
    write_tensor()
    older = {1: ["env", "CPRAND_ISA=portable"]}
    done = launch(2, "fit x.cprs --rank 3 -o m.npz", status=1, prefixes=older)
    assert "CPRAND_ISA" in the_error(done)


def test_nothing_else_links_to_mpi():
    launcher()
    for name in ("cprand", "libcprand.so"):
        assert "mpi" not in output_of("ldd", PROGRAM.with_name(name))
