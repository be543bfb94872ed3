"""Finding values that are cut off from their surroundings, be they one spike or a whole cloud.

A flexible surface follows a block of bad values, so its residuals cannot reveal one. What marks a
block is a jump along all of its edge. Sites are merged into regions, always across the gentlest
boundary first and by the mean jump along it, so that a few gentle pairs make no leak.
"""

from dataclasses import dataclass

import numpy as np

from .._core.frame import bounding_box
from .._core.regression import MAD_TO_SD
from .._kernels.regions import first_regions, list_boundaries, merge_regions, on_boundaries
from .._kernels.steps import lower_medians
from .steps import NEIGHBORS, Neighbors, Steps, beside_any, neighbor_medians, thinned
from .thresholds import THRESHOLDS

SUSPECT_JUMP, BLOCK_JUMP = THRESHOLDS.suspect_jump, THRESHOLDS.region_jump
FEWEST, LARGEST = THRESHOLDS.fewest_in_region, THRESHOLDS.largest_region
#: Between two rough sites a jump counts for less, by at most this factor.
_ROUGHEST = 5.0
_FEWEST_THINNED = 200
#: Sites with no jump around them are joined at once into regions of up to this many.
_CALM_SITES = 48
#: Gaps are bridged at this many thinnings, where the mean jump is under this share of the limit.
_BRIDGES, _ALIKE = 3, 2 / 3


def far_from_neighbors(steps: Steps) -> np.ndarray:
    """The values that are far from their neighbours' median."""
    away = np.abs(steps.away)
    usual = np.median(thinned(away[away > 0])) if away.any() else 0.0
    return away > SUSPECT_JUMP * MAD_TO_SD * usual + 1e-3 * steps.unit


def cut_off_cells(steps: Steps) -> np.ndarray:
    """The suspects of a grid: regions that are cut off and nowhere five cells wide, and cells that are
    far from their neighbours, unless that is because they lie along the edge of a wide region."""
    regions, beside = _regions(steps, SUSPECT_JUMP), steps.neighbors
    label, outer = regions.label, np.empty(len(beside), bool)
    on_boundaries(label, beside, outer)
    wide = np.bincount(label, ~outer & ~beside_any(outer, beside)) > 0
    narrow = regions.outranked(1) & ~wide[label]
    far = far_from_neighbors(steps)
    sites = np.flatnonzero(far & outer)
    near = beside[sites]
    other = label[near] != label[sites, None]
    far[sites] = ~((other & ~narrow[near]).any(axis=1) & (~outer[near] & ~other).any(axis=1))
    return narrow | far


@dataclass(frozen=True, eq=False)
class _Thinning:
    """One site in each box, for boxes that double in size from level to level.

    Among the cells of a grid the boxes are a grid too, and give the neighbours without a search.
    """

    points: np.ndarray
    values: np.ndarray
    #: Each site's box at level zero, as a row for each axis.
    boxes: np.ndarray
    in_cells: bool

    def sites(self, among: np.ndarray, level: int) -> np.ndarray:
        """The first in each box, in rising order."""
        x, y, z = self.boxes[:, among] >> level
        key = (x << 40) + (y << 20) + z
        new = np.flatnonzero(np.diff(key, prepend=-1))  # runs in one box need no sorting
        return among[np.sort(new[np.unique(key[new], return_index=True)[1]])]

    def steps(self, sites: np.ndarray, level: int) -> Steps:
        if self.in_cells:
            near = Neighbors.of_cells((self.boxes[:, sites] >> level).T.astype(float, order="C"))
        else:
            near = Neighbors.among(self.points[sites])
        return Steps.to(near, self.values[sites])


def cut_off_regions(
    points: np.ndarray, values: np.ndarray, steps: Steps, in_cells: bool
) -> np.ndarray:
    """The sites in regions that a jump cuts off, for reject="regions".

    A soft edge is sharp among sites that are further apart, so thinned sites are searched too.
    """
    from scipy.spatial import cKDTree

    side = float(np.ceil(2 * steps.reach)) if in_cells else 2 * steps.reach
    boxes = np.array([((axis - axis.min()) / side).astype(np.int64) for axis in points.T])
    thinning = _Thinning(points, values, boxes, in_cells)
    regions = _regions(steps, SUSPECT_JUMP)
    regions = _with_ground_joined(regions, SUSPECT_JUMP, thinning, np.arange(values.size), 0)
    block = regions.merged(BLOCK_JUMP).outranked(FEWEST)
    kept, level = np.flatnonzero(~block), 0
    while (kept := thinning.sites(kept, level)).size >= _FEWEST_THINNED:
        coarse, level = thinning.steps(kept, level), level + 1
        regions = _regions(coarse, BLOCK_JUMP, widely=True)
        inside = _with_ground_joined(regions, BLOCK_JUMP, thinning, kept, level).outranked(FEWEST)
        if inside.any():
            near = _within(points, points[kept[inside]], side * 2**level)
            tree = cKDTree(points[kept[~inside]], balanced_tree=False, compact_nodes=False)
            outside = kept[~inside][tree.query(points[near], 9)[1]]
            away = np.abs(values[near] - neighbor_medians(values, outside))
            block[near] |= away > SUSPECT_JUMP * coarse.unit
            kept = np.flatnonzero(~block)
    return block


def components(first: np.ndarray, second: np.ndarray, count: int) -> np.ndarray:
    """A label for each of `count` items, which is shared by those that the pairs connect."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    graph = sparse.coo_array((np.ones(first.size), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]


def _within(points: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    from scipy.spatial import cKDTree

    near = np.ones(len(points), bool)
    for axis, low, high in zip(points.T, *bounding_box(others), strict=True):
        near &= (axis >= low - reach) & (axis <= high + reach)
    near[near] = cKDTree(others).query(points[near], distance_upper_bound=reach)[0] < np.inf
    return near


def _with_ground_joined(
    regions: "_Regions", limit: float, thinning: _Thinning, own: np.ndarray, first: int
) -> "_Regions":
    """The regions, with the pieces of ground that gaps and clouds part made one again.

    They are regions of the sites that `own` numbers, which are thinned from level `first` on.
    Otherwise a piece between two stripes of missing cells and a cloud would be cut off as the cloud
    is. Pieces are alike if thinned sites are, unless they meet along much of the way, since that
    is at a jump.
    """
    size = np.bincount(regions.label)
    if np.count_nonzero(size >= FEWEST) < 3:
        return regions
    links, sites = [], own[size[regions.label] >= FEWEST]
    for level in range(first, first + _BRIDGES):
        sites = thinning.sites(sites, level)
        if sites.size > NEIGHBORS:
            steps, label = thinning.steps(sites, level), regions.label[np.searchsorted(own, sites)]
            across = np.nonzero(label[:, None] != label[steps.neighbors])
            ends = label[across[0]], label[steps.neighbors[across]]
            links.append((np.minimum(*ends) * size.size + np.maximum(*ends), steps.sizes[across]))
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
    rough, label = np.empty(len(steps.sizes)), np.empty(len(steps.sizes), np.int64)
    lower_medians(steps.sizes, rough)
    rough *= MAD_TO_SD
    for _ in range(2 if widely else 0):  # a ramp is rough itself, but the ground beside it is not
        rough = np.minimum(rough, np.sort(rough[steps.neighbors], axis=1)[:, 1])
    jumps = (steps.neighbors, steps.sizes, rough.clip(1.0, _ROUGHEST))
    first_regions(*jumps, limit, _CALM_SITES if rough.size > 20 * _CALM_SITES else 1, label)
    ends, sums = np.empty((steps.sizes.size, 2), np.int64), np.empty((steps.sizes.size, 2))
    count = list_boundaries(*jumps, 3 * BLOCK_JUMP, label, ends, sums)
    return _Regions.merging(label, ends[:count], sums[:count], limit)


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
