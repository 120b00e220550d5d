"""Kills, signals and checkpoints. CPRAND_KILLS sets how many times each job is killed."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from harness import TIMEOUT_SECONDS, refusal, run, run_json, run_within, started, wait_until
from reference import load_model, model_bytes, planted, random_model, save_model

KILLS = int(os.environ.get("CPRAND_KILLS", "3"))
EAGER = "--checkpoint-every 0"
FIXED = "--tol 0 --patience 0 --max-iters"
SHAPED = "--smooth 0=0.1 --sparse 1 --unimodal 2"
HELD = "--init given.npz --fix 0"
WINDOWED = "--method rand --init hosvd --memory 56M"
METHODS = ["auto", "als", "rand", "mix"]

JOBS = {
    "import": "import c.npy -o out.cprs",
    "import in other chunks": "import f.npy -o out.cprs --chunk 64x64x64 --compress zstd",
    "mix": "mix c.cprs -o out.cprs --memory 56M",
    "mix a plain file": "mix f.npy -o out.cprs --transform dct --memory 56M",
    "auto": f"fit c.cprs --rank 3 -o out.npz --passes 4 {FIXED} 30",
    "auto on a plain file": "fit f.npy --rank 3 -o out.npz --init hosvd",
    "auto from the arms": f"fit c.cprs --rank 3 -o out.npz --memory 60M {FIXED} 300",
    "auto in one pass": f"fit c.cprs --rank 3 -o out.npz --memory 60M --passes 1 {FIXED} 300",
    "auto on a pool": "fit c.cprs --rank 3 -o out.npz --memory 60M --samples 2000 --passes 4",
    "auto with a table": "fit c.cprs --rank 3 --starts 3 -o out.npz --memory 64M",
    "split halves": "fit c.cprs --rank 4 --split-half 0 -o out.npz --memory 64M",
    "split halves on a pool": "fit c.cprs --rank 2 --split-half 1 -o out.npz --samples 50",
    "als": f"fit c.cprs --rank 3 -o out.npz --method als {FIXED} 6",
    "als on a plain file": f"fit f.npy --rank 3 -o out.npz --method als {FIXED} 6",
    "hosvd": f"fit c.cprs --rank 3 -o out.npz --method als --init hosvd {FIXED} 1",
    "hosvd in windows": f"fit long.npy --rank 3 -o out.npz {WINDOWED} {FIXED} 1",
    "rand": f"fit f.npy --rank 3 -o out.npz --method rand --samples 600 --memory 56M {FIXED} 40",
    "mixing first": f"fit c.cprs --rank 3 -o out.npz --method mix --memory 64M {FIXED} 40",
    "mixing in memory": f"fit f.npy --rank 3 -o out.npz --method mix --transform fft {FIXED} 40",
    "with holes": f"fit holes.npy --rank 3 --nonneg 0 -o out.npz --method als {FIXED} 2",
    "centred and scaled": "fit c.cprs --rank 3 --center 0 --scale 2 -o out.npz --memory 60M",
    "centred with holes": f"fit holes.npy --rank 2 --center 0,1 -o out.npz --method als {FIXED} 1",
    "several starts": f"fit holes.npy --rank 3 --starts 2 -o out.npz {FIXED} 10",
    "several starts of rand": f"fit c.cprs --rank 3 --starts 2 -o out.npz --method rand {FIXED} 20",
    "shaped from the arms": f"fit c.cprs --rank 3 -o out.npz --memory 60M {SHAPED} {FIXED} 30",
    "shaped als": f"fit few.npy --rank 3 -o out.npz --method als {SHAPED} {FIXED} 10",
    "shaped rand": f"fit few.npy --rank 3 -o out.npz --method rand --orthogonal 1 {FIXED} 10",
    "fixed": f"fit few.npy {HELD} -o out.npz --sparse 1 --starts 2 {FIXED} 20",
    "fixed als": f"fit few.npy {HELD} -o out.npz --sparse 1 --starts 2 --method als {FIXED} 10",
}


@pytest.fixture(scope="module")
def medium_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("medium")
    tensor = planted((230, 210, 200), 3, noise=0.05).astype("f4")
    np.save(folder / "c.npy", tensor)
    np.save(folder / "f.npy", np.asfortranarray(tensor))
    np.save(folder / "long.npy", tensor[:100].reshape(20, 1050, 200))
    tensor[100:, :, ::3] = np.nan
    np.save(folder / "holes.npy", tensor)
    np.save(folder / "few.npy", tensor[80:110, :20, :15])
    save_model(folder / "given.npz", random_model((30, 20, 15), 3))
    run("import", folder / "c.npy", "-o", folder / "c.cprs")
    yield folder
    shutil.rmtree(folder)


def outputs():
    return sorted(path.name for path in Path().glob("out*"))


def take_output():
    (name,) = outputs()
    content = Path(name).read_bytes()
    Path(name).unlink()
    return content


@pytest.mark.parametrize("job", JOBS)
def test_killed_at_random_moments(medium, job):
    moments = random.Random(job)
    seconds = run_json(JOBS[job], EAGER)["seconds"]
    expected = take_output()
    run(JOBS[job], "--no-checkpoints")
    assert take_output() == expected
    kills = 0
    while kills < KILLS:
        # A resumed run may be killed in its turn.
        for _ in range(moments.randint(1, 3)):
            with started(JOBS[job], EAGER, "--resume --quiet") as process:
                time.sleep(moments.uniform(0, seconds))
                process.kill()
                assert process.wait() in (0, -signal.SIGKILL)
            kills += process.returncode != 0
            seconds *= 0.9 if process.returncode == 0 else 1
        run(JOBS[job], "--resume --io", moments.choice(["pread", "mmap"]))
        assert take_output() == expected


def exists(name):
    return lambda process: Path(name).exists()


def holds(pattern):
    return lambda process: re.search(pattern, read_if_there("out.npz.checkpoint"))


def interrupt(*parts, when=None, number=signal.SIGINT):
    """Returns what the program said. On a busy machine it may finish first, so this tries again."""
    when = when or exists("out.npz.checkpoint.old")
    for _ in range(10):
        with started(*parts, stderr=subprocess.PIPE) as process:
            while process.poll() is None and not when(process):
                time.sleep(0.001)
            process.send_signal(number)
            said = process.communicate(timeout=TIMEOUT_SECONDS)[1].decode()
        if process.returncode != 0:
            assert process.returncode == 128 + number, said
            return said
        for path in Path().glob("out*"):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    pytest.fail("it always finished first")


def record_of(path):
    with np.load(path) as saved:
        return json.loads(str(saved["record"]))


SLOW = f"fit x.npy --rank 3 -o out.npz {FIXED} 4000"


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_model_and_the_command_to_go_on(small, method, number):
    run(SLOW, "--method", method)
    expected = take_output()
    odd_name = Path("it's a $(name)\n.npy")
    odd_name.symlink_to("x.npy")
    call = ["fit", odd_name, SLOW.removeprefix("fit x.npy"), "--method", method]
    said = interrupt(*call, EAGER, when=holds(b"model.0"), number=number)
    load_model("out.npz")
    assert record_of("out.npz")["finished"] is False
    command = said.splitlines()[-1] + " --checkpoint-every 100"
    subprocess.run(["bash", "-c", command], check=True, capture_output=True)
    assert record_of("out.npz")["finished"] is True
    assert take_output() == expected


def read_if_there(name):
    try:
        return Path(name).read_bytes()
    except FileNotFoundError:
        return b""


def test_checkpoints_need_no_option(small):
    call = SLOW + "000000 --method als"
    interrupt(call, when=exists("out.npz.partial"))
    assert outputs() == ["out.npz", "out.npz.checkpoint"]
    with started(call, "--force") as process:
        wait_until(process, lambda: not Path("out.npz.checkpoint").exists())
        wait_until(process, Path("out.npz.checkpoint").exists)


@pytest.fixture
def stopped(small):
    """An interrupted run of SLOW with two checkpoints. Returns the right output."""
    run(SLOW, "--method als")
    expected = take_output()
    interrupt(SLOW, "--method als", EAGER)
    return expected


def test_a_checkpoint_is_never_dropped_silently(stopped):
    message = refusal(SLOW, "--method als")
    assert "--resume" in message
    assert "--force" in message
    assert run_json(SLOW, "--method als --force")["resumed_from_iteration"] == 0
    assert take_output() == stopped


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("--rank 4", "--rank is 3, and this run's is 4"),
        ("--method rand", "--method is als"),
        ("--seed 1", "--seed"),
        ("--init start.npz", "--init"),
        ("--max-iters 5", "--max-iters"),
    ],
)
def test_resuming_another_job_is_refused(stopped, change, named):
    assert named in refusal(SLOW, "--method als --resume", change)
    assert run_json(SLOW, "--method als --resume --threads 1")["resumed_from_iteration"] > 0
    assert take_output() == stopped


def test_resuming_on_other_data_is_refused(stopped, small):
    small[3, 4, 5] += 1e-9
    np.save("x.npy", small)
    assert "input data" in refusal(SLOW, "--method als --resume")


@pytest.mark.parametrize("both", [False, True])
def test_a_damaged_checkpoint_falls_back(stopped, both):
    for name in ["out.npz.checkpoint", "out.npz.checkpoint.old"][: 1 + both]:
        content = bytearray(Path(name).read_bytes())
        content[len(content) // 2] ^= 1
        Path(name).write_bytes(content)
    done = run(SLOW, "--method als --resume --json")
    assert "damaged" in done.stderr
    assert (json.loads(done.stdout)["resumed_from_iteration"] == 0) == both
    assert take_output() == stopped


@pytest.mark.heavy
@pytest.mark.parametrize("method", METHODS)
def test_the_cap_may_be_raised(small, method):
    run(SLOW, "--max-iters 4400 --method", method)
    expected = model_bytes("out.npz")
    take_output()
    interrupt(SLOW, EAGER, "--method", method)
    assert run_json(SLOW, "--max-iters 4400 --resume --method", method)["iterations"] == 4400
    assert model_bytes("out.npz") == expected


def test_a_fit_that_mixes_keeps_its_route(medium):
    call = f"fit c.cprs --rank 3 -o out.npz --method mix --transform fft {FIXED} 150"
    run(call, "--memory 200M")
    expected = model_bytes("out.npz")
    take_output()
    interrupt(call, "--memory 200M", EAGER, when=holds(b"model.0"))
    least = re.search(r"mixes in memory.*(--memory \d+M)", refusal(call, "--resume --memory 64M"))
    assert "mixing into" not in run(call, "--resume", least[1]).stderr
    assert model_bytes("out.npz") == expected
    take_output()

    run(call, "--memory 64M")
    expected = model_bytes("out.npz")
    take_output()
    interrupt(call, "--memory 64M", EAGER, when=holds(b"model.0"))
    assert "out.npz.partial.16" in outputs()
    run(call, "--resume --memory 200M")
    assert model_bytes("out.npz") == expected


def test_a_sweep_of_ranks_resumes(small):
    call = f"fit x.npy --rank 2:3 --starts 2 {FIXED} 4000 -o"
    run(call, "whole")
    interrupt(call, "out", EAGER, when=exists("out/ranks.csv.checkpoint.old"))
    assert record_of("out/rank_3.npz")["finished"] is False
    run(call, "out --resume")
    assert sorted(os.listdir("out")) == sorted(os.listdir("whole"))
    for path in Path("whole").iterdir():
        assert (Path("out") / path.name).read_bytes() == path.read_bytes()


def test_resume_replaces_only_its_own_output(small):
    run("fit x.npy --rank 2 -o out.npz --resume")
    run("fit x.npy --rank 2 -o out.npz --resume")
    assert "exists" in refusal("fit x.npy --rank 3 -o out.npz --resume")
    run("import x.npy -o out.cprs --resume")
    run("import x.npy -o out.cprs --resume")
    np.save("y.npy", small + 1)
    assert "exists" in refusal("import y.npy -o out.cprs --resume")


def test_two_processes_cannot_write_one_output(small):
    with started(SLOW + "000000 --no-checkpoints") as process:
        wait_until(process, lambda: "FLOCK" in fd_info(process))
        assert "another process" in refusal("fit x.npy --rank 2 -o out.npz --force")


def fd_info(process):
    return b"".join(map(read_if_there, Path(f"/proc/{process.pid}/fdinfo").iterdir())).decode()


def bytes_read_by(process):
    return int(re.search(r"rchar: (\d+)", Path(f"/proc/{process.pid}/io").read_text())[1])


@pytest.mark.parametrize(
    "call",
    [
        "import {npy} -o out.cprs",
        "mix {store} -o out.cprs --memory 100M",
        "fit {store} --rank 40 -o out.npz --method als --max-iters 0",
    ],
)
def test_work_done_within_a_pass_is_not_done_again(large, call):
    call = call.format(**vars(large)) + " --io pread"
    whole = run_json(call)["passes"]
    expected = take_output()
    half = large.npy.stat().st_size / 2
    interrupt(call, "--threads 1 --checkpoint-every 0.001", when=lambda p: bytes_read_by(p) > half)
    assert run_json(call, "--resume")["passes"] < 0.7 * whole
    assert take_output() == expected


@pytest.mark.parametrize("options", ["400", "40 --samples 8000", "300 --method rand --samples 200"])
def test_resuming_with_less_memory(medium, options):
    call = f"fit c.cprs --rank 10 -o out.npz {FIXED} {options}"
    interrupt(call, EAGER, "--memory 1G", when=holds(b"core model|drawn|batch"))
    least = int(re.search(r"--memory (\d+)M", refusal(call, "--resume --memory 1M"))[1])
    assert run_within(least, call, "--resume")["fit"] > 0.94
    assert outputs() == ["out.npz"]


def test_resuming_without_further_checkpoints(medium):
    run(JOBS["als"])
    expected = take_output()
    with started(JOBS["als"], EAGER) as process:
        wait_until(process, Path("out.npz.checkpoint").exists)
    assert "resuming" in run(JOBS["als"], "--resume --no-checkpoints").stderr
    assert take_output() == expected
