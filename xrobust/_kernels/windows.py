"""Sums over smooth windows, for scattered sites in two or three dimensions.

A site shares its numbers among the corners of its cell in a square lattice, by multilinear weights,
and a place reads them back by the same weights. The window that results is about two cells wide.
Only the nodes that have received something are kept, in a hash table whose length is a power of two.
"""

import numpy as np

from .policy import kernel

EMPTY = -1
#: Nodes are numbered with this many bits an axis, so the lattice has that many cells across.
BITS = 21


@kernel
def _slot(keys: np.ndarray, key: int) -> int:
    mask = keys.size - 1
    slot = np.int64((np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)) & mask
    while keys[slot] != EMPTY and keys[slot] != key:
        slot = (slot + 1) & mask
    return slot  # type: ignore[return-value]


@kernel
def _corner(points: np.ndarray, site: int, side: float, corner: int) -> tuple[int, float]:
    """The number of one corner of a site's cell, and the site's weight on it."""
    key, weight, middle = 0, 1.0, 1 << (BITS - 1)
    for axis in range(points.shape[1]):
        position = points[site, axis] / side
        if not abs(position) < middle - 1:
            return 0, 0.0
        below, upper = np.floor(position), (corner >> axis) & 1
        weight *= position - below if upper else 1.0 - (position - below)
        key = (key << BITS) + int(below) + upper + middle
    return key, weight


@kernel
def locate(
    points: np.ndarray,
    side: float,
    insert: bool,
    keys: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
) -> bool:
    """Give each site the `slots` of its cell's corners and its `weights` on them.

    A corner that is not among the `keys` is added if `insert`, and otherwise has no weight.
    Returns False if the table has become half full.
    """
    filled = 0
    for site in range(len(points)):
        for corner in range(slots.shape[1]):
            key, weight = _corner(points, site, side, corner)
            slot = _slot(keys, key)
            if keys[slot] == EMPTY:
                if insert and weight > 0:
                    keys[slot], filled = key, filled + 1
                    if 2 * filled > keys.size:
                        return False
                else:
                    weight = 0.0
            slots[site, corner], weights[site, corner] = slot, weight
    return True


@kernel
def deposit(
    slots: np.ndarray, weights: np.ndarray, values: np.ndarray, counts: np.ndarray, sums: np.ndarray
) -> None:
    """Add each site's count times value, and its count, to the two columns of `sums`."""
    for site in range(len(slots)):
        for corner in range(slots.shape[1]):
            count = weights[site, corner] * counts[site]
            sums[slots[site, corner], 0] += count * values[site]
            sums[slots[site, corner], 1] += count


@kernel
def refine(
    slots: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    prior_count: float,
    mean: np.ndarray,
) -> None:
    """Replace each `mean` by that of its window, in which the old one counts `prior_count` times.

    If there are `values`, the places are the sites that were deposited, and each leaves itself out.
    """
    for site in range(len(slots)):
        total = count = own = 0.0
        for corner in range(slots.shape[1]):
            weight = weights[site, corner]
            total += weight * sums[slots[site, corner], 0]
            count += weight * sums[slots[site, corner], 1]
            own += weight * weight
        if values.size:
            total -= own * counts[site] * values[site]
            count -= own * counts[site]
        mean[site] = (max(total, 0.0) + prior_count * mean[site]) / (max(count, 0.0) + prior_count)
