"""Finding values that are cut off from their surroundings, be they one spike or a whole cloud.

A flexible surface follows a block of bad values, so its residuals cannot reveal one. What marks a
block is a jump along all of its edge. Sites are merged into regions, always across the gentlest
boundary first and by the mean jump along it, so that a few gentle pairs make no leak.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from .._core.regression import MAD_TO_SD
from .._core.threads import thread_map
from .._kernels.regions import merge_regions
from .._kriging.screening import neighbor_medians

NEIGHBORS = 8
#: The mean jumps, in standard deviations of a step between neighbours, that cut off a region.
SUSPECT_JUMP, BLOCK_JUMP = 3.0, 7.0
#: A block has at least this many sites, and at most this share of them.
FEWEST, LARGEST = 12, 0.25
#: Between two rough sites a jump counts for less, by at most this factor.
_ROUGHEST = 5.0
_FEWEST_THINNED = 200
#: Gaps are bridged at this many thinnings, where the mean jump is under this share of the limit.
_BRIDGES, _ALIKE = 3, 2 / 3
_BATCH = 2**15
_AROUND = np.array([(-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)])


def cell_points(values: np.ndarray) -> np.ndarray:
    """The positions of a grid's finite cells, in steps of one."""
    rows, columns = np.nonzero(np.isfinite(values))
    return np.column_stack([columns, rows, np.zeros(rows.size)])


def _nearest(points: np.ndarray, some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distances and numbers of the nearest other points, for `some` of them."""
    tree, count = cKDTree(points, balanced_tree=False), min(NEIGHBORS, len(points) - 1)
    parts = thread_map(
        lambda s: tree.query(some[s : s + _BATCH], count + 1), range(0, len(some), _BATCH)
    )
    distance, neighbors = (np.concatenate(found)[:, 1:] for found in zip(*parts, strict=True))
    return distance, neighbors


@dataclass(frozen=True, eq=False)
class Steps:
    """Each site's nearest neighbours, and the steps in value to them over their usual size."""

    neighbors: np.ndarray
    sizes: np.ndarray
    #: Each value less the median of its neighbours.
    away: np.ndarray
    #: The standard deviation of a step between ordinary neighbours, zero if all values are equal.
    unit: float
    #: The usual distance to the furthest of the neighbours.
    reach: float

    @classmethod
    def between(cls, points: np.ndarray, values: np.ndarray) -> "Steps":
        return cls._to(*_nearest(points, points), values)

    @classmethod
    def on_cells(cls, values: np.ndarray) -> "Steps":
        """The steps between the finite cells of a grid. Only those beside a gap need a search."""
        known, points = np.isfinite(values), cell_points(values)
        number = np.full(np.add(values.shape, 2), -1)
        number[1:-1, 1:-1][known] = np.arange(len(points))
        shifts = _AROUND @ np.array([values.shape[1] + 2, 1])
        neighbors = number.ravel()[np.flatnonzero(number >= 0)[:, None] + shifts]
        distance = np.tile(np.hypot(*_AROUND.T), (len(points), 1))
        if (lacking := np.flatnonzero((neighbors < 0).any(axis=1))).size:
            inner = ndimage.minimum_filter(known, 7, mode="constant")
            near = np.flatnonzero(~inner[known])  # no other cell can be among their nearest
            distance[lacking], found = _nearest(points[near], points[lacking])
            neighbors[lacking] = near[found]
        return cls._to(distance, neighbors, values[known])

    @classmethod
    def _to(cls, distance: np.ndarray, neighbors: np.ndarray, values: np.ndarray) -> "Steps":
        reach = float(np.median(distance[:, -1])) or 1.0
        sizes = np.abs(values[:, None] - values[neighbors])
        far = distance > reach
        sizes[far] /= np.sqrt(distance[far] / reach)
        # Where most steps are zero, as between dry stations, the others set the scale.
        usual = np.median(sizes[:: max(1, len(sizes) // 50_000)])
        unit = MAD_TO_SD * (usual or (np.median(sizes[sizes > 0]) if sizes.any() else 0.0))
        sizes /= unit or 1.0
        return cls(
            neighbors, sizes, values - neighbor_medians(values, neighbors), float(unit), reach
        )

    def support(self, accepted: np.ndarray) -> np.ndarray:
        """The step to the second most alike of the accepted neighbours, or twice that to the most
        alike. It is small along a real edge."""
        ordered = np.sort(np.where(accepted[self.neighbors], self.sizes, np.inf), axis=1)
        return np.minimum(ordered[:, 1], 2 * ordered[:, 0])


def cut_off(points: np.ndarray, values: np.ndarray, steps: Steps) -> tuple[np.ndarray, ...]:
    """The sites that are suspect, those among them that lie in a block, and those along a cliff.

    A soft edge is sharp among sites that are further apart, so thinned sites are searched too.
    """
    side = 2 * steps.reach
    boxes = np.floor((points - points.min(axis=0)) / side).astype(np.int64)
    regions = _with_ground_joined(
        _regions(steps, SUSPECT_JUMP), SUSPECT_JUMP, points, values, boxes
    )
    block = regions.merged(BLOCK_JUMP).outranked(FEWEST)
    kept = np.flatnonzero(~block)
    while (kept := _one_a_box(kept, boxes)).size >= _FEWEST_THINNED:
        coarse, boxes = Steps.between(points[kept], values[kept]), boxes >> 1
        thinned = _regions(coarse, BLOCK_JUMP, widely=True)
        thinned = _with_ground_joined(thinned, BLOCK_JUMP, points[kept], values[kept], boxes[kept])
        inside, side = thinned.outranked(FEWEST), 2 * side
        if inside.any():
            near = _within(points, points[kept[inside]], side)
            outside = kept[~inside][cKDTree(points[kept[~inside]]).query(points[near], 9)[1]]
            away = np.abs(values[near] - neighbor_medians(values, outside))
            block[near] |= away > SUSPECT_JUMP * coarse.unit
        kept = np.flatnonzero(~block) if inside.any() else np.sort(kept)
    minor, beside, away = block | regions.outranked(1), steps.neighbors, np.abs(steps.away)
    across = ~minor[beside] & (regions.label[beside] != regions.label[:, None])
    cliff = ~minor & across.any(axis=1)
    far = away > SUSPECT_JUMP * MAD_TO_SD * np.median(away) + 1e-3 * steps.unit
    return minor | (far & ~cliff), block, cliff


def _within(points: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    low, high = others.min(axis=0) - reach, others.max(axis=0) + reach
    near = ((points >= low) & (points <= high)).all(axis=1)
    near[near] = cKDTree(others).query(points[near], distance_upper_bound=reach)[0] < np.inf
    return near


def _one_a_box(sites: np.ndarray, boxes: np.ndarray) -> np.ndarray:
    return sites[np.unique(boxes[sites] @ [2**40, 2**20, 1], return_index=True)[1]]


def _with_ground_joined(
    regions: "_Regions", limit: float, points: np.ndarray, values: np.ndarray, boxes: np.ndarray
) -> "_Regions":
    """The regions, with the pieces of ground that gaps and clouds part made one again.

    Otherwise a piece between two stripes of missing cells and a cloud would be cut off as the cloud
    is. Pieces are alike if thinned sites are, unless they meet along much of the way, since that
    is at a jump.
    """
    size = np.bincount(regions.label)
    if np.count_nonzero(size >= FEWEST) < 3:
        return regions
    links, sites = [], np.flatnonzero(size[regions.label] >= FEWEST)
    for level in range(_BRIDGES):
        sites = np.sort(_one_a_box(sites, boxes >> level))
        if sites.size > NEIGHBORS:
            steps, label = Steps.between(points[sites], values[sites]), regions.label[sites]
            own, other = np.broadcast_arrays(label[:, None], label[steps.neighbors])
            ends = np.minimum(own, other) * size.size + np.maximum(own, other)
            links.append((ends[own != other], steps.sizes[own != other]))
    if not links:
        return regions
    pairs, jumps = map(np.concatenate, zip(*links, strict=True))
    pairs, index, count = np.unique(pairs, return_inverse=True, return_counts=True)
    mean = np.bincount(index, jumps) / count
    _, here, there = np.intersect1d(pairs, regions.ends @ [size.size, 1], return_indices=True)
    mean[here[2 * regions.sums[there, 1] >= count[here]]] = np.inf
    alike = pairs[(mean < _ALIKE * limit) & (count >= NEIGHBORS // 2)]
    graph = sparse.coo_array((np.ones(alike.size), np.divmod(alike, size.size)), (size.size,) * 2)
    group = connected_components(graph, directed=False)[1]
    ground = group == np.argmax(np.bincount(group, size))
    number = np.unique(
        np.where(ground, ground.argmax(), np.arange(size.size)), return_inverse=True
    )[1]
    return _Regions.merging(number[regions.label], number[regions.ends], regions.sums.copy(), 0.0)


def _regions(steps: Steps, limit: float, widely: bool = False) -> "_Regions":
    """The regions between which no mean jump is under `limit`."""
    n, count = steps.neighbors.shape
    rough = np.sort(steps.sizes, axis=1)[:, (count - 1) // 2] * MAD_TO_SD
    for _ in range(2 if widely else 0):  # a ramp is rough itself, but the ground beside it is not
        rough = np.minimum(rough, np.sort(rough[steps.neighbors], axis=1)[:, 1])
    rough = rough.clip(1.0, _ROUGHEST)
    ends, sums = np.empty((n, count, 2), np.int64), np.ones((n, count, 2))
    ends[..., 0], ends[..., 1] = np.arange(n)[:, None], steps.neighbors
    jumps = steps.sizes / np.minimum(rough[:, None], rough[steps.neighbors])
    np.minimum(jumps, 3 * BLOCK_JUMP, out=sums[..., 0])
    return _Regions.merging(np.arange(n), ends.reshape(-1, 2), sums.reshape(-1, 2), limit)


@dataclass(frozen=True, eq=False)
class _Regions:
    """Each site's region, and for each boundary its two regions, and its total jump and length."""

    label: np.ndarray
    ends: np.ndarray
    sums: np.ndarray

    @classmethod
    def merging(
        cls, label: np.ndarray, ends: np.ndarray, sums: np.ndarray, limit: float
    ) -> "_Regions":
        number = np.empty(label.max() + 1, np.int64)
        ends, sums = merge_regions(ends, sums, limit, number)
        return cls(number[label], ends, sums)

    def merged(self, limit: float) -> "_Regions":
        """The regions that are left when no boundary is under a higher `limit`."""
        return self.merging(self.label, self.ends.copy(), self.sums.copy(), limit)

    def outranked(self, fewest: int) -> np.ndarray:
        """The sites of regions, neither too small nor too large, that are joined to a larger one."""
        size = np.bincount(self.label)
        links = sparse.coo_array((self.sums[:, 1], tuple(self.ends.T)), (size.size,) * 2)
        count, island = connected_components(links, directed=False)
        largest = np.zeros(count, size.dtype)
        np.maximum.at(largest, island, size)
        return ((size < largest[island]) & (size >= fewest) & (size <= LARGEST * self.label.size))[
            self.label
        ]
