"""Merging regions across their gentlest boundaries.

A boundary is a row of `ends`, its two regions, and a row of `sums`, its total jump and its length.
"""

import numpy as np

from .policy import kernel

_LATELY = 2**12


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


@kernel
def first_regions(
    neighbors: np.ndarray,
    sizes: np.ndarray,
    rough: np.ndarray,
    limit: float,
    largest: int,
    label: np.ndarray,
) -> None:
    """Join each site to its gentlest neighbour, and calm sites into regions of at most `largest`.

    A jump is the size of a step over the lesser `rough` of its ends. A site is calm if it has no
    jump over `limit`, so no edge runs between two of those.
    """
    n, count = sizes.shape
    parent, calm, size = np.arange(n), np.empty(n, np.bool_), np.ones(n, np.int64)
    chosen = np.empty(n, np.int64)
    for i in range(n):
        least, most, gentlest = limit, 0.0, i
        for k in range(count):
            other = neighbors[i, k]
            jump = sizes[i, k] / min(rough[i], rough[np.uint64(other)])
            gentlest = other if jump < least else gentlest
            least, most = min(least, jump), max(most, jump)
        calm[i] = most < limit
        chosen[i] = gentlest
    for calmly in (False, True):
        for i in range(n):
            for k in range(calm[i] * (count // 2) if calmly else 1):
                first = np.uint64(i)
                second = np.uint64(neighbors[i, k] if calmly else chosen[i])
                if not calmly or (calm[second] and parent[first] != parent[second]):
                    while np.uint64(parent[first]) != first:
                        first = np.uint64(parent[first])
                    while np.uint64(parent[second]) != second:
                        second = np.uint64(parent[second])
                    if first != second and size[first] + size[second] <= (largest if calmly else n):
                        root, total = min(first, second), size[first] + size[second]
                        parent[first] = parent[second] = parent[i] = root
                        size[root] = total
    regions = 0
    for i in range(n):  # a parent comes before its children
        label[i] = regions if parent[i] == i else label[parent[i]]
        regions += parent[i] == i


@kernel
def list_boundaries(
    neighbors: np.ndarray,
    sizes: np.ndarray,
    rough: np.ndarray,
    greatest: float,
    label: np.ndarray,
    ends: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Fill rows with the boundaries between labels, and return how many. No jump is over `greatest`.

    A boundary that was met lately is added to, so that few are listed twice.
    """
    rows, lately = 0, np.zeros(_LATELY, np.int64)
    ends[0, 0] = -1
    for i in range(len(sizes)):
        for k in range(sizes.shape[1]):
            other = np.uint64(neighbors[i, k])
            if label[other] != label[i]:
                first, second = min(label[i], label[other]), max(label[i], label[other])
                slot = np.uint64((first * 40503 + second) & (_LATELY - 1))
                row = lately[slot]
                if ends[row, 0] != first or ends[row, 1] != second:
                    row = lately[slot] = rows
                    ends[row, 0], ends[row, 1], sums[row, 0], sums[row, 1] = first, second, 0.0, 0.0
                    rows += 1
                sums[row, 0] += min(sizes[i, k] / min(rough[i], rough[other]), greatest)
                sums[row, 1] += 1.0
    return rows


@kernel
def on_boundaries(label: np.ndarray, neighbors: np.ndarray, found: np.ndarray) -> None:
    """Whether each site has a neighbour of another label."""
    for i in range(len(neighbors)):
        seen = False
        for k in range(neighbors.shape[1]):
            seen |= label[np.uint64(neighbors[i, k])] != label[i]
        found[i] = seen
