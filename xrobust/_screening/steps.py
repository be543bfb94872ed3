"""Each site's nearest neighbours, and the steps in value to them."""

from dataclasses import dataclass

import numpy as np

from .._core.frame import bounding_box
from .._core.regression import MAD_TO_SD, medians
from .._core.threads import thread_map
from .._kernels.steps import any_beside, measure_support, nearest_cells, take_steps

NEIGHBORS = 8
_BATCH, _QUERY_BATCH = 2**14, 2**10
#: A cell's neighbours are sought this many cells far before a tree is built.
_SEARCH = 16
#: A median is taken of about this many sites.
_MEDIAN_SITES = 50_000


def cell_points(mask: np.ndarray, top: int = 0, left: int = 0) -> np.ndarray:
    """Rows of (column, row, 0) for some cells of a grid, whose first is in row `top` and column `left`."""
    points = np.zeros((np.count_nonzero(mask), 3))
    points[:, 0] = np.broadcast_to(np.arange(left, left + mask.shape[1], 1.0), mask.shape)[mask]
    points[:, 1] = np.repeat(
        np.arange(top, top + mask.shape[0], 1.0), np.count_nonzero(mask, axis=1)
    )
    return points


def thinned(rows: np.ndarray) -> np.ndarray:
    """Enough of the rows for a median."""
    return rows[:: len(rows) // _MEDIAN_SITES | 1]


def beside_any(marked: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """Whether each row of `neighbors` lists a site that is `marked`."""
    found = np.empty(len(neighbors), bool)
    any_beside(marked, neighbors, found)
    return found


def neighbor_medians(values: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """The median of the values that each row of `neighbors` lists."""
    parts = [neighbors[start : start + _BATCH] for start in range(0, len(neighbors), _BATCH)]
    return np.concatenate(thread_map(lambda part: medians(values[part]), parts))


def _nearest(points: np.ndarray, sites: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distances and numbers of the nearest other points, for some of the `sites`."""
    from scipy.spatial import cKDTree

    tree, count = cKDTree(points, balanced_tree=False), min(count, len(points) - 1)

    def query(start: int) -> tuple[np.ndarray, np.ndarray]:
        some = sites[start : start + _QUERY_BATCH]
        distance, found = tree.query(points[some], count + 1)
        own = found == some[:, None]
        own[:, -1] |= ~own.any(axis=1)  # more sites than that share the place
        return distance[~own].reshape(-1, count), found[~own].reshape(-1, count)

    parts = thread_map(query, range(0, sites.size, _QUERY_BATCH))
    distance, neighbors = (np.concatenate(found) for found in zip(*parts, strict=True))
    return distance, neighbors


@dataclass(frozen=True, eq=False)
class Neighbors:
    """The numbers of each site's nearest other sites, nearest first, and the distances to eight."""

    index: np.ndarray
    distance: np.ndarray

    @classmethod
    def among(cls, points: np.ndarray, count: int = NEIGHBORS) -> "Neighbors":
        distance, index = _nearest(points, np.arange(len(points)), count)
        return cls(index, np.ascontiguousarray(distance[:, :NEIGHBORS]))

    @classmethod
    def of_cells(cls, points: np.ndarray) -> "Neighbors":
        """Among cells of a grid, at positions in steps of one. Only lonely ones need a tree."""
        if len(points) <= NEIGHBORS:
            return cls.among(points)
        low, high = bounding_box(points[:, :2])
        width, height = (high - low).astype(int) + 1 + 2 * _SEARCH
        cells = ((points[:, :2] - (low - _SEARCH)) @ (1.0, width)).astype(np.int64)
        number = np.full(width * height, -1)
        number[cells] = np.arange(cells.size)
        dy, dx = np.mgrid[-_SEARCH : _SEARCH + 1, -_SEARCH : _SEARCH + 1].reshape(2, -1)
        lengths = np.hypot(dx, dy)
        order = np.argsort(lengths, kind="stable")[1 : np.count_nonzero(lengths <= _SEARCH)]
        index, distance = np.empty((cells.size, NEIGHBORS), int), np.empty((cells.size, NEIGHBORS))
        nearest_cells(number, cells, (dy * width + dx)[order], lengths[order], index, distance)
        if (lonely := np.flatnonzero(index[:, -1] < 0)).size:
            distance[lonely], index[lonely] = _nearest(points, lonely, NEIGHBORS)
        return cls(index, distance)

    @property
    def reach(self) -> float:
        """The usual distance to the eighth neighbour."""
        return float(np.median(thinned(self.distance)[:, -1])) or 1.0


@dataclass(frozen=True, eq=False)
class Steps:
    """Each site's eight nearest neighbours, and the steps in value to them over their usual size."""

    neighbors: np.ndarray
    sizes: np.ndarray
    #: Each value less the median of its neighbours.
    away: np.ndarray
    #: The standard deviation of a step between ordinary neighbours, zero if all values are equal.
    unit: float
    reach: float

    @classmethod
    def to(cls, near: Neighbors, values: np.ndarray, observed: np.ndarray | None = None) -> "Steps":
        """If `values` are residuals, those that were `observed` as equal still count as ties."""
        neighbors, reach = np.ascontiguousarray(near.index[:, :NEIGHBORS]), near.reach
        values = np.ascontiguousarray(values)
        observed = values if observed is None else np.ascontiguousarray(observed)
        sizes, away = np.empty(neighbors.shape), np.empty(values.size)

        def take(first: int) -> None:
            at = slice(first, first + _BATCH)
            around = (neighbors[at], near.distance[at], reach)
            take_steps(values, observed, first, *around, sizes[at], away[at])

        thread_map(take, range(0, values.size, _BATCH))
        # Ties, as between dry stations, say nothing of how large a step may be.
        some = thinned(sizes)
        some = some if some.any() else sizes
        unit = MAD_TO_SD * float(np.median(some[some > 0])) if some.any() else 0.0
        sizes /= unit or 1.0
        return cls(neighbors, sizes, away, unit, reach)

    def support(self, values: np.ndarray, accepted: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """How many steps some sites are from being borne out by their accepted neighbours.

        It is zero for a value with two of them above and two below, as on a shore. Otherwise it is
        the step to the second most alike, or twice that to the most alike.
        """
        support = np.empty(sites.size)
        measure_support(values, accepted, self.neighbors, self.sizes, sites, support)
        return support
