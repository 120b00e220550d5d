"""The man page, the completion and the .deb."""

import re
import shutil
from pathlib import Path

import pytest

from harness import PROGRAM, command_line, output_of, run, skip_if_sanitized


def test_the_man_page_has_every_command_and_option(prefix):
    page = (prefix / "share/man/man1/cprand.1").read_text().replace("\\-", "-")
    commands = re.findall(r"^  ([a-z]+)   ?", run("--help").stdout, re.MULTILINE)
    assert len(commands) >= 10
    for command in commands:
        assert f'.SS "cprand {command}' in page
        for option in re.findall(r"--[a-z-]+", run(command, "--help").stdout):
            assert option in page


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("cprand e", ["eval", "export"]),
        ("cprand help fi", ["fit"]),
        ("cprand fit x.npy --me", ["--method", "--memory"]),
        ("cprand info --me", ["--memory"]),
        ("cprand fit --method a", ["auto", "als"]),
        ("cprand fit --method = r", ["rand"]),
        ("cprand fit x", []),
    ],
)
def test_completion(prefix, line, expected):
    script = """source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
        _cprand cprand "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[@]}" """
    completion = prefix / "share/bash-completion/completions/cprand"
    assert output_of("bash", "-c", script, completion, *line.split()).split() == expected


@pytest.mark.skipif(not shutil.which("dpkg-shlibdeps"), reason="this is not Debian or its like")
def test_the_deb_names_what_it_needs_and_fits(small):
    skip_if_sanitized()
    output_of("cpack", "--config", PROGRAM.with_name("CPackConfig.cmake"), "-B", Path.cwd())
    (deb,) = Path().glob("cprand_*.deb")
    depends, recommends = (output_of("dpkg-deb", "-f", deb, f) for f in ("Depends", "Recommends"))
    for package in "libc6", "liburing", "libzstd1", "libkissfft", "libjansson", "libzip", "blas":
        assert package in depends
    for package in "libhdf5", "liblzf", "libnetcdf", "libtiff", "libexpat", "libblosc":
        assert package in recommends
    assert "-dev" not in depends + recommends
    output_of("dpkg-deb", "--extract", deb, "root")
    fitting = command_line("fit x.npy --rank 3 -o m.npz")[1:]
    assert "Fit 0.95" in output_of("root/usr/bin/cprand", *fitting)
