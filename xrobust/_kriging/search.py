"""Searching for the nearest sites, and the order of targets in which that and kriging are fastest."""

import numpy as np

from .._kernels.lanes import LANES
from .._kernels.nearest import LEAF, arrange, find_nearest

_NO_BOXES = np.empty((0, 6))


def in_space(points: np.ndarray) -> np.ndarray:
    """A copy of rows of up to three coordinates, filled up with zeros."""
    full = np.zeros((len(points), 3))
    full[:, : points.shape[1]] = points
    return full


def compact_order(points: np.ndarray, run: int = LANES) -> np.ndarray:
    """An order of rows of positions in which aligned runs of `run`, 2 `run`, ... lie close together."""
    order = np.arange(len(points))
    arrange(in_space(points), order, run, _NO_BOXES)
    return order


class SiteTree:
    """A k-d tree of rows of positions."""

    def __init__(self, points: np.ndarray) -> None:
        self._points, self.order = in_space(points), np.arange(len(points))
        boxes = np.empty((2 << ((len(points) - 1) // LEAF).bit_length(), 6))
        arrange(self._points, self.order, LEAF, boxes)
        self._boxes = boxes.ravel()

    def nearest(self, targets: np.ndarray, count: int) -> np.ndarray:
        """Each target's `count` nearest sites, the nearest first and the lower number among ties.

        An index past the last site stands for none. It is fastest for targets in `compact_order`.
        """
        found = np.empty((len(targets), count), np.int64)
        find_nearest(self._points, self.order, self._boxes, in_space(targets), found)
        return found
