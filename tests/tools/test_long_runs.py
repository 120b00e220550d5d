"""Progress and interruption, on runs that go on until they are stopped."""

import fcntl
import os
import pty
import select
import signal
import struct
import subprocess
import termios
import time

from harness import TIMEOUT_SECONDS, folder_state, started, wait_until

ENDLESS = "fit x.npy --rank 3 -o m.npz --tol 0 --patience 0 --max-iters 1000000000"


def read_until(descriptor, ending, count):
    text, deadline = b"", time.monotonic() + 60
    while text.count(ending) < count:
        assert select.select([descriptor], [], [], max(0, deadline - time.monotonic()))[0], text
        more = os.read(descriptor, 4096)
        assert more, text
        text += more
    return text.decode()


def test_a_signal_stops_a_wait_for_input():
    with started(
        "import - --shape -1x10x10 --dtype u8 -o x.cprs", stdin=subprocess.PIPE
    ) as process:
        process.stdin.write(b"\1" * 10000)
        process.stdin.flush()
        wait_until(process, folder_state)
        process.send_signal(signal.SIGINT)
        assert process.wait(TIMEOUT_SECONDS) == 128 + signal.SIGINT
    assert folder_state() == {}


def test_progress_in_a_log_is_plain_lines(small):
    with started(ENDLESS, "--method als", stderr=subprocess.PIPE) as process:
        text = read_until(process.stderr.fileno(), b" left\n", 1)
    assert "/s" in text
    assert text.replace("\n", "").isprintable()


def test_progress_on_a_terminal_is_one_line_that_fits(small):
    screen, device = pty.openpty()
    try:
        attributes = termios.tcgetattr(device)
        attributes[1] &= ~termios.ONLCR
        termios.tcsetattr(device, termios.TCSANOW, attributes)
        fcntl.ioctl(device, termios.TIOCSWINSZ, struct.pack("4H", 24, 30, 0, 0))
        with started(ENDLESS, "--method als", stderr=device, env=os.environ | {"TERM": "xterm"}):
            text = read_until(screen, b"\x1b[K", 3)
    finally:
        os.close(screen)
        os.close(device)
    for line in text.split("\r")[1:]:
        assert "\n" not in line
        assert len(line.removesuffix("\x1b[K")) < 30
