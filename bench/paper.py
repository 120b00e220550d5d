"""Repeats the experiments of Battaglino, Ballard and Kolda, and plots them."""

import argparse
import itertools
import json
import math
import statistics
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import plots
from data import shape_text, store_of, street_video, synth
from measure import cprand, fastest_folder, fit, iteration, model_of, scratch
from plots import Row


@dataclass
class Size:
    sides: dict[int, list[int]]  # by order, for the costs
    study_shapes: list[tuple[int, ...]]
    tensors: int  # for each shape, collinearity and noise
    starts: int
    video_step: int  # between the frames, rows and columns kept
    video_samples: list[int]
    folder: Path = Path(tempfile.gettempdir())


SIZES = {
    "quick": Size(
        {3: [50, 100, 200], 5: [10, 16, 24]}, [(100,) * 3, (30,) * 4], 1, 1, 4, [400, 700, 1000]
    ),
    "full": Size(
        {3: [100, 200, 350, 500], 5: [10, 20, 30, 40]},
        [(400,) * 3, (90,) * 4],
        50,
        3,
        1,
        [400, 600, 1000, 2000, 4000],
    ),
}


@contextmanager
def room_for(size: Size, needed_bytes: float) -> Iterator[Path]:
    """The paper's tensors are in memory, so ours stay off the disk if they can."""
    with scratch(fastest_folder(size.folder, needed_bytes), needed_bytes) as folder:
        yield folder


def mix(store: Path, transform: str) -> tuple[Path, float]:
    mixed = store.with_name("mixed.cprs")
    mixed.unlink(missing_ok=True)
    options = ("--transform", transform, "--no-checkpoints")
    return mixed, cprand("mix", store, "-o", mixed, *options).seconds


def sampled_iteration(store: Path, method: str, samples: int = 90, entries: int = 1) -> float:
    """So many iterations that they, and not the one pass that serves them, set the time."""
    options = ("--method", method, "--samples", samples, "--fit-samples", entries)
    return iteration(store, 5, 1000, *options).seconds


def costs_at(folder: Path, order: int, side: int) -> Row:
    truth = folder / "truth.npz"
    options = ("--noise", 0.05, "--collinearity", 0.5, "--truth", truth)
    tensor = synth(folder / "x.npy", (side,) * order, 5, *options)
    store = store_of(tensor)
    tensor.unlink()
    count = min(max(round(2e9 / side**order), 40), 1000)
    row: Row = {
        "order": order,
        "side": side,
        "ALS": iteration(store, 5, count, "--method", "als").seconds,
        "CPRAND": sampled_iteration(store, "rand"),
    }
    # With few fibers, little else is left to add noise to the difference.
    checked, unchecked = (sampled_iteration(store, "rand", 8, entries) for entries in (1 << 14, 1))
    row["sampled check"] = checked - unchecked
    estimate = fit(store, 5, "--passes", 0).result["fit"]
    exact = cprand("eval", store, model_of(store)).result
    row |= {"exact check": exact["seconds"], "error": abs(estimate / exact["fit"] - 1)}

    plain, hosvd = (
        fit(store, 5, "--method", "als", "--max-iters", 0, "--init", start).seconds
        for start in ("random", "hosvd")
    )
    row |= {"HOSVD": hosvd - plain, "mixing by WHT": mix(store, "wht")[1]}
    mixed, row["mixing by FFT"] = mix(store, "fft")
    row["CPRAND-MIX"] = sampled_iteration(mixed, "mix")
    return row


def costs(size: Size) -> Iterator[Row]:
    for order, sides in size.sides.items():
        for side in sides:
            with room_for(size, 26 * side**order + 1e8) as folder:
                yield costs_at(folder, order, side)


def study_of(
    folder: Path, size: Size, shape: tuple[int, ...], collinearity: float, noise: float, seed: int
) -> Iterator[Row]:
    truth = folder / "truth.npz"
    options = ("--collinearity", collinearity, "--noise", noise, "--seed", seed, "--truth", truth)
    store = store_of(synth(folder / "x.npy", shape, 5, *options))
    mixed, mixing_seconds = mix(store, "fft")
    stop = ("--max-iters", 200, "--tol", 1e-4, "--patience", 0, "--target-fit", 1 - 1.2 * noise)
    for (rank, samples), start in itertools.product(((5, 80), (6, 108)), range(size.starts)):
        methods: dict[str, tuple[Path, tuple[object, ...]]] = {
            "ALS, HOSVD start": (store, ("--method", "als", "--init", "hosvd", *stop)),
            "ALS, random start": (store, ("--method", "als", *stop)),
            "CPRAND": (store, ("--method", "rand", "--samples", samples, *stop)),
            "CPRAND-MIX": (mixed, ("--method", "mix", "--samples", samples, *stop)),
            "default": (store, ()),
        }
        if start > 0:
            del methods["ALS, HOSVD start"]
        for method, (source, words) in methods.items():
            done = fit(source, rank, *words, "--seed", 1000 * seed + start)
            yield {
                "shape": shape_text(shape),
                "noise": noise,
                "collinearity": collinearity,
                "rank": rank,
                "method": method,
                "seconds": done.seconds + (mixing_seconds if source == mixed else 0),
                "iterations": done.result["iterations"],
                "fit": done.fit,
                "score": cprand("score", truth, model_of(source)).result["score"],
            }


def study(size: Size) -> Iterator[Row]:
    cases = itertools.product(size.study_shapes, (0.01, 0.1), (0.5, 0.9), range(size.tensors))
    for seed, (shape, noise, collinearity, _) in enumerate(cases):
        with room_for(size, 34 * math.prod(shape) + 1e8) as folder:
            yield from study_of(folder, size, shape, collinearity, noise, seed)


def video_row(source: Path, method: str, starts: int, samples: int, *options: object) -> Row:
    runs = [fit(source, 20, *options, "--seed", seed) for seed in range(starts)]
    return {
        "method": method,
        "samples": samples,
        "seconds": statistics.median(each.seconds for each in runs),
        "fit": statistics.median(each.result["fit"] for each in runs),
    }


def video(size: Size) -> Iterator[Row]:
    """As the paper treats its COIL images: rank 20, and a patience of five iterations."""
    with room_for(size, 11e9 / size.video_step**3 + 3e8) as folder:
        store = store_of(street_video(folder, "uint8", size.video_step))
        mixed, mixing_seconds = mix(store, "wht")
        yield video_row(store, "ALS, random start", 1, 0, "--method", "als")
        yield video_row(store, "default", size.starts, 0)
        for samples in size.video_samples:
            stop = ("--samples", samples, "--tol", 0, "--patience", 5)
            yield video_row(store, "CPRAND", size.starts, samples, "--method", "rand", *stop)
            row = video_row(mixed, "CPRAND-MIX", size.starts, samples, "--method", "mix", *stop)
            yield row | {"seconds": row["seconds"] + mixing_seconds}


PARTS: dict[str, tuple[Callable[[Size], Iterator[Row]], Callable[[list[Row], Path], None]]] = {
    "costs": (costs, plots.draw_costs),
    "study": (study, plots.draw_study),
    "video": (video, plots.draw_video),
}


def print_rows(rows: list[Row]) -> None:
    cells = [[f"{v:.4g}" if isinstance(v, float) else str(v) for v in row.values()] for row in rows]
    widths = [max(map(len, column)) for column in zip(rows[0], *cells, strict=True)]
    for line in (list(rows[0]), *cells):
        print("  ".join(text.ljust(width) for text, width in zip(line, widths, strict=True)))


def study_medians(rows: list[Row]) -> list[Row]:
    keys = ("shape", "noise", "method")
    return [
        dict(zip(keys, case, strict=True))
        | {name: statistics.median(row[name] for row in runs) for name in plots.STUDY_MEASURES}
        for case, runs in plots.grouped(rows, *keys).items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/paper", description=__doc__)
    parser.add_argument("size", choices=SIZES, help="quick takes minutes, and full takes hours")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--tensors", type=int, help="for each of the study's eight settings")
    parser.add_argument("--starts", type=int, help="random starts of each fit")
    parser.add_argument("--folder", type=Path, help="for large files that memory cannot hold")
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[1] / "build/paper")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    given = {name: getattr(arguments, name) for name in ("tensors", "starts", "folder")}
    size = replace(SIZES[arguments.size], **{k: v for k, v in given.items() if v is not None})
    if min(size.tensors, size.starts) < 1:
        parser.error("--tensors and --starts must be at least 1")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.parts or PARTS:
        measure, draw = PARTS[name]
        print(f"\n{name}")
        rows = list(measure(size))
        (arguments.output / f"{name}.json").write_text(json.dumps(rows, indent=1))
        print_rows(study_medians(rows) if name == "study" else rows)
        draw(rows, arguments.output / f"{name}.png")
    print(f"\nThe plots and every run's figures are in {arguments.output}")


if __name__ == "__main__":
    main()
