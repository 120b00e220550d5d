"""Times cprand against its peers and against the machine's limits, as ratios within one run."""

import argparse
import importlib.metadata
import math
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

from builds import other_build
from compare import Jobs, Settings, als_peers, paper_tensor, ratio, show
from data import shape_text, store_of, street_video, synth
from measure import (
    CORES,
    Run,
    cprand,
    evict,
    fastest_folder,
    fit,
    in_turn,
    iteration,
    median,
    model_of,
    peer,
    run,
    scratch,
)
from passes import hosvd_start, packing
from processes import processes
from real import missing_entries, real_tensors, real_video
from shaping import joining

PAPER_SHAPES = [(400,) * 3, (90,) * 4]
AWKWARD_SHAPES = [(128, 128, 3, 7200), (25900, 72, 899), (12, 15000, 15000), (40,) * 6]
CUBE = (1000,) * 3
BUDGET = ("--memory", "1G")
FIT_ALLOWANCE = 0.0005


def speedup(name: str, ours: Run, theirs: Run, least: float) -> None:
    assert ours.fit is not None
    assert theirs.fit is not None
    if ours.fit < theirs.fit - FIT_ALLOWANCE:
        print(f"  > {name}: MISSED, since its fit is below the peer's")
    else:
        ratio(name, theirs.seconds / ours.seconds, least)


def race(repeats: int, ours: Jobs, theirs: Jobs) -> tuple[dict[str, Run], Run]:
    """Medians, and the fastest of theirs. One that trails by half after a round stops there."""
    runs = {name: [job(0)] for name, job in (ours | theirs).items()}
    lead = min(runs[name][0].seconds for name in theirs)
    close = {name: job for name, job in theirs.items() if runs[name][0].seconds < 1.5 * lead}
    for seed in range(1, repeats):
        for name, job in (ours | close).items():
            runs[name].append(job(seed))
    medians = {name: median(each) for name, each in runs.items()}
    return medians, min((medians[name] for name in theirs), key=lambda each: each.seconds)


def default_fit(tensor: Path, seed: int) -> Run:
    return fit(tensor, 5, "--seed", seed)


def first_look(store: Path, seed: int) -> Run:
    """Its own fit is an estimate, so the exact one is measured afterwards."""
    done = fit(store, 5, "--passes", 0, "--seed", seed)
    return replace(done, result=cprand("eval", store, model_of(store)).result)


def whole_fits(settings: Settings) -> None:
    peers = als_peers(settings.folder)
    for shape in PAPER_SHAPES:
        with scratch(settings.folder, 1.2e9) as here:
            tensor = paper_tensor(here, shape)
            store = store_of(tensor)
            ours: Jobs = {
                "cprand, from the .npy": partial(default_fit, tensor),
                "cprand, from a store": partial(default_fit, store),
            }
            theirs: Jobs = {name: partial(peer, "fit", name, tensor, 5) for name in peers}
            runs, fastest = race(settings.repeats, ours, theirs)
            look, randomised = "cprand --passes 0", "TensorLy randomised"
            runs |= in_turn(
                settings.repeats,
                {
                    look: partial(first_look, store),
                    randomised: partial(peer, "fit", randomised, tensor, 5),
                },
            )
        show(f"A whole fit of {shape_text(shape)} at rank 5", runs)
        for name in ours:
            speedup(f"{name}, times the fastest ALS", runs[name], fastest, 20)
        speedup(f"{look}, times {randomised}", runs[look], runs[randomised], 5)


def als_iteration(tensor: Path, rank: int, threads: int, seed: int) -> Run:
    count = max(4, 100 // rank)
    return iteration(tensor, rank, count, "--method", "als", "--threads", threads, "--seed", seed)


def iterations(settings: Settings) -> None:
    peers, peak = als_peers(settings.folder), peer("gemm", CORES).result["flops"]
    print(f"\nThe BLAS's peak: {peak / 1e9:.0f} GFLOP/s in float64")
    for shape in PAPER_SHAPES:
        with scratch(settings.folder, 6e8) as here:
            tensor = paper_tensor(here, shape)
            for rank in (5, 20, 100):
                runs, fastest = race(
                    settings.repeats,
                    {"cprand": partial(als_iteration, tensor, rank, CORES)},
                    {name: partial(peer, "iteration", name, tensor, rank) for name in peers},
                )
                show(f"One ALS iteration on {shape_text(shape)} at rank {rank}", runs)
                seconds = runs["cprand"].seconds
                ratio("times the fastest peer", fastest.seconds / seconds, least=2)
                ratio("share of the BLAS's peak", 4 * rank * math.prod(shape) / seconds / peak)


def threads(settings: Settings) -> None:
    with scratch(settings.folder, 6e8) as here:
        tensor = paper_tensor(here, PAPER_SHAPES[0])
        jobs: Jobs = {}
        for n in (1, 2):
            jobs[f"cprand on {n}"] = partial(als_iteration, tensor, 100, n)
            jobs[f"the BLAS on {n}"] = partial(large_product, n)
        runs = in_turn(settings.repeats, jobs)
    show("Threads: one ALS iteration at rank 100, and one large matrix product", runs)
    for name, least in (("cprand", 1.7), ("the BLAS", 0)):
        gain = runs[f"{name} on 1"].seconds / runs[f"{name} on 2"].seconds
        ratio(f"{name}, two threads times one", gain, least)


def large_product(n_threads: int, _: int) -> Run:
    return peer("gemm", n_threads)


def direct_read(path: Path) -> Run:
    """Buffers on huge pages let the kernel send long requests, which can triple the rate."""
    fio = ["env", "GLIBC_TUNABLES=glibc.malloc.hugetlb=1", "fio", "--name=read", "--readonly"]
    options = ["--rw=read", "--direct=1", "--bs=4M", "--iodepth=16", "--ioengine=libaio"]
    name = "--filename=" + str(evict(path)).replace(":", r"\:")
    return run(*fio, name, *options)


def copy_and_sync(path: Path) -> Run:
    copy = path.with_suffix(".copy")
    seconds = run("cp", "--reflink=never", path, copy).seconds + run("sync", copy).seconds
    copy.unlink()
    return Run(seconds)


def cold_import(tensor: Path) -> Run:
    store = tensor.with_suffix(".cprs")
    store.unlink(missing_ok=True)
    return cprand("import", evict(tensor), "-o", store, *BUDGET)


def large_tensor(folder: Path, shape: tuple[int, ...]) -> Path:
    return synth(folder / "x.npy", shape, 10, "--noise", 0.1, "--dtype", "f32")


def disk(settings: Settings) -> None:
    side = settings.large_side
    with scratch(settings.folder, 8.3 * side**3) as here:
        tensor, store = large_tensor(here, (side,) * 3), here / "x.cprs"

        def copy(_: int) -> Run:
            store.unlink(missing_ok=True)
            return copy_and_sync(evict(tensor))

        runs = in_turn(
            settings.large_repeats, {"cp and sync": copy, "import": lambda _: cold_import(tensor)}
        )
        runs |= in_turn(
            settings.repeats,
            {
                "fit --passes 0": lambda _: fit(evict(store), 10, "--passes", 0, *BUDGET),
                "fit --passes 1": lambda _: fit(evict(store), 10, "--passes", 1, *BUDGET),
                "fit": lambda _: fit(evict(store), 10, *BUDGET),
                "fio": lambda _: direct_read(store),
                "eval": lambda _: cprand("eval", evict(store), model_of(store), *BUDGET),
            },
        )
    show(f"Cold, on {4 * side**3 / 1e9:.1f} GB at rank 10 with --memory 1G", runs)
    seconds = {name: each.seconds for name, each in runs.items()}
    ratio("an exact pass, share of the disk's rate", seconds["fio"] / seconds["eval"], least=0.75)
    ratio("fit, in reads", seconds["fit"] / seconds["fio"], most=2.4)
    ratio("fit --passes 1, in reads", seconds["fit --passes 1"] / seconds["fio"])
    ratio("fit --passes 0, in reads", seconds["fit --passes 0"] / seconds["fio"], most=0.25)
    ratio("import, times cp and sync", seconds["import"] / seconds["cp and sync"], most=2)


def costs_at(settings: Settings, side: int) -> dict[str, Run]:
    """Direct reads, since the page cache would be extra memory for the smaller tensor alone."""
    limits = ("--memory", "256M", "--io", "uring")
    with scratch(settings.folder, 8.3 * side**3) as here:
        tensor, store = large_tensor(here, (side,) * 3), here / "x.cprs"

        def fresh_import(_: int) -> Run:
            store.unlink(missing_ok=True)
            return cprand("import", evict(tensor), "-o", store, *limits)

        is_largest = side == settings.large_side
        runs = in_turn(
            settings.large_repeats if is_largest else settings.repeats, {"import": fresh_import}
        )
        runs |= in_turn(settings.repeats, {"fit": lambda _: fit(evict(store), 10, *limits)})
    show(f"{4 * side**3 / 1e9:.2f} GB at rank 10 with --memory 256M, from the disk", runs)
    return runs


def scaling(settings: Settings) -> None:
    for large_side in (1200, settings.large_side):
        small, large = (
            costs_at(settings, side) for side in (round(large_side / 10 ** (1 / 3)), large_side)
        )
        for name, each in large.items():
            ratio(f"{name}, on ten times the data", each.seconds / small[name].seconds, most=11)


def mix_into(folder: Path, video: Path, _: int) -> Run:
    with scratch(folder, 2.1 * video.stat().st_size) as here:
        return cprand("mix", video, "-o", here / "mixed.cprs", *BUDGET)


def mixing(settings: Settings) -> None:
    with scratch(settings.folder, 14e9) as here:
        video = street_video(here, "float32")
        run("sync", video)
        jobs: Jobs = {
            "SciPy dctn": lambda _: peer("dctn", video),
            "cp and sync": lambda _: copy_and_sync(video),
            "mix": partial(mix_into, here, video),
        }
        if (memory := fastest_folder(here, 10e9)) != here:
            jobs["mix, writing to memory"] = partial(mix_into, memory, video)
        runs = in_turn(settings.large_repeats, jobs)
    show("Mixing the 4.2 GB video with --memory 1G", runs)
    seconds = {name: each.seconds for name, each in runs.items()}
    for name in (name for name in runs if name.startswith("mix")):
        ratio(f"{name}, times dctn", seconds["SciPy dctn"] / seconds[name])
    # Out of core it writes the tensor twice.
    limit = max(2 * seconds["cp and sync"], seconds["SciPy dctn"] / 2)
    ratio("mix, times the larger of two copies and half of dctn", seconds["mix"] / limit, most=1.25)


def costs_of(settings: Settings, shape: tuple[int, ...]) -> dict[str, float]:
    """Seconds an entry. The passes are from the page cache, where the shape matters most."""
    with scratch(settings.folder, 8.3 * math.prod(shape)) as here:
        tensor, store = large_tensor(here, shape), here / "x.cprs"
        runs = in_turn(settings.large_repeats, {"import": lambda _: cold_import(tensor)})
        tensor.unlink()
        cprand("verify", store, "--io", "pread")
        options = ("--method", "als", "--max-iters", 1, "--io", "pread", *BUDGET)
        whole = in_turn(settings.repeats, {"": lambda _: fit(store, 10, *options)})[""]
        runs["a pass"] = Run(whole.seconds / whole.result["passes"], whole.peak_bytes)
    show(f"{shape_text(shape)} in float32, at rank 10", runs)
    return {name: each.seconds / math.prod(shape) for name, each in runs.items()}


def shapes(settings: Settings) -> None:
    cube = costs_of(settings, CUBE)
    for shape in AWKWARD_SHAPES:
        for name, cost in costs_of(settings, shape).items():
            ratio(f"{name}, times the cube's cost an entry", cost / cube[name], most=2)


PARTS = {
    each.__name__: each
    for each in (
        real_tensors,
        real_video,
        missing_entries,
        whole_fits,
        iterations,
        hosvd_start,
        packing,
        disk,
        joining,
        mixing,
        threads,
        processes,
        scaling,
        shapes,
        other_build,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/speed", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()))
    parser.add_argument("--repeats", type=int, default=3, help="of each job")
    parser.add_argument(
        "--large-repeats", type=int, default=1, help="of jobs that write the largest files"
    )
    parser.add_argument(
        "--large-side", type=int, default=2000, help="of the cube for `disk` and `scaling`"
    )
    parser.add_argument(
        "--baseline", type=Path, help="another build, for `missing_entries` and `other_build`"
    )
    arguments = vars(parser.parse_args())
    parts = arguments.pop("parts") or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if min(arguments["repeats"], arguments["large_repeats"]) < 1:
        parser.error("repeats must be at least 1")
    wanted = {"numpy", "scipy", "pyttb", "tensorly", "pygenten"}
    found = (each for each in importlib.metadata.distributions() if each.name in wanted)
    print(f"{CORES} cores;", ", ".join(sorted(f"{each.name} {each.version}" for each in found)))
    for part in parts:
        PARTS[part](Settings(**arguments))


if __name__ == "__main__":
    main()
