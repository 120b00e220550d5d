"""What long work shows while it runs."""

import math
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    phase: str
    unit: str  # "bytes" or "iterations"
    done: int
    total: int  # 0 if unknown; iterations may end before it
    fit: float  # the latest fit or estimate, NaN if there is none

    def __str__(self) -> str:
        amount = f"{self.done} {self.unit}"
        if self.unit == "bytes" and self.total:
            amount = f"{min(100 * self.done // self.total, 100)}%"
        fit = f", fit {self.fit:.5f}" if math.isfinite(self.fit) else ""
        return f"{self.phase}: {amount}{fit}"


class Meter:
    """One line on standard error that is rewritten, or in a log a new line now and then."""

    def __init__(self) -> None:
        self._rewrites = "ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty())
        self._interval = 0.2 if self._rewrites else 5
        self._due = time.monotonic() + 1
        self._width = 0

    def __call__(self, progress: Progress) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + self._interval
        if not self._rewrites:
            self.say(str(progress))
            return
        line = f"cprand: {progress}"
        print(line.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(line)

    def say(self, text: str) -> None:
        self.erase()
        print(f"cprand: {text}", file=sys.stderr, flush=True)

    def erase(self) -> None:
        if self._width:
            print(" " * self._width, end="\r", file=sys.stderr, flush=True)
        self._width = 0
