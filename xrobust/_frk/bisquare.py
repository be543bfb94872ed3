"""Bisquare basis functions on knots at several resolutions, and the bins of the moment estimators."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from .._core.errors import XRobustError
from .._core.frame import Frame
from .._core.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Bisquares:
    """(1 - d²)² for d under one, where d is the offset from a knot over its radii east and north."""

    x: np.ndarray
    y: np.ndarray
    east: np.ndarray
    north: np.ndarray
    frame: Frame

    @classmethod
    def on(cls, resolutions: Sequence[np.ndarray], frame: Frame, elliptical: bool) -> "Bisquares":
        """Knots are (2, n) coordinates. A radius is 1.5 spacings, or for an ellipse 2 along each axis."""
        radii = [
            np.repeat(_radii(knots, frame, elliptical)[:, None], knots.shape[1], 1)
            for knots in resolutions
        ]
        (x, y), (east, north) = np.hstack(resolutions), np.hstack(radii)
        return cls(x, y, east, north, frame)

    @property
    def size(self) -> int:
        return self.x.size

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The functions at some sites, as (site, knot)."""
        across, up = _squared_offsets(x, y, self.x, self.y, self.frame)
        return np.maximum(1 - across / self.east**2 - up / self.north**2, 0) ** 2


def _squared_offsets(
    x: np.ndarray, y: np.ndarray, knot_x: np.ndarray, knot_y: np.ndarray, frame: Frame
) -> tuple[np.ndarray, np.ndarray]:
    """The squared distance, split into the part along a meridian and the rest, which has no seam."""
    sites, knots = frame.positions(x, y), frame.positions(knot_x, knot_y)
    if not frame.geographic:
        return (sites[0][:, None] - knots[0]) ** 2, (sites[1][:, None] - knots[1]) ** 2
    radius, knot_radius = np.hypot(sites[0], sites[1])[:, None], np.hypot(knots[0], knots[1])
    across = 4 * radius * knot_radius * np.sin(np.radians(x[:, None] - knot_x) / 2) ** 2
    return across, (radius - knot_radius) ** 2 + (sites[2][:, None] - knots[2]) ** 2


def _radii(knots: np.ndarray, frame: Frame, elliptical: bool) -> np.ndarray:
    across, up = _squared_offsets(knots[0], knots[1], knots[0], knots[1], frame)
    distance = np.sqrt(across + up)
    np.fill_diagonal(distance, np.inf)
    if len(distance) < 2 or distance.min() == 0:
        raise XRobustError(
            "Each resolution of knots= needs two knots or more, all at different places."
        )
    # On a lattice this is the paper's least distance. Among uneven knots that would leave holes.
    spacing = np.median(distance.min(axis=1))
    if not elliptical:
        return np.full(2, 1.5 * spacing)
    along = [
        np.where(sector, distance, np.inf).min(axis=1)
        for sector in (across > 3 * up, up > 3 * across)
    ]
    return 2 * np.array(
        [np.median(d[np.isfinite(d)]) if np.isfinite(d).any() else spacing for d in along]
    )


def nearest_bin(geometry: Geometry, centres: np.ndarray) -> np.ndarray:
    """The number of the nearest centre for each site, or -1 if it is not located."""
    points = geometry.points()
    located = np.isfinite(points).all(axis=1)
    bins = np.full(len(points), -1)
    bins[located] = cKDTree(geometry.frame.points(*centres)).query(points[located])[1]
    return bins
