"""Planted models whose components sit on a few indices, which uniform samples miss."""

import numpy as np

from reference import full, unit


def peaks(shape, rank, seed=0):
    """Every column has three large entries."""
    rng = np.random.default_rng(seed)
    factors = []
    for size in shape:
        factor = rng.normal(scale=0.005, size=(size, rank))
        rows = rng.integers(size, size=(3, rank))
        factor[rows, np.arange(rank)] += rng.uniform(0.7, 1.3, rows.shape)
        factors.append(unit(factor))
    return rng.uniform(1, 1.5, rank), factors


def faint_peaks(shape, rank, seed=0):
    """The same, under one smooth component that is far stronger."""
    weights, factors = peaks(shape, rank, seed)
    weights[0] = 10
    for factor in factors:
        factor[:, 0] = unit(2 + np.cos(np.linspace(0, 4, len(factor))))
    return weights, factors


def with_noise(model, level=0.05, dtype="f4"):
    signal = full(model)
    static = np.random.default_rng(1).standard_normal(signal.shape, dtype="f4")
    return (signal + level * np.linalg.norm(signal) / np.sqrt(signal.size) * static).astype(dtype)
