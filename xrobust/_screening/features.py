"""Telling a small real feature, such as a hot spot or a pond, from errors that happen to be adjacent.

Errors fall independently, so k adjacent ones on the same side are expected about n ε (cε)^(k−1) times,
for the share ε of lone errors and c adjacent sites. A group that is far too large for that is real, if
its values are plausible. On a grid, where clutter comes in groups too, plausible means that the
accepted cells have such values, and such jumps.
"""

import numpy as np

from .._core.regression import MAD_TO_SD
from .mixture import Judgement, Sample
from .regions import components
from .thresholds import THRESHOLDS

#: Stations are adjacent if each is among so many nearest of the other.
_ADJACENT = 5
#: A value or a jump is one that the accepted cells have if this share of theirs are as extreme.
_ATTESTED = 0.005


def implausible(sample: Sample) -> np.ndarray:
    """The values that are very far from the median of all that are not tied."""
    varying = sample.values[~sample.tied] if not sample.tied.all() else sample.values
    usual = np.median(np.abs(varying - (centre := np.median(varying))))
    far = np.abs(sample.values - centre) > THRESHOLDS.implausible * MAD_TO_SD * (usual or np.inf)
    return far & ~sample.tied


def real_features(sample: Sample, found: Judgement, on_grid: bool) -> np.ndarray:
    """The numbers of the rejected sites that are to be accepted after all."""
    values, n = sample.values, sample.values.size
    rejected = np.flatnonzero(found.weight < 0.5)
    if not 1 < rejected.size < n:
        return rejected[:0]
    error = np.zeros(n)
    error[rejected] = (values - found.expected)[rejected]
    error = np.where(np.isnan(error), values - np.median(values), error)
    near = sample.steps.neighbors if on_grid else sample.neighbors[:, :_ADJACENT]
    first, second = np.repeat(rejected, near.shape[1]), near[rejected].ravel()
    linked = (error[first] * error[second] > 0) & (near[second] == first[:, None]).any(axis=1)
    group = components(first[linked], second[linked], n)
    size = np.bincount(group)[group][rejected]
    share = (np.count_nonzero(size == 1) + THRESHOLDS.prior_outliers) / n
    expected = n * share * min(near.shape[1] * share, 1.0) ** (size - 1)
    seen = np.bincount(size)[size] / size
    grouped = (size > 1) & (expected < THRESHOLDS.coincidence * seen)
    if not on_grid:
        return rejected[grouped & ~implausible(sample)[rejected]]
    small = size <= THRESHOLDS.largest_speck
    return rejected[grouped & small & _attested(sample, found.weight >= 0.5, rejected, error)]


def _attested(
    sample: Sample, accepted: np.ndarray, sites: np.ndarray, error: np.ndarray
) -> np.ndarray:
    some = np.flatnonzero(accepted)[:: -(-accepted.sum() // 50_000)]
    near = sample.steps.neighbors[some]
    around = np.where(accepted[near], sample.values[near], sample.values[some, None])
    jump = np.quantile(np.ptp(around, axis=1), 1 - _ATTESTED)
    low, high = np.quantile(sample.values[some], [_ATTESTED, 1 - _ATTESTED])
    values = sample.values[sites]
    slack = sample.steps.unit
    return (np.abs(error[sites]) <= jump) & (values >= low - slack) & (values <= high + slack)
