"""Finding values that are cut off from their surroundings, be they one spike or a whole cloud.

A flexible surface follows a block of bad values, so its residuals cannot reveal one. What marks a
block is a jump along all of its edge. Sites are merged into regions, always across the gentlest
boundary first and by the mean jump along it, so that a few gentle pairs make no leak.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from .._core.regression import MAD_TO_SD
from .._core.threads import thread_map

NEIGHBORS = 8
#: The mean jumps, in standard deviations of a step between neighbours, that cut off a region.
SUSPECT_JUMP, BLOCK_JUMP = 3.0, 7.0
#: A block has at least this many sites, and at most this share of them.
FEWEST, LARGEST = 12, 0.25
#: Between two rough sites a jump counts for less, by at most this factor.
_ROUGHEST = 5.0
_FEWEST_THINNED = 200
_BATCH = 2**15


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
        tree, count = cKDTree(points, balanced_tree=False), min(NEIGHBORS, len(points) - 1)
        parts = thread_map(
            lambda s: tree.query(points[s : s + _BATCH], count + 1), range(0, len(points), _BATCH)
        )
        distance, neighbors = (np.concatenate(found)[:, 1:] for found in zip(*parts, strict=True))
        reach = float(np.median(distance[:, -1])) or 1.0
        sizes = np.abs(values[:, None] - values[neighbors]) / np.sqrt(
            np.maximum(distance / reach, 1)
        )
        # Where most steps are zero, as between dry stations, the others set the scale.
        usual = np.median(sizes[:: max(1, len(sizes) // 50_000)])
        unit = MAD_TO_SD * (usual or (np.median(sizes[sizes > 0]) if sizes.any() else 0.0))
        away = values - np.median(values[neighbors], axis=1)
        return cls(neighbors, sizes / (unit or 1.0), away, float(unit), reach)

    def support(self, accepted: np.ndarray) -> np.ndarray:
        """The step to the second most alike of the accepted neighbours, or twice that to the most
        alike. It is small along a real edge."""
        ordered = np.sort(np.where(accepted[self.neighbors], self.sizes, np.inf), axis=1)
        return np.minimum(ordered[:, 1], 2 * ordered[:, 0])


def cut_off(points: np.ndarray, values: np.ndarray, steps: Steps) -> tuple[np.ndarray, ...]:
    """The sites that are suspect, those among them that lie in a block, and those along a cliff.

    A soft edge is sharp among sites that are further apart, so thinned sites are searched too.
    """
    regions = _regions(steps).merged(SUSPECT_JUMP)
    block = regions.merged(BLOCK_JUMP).outranked(FEWEST)
    side = steps.reach
    while True:
        side *= 2
        boxes = np.floor((points - points.min(axis=0)) / side).astype(np.int64) @ [2**40, 2**20, 1]
        kept = np.flatnonzero(~block)
        kept = kept[np.unique(boxes[kept], return_index=True)[1]]
        if kept.size < _FEWEST_THINNED:
            break
        coarse = Steps.between(points[kept], values[kept])
        inside = _regions(coarse, widely=True).merged(BLOCK_JUMP).outranked(FEWEST)
        if inside.any():
            near = (
                cKDTree(points[kept[inside]]).query(points, distance_upper_bound=2 * side)[0]
                < np.inf
            )
            outside = kept[~inside][cKDTree(points[kept[~inside]]).query(points[near], 9)[1]]
            block[near] |= (
                np.abs(values[near] - np.median(values[outside], axis=1))
                > SUSPECT_JUMP * coarse.unit
            )
    away = np.abs(steps.away)
    usual = np.median(away)
    minor = block | regions.outranked(1)
    beside = steps.neighbors
    cliff = ~minor & (~minor[beside] & (regions.label[beside] != regions.label[:, None])).any(
        axis=1
    )
    far = away > SUSPECT_JUMP * MAD_TO_SD * usual + 1e-3 * steps.unit
    return minor | (far & ~cliff), block, cliff


def _regions(steps: Steps, widely: bool = False) -> "_Regions":
    """Each site as a region of its own."""
    n, count = steps.neighbors.shape
    rough = np.sort(steps.sizes, axis=1)[:, (count - 1) // 2] * MAD_TO_SD
    for _ in range(2 if widely else 0):  # a ramp is rough itself, but the ground beside it is not
        rough = np.minimum(rough, np.sort(rough[steps.neighbors], axis=1)[:, 1])
    first, second = np.repeat(np.arange(n), count), steps.neighbors.ravel()
    jumps = steps.sizes.ravel() / np.minimum(rough[first], rough[second]).clip(1.0, _ROUGHEST)
    return _Regions(
        np.arange(n), first, second, np.minimum(jumps, 3 * BLOCK_JUMP), np.ones(jumps.size)
    )


@dataclass(frozen=True, eq=False)
class _Regions:
    """Each site's region, and for each boundary its two regions, total jump and length."""

    label: np.ndarray
    first: np.ndarray
    second: np.ndarray
    total: np.ndarray
    length: np.ndarray

    def merged(self, limit: float) -> "_Regions":
        """Join each region to its gentlest neighbour, until no boundary is under `limit`."""
        graph = self._joined(np.arange(self.label.max() + 1))
        while (gentle := np.flatnonzero(graph.total < limit * graph.length)).size:
            mean = graph.total[gentle] / graph.length[gentle]
            ends = graph.first[gentle], graph.second[gentle]
            least = np.full(graph.label.max() + 1, np.inf)
            for end in ends:
                np.minimum.at(least, end, mean)
            # A region picks one boundary only. Picking all ties would join across a single site.
            choice = np.full(least.size, mean.size)
            for end in ends:
                best = np.flatnonzero(mean == least[end])
                np.minimum.at(choice, end[best], best)
            chosen = choice[choice < mean.size]
            links = sparse.coo_array(
                (np.ones(chosen.size), (ends[0][chosen], ends[1][chosen])), (least.size,) * 2
            )
            graph = graph._joined(connected_components(links, directed=False)[1])
        return graph

    def _joined(self, parent: np.ndarray) -> "_Regions":
        first, second = parent[self.first], parent[self.second]
        apart = first != second
        ends = np.minimum(first, second)[apart], np.maximum(first, second)[apart]
        summed = sparse.csr_array(
            ((self.total + 1j * self.length)[apart], ends), (parent.max() + 1,) * 2
        ).tocoo()
        return _Regions(
            parent[self.label], summed.row, summed.col, summed.data.real, summed.data.imag
        )

    def outranked(self, fewest: int) -> np.ndarray:
        """The sites of regions, neither too small nor too large, that are joined to a larger one."""
        size = np.bincount(self.label)
        links = sparse.coo_array((self.length, (self.first, self.second)), (size.size,) * 2)
        count, island = connected_components(links, directed=False)
        largest = np.zeros(count, size.dtype)
        np.maximum.at(largest, island, size)
        return ((size < largest[island]) & (size >= fewest) & (size <= LARGEST * self.label.size))[
            self.label
        ]
