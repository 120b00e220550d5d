"""Parsing, help, and what goes to which stream."""

import os
import re
from pathlib import Path

import numpy as np
import pytest

from harness import ROOT, refusal, run, run_json

CALLS = {
    "import": "x.npy -o y.cprs",
    "fit": "x.npy --rank 2 -o m.npz",
    "mix": "x.npy -o y.cprs",
    "eval": "x.npy start.npz",
    "score": "start.npz start.npz",
    "synth": "--shape 4x5x6 --rank 2 -o y.npy",
    "info": "x.cprs",
    "verify": "x.cprs",
    "export": "x.cprs -o y.npy",
    "report": "start.npz -o r.html",
}
FIT = "fit x.npy --rank 2 -o m.npz"


def test_version():
    assert re.match(r"cprand \d+\.\d+\.\d+", run("--version").stdout)
    assert run_json("--version")["instruction_set"] in ("avx512", "avx2", "portable")


@pytest.mark.parametrize("command", CALLS)
def test_help_has_examples_and_agrees_with_the_manual(command):
    text = run(command, "--help").stdout
    assert f"Examples:\n  cprand {command} " in text
    assert run("help", command).stdout == run(command, "--rank nonsense -h").stdout == text
    assert f"\n  {command} " in run("--help").stdout
    manual = (ROOT / "docs" / "commands.md").read_text()
    for name in set(re.findall(r"--[a-z-]+", text)) - {"--output", "--version"}:
        assert name in manual


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("", "give a command"),
        ("fti x.npy", "did you mean 'fit'"),
        ("decompose", "cprand --help"),
        ("fit --rank 2 -o m.npz", "needs INPUT"),
        ("fit x.npy -o m.npz", "needs --rank"),
        ("fit x.npy --rank 2", "needs -o"),
        ("fit x.npy --rank --json", "--rank needs a value"),
        ("eval x.npy", "needs MODEL"),
        ("synth --rank 2 -o y.npy", "needs --shape"),
        ("verify x.cprs y.cprs", "unexpected argument 'y.cprs'"),
        ("info x.npy --rank 2", "--rank does not apply to info"),
        ("eval x.npy m.npz --seed 1", "--seed does not apply to eval"),
        ("info x.npy --dtype f32", "--shape"),
        (f"{FIT} --rnak 3", "did you mean --rank"),
        (f"{FIT} --tolerance 3", "did you mean --tol"),
        (f"{FIT} --json=yes", "takes no value"),
        (f"{FIT} --seed", "needs a value"),
    ],
)
def test_wrong_call(call, expected):
    assert expected in refusal(call, status=2)


@pytest.mark.parametrize(
    ("option", "values"),
    [
        ("--rank", ["0", "-1", "1001", "2.5", "3x", "", "0x2", "9" * 30]),
        ("--tol", ["-1", "nan", "inf", "1e999", "1e", ""]),
        ("--target-fit", ["0", "1.5"]),
        ("--samples", ["0"]),
        ("--threads", ["0", "1025"]),
        ("--seed", ["-1", str(2**64)]),
        ("--memory", ["0", "M", "-1G", "1Q", "1Mi", "1.5", "1e3", "99999999P"]),
        ("--method", ["al", "als|rand", ""]),
        ("--shape", ["4", "4x", "4x0", "4x-1", "-1", "-2x4", "4xx4", "x".join("2" * 17)]),
    ],
)
def test_wrong_value(option, values):
    for value in values:
        message = refusal(FIT, f"{option}={value}", status=2)
        assert option in message
        assert f"'{value}'" in message


def test_spellings_of_a_call():
    np.arange(24, dtype="u1").tofile("-x.raw")
    for call in [
        "info --shape -1x3x4 --dtype u8 --json -- -x.raw",
        "--shape=2,3,4 --json --dtype=uint8 info ./-x.raw",
    ]:
        assert '"shape": [2, 3, 4]' in run(call).stdout


@pytest.mark.parametrize(
    ("size", "count"), [("7", 7), ("2K", 2048), ("2kb", 2048), ("1.5KiB", 1536), ("1MB", 1 << 20)]
)
def test_units_are_binary(size, count):
    Path("x.raw").write_bytes(bytes(count + 12))
    assert run_json("info x.raw --shape -1x4 --dtype u8 --offset", size)["shape"] == [3, 4]


@pytest.mark.parametrize("command", CALLS)
def test_common_options_suit_every_command(small_store, command):
    common = "--memory 1.5GiB --threads 1 --io pread --quiet --force"
    assert isinstance(run_json(command, CALLS[command], common), dict)
    assert run(command, CALLS[command], "--force").stdout


def test_summary_says_what_the_fit_means(small):
    text = run(FIT).stdout
    assert "(exact)" in text
    assert "1 - ||X - M|| / ||X||" in text


def test_quiet(small):
    done = run(FIT, "--quiet")
    assert done.stdout == ""
    assert all("warning" in line for line in done.stderr.splitlines())
    bare = float(run("eval x.npy m.npz --quiet").stdout)
    assert bare == pytest.approx(run_json("eval x.npy m.npz")["fit"])
    assert "absent.npy" in refusal("info absent.npy --quiet")


def test_a_failed_write_of_the_result_is_a_failure(small):
    with open("/dev/full", "w") as full_disk:
        assert "standard output" in refusal("info x.npy --json", stdout=full_disk)
    assert "standard output" in refusal("info x.npy", preexec_fn=lambda: os.close(1))


def test_odd_file_names_stay_harmless(small):
    name = Path(os.fsdecode(b"a\x1b[31m\n\x7f\xc2\x9b\xff\xc3\xa9.npz"))
    printed = [refusal("info", name), run("fit x.npy --rank 1 -o", name).stdout]
    for text in printed:
        assert r"a\x1b[31m\x0a\x7f\xc2\x9b\xffé.npz" in text
    assert run("info --json", name).stdout.rstrip("\n").isprintable()
    assert run_json("info", name)["input"] == "a\x1b[31m\n\x7f\x9b\ufffdé.npz"
