"""Runs the program under test, which the environment variable CPRAND names."""

import importlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = Path(os.environ.get("CPRAND", ROOT / "build" / "cprand")).resolve()
TIMEOUT_SECONDS = 300
MIB = 1 << 20
METHODS = ["auto", "als", "rand"]
BACK_ENDS = ["uring", "mmap", "pread"]


def command_line(*parts):
    """Splits strings at blanks. Anything else, such as a Path, is one argument."""
    words = [part.split() if isinstance(part, str) else [str(part)] for part in parts]
    return [str(PROGRAM), *(word for group in words for word in group)]


def run(*parts, status=0, feed=b"", prefix=(), **options):
    """Runs to the end with `feed` piped in, and checks the exit status unless it is None."""
    options.setdefault("stdout", subprocess.PIPE)
    if "stdin" not in options:
        options["input"] = feed
    done = subprocess.run(
        [*prefix, *command_line(*parts)], stderr=subprocess.PIPE, timeout=TIMEOUT_SECONDS, **options
    )
    done.stdout, done.stderr = (done.stdout or b"").decode(), done.stderr.decode()
    # Sanitizers exit with 1 too, which would pass for an expected failure.
    assert not re.search("Sanitizer|runtime error:", done.stderr), done.stderr
    assert status is None or done.returncode == status, done.stderr
    return done


def run_json(*parts, **options):
    def refuse_constant(name):
        pytest.fail(f"{name} is not JSON")

    return json.loads(run(*parts, "--json", **options).stdout, parse_constant=refuse_constant)


@contextmanager
def started(*parts, **options):
    with subprocess.Popen(command_line(*parts), stdout=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(process, condition):
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.001)


def folder_state():
    return {
        path: (path.lstat().st_ino, path.lstat().st_size, path.lstat().st_mtime_ns)
        for path in Path().iterdir()
    }


def refusal(*parts, status=1, **options):
    """Expects a failure with one error, no result and no file touched. Returns the error."""
    before = folder_state()
    done = run(*parts, status=status, **options)
    errors = [line for line in done.stderr.splitlines() if line.startswith("cprand: error: ")]
    assert done.returncode in (1, 2)
    assert len(errors) == 1, done.stderr
    assert done.stdout == ""
    assert folder_state() == before
    return errors[0]


def numbers_in(text):
    return [int(digits) for digits in re.findall(r"\d+", text)]


@cache
def is_sanitized():
    return b"__asan_init" in PROGRAM.read_bytes()


def run_within(cap_mib, *parts, **options):
    """run_json() under --memory, checking the peak unless a sanitizer's own memory is in it."""
    # A child's peak starts at its parent's, so the small program `time` stands between.
    with tempfile.NamedTemporaryFile("r") as log:
        timer = ["time", "--format=%M", f"--output={log.name}"]
        report = run_json(*parts, f"--memory {cap_mib}M", prefix=timer, **options)
        peak_kib = int(log.read())
    assert is_sanitized() or peak_kib <= cap_mib * 1024
    return report


def skip_if_refused(back_end, store):
    """Containers often forbid io_uring."""
    if back_end == "uring":
        done = run("verify", store, "--io uring", status=None)
        if done.returncode != 0 and "uring" in done.stderr:
            pytest.skip(done.stderr.strip())


def shared_file(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not here")
    return path


def shape_text(shape):
    return "x".join(map(str, shape))


def skip_if_sanitized():
    if is_sanitized():
        pytest.skip(
            "only a sanitized program can load a sanitized library", allow_module_level=True
        )


def python_environment():
    """For a child process that imports the package which was built with the program."""
    return os.environ | {"PYTHONPATH": str(PROGRAM.with_name("python"))}


def import_package():
    skip_if_sanitized()
    sys.path.insert(0, python_environment()["PYTHONPATH"])
    return importlib.import_module("cprand")


def output_of(*words, **options):
    """Runs any other program, which must succeed."""
    done = subprocess.run(words, capture_output=True, text=True, timeout=TIMEOUT_SECONDS, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
