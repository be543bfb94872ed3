"""Pairs of scattered points, by distance bin and direction.

Points come ordered so that each run of `BLOCK` is compact. Two blocks whose bounding boxes are
further apart than the last bin edge are skipped, and no list of pairs is ever held.
"""

import numpy as np

from .hashing import uniform
from .policy import kernel, vector_kernel

BLOCK = 64


@vector_kernel
def _block_distances(xyz: np.ndarray, i: int, start: int, size: int, out: np.ndarray) -> None:
    x, y, z = xyz[0, i], xyz[1, i], xyz[2, i]
    for k in range(size):
        j = np.uint64(start + k)
        dx, dy, dz = xyz[0, j] - x, xyz[1, j] - y, xyz[2, j] - z
        out[k] = np.sqrt(dx * dx + dy * dy + dz * dz)


@kernel
def east_north(
    x0: float, y0: float, z0: float, x1: float, y1: float, z1: float, polar: float
) -> tuple[float, float]:
    """The offset from one point to another, east and north at their midpoint.

    `polar` is (a / b)² for points on an ellipsoid, and zero for points on a plane.
    """
    dx, dy, dz = x1 - x0, y1 - y0, z1 - z0
    if polar == 0.0:
        return dx, dy
    mx, my, mz = x0 + x1, y0 + y1, (z0 + z1) * polar
    axis = np.sqrt(mx * mx + my * my)
    if axis <= 1e-12 * (abs(x0) + abs(y0) + abs(z0)):  # over a pole, or antipodes
        return 0.0, np.sqrt(dx * dx + dy * dy + dz * dz) * (1.0 if (dz, dx, dy) > (0, 0, 0) else -1)
    east = (mx * dy - my * dx) / axis
    north = (axis * dz - mz * (mx * dx + my * dy) / axis) / np.sqrt(axis * axis + mz * mz)
    return east, north


@kernel
def _apart(boxes: np.ndarray, a: int, b: int) -> float:
    total = 0.0
    for axis in range(3):
        gap = max(boxes[a, axis] - boxes[b, 3 + axis], boxes[b, axis] - boxes[a, 3 + axis], 0.0)
        total += gap * gap
    return total


@kernel
def walk_pairs(
    xyz: np.ndarray,
    boxes: np.ndarray,
    polar: float,
    blocks: np.ndarray,
    edges: np.ndarray,
    lookup: np.ndarray,
    sectors: np.ndarray,
    values: np.ndarray,
    roots: bool,
    sums: np.ndarray,
    ranks: np.ndarray,
    first_replicate: int,
    rates: np.ndarray,
    salt: int,
    cursors: np.ndarray,
    out: np.ndarray,
) -> None:
    """Visit each pair whose earlier point lies in one of `blocks`.

    The class of a pair is sector * bins + bin. `lookup` gives a bin at or below the right one for
    equal slices of the last edge. A row of `sectors` is (sin, cos) of an azimuth and the cosine
    of the tolerance, which is zero for all directions. `values` is (point, replicate).

    With `sums` not empty, add (pairs, ties, Σd², Σ√|d|, Σ distance) to the class's row. Otherwise
    keep signed differences at the class's rate, by a hash of the points' `ranks`, and write them
    to `out` at the class's cursor, where `out` has room, and advance the cursor.
    """
    n, replicates = values.shape
    bins = edges.size - 1
    lowest, reach = edges[0], edges[bins]
    per_slice = (lookup.size - 1) / reach
    summing = sums.size > 0
    oriented = not summing or sectors.shape[0] > 1 or sectors[0, 2] > 0.0
    distances, near = np.empty(BLOCK), np.empty(BLOCK + 1, np.uint64)
    for a in blocks:
        for b in range(a, boxes.shape[0]):
            if _apart(boxes, a, b) > reach * reach:
                continue
            for i in range(a * BLOCK, min(n, (a + 1) * BLOCK)):
                start = max(i + 1, b * BLOCK)
                size = min(n, (b + 1) * BLOCK) - start
                _block_distances(xyz, i, start, size, distances)
                found = np.uint64(0)
                for k in range(size):
                    near[found] = k
                    found += np.uint64((distances[k] > lowest) & (distances[k] <= reach))
                for m in range(found):
                    j, distance = np.uint64(start) + near[m], distances[near[m]]
                    lag = lookup[np.uint64(distance * per_slice)]
                    while distance > edges[np.uint64(lag + 1)]:
                        lag += 1
                    if not oriented and replicates == 1:  # the common case, kept tight
                        difference = values[i, 0] - values[j, 0]
                        if difference == difference:
                            _add(sums, np.uint64(lag), difference, distance, roots)
                        continue
                    east, north = east_north(
                        xyz[0, i], xyz[1, i], xyz[2, i], xyz[0, j], xyz[1, j], xyz[2, j], polar
                    )
                    for sector in range(sectors.shape[0]):
                        sine, cosine = sectors[sector, 0], sectors[sector, 1]
                        sign = _orientation(east, north, sine, cosine, sectors[sector, 2])
                        if sign == 0.0:
                            continue
                        kind = np.uint64(sector * bins + lag)
                        for r in range(replicates):
                            difference = sign * (values[i, r] - values[j, r])
                            if difference != difference:
                                continue
                            if summing:
                                _add(sums, kind, difference, distance, roots)
                                continue
                            if rates[kind] < 1.0:
                                pair = min(ranks[i], ranks[j]) * n + max(ranks[i], ranks[j])
                                if (
                                    uniform(salt, (first_replicate + r) * n * n + pair)
                                    >= rates[kind]
                                ):
                                    continue
                            if cursors[kind, 0] < cursors[kind, 1]:
                                out[cursors[kind, 0]] = difference
                            cursors[kind, 0] += 1


@kernel
def _add(
    sums: np.ndarray, kind: np.uint64, difference: float, distance: float, roots: bool
) -> None:
    sums[kind, 0] += 1.0
    sums[kind, 1] += difference == 0.0
    sums[kind, 2] += difference * difference
    if roots:
        sums[kind, 3] += np.sqrt(abs(difference))
    sums[kind, 4] += distance


@kernel
def _orientation(east: float, north: float, sine: float, cosine: float, least: float) -> float:
    """1 if the offset points along a sector, -1 if against it, and 0 if it lies outside.

    For all directions at once, and exactly across a sector, forward is east, or else north.
    """
    square = east * east + north * north
    along = east * sine + north * cosine
    if along * along < square * least * least:
        return 0.0
    if along * along <= 1e-18 * square:
        along = east if east * east > 1e-18 * square else north
    return np.copysign(1.0, along)
