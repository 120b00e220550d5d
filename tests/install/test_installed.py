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


SHELL_CASES = [
    ("cprand e", ["eval", "export"]),
    ("cprand help fi", ["fit"]),
    ("cprand fit x.npy --me", ["--memory", "--method"]),
    ("cprand info --me", ["--memory"]),
    ("cprand fit --method a", ["als", "auto"]),
    ("cprand fit sta", ["start.npz"]),
    ("cprand fit --init sta", ["start.npz"]),
]


@pytest.mark.skipif(not shutil.which("fish"), reason="fish is not installed")
@pytest.mark.parametrize(("line", "expected"), SHELL_CASES)
def test_completion_in_fish(prefix, small, environment, line, expected):
    completion = prefix / "share/fish/vendor_completions.d/cprand.fish"
    script = "source $argv[1]; complete --do-complete $argv[2]"
    offered = output_of("fish", "--no-config", "-c", script, completion, line, env=environment)
    words = [each.split("\t")[0] for each in offered.splitlines()]
    # It also offers what merely has those letters.
    assert sorted(word for word in words if word.startswith(line.split()[-1])) == expected


# zsh completes only at a terminal. It prints what compadd is offered, once the line is typed.
ZSH_DRIVER = r"""
zmodload zsh/zpty
zpty shell zsh -f -i
zpty -w shell "fpath=($1 \$fpath); autoload compinit; compinit -u -D; source ./spy; echo READ''Y"
zpty -r shell ignored '*READY*'
zpty -w -n shell "$2"$'\t'
zpty -r shell shown '*FINISHED*'
zpty -d shell
"""
ZSH_SPY = """
compadd() {
    local -a found
    (( ${@[(I)-[ODA]]} )) || { builtin compadd -O found "$@"; print -l -- $found >>offered }
    builtin compadd "$@"
}
comppostfuncs=(finish)
finish() { print FINISHED }
"""


@pytest.mark.skipif(not shutil.which("zsh"), reason="zsh is not installed")
@pytest.mark.parametrize(("line", "expected"), SHELL_CASES)
def test_completion_in_zsh(prefix, small, line, expected):
    Path("spy").write_text(ZSH_SPY)
    output_of("zsh", "-f", "-c", ZSH_DRIVER, "zsh", prefix / "share/zsh/site-functions", line)
    assert sorted(set(Path("offered").read_text().split())) == expected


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
    assert "mpi" not in depends
    output_of("dpkg-deb", "--extract", deb, "root")
    fitting = command_line("fit x.npy --rank 3 -o m.npz")[1:]
    assert "Fit 0.95" in output_of("root/usr/bin/cprand", *fitting)
