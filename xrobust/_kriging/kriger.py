"""Kriging of one slice: choosing the sites, the weights and the system."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.frame import Frame
from .._core.regression import robust_regression
from .._core.results import Status
from .._core.trend import Trend
from .._covariance.model import Model, is_wide
from .._prediction.predictor import Fitted, Sites, prediction_values
from .screening import screen
from .systems import GlobalSystem, LocalSystem, Observations

#: Unless told otherwise, up to this many observations are used all at once.
GLOBAL_SITES = 1000
DEFAULT_NEIGHBORS = 32
_TREND_SITES = 20_000
#: Sites at one place may differ, so they get at least this much noise, over the variance.
_SHARED_PLACE = 1e-9


@dataclass(frozen=True)
class KrigingPlan:
    """The checked options."""

    frame: Frame
    trend: Trend
    neighbors: int | None
    robust: bool


@dataclass(frozen=True, eq=False)
class Kriger:
    """Kriges the residuals from a robust trend `beta`, which a system then refits where it can."""

    plan: KrigingPlan
    model: Model
    beta: np.ndarray
    system: GlobalSystem | LocalSystem
    #: Where in the slice the system's observations are.
    used: np.ndarray

    @property
    def nugget(self) -> float:
        return self.model.nugget

    @property
    def variance(self) -> float:
        """The scale of the system's variances."""
        return self.system.data.model.variance

    def predict(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        design = self.plan.trend.design(sites.x, sites.y, *sites.covariates)
        mean, variance = self.system.predict(self.plan.frame.points(sites.x, sites.y), design)
        return design @ self.beta + mean[:, 0], variance * self.variance

    def with_values(self, values: np.ndarray) -> "GlobalSystem | LocalSystem":
        """The same system for other columns of values."""
        data = replace(self.system.data, values=np.ascontiguousarray(values))
        return (
            LocalSystem(data, self.system.count)
            if isinstance(self.system, LocalSystem)
            else GlobalSystem(data)
        )


def fit_kriger(plan: KrigingPlan, sites: Sites, values: np.ndarray, model: Model | None) -> Fitted:
    """A predictor, with each site's `weight`, the `neighbors` used and the `status`."""
    weight = np.full(values.size, np.nan)
    used = sites.observed(values)
    own = sites.take(used)
    design = plan.trend.design(own.x, own.y, *own.covariates)
    if used.size < design.shape[1] or model is None or model.variance + model.nugget == 0:
        status = Status.too_few_data if used.size < design.shape[1] else Status.degenerate
        return Fitted(None, {"weight": weight, "neighbors": 0, "status": status})
    beta = _trend(design, values[used])
    points = plan.frame.points(own.x, own.y)
    working = replace(model, variance=max(model.variance, 1e-12 * model.nugget))
    noise = np.full(used.size, max(model.nugget / working.variance, model.noise_floor))
    if np.unique(points[:, 0] + 1j * points[:, 1] + np.pi * points[:, 2]).size < used.size:
        noise = np.maximum(noise, _SHARED_PLACE)
    data = Observations(
        working, plan.frame, points, noise, design, (values[used] - design @ beta)[:, None]
    )
    weight[used] = 1.0
    if plan.robust:
        weight[used], noise = screen(data)
        kept = np.isfinite(noise)
        data = Observations(
            working, plan.frame, points[kept], noise[kept], design[kept], data.values[kept]
        )
        used = used[kept]
    curved = not model.is_isotropic and is_wide(points, plan.frame)  # needs each target's own north
    nearest = plan.neighbors or (
        DEFAULT_NEIGHBORS if curved or used.size > GLOBAL_SITES else used.size
    )
    count = min(nearest, used.size)
    local = count < used.size or (curved and count <= DEFAULT_NEIGHBORS)
    kriger = Kriger(
        plan, model, beta, LocalSystem(data, count) if local else GlobalSystem(data), used
    )
    return Fitted(kriger, {"weight": weight, "neighbors": count, "status": Status.ok})


def _trend(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    beta = np.zeros(design.shape[1])
    beta[0] = np.median(values)
    if design.shape[1] == 1 or values.size <= 2 * design.shape[1]:
        return beta
    step = -(-values.size // _TREND_SITES)
    return robust_regression(design[::step], values[::step], seed=0)


def leave_one_out(
    plan: KrigingPlan, sites: Sites, values: np.ndarray, model: Model | None
) -> dict[str, Any]:
    """Each observation from the others, which keep the weights that they have among all the data."""
    fitted = fit_kriger(plan, sites, values, model)
    mean, variance = np.full((2, values.size), np.nan)
    kriger = fitted.predictor
    if not isinstance(kriger, Kriger):
        return {**prediction_values(mean, variance, np.nan), **fitted.outputs}
    residual, share = kriger.system.leave_one_out()
    mean[kriger.used] = kriger.system.data.design @ kriger.beta + residual[:, 0]
    variance[kriger.used] = share * kriger.variance
    if (dropped := np.flatnonzero(fitted.outputs["weight"] == 0)).size:
        mean[dropped], variance[dropped] = kriger.predict(sites.take(dropped))
    return {**prediction_values(mean, variance, kriger.nugget), **fitted.outputs}
