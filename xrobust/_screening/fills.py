"""Flat regions whose value lies far outside all others: saturation, or a fill that is not declared."""

import numpy as np

from .._kernels.steps import count_equal
from .regions import far_from_neighbors
from .steps import NEIGHBORS, Steps
from .thresholds import THRESHOLDS

#: With fewer other values than this, a dry day with a few showers would look like a fill.
_FEWEST_OTHERS = 50
#: The share of the other values that may lie beyond each end of their range.
_STRAYS = 0.002


def is_flat(neighbors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sites whose value most of their nearest neighbours share exactly."""
    count, equal = min(neighbors.shape[1], NEIGHBORS), np.empty(values.size, np.int64)
    count_equal(np.ascontiguousarray(values), neighbors, count, equal)
    return 2 * equal > count


def flat_values(neighbors: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values that fill a region."""
    found, count = np.unique(values[is_flat(neighbors, values)], return_counts=True)
    return found[count >= THRESHOLDS.fewest_in_region / 2]


def fill_values(candidates: np.ndarray, steps: Steps, values: np.ndarray) -> np.ndarray:
    """Those of the `candidates` from `flat_values` that lie far outside the other values."""
    if not candidates.size:
        return candidates
    others = values[~np.isin(values, candidates) & ~far_from_neighbors(steps)]
    if others.size < _FEWEST_OTHERS:
        return candidates[:0]
    low, high = np.quantile(others, [_STRAYS, 1 - _STRAYS])
    # The levels of a quantised field are flat too. Each that is near the range extends it.
    while True:
        gap = THRESHOLDS.fill_gap * (high - low)
        near = (candidates >= low - gap) & (candidates <= high + gap)
        if not near.any():
            return candidates if high > low else candidates[:0]
        low, high = min(low, candidates[near].min()), max(high, candidates[near].max())
        candidates = candidates[~near]
