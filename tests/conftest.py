import fcntl
import os
import random
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

# Idle BLAS threads spin, and would take the cores from the program under test.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest

pytest.register_assert_rewrite("harness", "reference")

from harness import run  # noqa: E402
from reference import planted, random_model, save_model  # noqa: E402


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def small():
    """Writes x.npy and a model of its shape, start.npz, and returns the tensor."""
    tensor = planted((20, 15, 12), 3, noise=0.05)
    np.save("x.npy", tensor)
    save_model("start.npz", random_model(tensor.shape, 3, seed=7))
    return tensor


@pytest.fixture
def small_store(small):
    """The same, with x.cprs in several chunks."""
    run("import x.npy -o x.cprs --chunk 8x8x8 --compress none")
    return small


@pytest.fixture
def medium(medium_folder):
    """Links to the files of the module's own `medium_folder`."""
    for path in medium_folder.iterdir():
        Path(path.name).symlink_to(path)


@pytest.fixture(scope="session")
def large(tmp_path_factory):
    """One of the paper's tensors, of 244 MiB, which is too large to be simply held in memory."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    files = SimpleNamespace(
        npy=folder / "large.npy", store=folder / "large.cprs", truth=folder / "large-truth.npz"
    )
    # Whichever worker comes first makes it for all.
    with open(folder / "large.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not files.store.exists():
            recipe = "--shape 420x400x380 --rank 4 --collinearity 0.5 --noise 0.05 --dtype f32"
            run("synth --force", recipe, "-o", files.npy, "--truth", files.truth)
            run("import", files.npy, "-o", files.store)
    return files


def pytest_configure():
    suppressions = Path(__file__).parent / "tools" / "address.supp"
    given = os.environ.get("ASAN_OPTIONS", "")
    os.environ["ASAN_OPTIONS"] = f'{given}:suppressions="{suppressions}"'


def pytest_addoption(parser):
    parser.addoption("--cases", type=int, help="run at most so many cases of each test")


def pytest_collection_modifyitems(config, items):
    cases = defaultdict(list)
    for item in items:
        cases[item.function].append(item)
        measures_memory = "run_within" in item.function.__code__.co_names
        if measures_memory or {"large", "medium"} & set(item.fixturenames):
            item.add_marker("heavy")
    if most := config.getoption("cases"):
        draw = random.Random(0).sample
        chosen = {item for each in cases.values() for item in draw(each, min(most, len(each)))}
        items[:] = [item for item in items if item in chosen]
