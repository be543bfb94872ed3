"""Kriging from given values with a given model: the choice of system, and its predictions."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.trend import Trend
from .._covariance.model import Model, is_wide
from .._prediction.calibration import Validation
from .._prediction.predictor import Sites
from .._screening.screen import robust_trend
from .systems import GlobalSystem, LocalSystem, Observations

#: Unless told otherwise, up to this many observations are used all at once.
GLOBAL_SITES = 1000
DEFAULT_NEIGHBORS = 32
#: Sites at one place may differ, so they get at least this much noise, over the variance.
_SHARED_PLACE = 1e-9


@dataclass(frozen=True, eq=False)
class Kriger:
    """Kriges the residuals from a robust trend `beta`, which a system then refits where it can."""

    trend: Trend
    model: Model
    values: np.ndarray
    beta: np.ndarray
    system: GlobalSystem | LocalSystem

    @classmethod
    def of(
        cls, trend: Trend, model: Model, sites: Sites, values: np.ndarray, neighbors: int | None
    ) -> "Kriger":
        """From finite values. With no count of `neighbors`, the neighbourhoods are chosen to suit."""
        design = trend.design(sites.x, sites.y, *sites.covariates)
        beta, points = robust_trend(design, values), trend.frame.points(sites.x, sites.y)
        working = with_variance(model)
        residuals = (values - design @ beta)[:, None]
        data = Observations(
            working, trend.frame, points, relative_noise(working, points), design, residuals
        )
        return cls(trend, model, values, beta, system_for(data, neighbors, reach=neighbors is None))

    @property
    def nugget(self) -> float:
        return self.model.nugget

    @property
    def variance(self) -> float:
        """The scale of the system's variances."""
        return self.system.data.model.variance

    @property
    def neighbors(self) -> int:
        system = self.system
        return system.count if isinstance(system, LocalSystem) else len(system.data.points)

    def predict(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        design = self.trend.design(sites.x, sites.y, *sites.covariates)
        mean, variance = self.system.predict(self.trend.frame.points(sites.x, sites.y), design)
        return design @ self.beta + mean[:, 0], variance * self.variance

    def leave_one_out(self) -> Validation:
        data = self.system.data
        level, (residual, variance) = data.design @ self.beta, self.system.leave_one_out()
        # The noise that only keeps the system regular is what sites at one place are judged by.
        nugget = max(self.nugget, float(data.noise.max()) * self.variance)
        return Validation(
            data.points, self.values, level + residual[:, 0], variance * self.variance, nugget
        )

    def with_values(self, values: np.ndarray) -> GlobalSystem | LocalSystem:
        """The same system for other columns of values."""
        return self.system.with_values(np.ascontiguousarray(values))


def with_variance(model: Model) -> Model:
    """The model with a variance that the noise can be a multiple of, even if it is a pure nugget."""
    return replace(model, variance=max(model.variance, 1e-12 * model.nugget))


def relative_noise(model: Model, points: np.ndarray) -> np.ndarray:
    """Each site's noise over the model's variance."""
    noise = np.full(len(points), max(model.nugget / model.variance, model.noise_floor))
    if np.unique(points[:, 0] + 1j * points[:, 1] + np.pi * points[:, 2]).size < len(points):
        return np.maximum(noise, _SHARED_PLACE)
    return noise


def system_for(
    data: Observations, neighbors: int | None, reach: bool
) -> GlobalSystem | LocalSystem:
    n = len(data.points)
    curved = not data.model.is_isotropic and is_wide(data.points, data.frame)  # no one north
    count = min(neighbors or (DEFAULT_NEIGHBORS if curved or n > GLOBAL_SITES else n), n)
    local = count < n or (curved and count <= DEFAULT_NEIGHBORS)
    return LocalSystem(data, count, reach) if local else GlobalSystem(data)
