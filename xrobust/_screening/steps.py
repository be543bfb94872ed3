"""Each site's nearest neighbours, and the steps in value to them."""

from dataclasses import dataclass

import numpy as np

from .._core.regression import MAD_TO_SD, medians
from .._core.threads import thread_map

NEIGHBORS = 8
_BATCH = 2**14
_AROUND = np.array([(-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)])


def cell_points(values: np.ndarray) -> np.ndarray:
    """The positions of a grid's finite cells, in steps of one."""
    rows, columns = np.nonzero(np.isfinite(values))
    return np.column_stack([columns, rows, np.zeros(rows.size)])


def neighbor_medians(values: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """The median of the values that each row of `neighbors` lists."""
    parts = [neighbors[start : start + _BATCH] for start in range(0, len(neighbors), _BATCH)]
    return np.concatenate(thread_map(lambda part: medians(values[part]), parts))


def _nearest(points: np.ndarray, sites: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The distances and numbers of the nearest other points, for some of the `sites`."""
    from scipy.spatial import cKDTree

    tree, count = cKDTree(points, balanced_tree=False), min(count, len(points) - 1)

    def query(start: int) -> tuple[np.ndarray, np.ndarray]:
        some = sites[start : start + _BATCH]
        distance, found = tree.query(points[some], count + 1)
        own = found == some[:, None]
        own[:, -1] |= ~own.any(axis=1)  # more sites than that share the place
        return distance[~own].reshape(-1, count), found[~own].reshape(-1, count)

    parts = thread_map(query, range(0, sites.size, _BATCH))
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
        return cls(index, distance[:, :NEIGHBORS])

    @classmethod
    def of_cells(cls, known: np.ndarray) -> "Neighbors":
        """Among the known cells of a grid. Only those beside a gap need a search."""
        from scipy import ndimage

        number = np.full(np.add(known.shape, 2), -1)
        number[1:-1, 1:-1][known] = np.arange(known.sum())
        shifts = _AROUND @ np.array([known.shape[1] + 2, 1])
        index = number.ravel()[np.flatnonzero(number >= 0)[:, None] + shifts]
        distance = np.tile(np.hypot(*_AROUND.T), (len(index), 1))
        if (lacking := np.flatnonzero((index < 0).any(axis=1))).size:
            rim = known & ~ndimage.minimum_filter(known, 7, mode="constant")
            near = np.flatnonzero(rim[known])  # no other cell can be among their nearest
            points = np.argwhere(rim)[:, ::-1]
            distance[lacking], found = _nearest(points, np.searchsorted(near, lacking), NEIGHBORS)
            index[lacking] = near[found]
        return cls(index, distance)

    @property
    def reach(self) -> float:
        """The usual distance to the eighth neighbour."""
        return float(np.median(self.distance[:, -1])) or 1.0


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
        neighbors, distance, reach = near.index[:, :NEIGHBORS], near.distance, near.reach
        sizes = np.abs(values[:, None] - values[neighbors])
        away = values - neighbor_medians(values, neighbors)
        if observed is not None:
            sizes[observed[:, None] == observed[neighbors]] = 0.0
            away[observed == neighbor_medians(observed, neighbors)] = 0.0
        far = distance > reach
        sizes[far] /= np.sqrt(distance[far] / reach)
        # Ties, as between dry stations, say nothing of how large a step may be.
        some = sizes[:: max(1, len(sizes) // 50_000)]
        some = some if some.any() else sizes
        unit = MAD_TO_SD * float(np.median(some[some > 0])) if some.any() else 0.0
        sizes /= unit or 1.0
        return cls(neighbors, sizes, away, unit, reach)

    @classmethod
    def between(cls, points: np.ndarray, values: np.ndarray) -> "Steps":
        return cls.to(Neighbors.among(points), values)

    def support(self, values: np.ndarray, accepted: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """How many steps some sites are from being borne out by their accepted neighbours.

        It is zero for a value with two of them above and two below, as on a shore. Otherwise it is
        the step to the second most alike, or twice that to the most alike.
        """
        near = self.neighbors[sites]
        ordered = np.sort(np.where(accepted[near], self.sizes[sites], np.inf))
        side = np.sign(values[near] - values[sites, None]) * accepted[near]
        between = ((side < 0).sum(axis=1) > 1) & ((side > 0).sum(axis=1) > 1)
        return np.where(between, 0.0, np.minimum(ordered[:, 1], 2 * ordered[:, 0]))
