"""cprand-mpi on this machine, and from what it exchanges a model of its time on a cluster."""

import math
import os
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from compare import Settings, paper_tensor, ratio, show
from data import brain, real_tensor, store_of, synth
from measure import Run, cprand, median, model_of, run, scratch

RANK = 20
CUBE_SIDES = (600, 1200)

# The modelled cluster, in bytes and seconds.
TENSOR_BYTES, NODE_COUNTS, CORES_A_NODE = 10e12, (4, 8, 16, 32, 64), 32
NODE_READ_RATE, FILE_SYSTEM_RATE, NETWORK_RATE = 5e9, 200e9, 5e9


def launch(count: int, *words: object) -> Run:
    """Processes of one thread each. The time includes starting them, and the result's does not."""
    program = Path(os.environ["CPRAND"]).with_name("cprand-mpi")
    as_root = ["env", "OMPI_ALLOW_RUN_AS_ROOT=1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"]
    options = ["--threads", 1, "--json", "--quiet", "--force"]
    return run(*as_root, "mpiexec", "-n", count, program, *words, *options, gives_json=True)


def shared_fit(count: int, store: Path, *options: object) -> Run:
    return launch(count, "fit", store, "-o", model_of(store), *options)


def side_by_side(store: Path, *options: object) -> Run:
    """Two fits at once that share nothing, as the most that this machine's two cores give."""

    def alone(name: str) -> Run:
        return cprand("fit", store, "-o", store.with_name(name), "--threads", 1, *options)

    with ThreadPoolExecutor(2) as pool:
        return max(pool.map(alone, ["a", "b"]), key=lambda each: each.seconds)


def gain(settings: Settings, title: str, store: Path, *options: object, least: float = 0) -> None:
    """The medians of the ratios within each round, since the machine's speed drifts."""
    rounds = [
        (
            shared_fit(1, store, *options),
            shared_fit(2, store, *options),
            side_by_side(store, *options),
        )
        for _ in range(settings.repeats)
    ]
    names = ["one process", "two processes", "two separate fits at once"]
    runs = zip(names, zip(*rounds, strict=True), strict=True)
    show(f"Processes of one thread: {title}", {name: median(each) for name, each in runs})

    fits = [[each.result["seconds"] for each in jobs] for jobs in rounds]
    launched = [one.seconds / two.seconds for one, two, _ in rounds]
    ratio("two, times one", statistics.median(one / two for one, two, _ in fits), least)
    ratio("the same, with starting MPI", statistics.median(launched))
    ratio(
        "the most that two cores give", statistics.median(2 * one / both for one, _, both in fits)
    )


def gains(settings: Settings) -> None:
    with scratch(settings.folder, 1.2e9) as here:
        store = store_of(paper_tensor(here, (400,) * 3))
        options = ("--method", "als", "--tol", 0, "--max-iters", 20)
        gain(settings, "ALS on 400x400x400 at rank 100", store, "--rank", 100, *options, least=1.7)
        gain(settings, "the default from 8 starts at rank 40", store, "--rank", 40, "--starts", 8)
    with scratch(settings.folder, 1e9) as here:
        store = store_of(real_tensor(here, brain))
        gain(
            settings,
            "the brain at ranks 9 to 16 from 2 starts",
            store,
            "--rank",
            "9:16",
            "--starts",
            2,
        )


def exchanges(settings: Settings, side: int) -> dict[str, Run]:
    with scratch(settings.folder, 8.3 * side**3) as here:
        tensor = synth(here / "x.npy", (side,) * 3, RANK, "--noise", 0.1, "--dtype", "f32")
        store, model = store_of(tensor), model_of(tensor)
        fitting = ("--rank", RANK, "--memory", "512M")
        runs = {
            "fit of a .npy": shared_fit(2, tensor, *fitting),
            "fit --method als": shared_fit(2, store, *fitting, "--method", "als", "--max-iters", 3),
            "fit --method rand": shared_fit(2, store, *fitting, "--method", "rand"),
            "fit --passes 0": shared_fit(2, store, *fitting, "--passes", 0),
            "fit": shared_fit(2, store, *fitting),
            "eval": launch(2, "eval", store, model),
            "project": launch(2, "project", store, model, "--mode", 0, "-o", here / "new.npz"),
        }
    print(f"\nTwo processes on {4 * side**3 / 1e9:.2f} GB at rank {RANK}: each one's MB in a pass")
    for name, each in runs.items():
        passes, result = max(each.result["passes"], 1), each.result
        exchanged = result["bytes_exchanged"] / passes
        read = [count / passes for count in result["bytes_read_by_process"]]
        print(
            f"  {name:20} {result['passes']:6.2f} passes  read {min(read) / 1e6:7.1f} to "
            f"{max(read) / 1e6:7.1f}  exchanged {exchanged / 1e6:8.3f}  {result['seconds']:6.2f} s"
        )
    return runs


def model_cluster(runs: dict[str, Run]) -> None:
    """Takes the measured share of exchanged bytes, or the most that legs allow if that is more."""
    fit, look = runs["fit"].result, runs["fit --passes 0"].result
    share = max(fit["bytes_exchanged"] / max(fit["bytes_read_by_process"]), 2 / 64)
    core_rate = fit["bytes_read"] / 2 / fit["seconds"]
    # Work on the summary and the core grows with the modes' lengths, at most.
    between = look["seconds"] * (TENSOR_BYTES / 4) ** (1 / 3) / CUBE_SIDES[-1]
    print(
        f"\nA model of two passes over 10 TB: a core takes {core_rate / 1e9:.2f} GB/s, a process "
        f"exchanges {share:.1%} of what it reads, and {between:.0f} s go between passes"
    )
    for nodes in NODE_COUNTS:
        rate = min(NODE_READ_RATE, FILE_SYSTEM_RATE / nodes, CORES_A_NODE * core_rate)
        node_bytes = 2 * TENSOR_BYTES / nodes
        reading = node_bytes / rate
        exchanging = share * node_bytes * math.log2(nodes) / NETWORK_RATE
        print(
            f"  {nodes:3} nodes: reading {reading:5.0f} s, exchanging {exchanging:4.0f} s, "
            f"in all {reading + exchanging + between:5.0f} s"
        )


def processes(settings: Settings) -> None:
    gains(settings)
    *_, largest = (exchanges(settings, side) for side in CUBE_SIDES)
    model_cluster(largest)
