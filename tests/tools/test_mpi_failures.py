"""What cprand-mpi does when one of its processes fails, is killed or is asked to stop."""

import json
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

from documented import fields, read_container
from harness import PROGRAM, run, run_json, skip_if_sanitized
from launched import launch, launch_json, the_error
from reference import planted, random_model, save_model
from version_1 import CHECKPOINTS, FIT, FOLDER

SHAPE, CHUNK, N_CHUNKS = (230, 210, 200), "5x21x10", 46 * 10 * 20
# So that the tensor is not held, and every chance of a checkpoint is taken.
OPTIONS = "-o out.npz --io pread --threads 1 --checkpoint-every 0 --memory"
FIXED = "--tol 0 --patience 0 --max-iters"

# Each with the number of passes after which it is stopped.
JOBS = {
    "compressing": ("fit x.cprs --rank 3", 0.9),
    "measuring": ("fit x.cprs --rank 3 --starts 3", 1.9),
    "halves": ("fit x.cprs --rank 2 --split-half 1 --samples 50", 1.9),
    "als": (f"fit x.cprs --rank 3 --method als {FIXED} 3", 2.8),
    "rand": (f"fit x.cprs --rank 3 --method rand --samples 600 {FIXED} 40", 2.5),
    "centring": (f"fit x.cprs --rank 2 --center 0 --method als {FIXED} 1", 0.9),
    "projecting": ("project x.cprs model.npz --mode 0", 0.8),
    "projecting all at once": ("project x.cprs model.npz --mode 2", 0.8),
}


@pytest.fixture(scope="module")
def medium_folder(tmp_path_factory):
    skip_if_sanitized()
    folder = tmp_path_factory.mktemp("medium")
    np.save(folder / "x.npy", planted(SHAPE, 3, noise=0.05).astype("f4"))
    run("import", folder / "x.npy", "-o", folder / "x.cprs", "--compress none --chunk", CHUNK)
    save_model(folder / "model.npz", random_model(SHAPE, 3))
    yield folder
    shutil.rmtree(folder)


def failing_at(read, signal_number=0):
    library = PROGRAM.parent / "tests" / "libfailing_read.so"
    return [
        "env",
        f"LD_PRELOAD={library}",
        f"FAILING_READ={int(read)}",
        f"FAILING_SIGNAL={int(signal_number)}",
    ]


def outputs():
    return sorted(path.name for path in Path().glob("out*"))


def record():
    with np.load("out.npz") as model:
        return json.loads(model["record"].item())


def take_output():
    assert outputs() == ["out.npz"]
    content = Path("out.npz").read_bytes()
    os.unlink("out.npz")
    return content


@pytest.mark.parametrize("place", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("job", ["fit x.cprs --rank 3 -o out.npz", "eval x.cprs start.npz"])
def test_a_damaged_chunk(small_store, job, place):
    data = bytearray(Path("x.cprs").read_bytes())
    data[64 + int(place * small_store.nbytes)] ^= 1
    Path("x.cprs").write_bytes(data)
    cause = run(job, status=1).stderr.removeprefix("cprand: error: ").strip()
    assert "fails its checksum" in cause
    assert the_error(launch(3, job, status=1)).endswith(cause)
    assert outputs() == []


@pytest.mark.parametrize("victim", [0, 2])
@pytest.mark.parametrize(
    ("name", "read"),
    [("compressing", 1), ("compressing", 7), ("measuring", 4000), ("rand", 4000), ("als", 9000)],
)
def test_a_failed_read(medium, victim, name, read):
    prefixes = {victim: failing_at(read)}
    error = the_error(launch(3, JOBS[name][0], OPTIONS, "72M", status=1, prefixes=prefixes))
    assert "x.cprs" in error
    assert error.endswith("Input/output error")
    assert ("in process 2, on " in error) == (victim == 2)
    assert not Path("out.npz").exists()


@pytest.mark.parametrize("name", JOBS)
def test_resuming_after_one_is_killed(medium, name):
    job = (JOBS[name][0], OPTIONS, "72M")
    whole = launch_json(2, *job)
    expected = take_output()

    kill = {1: failing_at(JOBS[name][1] * N_CHUNKS / 2, signal.SIGKILL)}
    assert launch(2, *job, status=None, prefixes=kill).returncode != 0
    saved = {path: Path(path).read_bytes() for path in outputs()}
    assert "out.npz.checkpoint" in saved

    for count in (2, 3, None):
        for path, content in saved.items():
            Path(path).write_bytes(content)
        done = launch(count, *job, "--resume --json") if count else run(*job, "--resume --json")
        assert done.stderr.count("resuming from") == 1
        assert json.loads(done.stdout)["fit"] == pytest.approx(whole["fit"], abs=1e-6)
        assert take_output() == expected or count != 2


@pytest.mark.parametrize("name", JOBS)
def test_resuming_the_single_program(medium, name):
    """Its checkpoints fall anywhere: within a band or a slab, or amid an earlier batch's fibers."""
    job = (JOBS[name][0], OPTIONS)
    whole = run_json(*job, "48M")
    history = record().get("history", [])
    take_output()
    stop = failing_at(JOBS[name][1] * N_CHUNKS, signal.SIGTERM)
    run(*job, "48M", prefix=stop, status=128 + signal.SIGTERM)
    # With this, MPI leaves plans just as much, so that rand keeps the checkpoint's batch.
    resumed = launch_json(3, *job, "70.5M --resume")
    assert resumed["fit"] == pytest.approx(whole["fit"], abs=1e-6)
    # Without a fixed count, rounding may change when the iterations stop.
    if FIXED in JOBS[name][0]:
        assert record()["history"] == pytest.approx(history, abs=1e-6)
    assert resumed["passes"] < whole["passes"]


@pytest.mark.parametrize("victim", [0, 1])
def test_a_signal_to_one_stops_all_at_a_checkpoint(medium, victim):
    job = f"fit x.cprs --rank 3 -o out.npz --io pread --memory 72M --method als {FIXED} 500"
    done = launch(2, job, status=None, prefixes={victim: failing_at(6000, signal.SIGTERM)})
    assert done.returncode != 0
    assert done.stderr.count("launch this on any number of processes") == 1
    iterations = fields(read_container("out.npz.checkpoint", 2)["course.0"][0])[0]
    assert iterations < 100
    assert record()["finished"] is False


def test_a_signal_to_all_stops_them_within_their_starts(small):
    timer = ["timeout", "--preserve-status", "2"]
    job = f"fit x.npy --rank 3 --starts 2 -o out.npz {FIXED} 1000000000"
    done = launch(2, job, status=128 + signal.SIGTERM, prefixes={0: timer, 1: timer})
    assert done.stderr.count("a checkpoint is saved") == 1


def test_all_fall_back_on_the_checkpoint_before(medium):
    job = (JOBS["als"][0], OPTIONS, "72M")
    launch(2, *job)
    expected = take_output()
    launch(2, *job, status=1, prefixes={1: failing_at(N_CHUNKS)})
    Path("out.npz.checkpoint").write_bytes(b"damaged")
    assert launch(2, *job, "--resume").stderr.count("trying the checkpoint before") == 1
    assert take_output() == expected


@pytest.mark.parametrize("method", CHECKPOINTS)
def test_resuming_a_checkpoint_of_version_1(method):
    job = ("fit", FOLDER / f"{CHECKPOINTS[method]}.cprs", FIT, "--resume --method", method)
    for name in ("alone", "shared"):
        shutil.copy(FOLDER / f"{method}.npz.checkpoint", f"{name}.npz.checkpoint")
    alone, shared = run_json(*job, "-o alone.npz"), launch_json(2, *job, "-o shared.npz")
    assert shared["resumed_from_iteration"] == alone["resumed_from_iteration"] > 0
    assert shared["fit"] == pytest.approx(alone["fit"], abs=1e-6)
