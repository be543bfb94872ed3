"""Merging regions across their gentlest boundaries.

A boundary is a row of `ends`, its two regions, and a row of `sums`, its total jump and its length.
"""

import numpy as np

from .policy import kernel


@kernel
def _root(parent: np.ndarray, region: int) -> int:
    while parent[region] != region:
        parent[region] = parent[parent[region]]
        region = parent[region]
    return region


@kernel
def _sort_by(ends: np.ndarray, order: np.ndarray, side: int, regions: int) -> np.ndarray:
    starts, found = np.zeros(regions + 1, np.int64), np.empty(order.size, np.int64)
    for k in range(order.size):
        starts[ends[k, side] + 1] += 1
    for region in range(regions):
        starts[region + 1] += starts[region]
    for k in order:
        found[starts[ends[k, side]]] = k
        starts[ends[k, side]] += 1
    return found


@kernel
def _join(
    ends: np.ndarray, sums: np.ndarray, number: np.ndarray, regions: int
) -> tuple[np.ndarray, np.ndarray]:
    """The boundaries between renumbered regions, once each and in order. Overwrites its input."""
    count = 0
    for k in range(len(ends)):
        first, second = number[ends[k, 0]], number[ends[k, 1]]
        ends[count, 0], ends[count, 1] = min(first, second), max(first, second)
        sums[count, 0], sums[count, 1] = sums[k, 0], sums[k, 1]
        count += first != second
    order = _sort_by(ends, _sort_by(ends, np.arange(count), 1, regions), 0, regions)
    new_ends, new_sums, last = np.empty((count, 2), np.int64), np.empty((count, 2)), -1
    for k in order:
        if last < 0 or ends[k, 0] != new_ends[last, 0] or ends[k, 1] != new_ends[last, 1]:
            last += 1
            new_ends[last, 0], new_ends[last, 1] = ends[k, 0], ends[k, 1]
            new_sums[last, 0] = new_sums[last, 1] = 0.0
        new_sums[last, 0] += sums[k, 0]
        new_sums[last, 1] += sums[k, 1]
    return new_ends[: last + 1], new_sums[: last + 1]


@kernel
def merge_regions(
    ends: np.ndarray, sums: np.ndarray, limit: float, number: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Join each region to its gentlest neighbour, until no mean jump is under `limit`.

    Returns the boundaries that are left, and puts each region's new number in `number`. It
    overwrites `ends` and `sums`.
    """
    regions, parent = number.size, np.arange(number.size)
    for region in range(regions):
        number[region] = region
    while True:
        ends, sums = _join(ends, sums, parent, regions)
        # A region picks one boundary only. Picking all ties would join across a single site.
        least, choice = np.full(regions, limit), np.full(regions, -1)
        for k in range(len(ends)):
            mean = sums[k, 0] / sums[k, 1]
            for side in range(2):
                if mean < least[ends[k, side]]:
                    least[ends[k, side]], choice[ends[k, side]] = mean, k
        parent, count = np.arange(regions), 0
        for k in choice:
            if k >= 0:
                first, second = _root(parent, ends[k, 0]), _root(parent, ends[k, 1])
                parent[max(first, second)] = min(first, second)
        for region in range(regions):  # a parent comes before its children
            is_root = parent[region] == region
            parent[region] = count if is_root else parent[parent[region]]
            count += is_root
        if count == regions:
            return ends, sums
        for region in range(number.size):
            number[region] = parent[number[region]]
        regions = count
