"""The nearest sites of many targets, from a k-d tree that eight adjacent targets descend together.

Positions are rows of three coordinates. The tree is implicit: `arrange` sorts the points so that
every node is a run of them. Node 1 has all, and node i splits into 2i and 2i + 1 at `_middle`.

A site's number takes the place of the last bits of its squared distance, so one float carries both.
Among n sites, squared distances that agree to about n 2⁻⁵² are thus tied, and the lower number wins.
A target's neighbours do not depend on the other targets.
"""

import numpy as np

from .lanes import (
    LANES,
    Lanes,
    aligned,
    any_less,
    as_written,
    load,
    maximum,
    minimum,
    splat,
    splat_at,
    store,
    tagged,
)
from .policy import kernel, step

#: The sites in a leaf of the tree.
LEAF = 16
#: No tree is deeper than this.
_DEPTH = 64
#: Squared distances lie between these, so that none is subnormal or infinite.
_NEAR, _FAR = 1e-300, 1e300
_ONE = np.uint64(1)


@step
def _middle(start: int, stop: int, leaf: int) -> int:
    """Where a run is split: after the greatest power of two of leaves that leaves some over."""
    size = leaf
    while 2 * size < stop - start:
        size *= 2
    return start + size


@kernel
def arrange(points: np.ndarray, order: np.ndarray, leaf: int, boxes: np.ndarray) -> None:
    """Sort `points`, and `order` with them, so that aligned runs of leaf, 2 leaf, ... are compact.

    `boxes`, unless it is empty, gets each node's least and greatest coordinates.
    """
    as_written()
    stack = np.empty((_DEPTH, 3), np.int64)
    stack[0, 0], stack[0, 1], stack[0, 2], depth = 1, 0, len(points), 1
    while depth:
        depth -= 1
        node, start, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        if stop - start <= leaf and not len(boxes):
            continue
        x0 = y0 = z0 = np.inf
        x1 = y1 = z1 = -np.inf
        for row in range(start, stop, 1 if len(boxes) else (stop - start) // 24 | 1):
            x, y, z = points[row, 0], points[row, 1], points[row, 2]
            x0, y0, z0 = min(x0, x), min(y0, y), min(z0, z)
            x1, y1, z1 = max(x1, x), max(y1, y), max(z1, z)
        if len(boxes):
            boxes[node, 0], boxes[node, 1], boxes[node, 2] = x0, y0, z0
            boxes[node, 3], boxes[node, 4], boxes[node, 5] = x1, y1, z1
        if stop - start <= leaf:
            continue
        axis = 2 if z1 - z0 > max(x1 - x0, y1 - y0) else 1 if y1 - y0 > x1 - x0 else 0
        middle, low, high = _middle(start, stop, leaf), start, stop - 1
        while low < high:  # Hoare's selection
            pivot, i, j = points[middle, axis], np.uint64(low), np.uint64(high)
            while np.int64(i) <= np.int64(j):
                while points[i, axis] < pivot:
                    i += _ONE
                while points[j, axis] > pivot:
                    j -= _ONE
                if i <= j:
                    points[i, 0], points[j, 0] = points[j, 0], points[i, 0]
                    points[i, 1], points[j, 1] = points[j, 1], points[i, 1]
                    points[i, 2], points[j, 2] = points[j, 2], points[i, 2]
                    order[i], order[j] = order[j], order[i]
                    i, j = i + _ONE, j - _ONE
            below, above = np.int64(j), np.int64(i)
            low, high = above if below < middle else low, below if middle < above else high
        stack[depth, 0], stack[depth, 1], stack[depth, 2] = 2 * node, start, middle
        depth += 1
        stack[depth, 0], stack[depth, 1], stack[depth, 2] = 2 * node + 1, middle, stop
        depth += 1


@step
def _squared(dx: Lanes, dy: Lanes, dz: Lanes) -> Lanes:
    return dx * dx + dy * dy + (dz * dz + splat(_NEAR))


@step
def _search(
    points: np.ndarray,
    numbers: np.ndarray,
    boxes: np.ndarray,
    places: np.ndarray,
    count: int,
    mask: int,
    patience: int,
    stack: np.ndarray,
    best: np.ndarray,
) -> bool:
    """Sort the `count` least tagged distances from each lane's place into `best`.

    It gives up, and returns False, once `patience` sites have entered the lists.
    """
    as_written()
    x, y, z, zero = load(places, 0), load(places, LANES), load(places, 2 * LANES), splat(0.0)
    worst, filled = tagged(splat(_FAR), mask, len(points)), 0
    for rank in range(count):
        store(best, rank * LANES, worst)
    stack[0, 0], stack[0, 1], stack[0, 2], depth = 1, 0, len(points), 1
    while depth:
        depth -= 1
        node, start, stop = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        box = 6 * node
        dx = maximum(maximum(splat_at(boxes, box) - x, x - splat_at(boxes, box + 3)), zero)
        dy = maximum(maximum(splat_at(boxes, box + 1) - y, y - splat_at(boxes, box + 4)), zero)
        dz = maximum(maximum(splat_at(boxes, box + 2) - z, z - splat_at(boxes, box + 5)), zero)
        if not any_less(tagged(_squared(dx, dy, dz), mask, 0), worst):
            continue
        if stop - start > LEAF:
            middle, lead = _middle(start, stop, LEAF), 0.0
            for a in range(3):
                at, left, right = places[a * LANES], 2 * box + a, 2 * box + 6 + a
                lead += max(boxes[left] - at, at - boxes[left + 3], 0.0) ** 2
                lead -= max(boxes[right] - at, at - boxes[right + 3], 0.0) ** 2
            i, j = depth + (lead <= 0), depth + (lead > 0)  # the nearer child is taken first
            stack[i, 0], stack[i, 1], stack[i, 2] = 2 * node, start, middle
            stack[j, 0], stack[j, 1], stack[j, 2] = 2 * node + 1, middle, stop
            depth += 2
            continue
        for row in range(start, stop):
            r = np.uint64(row)
            dx, dy, dz = splat(points[r, 0]) - x, splat(points[r, 1]) - y, splat(points[r, 2]) - z
            key = tagged(_squared(dx, dy, dz), mask, numbers[r])
            if any_less(key, worst):
                filled += 1
                above = zero
                for rank in range(min(filled, count)):
                    held = load(best, rank * LANES)
                    store(best, rank * LANES, minimum(maximum(above, key), held))
                    above = held
                worst = load(best, (count - 1) * LANES)
        if filled > patience:
            return False
    return True


@kernel
def find_nearest(
    points: np.ndarray,
    numbers: np.ndarray,
    boxes: np.ndarray,
    targets: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill each target's row of `found` with the `numbers` of its nearest points, the nearest first.

    The points are arranged in leaves of `LEAF`, and their `boxes` are flat. If they are too few, a
    row ends with their count. Targets that are not near the next in order are searched for singly.
    """
    as_written()
    count, mask = found.shape[1], 1
    while mask < len(points):
        mask = 2 * mask + 1
    places, best = aligned(3 * LANES), aligned(count * LANES)
    bits, stack = best.view(np.int64), np.empty((_DEPTH, 3), np.int64)
    start, singly_until, reach = 0, 0, np.inf
    while start < len(targets) and count:
        size = 1 if start < singly_until else min(LANES, len(targets) - start)
        spread = 0.0
        for lane in range(LANES):
            for a in range(3):
                places[a * LANES + lane] = targets[start + min(lane, size - 1), a]
                spread = max(spread, abs(places[a * LANES + lane] - places[a * LANES]))
        patience = len(points) if size == 1 else 16 * (count + LEAF)
        if spread * spread > 64 * reach or not _search(
            points, numbers, boxes, places, count, mask, patience, stack, best
        ):
            singly_until = start + size
            continue
        for lane in range(size):
            for rank in range(count):
                found[start + lane, rank] = bits[rank * LANES + lane] & mask
        start, reach = start + size, best[(count - 1) * LANES]


@kernel
def scatter_of_neighbors(
    points: np.ndarray, targets: np.ndarray, neighbors: np.ndarray, out: np.ndarray
) -> None:
    """For the offsets from each target to its neighbours: the squared length of their mean, and the
    sum of the eigenvalues of their covariance, and that of the eigenvalues' products in pairs."""
    as_written()
    share = 1.0 / neighbors.shape[1]
    for t in range(len(targets)):
        x = y = z = xx = yy = zz = xy = xz = yz = 0.0
        for m in range(neighbors.shape[1]):
            site = np.uint64(neighbors[t, m])
            dx, dy = points[site, 0] - targets[t, 0], points[site, 1] - targets[t, 1]
            dz = points[site, 2] - targets[t, 2]
            x, y, z = x + dx, y + dy, z + dz
            xx, yy, zz = xx + dx * dx, yy + dy * dy, zz + dz * dz
            xy, xz, yz = xy + dx * dy, xz + dx * dz, yz + dy * dz
        x, y, z = x * share, y * share, z * share
        xx, yy, zz = xx * share - x * x, yy * share - y * y, zz * share - z * z
        xy, xz, yz = xy * share - x * y, xz * share - x * z, yz * share - y * z
        out[0, t], out[1, t] = x * x + y * y + z * z, xx + yy + zz
        out[2, t] = xx * yy + xx * zz + yy * zz - xy * xy - xz * xz - yz * yz
