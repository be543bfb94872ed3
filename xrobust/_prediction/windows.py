"""The local mean of a positive quantity, such as a squared error, at every scale at once.

Windows of doubling width are nested. From the widest to the narrowest,

    m_l(s) = (Σ_i K_l(s, s_i) c_i v_i + k_l m_{l+1}(s)) / (Σ_i K_l(s, s_i) c_i + k_l),

for values v with counts c and the window K_l. The wider window's mean acts as a prior that is worth
k_l sites. So the mean is sharp where sites are dense, that of the rim inside a gap, and the prior
mean far from all sites. It is continuous in s, and the lattices are centred on the sites, so that
neither their order nor their units matter.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._kernels.windows import BITS, EMPTY, deposit, locate, refine

_NONE = np.empty(0)
_MOST_LEVELS = 9
#: The narrowest window's cells have the side at which the usual site has this many neighbours.
_NEIGHBORS = 8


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

    some = points[:: -(-len(points) // 2000)]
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
        low, high = points.min(axis=0), points.max(axis=0)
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


class SiteWindows:
    """The windows around some sites, which are kept so that new values can be averaged quickly."""

    def __init__(self, windows: Windows, points: np.ndarray) -> None:
        self.windows, centred = windows, windows.centred(points)
        self._keys, self._corners, size = [], [], 64
        for side in windows.sides:
            while (found := _corners(centred, side, keys := np.full(size, EMPTY), True)) is None:
                size *= 4
            self._keys.append(keys)
            self._corners.append(found)

    def _sums(self, level: int, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        sums = np.zeros((self._keys[level].size, 2))
        deposit(*self._corners[level], values, counts, sums)
        return sums

    def mean_of_others(
        self, values: np.ndarray, counts: np.ndarray, prior: float, prior_count: float
    ) -> np.ndarray:
        """At each site, the local mean of the other sites' values."""
        mean = np.full(values.size, float(prior))
        for level, count in enumerate(self.windows.prior_counts(prior_count)):
            sums = self._sums(level, values, counts)
            refine(*self._corners[level], sums, values, counts, count, mean)
        return mean

    def mean_anywhere(
        self, values: np.ndarray, counts: np.ndarray, prior: float, prior_count: float
    ) -> "LocalMean":
        sums = [self._sums(level, values, counts) for level in range(len(self._keys))]
        return LocalMean(self.windows, self._keys, sums, float(prior), prior_count)


@dataclass(frozen=True, eq=False)
class LocalMean:
    """The local mean as a function of rows of positions."""

    windows: Windows
    keys: list[np.ndarray]
    sums: list[np.ndarray]
    prior: float
    prior_count: float

    def __call__(self, points: np.ndarray) -> np.ndarray:
        centred, mean = self.windows.centred(points), np.full(len(points), self.prior)
        counts = self.windows.prior_counts(self.prior_count)
        for side, keys, sums, count in zip(
            self.windows.sides, self.keys, self.sums, counts, strict=True
        ):
            corners = _corners(centred, side, keys, False)
            assert corners is not None
            refine(*corners, sums, _NONE, _NONE, count, mean)
        return mean
