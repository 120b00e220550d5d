"""What the parts of the benchmark share: settings, the peers to race, and how results are shown."""

import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from data import synth
from measure import Run, peer, scratch

Jobs = dict[str, Callable[[int], Run]]


@dataclass
class Settings:
    folder: Path
    repeats: int
    large_repeats: int
    large_side: int
    baseline: Path | None


def show(title: str, runs: dict[str, Run]) -> None:
    print(f"\n{title}")
    for name, each in runs.items():
        fit_text = "" if each.fit is None else f"  fit {each.fit:.5f}"
        print(f"  {name:38} {each.seconds:9.3f} s {each.peak_bytes / 1e6:7.0f} MB{fit_text}")


def ratio(name: str, value: float, least: float = 0, most: float = math.inf) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    verdict = f"({target}: {'met' if least <= value <= most else 'MISSED'})"
    print(f"  > {name}: {value:.3g} {verdict if least or most < math.inf else ''}")


def paper_tensor(folder: Path, shape: tuple[int, ...]) -> Path:
    return synth(folder / "x.npy", shape, 5, "--collinearity", 0.9, "--noise", 0.01)


@cache
def als_peers(folder: Path) -> list[str]:
    """GenTen's slower methods would take hours, so a small tensor picks its best."""
    if not importlib.util.find_spec("pygenten"):
        return ["pyttb", "TensorLy"]
    with scratch(folder, 1e8) as here:
        small = paper_tensor(here, (120,) * 3)
        names = [f"GenTen {method}" for method in ("Phan", "RowBased", "Perm")]
        runs = {name: peer("iteration", name, small, 5, 0) for name in names}
    show("GenTen's MTTKRP methods: one iteration on 120x120x120 at rank 5", runs)
    return ["pyttb", "TensorLy", min(runs, key=lambda name: runs[name].seconds)]
