"""Sums over smooth windows, for scattered sites in two or three dimensions.

A site shares its numbers among the corners of its cell in a square lattice, by multilinear weights,
and a place reads them back by the same weights. The window that results is about two cells wide.
Only the nodes that have received something are kept, in a hash table whose length is a power of two,
unless the sites fill a plane so densely that all nodes can be.
"""

import numpy as np

from .policy import kernel, vector_kernel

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


@kernel
def deposit_densely(
    points: np.ndarray,
    corner: np.ndarray,
    side: float,
    values: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
) -> None:
    """`deposit` on a whole plane lattice from `corner`. The `sums` have a rim of zeros around it."""
    left, bottom, scale = corner[0] - side, corner[1] - side, 1 / side
    for site in range(len(points)):
        x, y = (points[site, 0] - left) * scale, (points[site, 1] - bottom) * scale
        t, s = y - np.int64(y), x - np.int64(x)
        i, j = np.uint64(np.int64(y)), np.uint64(np.int64(x))
        for row, count in ((i, counts[site] * (1 - t)), (i + np.uint64(1), counts[site] * t)):
            for column, weight in ((j, count * (1 - s)), (j + np.uint64(1), count * s)):
                sums[row, column, 0] += weight * values[site]
                sums[row, column, 1] += weight


@kernel
def coarsen(fine: np.ndarray, coarse: np.ndarray) -> None:
    """The sums at every second node: its own, and half of those beside it along each axis."""
    for i in range(1, coarse.shape[0] - 1):
        for row, share in ((2 * i - 2, 0.5), (2 * i - 1, 1.0), (2 * i, 0.5)):
            for j in range(1, coarse.shape[1] - 1):
                for k in range(2):
                    beside = fine[row, np.uint64(2 * j - 2), k] + fine[row, np.uint64(2 * j), k]
                    coarse[i, j, k] += share * (fine[row, np.uint64(2 * j - 1), k] + beside / 2)


@vector_kernel
def refine_densely(
    points: np.ndarray,
    corner: np.ndarray,
    side: float,
    sums: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    prior_count: float,
    mean: np.ndarray,
) -> None:
    """`refine` on such a lattice."""
    left, bottom, scale = corner[0] - side, corner[1] - side, 1 / side
    flat, width = sums.reshape(sums.size), np.uint64(2 * sums.shape[1])
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for site in range(len(points)):
        x, y = (points[site, 0] - left) * scale, (points[site, 1] - bottom) * scale
        if not (0 <= x < sums.shape[1] - 1 and 0 <= y < sums.shape[0] - 1):
            continue
        i, j = np.int64(y), np.int64(x)
        t, s = y - i, x - j
        low = np.uint64(i) * width + two * np.uint64(j)
        high, a, b, c, d = low + width, (1 - t) * (1 - s), (1 - t) * s, t * (1 - s), t * s
        total = a * flat[low] + b * flat[low + two] + c * flat[high] + d * flat[high + two]
        count = a * flat[low + one] + b * flat[low + three]
        count += c * flat[high + one] + d * flat[high + three]
        if values.size:
            own = (a * a + b * b + c * c + d * d) * counts[site]
            total, count = total - own * values[site], count - own
        mean[site] = (max(total, 0.0) + prior_count * mean[site]) / (max(count, 0.0) + prior_count)
