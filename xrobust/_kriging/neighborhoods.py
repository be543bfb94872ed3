"""Choosing the sites from which a target is kriged.

The nearest sites serve well where they surround the target. Beside a survey line, a cluster or a gap
they all lie one way, and say little that the first few do not. There the further half of them is
replaced by the nearest among sites that are thinned to one in a box, at three sizes of box. That makes
up to twice as many neighbours.
"""

from collections.abc import Callable

import numpy as np

from .._kernels.nearest import scatter_of_neighbors
from .search import SiteTree, in_space

#: Neighbours are lopsided if their centroid is this share of their root mean square distance from
#: the target, and in a line if their scatter's determinant is this share of its trace squared.
_LOPSIDED, _IN_A_LINE = 0.5, 0.04
#: The side of the smallest boxes over the distance to the furthest of the nearest sites. Neither it
#: nor the boxes' offset is round, so that no edge falls on the cells of a grid.
_SIDE, _OFFSET = 0.107, 0.3183
_THINNINGS = 3


class Neighborhoods:
    """The nearest `count` of some sites in a search `space`. With `reach`, further ones where it helps."""

    def __init__(
        self,
        points: np.ndarray,
        space: Callable[[np.ndarray], np.ndarray],
        count: int,
        reach: bool,
    ) -> None:
        self._space, self._count, self._reach = space, count, reach and count < len(points)
        self._points = in_space(space(points))
        self._tree = SiteTree(self._points)
        #: An order of the sites in which consecutive ones are close.
        self.order = self._tree.order
        self._extent = float(np.ptp(self._points, axis=0).max()) or 1.0
        self._thinned: dict[int, tuple[np.ndarray, SiteTree]] = {}

    def of_targets(self, points: np.ndarray) -> np.ndarray:
        """A row of sites for each row of positions. An index past the last site stands for none."""
        places = in_space(self._space(points))
        return self._widened(places, self._tree.nearest(places, self._count))

    def of_sites(self, sites: np.ndarray) -> np.ndarray:
        """The same for some of the sites themselves, each without itself."""
        places = self._points[sites]
        found = self._tree.nearest(places, self._count + 1)
        own = found == sites[:, None]
        own[:, -1] |= ~own.any(axis=1)  # more sites than that share the place
        found = self._widened(places, found[~own].reshape(sites.size, self._count))
        return np.where(found == sites[:, None], len(self._points), found)

    def _widened(self, places: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        if not self._reach:
            return nearest
        shift, trace, area = moments = np.empty((3, len(places)))
        scatter_of_neighbors(self._points, places, nearest, moments)
        poor = np.flatnonzero(
            (shift > _LOPSIDED**2 * (shift + trace)) | (area < _IN_A_LINE * trace**2)
        )
        radius = np.linalg.norm(self._points[nearest[poor, -1]] - places[poor], axis=1)
        radius = radius.clip(1e-6 * self._extent, self._extent / 8)
        levels = np.round(np.log2(radius / self._extent) + 0.01).astype(int)
        if not poor.size:
            return nearest
        half = self._count // 2
        found = np.full((len(places), half * (1 + _THINNINGS)), len(self._points))
        found[:, : self._count] = nearest
        for level in np.unique(levels):
            rows = poor[levels == level]
            found[rows] = self._mixed(places[rows], nearest[rows, :half], level)
        return found

    def _mixed(self, places: np.ndarray, chosen: np.ndarray, level: int) -> np.ndarray:
        """The `chosen` sites, and from each thinning as many that are not yet among them."""
        count, none = chosen.shape[1], len(self._points)
        for coarser in range(_THINNINGS):
            sites, tree = self._thinning(level + coarser)
            found = np.append(sites, none)[tree.nearest(places, count + count // 2)]
            found[(found[:, :, None] == chosen[:, None, :]).any(axis=2)] = none
            first = np.argsort(found == none, axis=1, kind="stable")[:, :count]
            chosen = np.hstack([chosen, np.take_along_axis(found, first, axis=1)])
        return chosen

    def _thinning(self, level: int) -> tuple[np.ndarray, SiteTree]:
        """The site nearest the middle of each box."""
        if level not in self._thinned:
            side = _SIDE * self._extent * 2.0**level
            position = (self._points - self._points.min(axis=0)) / side + _OFFSET
            boxes = position.astype(np.int64)
            order = np.argsort(
                np.sum((position - boxes - 0.5) ** 2, axis=1).round(9), kind="stable"
            )
            keys = boxes[order] @ 2 ** (21 * np.arange(boxes.shape[1]))
            sites = order[np.unique(keys, return_index=True)[1]]
            self._thinned[level] = sites, SiteTree(self._points[sites])
        return self._thinned[level]
