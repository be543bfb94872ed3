"""Weights for observations, from how well their neighbours predict them.

Each value is kriged from its neighbours, and its error t is measured in standard errors. Its
weight is the probability that it is clean, 1 / (1 + exp((t² - c²) / 2)), and it enters the next
round, and the map, with its predictive variance divided by that weight.
"""

from dataclasses import replace

import numpy as np

from .._core.regression import MAD_TO_SD
from .._core.threads import thread_map
from .systems import LocalSystem, Observations

#: The error, in standard errors, at which the weight is a half.
CUTOFF = 4.0
#: An observation with less weight than this is left out altogether.
NEGLIGIBLE = 1e-6
_NEIGHBORS = 20
_FEWEST = 6
_ROUNDS = 12
#: How far the errors' own spread may shrink the model's standard errors.
_LEAST_SCALE = 0.7
#: The share of the neighbours' spread that counts, so that rough regions keep their extremes.
_LOCAL = 0.8
_BATCH = 2**14


def screen(data: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Each site's weight and its noise with that weight. `data.values` are free of any trend."""
    n = len(data.points)
    if n < _FEWEST:
        return np.ones(n), data.noise
    values, noise = data.values[:, 0], data.noise.copy()
    system = LocalSystem(replace(data, noise=noise, design=np.ones((n, 1))), min(_NEIGHBORS, n - 1))
    neighbors = np.concatenate(
        thread_map(system.others, np.array_split(np.arange(n), -(-n // _BATCH)))
    )

    # Start without the values that are far from their neighbours' median, so that no spike hides.
    away = np.abs(values - _medians(values, neighbors[:, :7]))
    weight = np.where(away > 3 * MAD_TO_SD * np.median(away), 0.0, 1.0)
    noise[weight == 0] = np.inf
    error, variance, stale = np.zeros(n), np.ones(n), np.arange(n)
    for step in range(_ROUNDS):
        mean, field = system.solve(
            data.points[stale],
            np.ones((stale.size, 1)),
            lambda part, sites=stale: neighbors[sites[part]],
        )
        known = np.isfinite(field)
        variance[stale[known]] = (field + data.noise[stale])[known]
        error[stale] = np.where(known, np.abs(values[stale] - mean[:, 0]), away[stale])
        t = error / np.sqrt(variance * data.model.variance)
        scale = np.maximum(MAD_TO_SD * np.median(t), _LOCAL * MAD_TO_SD * _medians(t, neighbors))
        t = np.minimum(t / np.maximum(scale, _LEAST_SCALE), 30.0)
        wanted = (1 + np.exp(-(CUTOFF**2) / 2)) / (1 + np.exp((t * t - CUTOFF**2) / 2))
        # Two values that contradict only each other would swap in and out without damping.
        damped = weight + (wanted - weight) / max(1.0, step / 2)
        updated = np.where(wanted < NEGLIGIBLE, 0.0, np.where(damped > 0.99, 1.0, damped))
        moved = np.abs(updated - weight) > 0.02 * np.maximum(updated, weight)
        if not moved.any():
            break
        weight[moved] = updated[moved]
        with np.errstate(divide="ignore"):
            noise[moved] = (data.noise + variance * (1 / weight - 1))[moved]
        stale = np.flatnonzero(moved[neighbors].any(axis=1))
    return weight, noise


def _medians(values: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    def middle(start: int) -> np.ndarray:
        ordered = np.sort(values[neighbors[start : start + _BATCH]], axis=1)
        return (ordered[:, ordered.shape[1] // 2] + ordered[:, (ordered.shape[1] - 1) // 2]) / 2

    return np.concatenate(thread_map(middle, range(0, len(neighbors), _BATCH)))
