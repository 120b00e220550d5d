"""Runs the cprand-mpi that lies beside the program, under the launcher of the MPI that built it."""

import json
import os
import re
import subprocess
from functools import cache

import pytest

from harness import PROGRAM, TIMEOUT_SECONDS, command_line

MPI_PROGRAM = PROGRAM.with_name("cprand-mpi")
SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    # Probing for fast networks, and the grace before a kill, would be most of a test's time.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_odls_base_sigkill_timeout": "0",
}


@cache
def launcher():
    if not MPI_PROGRAM.exists():
        pytest.skip("this build found no MPI")
    settings = PROGRAM.with_name("CMakeCache.txt").read_text()
    return re.search(r"^MPIEXEC_EXECUTABLE:\w+=(.*)", settings, re.MULTILINE)[1]


def mpi_environment():
    # MPI itself leaks. The C tests check the library's part for leaks.
    asan = os.environ.get("ASAN_OPTIONS", "") + ":detect_leaks=0"
    return os.environ | SETTINGS | {"ASAN_OPTIONS": asan}


def launch(count, *parts, status=0, prefixes=None):
    """`prefixes` maps a process to the words, such as `env`, that go before its program."""
    words = [launcher()]
    for index in range(count):
        prefix = (prefixes or {}).get(index, [])
        words += [":"] * (index > 0) + ["-n", "1", *prefix, MPI_PROGRAM, *command_line(*parts)[1:]]
    done = subprocess.run(
        words,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=TIMEOUT_SECONDS,
        env=mpi_environment(),
    )
    assert not re.search("Sanitizer|runtime error:", done.stderr), done.stderr
    assert status is None or done.returncode == status, done.stderr
    return done


def launch_json(count, *parts, **options):
    return json.loads(launch(count, *parts, "--json", **options).stdout)


def the_error(done):
    (error,) = [line for line in done.stderr.splitlines() if line.startswith("cprand: error: ")]
    assert done.stdout == ""
    return error
