"""What the fixtures of format version 1 hold."""

import numpy as np

from harness import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "v1"
TRANSFORMS = ["wht", "dct", "fft"]
STORES = ["plain", "zstd", "fortran", *TRANSFORMS]
# The store on which each method was interrupted.
CHECKPOINTS = {"auto": "plain", "als": "zstd", "rand": "fortran", "mix": "wht"}
FIT = "--rank 2 --threads 1 --max-iters 12 --tol 0 --patience 0"


def tensor():
    """Small integers, of rank 2 but for a little noise."""
    i, j, k = np.indices((7, 6, 5))
    return (i + 1) * (j % 3 + 1) * (k + 1) + 5 * (i % 2) * (6 - j) * (k % 3) + (i * j + k) % 2
