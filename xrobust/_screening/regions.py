"""Finding values that are cut off from their surroundings, be they one spike or a whole cloud.

A flexible surface follows a block of bad values, so its residuals cannot reveal one. What marks a
block is a jump along all of its edge. Sites are merged into regions, always across the gentlest
boundary first and by the mean jump along it, so that a few gentle pairs make no leak.
"""

from dataclasses import dataclass

import numpy as np

from .._core.regression import MAD_TO_SD
from .._kernels.regions import merge_regions
from .steps import NEIGHBORS, Steps, neighbor_medians
from .thresholds import THRESHOLDS

SUSPECT_JUMP, BLOCK_JUMP = THRESHOLDS.suspect_jump, THRESHOLDS.region_jump
FEWEST, LARGEST = THRESHOLDS.fewest_in_region, THRESHOLDS.largest_region
#: Between two rough sites a jump counts for less, by at most this factor.
_ROUGHEST = 5.0
_FEWEST_THINNED = 200
#: Gaps are bridged at this many thinnings, where the mean jump is under this share of the limit.
_BRIDGES, _ALIKE = 3, 2 / 3


def far_from_neighbors(steps: Steps) -> np.ndarray:
    """The values that are far from their neighbours' median."""
    away = np.abs(steps.away)
    usual = np.median(away[away > 0]) if away.any() else 0.0
    return away > SUSPECT_JUMP * MAD_TO_SD * usual + 1e-3 * steps.unit


def cut_off_cells(steps: Steps) -> np.ndarray:
    """The suspects of a grid: regions that are cut off and nowhere five cells wide, and cells that are
    far from their neighbours, unless that is because they lie along the edge of a wide region."""
    regions, beside = _regions(steps, SUSPECT_JUMP), steps.neighbors
    other_region = regions.label[beside] != regions.label[:, None]
    inner = ~other_region.any(axis=1)
    wide = np.bincount(regions.label, inner & inner[beside].all(axis=1)) > 0
    narrow = regions.outranked(1) & ~wide[regions.label]
    edge = (other_region & ~narrow[beside]).any(axis=1) & (inner[beside] & ~other_region).any(
        axis=1
    )
    return narrow | (far_from_neighbors(steps) & ~edge)


def cut_off_regions(points: np.ndarray, values: np.ndarray, steps: Steps) -> np.ndarray:
    """The sites in regions that a jump cuts off, for reject="regions".

    A soft edge is sharp among sites that are further apart, so thinned sites are searched too.
    """
    from scipy.spatial import cKDTree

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
    return block


def components(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """A label for each of `count` items, which is shared by those that the pairs connect."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    graph = sparse.coo_array((np.ones(first.size), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]


def _within(points: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    from scipy.spatial import cKDTree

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
    group = components(*np.divmod(alike, size.size), size.size)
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
        island = components(self.ends[:, 0], self.ends[:, 1], size.size)
        largest = np.zeros(size.size, size.dtype)
        np.maximum.at(largest, island, size)
        return ((size < largest[island]) & (size >= fewest) & (size <= LARGEST * self.label.size))[
            self.label
        ]
