"""The local mean of a positive quantity, such as a squared error, at every scale at once.

Windows of doubling width are nested. From the widest to the narrowest,

    m_l(s) = (Σ_i K_l(s, s_i) c_i v_i + k_l m_{l+1}(s)) / (Σ_i K_l(s, s_i) c_i + k_l),

for values v with counts c and the window K_l. The wider window's mean acts as a prior that is worth
k_l sites. So the mean is sharp where sites are dense, that of the rim inside a gap, and the prior
mean far from all sites. It is continuous in s, and the lattices are centred on the sites, so that
neither their order nor their units matter.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._core.frame import bounding_box
from .._core.threads import thread_map
from .._kernels.windows import (
    BITS,
    EMPTY,
    coarsen,
    deposit,
    deposit_densely,
    locate,
    refine,
    refine_densely,
)

_NONE = np.empty(0)
_MOST_LEVELS = 9
#: The narrowest window's cells have the side at which the usual site has this many neighbours.
_NEIGHBORS = 8
#: A plane's lattices are held whole if the finest has at most this many nodes for each site.
_DENSE_NODES = 8
_BATCH = 2**15

#: The local mean as a function of rows of positions.
LocalMean = Callable[[np.ndarray], np.ndarray]


class _Corners(NamedTuple):
    slots: np.ndarray
    weights: np.ndarray


def _corners(points: np.ndarray, side: float, keys: np.ndarray, insert: bool) -> _Corners | None:
    shape = (len(points), 2 ** points.shape[1])
    corners = _Corners(np.empty(shape, np.int32), np.empty(shape))
    return corners if locate(points, side, insert, keys, *corners) else None


def usual_reach(points: np.ndarray) -> float:
    """The median distance from a site to the eighth nearest other, or 1 if all are at one place."""
    from scipy.spatial import cKDTree

    some = points[:: -(-len(points) // 500)]
    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    distance = tree.query(some, [min(_NEIGHBORS + 1, len(points))])[0]
    return float(np.median(distance)) or float(np.ptp(points, axis=0).max()) / 16 or 1.0


@dataclass(frozen=True, eq=False)
class Windows:
    """Lattices about an `origin`, whose cells have the `sides`, widest first."""

    origin: np.ndarray
    sides: np.ndarray

    @classmethod
    def over(cls, points: np.ndarray, reach: float, widest: float = np.inf) -> "Windows":
        """For rows of positions, from cells of side `reach` to the sites' extent or `widest`."""
        low, high = bounding_box(points)
        extent = float(np.max(high - low))
        reach = max(reach, extent * 2.0 ** (2 - BITS))
        doublings = np.log2(max(min(extent / 2, widest) / reach, 1.0))
        levels = min(int(doublings + 1e-6) + 1, _MOST_LEVELS)
        axes = 2 if low[2] == high[2] == 0 else 3
        return cls(((low + high) / 2)[:axes], reach * 2.0 ** np.arange(levels)[::-1])

    def centred(self, points: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(points[:, : self.origin.size] - self.origin)

    def prior_counts(self, narrowest: float) -> np.ndarray:
        """k_l. It grows more slowly than the sites in a window, so that wide gaps fade to the prior."""
        return narrowest * self.sides / self.sides[-1]


class _Hashed:
    """Only those nodes of the lattices that have sites near them."""

    def __init__(self, windows: Windows, points: np.ndarray) -> None:
        self._windows, self._keys, self._corners, size = windows, [], [], 64
        points = windows.centred(points)
        for side in windows.sides:
            while (found := _corners(points, side, keys := np.full(size, EMPTY), True)) is None:
                size *= 4
            self._keys.append(keys)
            self._corners.append(found)

    def sums(self, values: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
        """Each level's Σ K c v and Σ K c at its nodes."""
        found = [np.zeros((keys.size, 2)) for keys in self._keys]
        for corners, sums in zip(self._corners, found, strict=True):
            deposit(*corners, values, counts, sums)
        return found

    def at_sites(self, part: slice, means: "_Means", *own: np.ndarray) -> np.ndarray:
        corners = [_Corners(slots[part], weights[part]) for slots, weights in self._corners]
        return self._refined(corners, means, *own)

    def at(self, points: np.ndarray, means: "_Means") -> np.ndarray:
        points = self._windows.centred(points)
        levels = zip(self._windows.sides, self._keys, strict=True)
        corners: Any = [_corners(points, side, keys, False) for side, keys in levels]
        return self._refined(corners, means, _NONE, _NONE)

    def _refined(self, corners: list[_Corners], means: "_Means", *own: np.ndarray) -> np.ndarray:
        mean = np.full(len(corners[0].slots), means.prior)
        for level, sums, count in zip(corners, means.sums, means.prior_counts, strict=True):
            refine(*level, sums, own[0], own[1], count, mean)
        return mean


class _Whole:
    """All nodes of plane lattices, whose coarsest has so many `cells` along x and y from a `corner`.

    A coarser lattice's functions are sums of the finer one's, and so are its sums.
    """

    def __init__(
        self, sides: np.ndarray, points: np.ndarray, corner: np.ndarray, cells: np.ndarray
    ) -> None:
        self._sides, self._points, self._corner, self._cells = sides, points, corner, cells

    def sums(self, values: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
        found = [np.zeros((*(self._cells[::-1] * 2**k + 3), 2)) for k in range(self._sides.size)]
        deposit_densely(self._points, self._corner, self._sides[-1], values, counts, found[-1])
        for fine, coarse in pairwise(reversed(found)):
            coarsen(fine, coarse)
        return found

    def at_sites(self, part: slice, means: "_Means", *own: np.ndarray) -> np.ndarray:
        return self._refined(self._points[part], means, *own)

    def at(self, points: np.ndarray, means: "_Means") -> np.ndarray:
        return self._refined(np.ascontiguousarray(points), means, _NONE, _NONE)

    def _refined(self, points: np.ndarray, means: "_Means", *own: np.ndarray) -> np.ndarray:
        mean = np.full(len(points), means.prior)
        for side, sums, count in zip(self._sides, means.sums, means.prior_counts, strict=True):
            refine_densely(points, self._corner, side, sums, own[0], own[1], count, mean)
        return mean


class _Means(NamedTuple):
    """Each level's sums and k_l, widest first, and the mean beyond the widest."""

    sums: list[np.ndarray]
    prior_counts: np.ndarray
    prior: float


def _in_batches(function: Callable[[slice], np.ndarray], count: int) -> np.ndarray:
    parts = [slice(start, start + _BATCH) for start in range(0, max(count, 1), _BATCH)]
    return np.concatenate(thread_map(function, parts))


class SiteWindows:
    """The windows around some sites, which are kept so that new values can be averaged quickly."""

    def __init__(self, windows: Windows, points: np.ndarray) -> None:
        self.windows, sides, origin = windows, windows.sides, windows.origin
        self._nodes: _Whole | _Hashed
        if points.size and origin.size == 2:
            low, high = ((end - origin) / sides[0] for end in bounding_box(points[:, :2]))
            first = np.floor(low - 1e-6)
            cells = (np.floor(high + 1e-6) + 1 - first).astype(int)
            if np.prod(cells * sides[0] / sides[-1]) <= _DENSE_NODES * len(points):
                corner = origin + first * sides[0]
                self._nodes = _Whole(sides, np.ascontiguousarray(points), corner, cells)
                return
        self._nodes = _Hashed(windows, points)

    def _means(self, values: np.ndarray, counts: np.ndarray, prior: float, count: float) -> _Means:
        sums = self._nodes.sums(values, counts)
        return _Means(sums, self.windows.prior_counts(count), float(prior))

    def mean_of_others(
        self, values: np.ndarray, counts: np.ndarray, prior: float, prior_count: float
    ) -> np.ndarray:
        """At each site, the local mean of the other sites' values."""
        means = self._means(values, counts, prior, prior_count)
        return _in_batches(
            lambda part: self._nodes.at_sites(part, means, values[part], counts[part]), values.size
        )

    def mean_anywhere(
        self, values: np.ndarray, counts: np.ndarray, prior: float, prior_count: float
    ) -> LocalMean:
        return partial(self._at, self._means(values, counts, prior, prior_count))

    def _at(self, means: _Means, points: np.ndarray) -> np.ndarray:
        return _in_batches(lambda part: self._nodes.at(points[part], means), len(points))
