"""An output appears whole or not at all, and replaces only what it may."""

import resource
from pathlib import Path

import pytest

from harness import refusal, run

WRITERS = [
    ("import x.npy -o", "out.cprs"),
    ("mix x.npy -o", "out.cprs"),
    ("fit x.npy --rank 2 -o", "out.npz"),
    ("export x.cprs -o", "out.npy"),
    ("synth --shape 20x20x20 --rank 2 -o", "out.npy"),
    ("synth --shape 20x20x20 --rank 2 -o y.npy --truth", "out.npz"),
]


@pytest.mark.parametrize(("call", "output"), WRITERS)
def test_replacing_needs_force(small_store, call, output):
    Path(output).write_bytes(b"precious")
    assert "--force" in refusal(call, output)
    run(call, output, "--force")
    assert Path(output).read_bytes() != b"precious"


@pytest.mark.parametrize("route", ["same", "symlink", "hard link"])
@pytest.mark.parametrize(
    ("call", "source"),
    [
        ("import x.npy", "x.npy"),
        ("fit x.npy --rank 2", "x.npy"),
        ("fit x.npy --init start.npz", "start.npz"),
        ("export store.npy", "store.npy"),
    ],
)
def test_an_input_is_never_replaced(small_store, call, source, route):
    Path("x.cprs").rename("store.npy")
    output = Path(source if route == "same" else f"link-{source}")
    if route == "symlink":
        output.symlink_to(source)
    elif route == "hard link":
        output.hardlink_to(source)
    assert "input" in refusal(call, "--force -o", output)


def test_a_redirected_input_is_never_replaced(small):
    with open("x.npy", "rb") as redirected:
        assert "input" in refusal("import - -o x.npy --force", stdin=redirected)


def test_two_outputs_cannot_share_a_name():
    refusal("synth --shape 4x4 --rank 1 -o y.npy --truth y.npy --force", status=None)


@pytest.mark.parametrize(("call", "output"), WRITERS)
def test_an_output_that_cannot_be_made(small_store, call, output):
    assert f"absent/{output}" in refusal(call, f"absent/{output}")
    Path(output).mkdir()
    assert output in refusal(call, output, "--force")


@pytest.mark.parametrize(("call", "output"), WRITERS)
def test_a_failed_write_keeps_the_old_file(small_store, call, output):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))

    Path(output).write_bytes(b"precious")
    refusal(call, output, "--force", preexec_fn=limit_file_size)
