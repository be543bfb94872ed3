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
_BATCH = 2**15


@dataclass(frozen=True, eq=False)
class Steps:
    """Each site's nearest neighbours, and the steps in value to them over their usual size."""

    neighbors: np.ndarray
    sizes: np.ndarray
    #: The standard deviation of a step between ordinary neighbours, zero if all values are equal.
    unit: float

    @classmethod
    def between(cls, points: np.ndarray, values: np.ndarray) -> "Steps":
        tree, count = cKDTree(points, balanced_tree=False), min(NEIGHBORS, len(points) - 1)
        parts = thread_map(
            lambda s: tree.query(points[s : s + _BATCH], count + 1), range(0, len(points), _BATCH)
        )
        distance, neighbors = (np.concatenate(found)[:, 1:] for found in zip(*parts, strict=True))
        usual = np.median(distance[:, -1]) or 1.0
        sizes = np.abs(values[:, None] - values[neighbors]) / np.sqrt(
            np.maximum(distance / usual, 1)
        )
        sample = sizes[:: max(1, len(sizes) // 50_000)]
        moving = sample[sample > 0] if sample.any() else sizes[sizes > 0]
        # Where most steps are zero, as between dry stations, the others set the scale.
        unit = (
            MAD_TO_SD
            * np.median(
                moving if 2 * moving.size < sample.size or not np.median(sample) else sample
            )
            if moving.size
            else 0.0
        )
        return cls(neighbors, sizes / (unit or 1.0), float(unit))

    def support(self, accepted: np.ndarray) -> np.ndarray:
        """The step to the second most alike of the accepted neighbours: small along a real edge."""
        return np.sort(np.where(accepted[self.neighbors], self.sizes, np.inf), axis=1)[:, 1]


def cut_off(steps: Steps) -> tuple[np.ndarray, np.ndarray]:
    """The sites that are suspect, and those among them that lie in a block with a sharp edge."""
    n, count = steps.neighbors.shape
    rough = np.sort(steps.sizes, axis=1)[:, (count - 1) // 2] * MAD_TO_SD
    first, second = np.repeat(np.arange(n), count), steps.neighbors.ravel()
    jumps = steps.sizes.ravel() / np.maximum(np.minimum(rough[first], rough[second]), 1.0)
    graph = _Regions(
        np.arange(n), first, second, np.minimum(jumps, 3 * BLOCK_JUMP), np.ones(jumps.size)
    )
    graph = graph.merged(SUSPECT_JUMP)
    suspect = graph.outranked(1)
    block = graph.merged(BLOCK_JUMP).outranked(FEWEST)
    return suspect | block, block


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
        """The sites of regions, neither too small nor too large, that border on a larger one."""
        size = np.bincount(self.label)
        smaller = np.zeros(size.size, bool)
        smaller[np.where(size[self.first] < size[self.second], self.first, self.second)] = True
        return (smaller & (size >= fewest) & (size <= LARGEST * self.label.size))[self.label]
