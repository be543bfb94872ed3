"""Trends: the terms of a mean that varies over space."""

import json
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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
            x = around(x, central_longitude(x))
            spherical = bool(np.ptp(x) > 180)
        centre = (float(x.min() + x.max()) / 2, float(y.min() + y.max()) / 2)
        scale = (float(np.ptp(x)) / 2 or 1.0, float(np.ptp(y)) / 2 or 1.0)
        return cls(name, geometry.frame, centre, scale, spherical, tuple(map(str, covariates)))

    @property
    def size(self) -> int:
        """The number of terms."""
        return len(self.columns(*np.array([self.centre]).T)) + len(self.covariates)

    @property
    def attributes(self) -> dict[str, Any]:
        """The trend as attributes of a result."""
        return {
            "trend": self.name,
            "trend_centre_and_scale": np.array([*self.centre, *self.scale]),
            "trend_spherical": self.spherical,
            "covariates": json.dumps(self.covariates, ensure_ascii=False),
        }

    @property
    def option_attributes(self) -> dict[str, str | None]:
        """The options alone. The names stand a second time as JSON, since they may hold spaces."""
        names = json.dumps(self.covariates, ensure_ascii=False) if self.covariates else None
        text = " ".join(self.covariates) or None
        return {"trend": self.name, "covariates": text, "covariate_names": names}

    @classmethod
    def from_attributes(cls, attrs: Mapping[Any, Any], frame: Frame) -> "Trend":
        x, y, width, height = map(float, attrs["trend_centre_and_scale"])
        covariates = tuple(json.loads(attrs["covariates"]))
        return cls(
            attrs["trend"],
            frame,
            (x, y),
            (width, height),
            bool(attrs["trend_spherical"]),
            covariates,
        )

    def terms(self, axes: tuple[Hashable, Hashable]) -> list[str]:
        """The names of the terms, for coordinates of the given names."""
        x, y = axes
        count = self.size - len(self.covariates) - 1
        if self.name not in _DEGREES:
            names = [f"legendre_{degree + 1}" for degree in range(count)]
        elif self.spherical:
            names = ["u", "v", "w", "u^2-v^2", "u*v", "u*w", "v*w", "w^2"]
        else:
            names = [f"{x}", f"{y}", f"{x}^2", f"{x}*{y}", f"{y}^2"]
        return ["intercept", *names[:count], *self.covariates]

    @property
    def to_user(self) -> np.ndarray:
        """The matrix from coefficients of `columns` to those of the coordinates as they are."""
        matrix = np.eye(self.size)
        if _DEGREES.get(self.name) and not self.spherical:
            (c, e), (a, b) = -np.divide(self.centre, self.scale), np.reciprocal(self.scale)
            expanded = [  # u = c + a x and v = e + b y, and their products, in powers of x and y
                [1, c, e, c * c, c * e, e * e],
                [0, a, 0, 2 * a * c, a * e, 0],
                [0, 0, b, 0, b * c, 2 * b * e],
                [0, 0, 0, a * a, 0, 0],
                [0, 0, 0, 0, a * b, 0],
                [0, 0, 0, 0, 0, b * b],
            ]
            count = self.size - len(self.covariates)
            matrix[:count, :count] = np.array(expanded)[:count, :count]
        return matrix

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
            x = around(x, self.centre[0])
        u, v = (x - self.centre[0]) / self.scale[0], (y - self.centre[1]) / self.scale[1]
        return [u, v] + ([u * u, u * v, v * v] if degree == 2 else [])


def central_longitude(longitudes: np.ndarray) -> float:
    """The middle of the shortest arc that holds all the longitudes."""
    turned = np.unique(longitudes % 360)
    gaps = np.diff(turned, prepend=turned[-1] - 360)
    widest = np.argmax(gaps > gaps.max() - 1e-9)
    centre = turned[widest] + (360 - gaps[widest]) / 2
    return float(around(centre, np.median(longitudes)))


def around(longitude: np.ndarray, centre: Any) -> np.ndarray:
    """Longitudes within 180° of the centre."""
    return (longitude - centre + 180) % 360 - 180 + centre
