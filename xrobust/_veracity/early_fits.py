"""Predicting from a saved `veracity_fit` that has no `standardized_error`.

Such a fit stores its residuals unscreened, and its map was made by the fixed rule below. The rule is
kept for these files alone, so that each still predicts what it did when it was saved.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._core.regression import MAD_TO_SD
from .._kriging.kriger import Kriger, system_for
from .._kriging.systems import LocalSystem, Observations
from .._screening.steps import neighbor_medians


def as_saved(kriger: Kriger, robust: bool) -> Kriger:
    """The kriging of the same values under that rule, from the nearest sites."""
    data = kriger.system.data
    noise = _screened_noise(data) if robust and len(data.points) >= 6 else data.noise
    kept = np.isfinite(noise)
    data = Observations(
        data.model, data.frame, data.points[kept], noise[kept], data.design[kept], data.values[kept]
    )
    return replace(kriger, system=system_for(data, None, reach=False))


def _screened_noise(data: Observations) -> np.ndarray:
    """Each site's noise, raised by a weight that is a half at a leave-one-out error of 3.3 deviations."""
    n, values, noise = len(data.points), data.values[:, 0], data.noise.copy()
    system = LocalSystem(replace(data, noise=noise, design=np.ones((n, 1))), min(20, n - 1))
    neighbors, weight = system.neighborhoods.of_sites(np.arange(n)), np.ones(n)
    for count in (20, 7):
        away = np.abs(values - neighbor_medians(values, neighbors[:, :count]))
        weight[away > 3 * MAD_TO_SD * np.median(away)] = 0.0
    noise[weight == 0] = np.inf
    error, variance, stale = np.zeros(n), np.ones(n), np.arange(n)
    for step in range(12):
        near = partial(np.ndarray.__getitem__, neighbors[stale])
        mean, field = system.solve(data.points[stale], np.ones((stale.size, 1)), near)
        known = np.isfinite(field)
        variance[stale[known]] = (field + data.noise[stale])[known]
        error[stale] = np.where(known, np.abs(values[stale] - mean[:, 0]), away[stale])
        t = error / np.sqrt(variance * data.model.variance)
        t /= max(MAD_TO_SD * np.median(t), 0.7)
        squares = (weight * np.minimum(t, 6.0) ** 2)[neighbors].sum(axis=1)
        t /= np.maximum(np.sqrt((1 + squares) / (1 + weight[neighbors].sum(axis=1))), 1.0)
        wanted = (1 + np.exp(-(3.3**2) / 2)) / (1 + np.exp((np.minimum(t, 30.0) ** 2 - 3.3**2) / 2))
        updated = weight + (wanted - weight) / max(1.0, step / 2)
        updated = np.where(wanted < 1e-6, 0.0, np.where(updated > 0.99, 1.0, updated))
        moved = np.abs(updated - weight) > 0.02 * np.maximum(updated, weight)
        if not moved.any():
            break
        weight[moved] = updated[moved]
        with np.errstate(divide="ignore"):
            noise[moved] = (data.noise + variance * (1 / weight - 1))[moved]
        stale = np.flatnonzero(moved[neighbors].any(axis=1))
    return noise
