"""Weights for observations, from how well their neighbours predict them.

Each value is kriged from its neighbours, and its error t is measured in standard errors, which are
widened where the neighbours are rough too. Its weight is the probability that it is clean, about
1 / (1 + exp((t² - c²) / 2)). It enters the next round, and the map, with its predictive variance
divided by that weight.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._core.regression import MAD_TO_SD, medians
from .._core.threads import thread_map
from .systems import LocalSystem, Observations

#: The error, in standard errors, at which the weight is a half.
CUTOFF = 3.3
#: An observation with less weight than this is left out altogether.
NEGLIGIBLE = 1e-6
_NEIGHBORS = 20
_FEWEST = 6
_ROUNDS = 12
#: Values this many robust deviations from their neighbours' median start with no weight.
_SUSPECT = 3.0
#: The most standard errors with which one neighbour counts towards a site's roughness.
_CAP = 6.0
#: How far the errors' own spread may shrink the model's standard errors.
_LEAST_SCALE = 0.7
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
    weight = np.ones(n)
    for count in (_NEIGHBORS, _FEWEST + 1):
        away = np.abs(values - neighbor_medians(values, neighbors[:, :count]))
        weight[away > _SUSPECT * MAD_TO_SD * np.median(away)] = 0.0
    noise[weight == 0] = np.inf
    error, variance, stale = np.zeros(n), np.ones(n), np.arange(n)
    for step in range(_ROUNDS):
        near = partial(_rows, neighbors, stale)
        mean, field = system.solve(data.points[stale], np.ones((stale.size, 1)), near)
        known = np.isfinite(field)
        variance[stale[known]] = (field + data.noise[stale])[known]
        error[stale] = np.where(known, np.abs(values[stale] - mean[:, 0]), away[stale])
        t = error / np.sqrt(variance * data.model.variance)
        t /= max(MAD_TO_SD * np.median(t), _LEAST_SCALE)
        t /= np.maximum(_roughness(t, weight, neighbors), 1.0)
        updated = damped(weight, clean_probability(t, CUTOFF), step)
        moved = np.abs(updated - weight) > 0.02 * np.maximum(updated, weight)
        if not moved.any():
            break
        weight[moved] = updated[moved]
        with np.errstate(divide="ignore"):
            noise[moved] = (data.noise + variance * (1 / weight - 1))[moved]
        stale = np.flatnonzero(moved[neighbors].any(axis=1))
    return weight, noise


def clean_probability(t: np.ndarray, cutoff: float) -> np.ndarray:
    """The weight that an error of t standard errors deserves: one at zero, and a half at the cutoff."""
    return (1 + np.exp(-(cutoff**2) / 2)) / (1 + np.exp((np.minimum(t, 30.0) ** 2 - cutoff**2) / 2))


def damped(weight: np.ndarray, wanted: np.ndarray, step: int) -> np.ndarray:
    """The next weights. Undamped, two values that contradict only each other would swap in and out."""
    moved = weight + (wanted - weight) / max(1.0, step / 2)
    return np.where(wanted < NEGLIGIBLE, 0.0, np.where(moved > 0.99, 1.0, moved))


def _rows(neighbors: np.ndarray, sites: np.ndarray, part: slice) -> np.ndarray:
    return neighbors[sites[part]]


def neighbor_medians(values: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """The median of the values that each row of `neighbors` lists."""

    parts = [neighbors[start : start + _BATCH] for start in range(0, len(neighbors), _BATCH)]
    return np.concatenate(thread_map(lambda part: medians(values[part]), parts))


def _roughness(t: np.ndarray, weight: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """The root mean square error of each site's accepted neighbours."""
    squares = weight * np.minimum(t, _CAP) ** 2
    total, count = np.ones((2, t.size))
    for column in neighbors.T:
        total += squares[column]
        count += weight[column]
    return np.sqrt(total / count)
