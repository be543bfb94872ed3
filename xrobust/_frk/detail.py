"""What a surface on blocks of cells leaves out: a field of short range, kriged from nearby cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from .._core.geometry import Geometry
from .._core.trend import around
from .._covariance.fitting import FitPlan, fit_slice
from .._covariance.model import Model, Shape
from .._covariance.parameters import GEOMETRIC, from_values, to_values
from .._kernels.cell_kriging import krige_cells
from .._prediction.predictor import Sites
from .._variogram.directions import NAMED, azimuth_of
from .surface import Surface

#: The parameters that a fit stores, as `detail_<name>`.
PARAMETERS = ("variance", "range", "smoothness", "azimuth", "ratio")
#: The cells taken from each sector to validate a value, and to predict.
_TO_VALIDATE, _TO_PREDICT = 2, 3
#: All cells up to this far away are candidates, and beyond it ever fewer, and those on eight rays.
_DENSE = 6
_LAGS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
_LEAST_NOISE = 1e-6


@dataclass(frozen=True, eq=False)
class Detail:
    """A model, the (east, north) of a step along each axis, and how many cells far it looks."""

    model: Model
    steps: np.ndarray
    reach: int

    @classmethod
    def fitted(cls, patches: Sequence[np.ndarray], steps: np.ndarray, reach: int) -> "Detail":
        """A Matérn fitted to the variogram of patches of residuals, or else pure noise."""
        lines, lags = np.array(list(NAMED.values())), np.array([k for k in _LAGS if k <= reach])
        squares, pairs = np.zeros((2, len(lines), lags.size))
        for patch in patches:
            for at in np.ndindex(squares.shape):
                dx, dy = lines[at[0]] * lags[at[1]]
                flipped, dy = (patch[::-1], -dy) if dy < 0 else (patch, dy)
                change = flipped[dy:, dx:] - flipped[: -dy or None, : -dx or None]
                squares[at] += np.nansum(change**2)
                pairs[at] += np.isfinite(change).sum()
        offsets = lines @ steps
        azimuths = np.array([azimuth_of(*offset) for offset in offsets])
        plan = FitPlan(("matern",), "cressie", "bic", {}, None, azimuths, 0.0)
        distance = np.outer(np.linalg.norm(offsets, axis=1), lags)
        # Short lags decide the weights in kriging, and a fit would weigh all lags alike.
        found = fit_slice(plan, squares / np.maximum(2 * pairs, 1), pairs / lags, distance)
        model = from_values({name: found[name] for name in GEOMETRIC})
        if model is None:
            total = sum(np.nansum(p**2) for p in patches) / max(
                sum(np.isfinite(p).sum() for p in patches), 1
            )
            model = Model(0.0, max(total, 1e-200), Shape("matern", distance.min(), 0.5))
        return cls(replace(model, variance=max(model.variance, 1e-9 * model.nugget)), steps, reach)

    @property
    def stored(self) -> dict[str, float]:
        values = to_values(self.model)
        return {f"detail_{name}": values[name] for name in PARAMETERS} | {
            "nugget": self.model.nugget
        }

    @cached_property
    def _table(self) -> np.ndarray:
        offsets = np.mgrid[(slice(-2 * self.reach, 2 * self.reach + 1),) * 2][::-1]
        return self.model.correlation(*np.tensordot(self.steps.T, offsets, 1))

    @cached_property
    def _candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """Offsets (row, column), nearest first and the cell itself among them, and their sectors."""
        offsets = np.mgrid[(slice(-self.reach, self.reach + 1),) * 2].reshape(2, -1).T
        length = np.hypot(*offsets.T)
        stride = 2 ** np.ceil(np.log2(np.maximum(length / _DENSE, 1)))
        on_ray = (offsets.prod(axis=1) == 0) | (np.ptp(np.abs(offsets), axis=1) == 0)
        sparse = (offsets % stride[:, None] == 0).all(axis=1)
        kept = np.flatnonzero((length <= self.reach) & (on_ray | sparse))
        offsets = offsets[kept[np.argsort(length[kept], kind="stable")]]
        sectors = np.floor(np.arctan2(*offsets.T) / (np.pi / 4) + 1e-9).astype(np.int64) % 8
        return offsets, np.append(8, sectors[1:])

    def krige(
        self, residuals: np.ndarray, wanted: np.ndarray, leave_out: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance at the `wanted` cells, with or without each one's own value."""
        values = np.pad(residuals, self.reach, constant_values=np.nan)
        cells = np.flatnonzero(np.pad(wanted, self.reach))
        offsets, sectors = (part[int(leave_out) :] for part in self._candidates)
        mean, share = np.empty((2, cells.size))
        krige_cells(
            values.ravel(),
            cells,
            offsets @ (values.shape[1], 1),
            offsets @ (len(self._table), 1),
            sectors,
            _TO_VALIDATE if leave_out else _TO_PREDICT,
            self._table.ravel(),
            max(self.model.nugget / self.model.variance, _LEAST_NOISE),
            mean,
            share,
        )
        return mean, share * self.model.variance


@dataclass(frozen=True, eq=False)
class DetailedSurface:
    """A surface, plus the detail that a fit stores on its own evenly spaced grid."""

    geometry: Geometry
    surface: Surface
    stored: Mapping[str, Any]

    @property
    def nugget(self) -> float:
        return self.surface.nugget

    @cached_property
    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The field's standard error and the nugget on the grid, on the transformed scale."""
        prefix = "transformed_" if "transformed_stderr" in self.stored else ""
        stderr, field_stderr = (self.stored[prefix + name] for name in ("stderr", "field_stderr"))
        return field_stderr, np.maximum(stderr**2 - field_stderr**2, 0.0)

    def predict(self, sites: Sites) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        """Bilinear between the cells. Beyond the grid, the detail fades over its range."""
        mean, variance = self.surface.predict(sites)
        index = self._indices(sites)
        inside = np.clip(index, 0, np.array(self.geometry.shape)[:, None] - 1)
        beyond = np.linalg.norm((index - inside)[::-1].T @ self.geometry.steps, axis=1)
        detail, stderr, nugget = (
            ndimage.map_coordinates(values, inside, order=1, mode="nearest")
            for values in (self.stored["detail"], *self._errors)
        )
        # A cell that lacks a covariate has no values.
        fade = np.where(np.isnan(stderr), 0.0, np.exp(-beyond / self.stored["detail_range"]))
        detail, stderr, nugget = np.nan_to_num([detail, stderr, nugget])
        alone, near = variance + self.stored["detail_variance"], fade**2
        further = {"nugget": near * nugget + (1 - near) * self.nugget}
        return mean + fade * detail, near * stderr**2 + (1 - near) * alone, further

    def _indices(self, sites: Sites) -> np.ndarray:
        """The fractional rows and columns."""
        middle = (np.array(self.geometry.shape) - 1) / 2
        ends = self.geometry.between(*(middle[:, None] + [[0, 1, 0], [0, 0, 1]]))
        x, ends_x = sites.x, ends.x
        if self.geometry.frame.geographic:
            x, ends_x = around(x, ends_x[0]), around(ends_x, ends_x[0])
        axes = np.array([ends_x[1:] - ends_x[0], ends.y[1:] - ends.y[0]])
        return middle[:, None] + np.linalg.solve(axes, [x - ends_x[0], sites.y - ends.y[0]])
