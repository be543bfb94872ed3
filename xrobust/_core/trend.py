"""Trends: the terms of a mean that varies over space."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from .errors import XRobustError
from .frame import Frame, parse_crs
from .geometry import Geometry

_DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}


@dataclass(frozen=True)
class Trend:
    """An intercept, a polynomial of position, and covariates.

    The polynomial is in the data's own coordinates, centred and scaled to keep it well
    conditioned. Where lon/lat data reach around the globe or a pole, longitude would leave a
    seam, and the polynomial is in the three components of the unit vector to a site.
    """

    name: str
    frame: Frame
    centre: tuple[float, float]
    scale: tuple[float, float]
    spherical: bool
    covariates: tuple[str, ...] = ()

    @classmethod
    def parse(
        cls, name: object, geometry: Geometry, covariates: Sequence[Hashable] = ()
    ) -> "Trend":
        """Check the `trend` option, and fix the terms for the data's geometry."""
        if not isinstance(name, str) or not (
            name in _DEGREES or re.fullmatch(r"legendre:\d\d?", name)
        ):
            raise XRobustError(
                f"trend={name!r} is not known. Use 'constant', 'linear', 'quadratic', "
                "or 'legendre:N' with a degree N below 100."
            )
        if name not in _DEGREES and geometry.frame.wkt is None:
            raise XRobustError(
                f"trend={name!r} needs latitudes, and the data have no CRS. Give crs=."
            )
        x, y = geometry.outline().coordinates()
        known = np.isfinite(x + y)
        x, y = x[known], y[known]
        spherical = False
        if geometry.frame.geographic:
            x = _around(x, float(np.degrees(np.angle(np.exp(1j * np.radians(x)).sum()))))
            spherical = bool(np.ptp(x) > 180)
        centre = (float(x.min() + x.max()) / 2, float(y.min() + y.max()) / 2)
        scale = (float(np.ptp(x)) / 2 or 1.0, float(np.ptp(y)) / 2 or 1.0)
        return cls(name, geometry.frame, centre, scale, spherical, tuple(map(str, covariates)))

    @property
    def size(self) -> int:
        """The number of terms."""
        return len(self.columns(*np.array([self.centre]).T)) + len(self.covariates)

    def columns(self, x: np.ndarray, y: np.ndarray, *covariates: np.ndarray) -> list[np.ndarray]:
        """The terms, intercept first, as arrays that broadcast against one another."""
        return [np.ones(1), *self._polynomial(x, y), *covariates]

    def design(self, x: np.ndarray, y: np.ndarray, *covariates: np.ndarray) -> np.ndarray:
        """The terms at flat coordinates, as a matrix with one row a site."""
        return np.stack(np.broadcast_arrays(x, *self.columns(x, y, *covariates))[1:], axis=-1)

    def _polynomial(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        if self.name not in _DEGREES:
            if not self.frame.geographic:
                x, y = self.frame.convert(x, y, Frame.on_ellipsoid(parse_crs("EPSG:4326")))
            degree = int(self.name.partition(":")[2])
            terms = np.polynomial.legendre.legvander(np.sin(np.radians(y)), degree)
            return list(np.moveaxis(terms, -1, 0)[1:])
        degree = _DEGREES[self.name]
        if degree == 0:
            return []
        if self.spherical:
            lon, lat = np.radians(x), np.radians(y)
            u, v, w = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
            return [u, v, w] + ([u * u - v * v, u * v, u * w, v * w, w * w] if degree == 2 else [])
        if self.frame.geographic:
            x = _around(x, self.centre[0])
        u, v = (x - self.centre[0]) / self.scale[0], (y - self.centre[1]) / self.scale[1]
        return [u, v] + ([u * u, u * v, v * v] if degree == 2 else [])


def _around(longitude: np.ndarray, centre: float) -> np.ndarray:
    return (longitude - centre + 180) % 360 - 180 + centre
