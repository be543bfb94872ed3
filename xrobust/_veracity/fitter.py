"""The veracity-weighted trend, covariance and predictor of one slice."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.geometry import Geometry
from .._core.regression import orthonormalising
from .._core.results import Status
from .._core.trend import Trend
from .._covariance.parameters import GEOMETRIC, from_values, to_values
from .._kriging.kriger import Kriger
from .._prediction.calibration import Validation
from .._prediction.predictor import Fitted, Predictor, Sites, SliceReader
from .._screening.observations import Accepted, Preparation
from .early_fits import as_saved
from .losses import weighted_regression
from .modelling import Modeller
from .neighborhoods import Boxes
from .smoothing import Smoother

#: The fewest reference stations by which the smoothing is chosen.
_FEWEST_TESTS = 5


@dataclass(frozen=True, eq=False)
class FitPlan:
    """The checked options. `flat` is a constant trend, for the kriging of residuals.

    Values are always screened, since the errors are to hold for clean ones. Only if `robust` are the
    others also kept out of the kriging. The trend has its own defence, in the scores and the loss.
    """

    prepare: Preparation
    robust: bool
    flat: Trend
    loss: str
    smoothing: float | None
    families: tuple[str, ...]
    boxes: Boxes
    #: Reads the reference, whose sites are in the data's frame, if it has the covariates.
    reference: SliceReader | None


@dataclass(frozen=True, eq=False)
class TrendAndResidual:
    """A fixed trend, plus the ordinary kriging of its smoothed residuals."""

    trend: Trend
    beta: np.ndarray
    residual: Predictor

    @property
    def nugget(self) -> float:
        return self.residual.nugget

    def predict(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        mean, variance, *_ = self.residual.predict(Sites(sites.x, sites.y))
        return mean + self.trend.design(sites.x, sites.y, *sites.covariates) @ self.beta, variance


def restored(
    trend: Trend, flat: Trend, geometry: Geometry, robust: bool, stored: Mapping[str, Any]
) -> Predictor:
    """The predictor from a fit's stored values."""
    model = from_values({name: stored[name] for name in GEOMETRIC})
    assert model is not None
    sites = Sites(*geometry.coordinates())
    used = sites.observed(residual := np.ravel(stored["smoothed_residual"]))
    kriger = Kriger.of(flat, model, sites.take(used), residual[used], None)
    if "standardized_error" not in stored:
        kriger = as_saved(kriger, robust)
    return TrendAndResidual(trend, stored["trend_coefficient"], kriger)


def _failed(plan: FitPlan, sites: Sites, given: dict[str, Any], status: Status) -> Fitted:
    shapes = {
        **dict.fromkeys(("weight", "smoothed_residual", "standardized_error"), sites.x.size),
        **dict.fromkeys(("beta", "trend_coefficient"), plan.prepare.trend.size),
        **dict.fromkeys(("r2", "smoothing"), ()),
        "covariate_range": (len(sites.covariates), 2),
    }
    blank = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    return Fitted(None, {**to_values(None), **blank, **given, "status": status})


def fit_weighted(
    plan: FitPlan,
    sites: Sites,
    values: np.ndarray,
    score: np.ndarray,
    benchmark: np.ndarray,
    *trusted: np.ndarray,
) -> Fitted:
    """`benchmark` counts only with a reference, whose arrays are `trusted`."""
    trend, given = plan.prepare.trend, {"score": score.ravel(), "observed": values}
    if sites.observed(values).size < max(2 * trend.size + 1, 6):
        return _failed(plan, sites, given, Status.too_few_data)
    screened = plan.prepare(sites, values)
    if not isinstance(screened, Accepted):
        return _failed(plan, sites, given, screened)
    every = replace(plan.prepare, screen=None)(sites, values, None, screened.scale.transform)
    assert isinstance(every, Accepted)
    data = screened if plan.robust else every
    rotation = orthonormalising(every.design, len(sites.covariates))
    if rotation is None or np.ptp(data.values) == 0:
        return _failed(plan, sites, given, Status.degenerate)

    weights = score.ravel()[every.index]
    tested, score = np.isfinite(weights), score.ravel()[data.index]
    weights[~tested] = np.median(weights[tested]) if tested.any() else 1.0
    beta, r2 = weighted_regression(every.design @ rotation, every.values, weights, plan.loss)
    beta, own = rotation @ beta, Sites(data.sites.x, data.sites.y)
    level = data.design @ beta
    expected = data.scale.to_model(benchmark.ravel()[data.index]) if trusted else data.values
    modeller = Modeller(own, trend.frame, plan.families)
    smoother = Smoother(
        plan.flat,
        modeller,
        plan.boxes,
        data.index,
        own,
        data.values - level,
        expected - level,
        score,
    )
    clean, power = screened.weight[data.index] > 0.5, plan.smoothing
    if power is None:
        power = smoother.best_power(clean, _reference_tests(plan, data, beta, trusted))
    model = modeller(smoothed := smoother.smoothed(power))
    mean, variance = smoother.validated(power, model, clean)
    validation = Validation(data.points, data.values, level + mean, variance, model.nugget)
    calibration = data.calibrated(validation, trust_model=False, hiding=None)

    weight = data.weight.copy()
    weight[data.index] *= smoother.kept(power)
    found = {**given, **to_values(model), "r2": r2, "smoothing": power, "status": Status.ok}
    found |= {
        "weight": weight,
        "smoothed_residual": data.spread(smoothed),
        "standardized_error": data.spread(calibration.errors),
        "beta": trend.to_user @ beta,
        "trend_coefficient": beta,
        "covariate_range": np.reshape([(c.min(), c.max()) for c in data.sites.covariates], (-1, 2)),
    }
    predictor = TrendAndResidual(trend, beta, Kriger.of(plan.flat, model, own, smoothed, None))
    return Fitted(predictor, found, data.scale, calibration, trend.frame)


def _reference_tests(
    plan: FitPlan, data: Accepted, beta: np.ndarray, trusted: tuple[np.ndarray, ...]
) -> tuple[Sites, np.ndarray] | None:
    """The reference stations among the data, with their residuals, if there are enough."""
    if plan.reference is None or not trusted:
        return None
    sites, values = plan.reference(*trusted)
    values = data.scale.to_model(values)
    inside = sites.usable & np.isfinite(values)
    for theirs, ours in ((sites.x, data.sites.x), (sites.y, data.sites.y)):
        inside &= (theirs >= ours.min()) & (theirs <= ours.max())
    if inside.sum() < _FEWEST_TESTS:
        return None
    sites = sites.take(inside)
    level = plan.prepare.trend.design(sites.x, sites.y, *sites.covariates) @ beta
    return Sites(sites.x, sites.y), values[inside] - level
