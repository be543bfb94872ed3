"""The veracity-weighted trend, covariance and predictor of one slice."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.regression import orthonormalising
from .._core.results import Status
from .._core.trend import Trend
from .._covariance.parameters import GEOMETRIC, from_values, to_values
from .._kriging.kriger import KrigingPlan, fit_kriger, leave_one_out
from .._prediction.predictor import Fitted, Predictor, Sites, SliceReader
from .losses import weighted_regression
from .modelling import Modeller
from .neighborhoods import Boxes

#: The smoothings among which "auto" chooses, the least score of a test site, and the fewest of them.
SMOOTHINGS = (0.05, 0.1, 0.2, 0.4, 0.8, 1.5, 3.0)
_TRUSTED, _FEWEST_TESTS = 0.8, 5
#: On more sites than this, the choice is made on those nearest the middle.
_CHOICE_SITES = 4000


@dataclass(frozen=True, eq=False)
class FitPlan:
    """The checked options. `kriging` has a constant trend, because it is for residuals."""

    trend: Trend
    loss: str
    smoothing: float | None
    families: tuple[str, ...]
    kriging: KrigingPlan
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
    trend: Trend, kriging: KrigingPlan, sites: Sites, stored: Mapping[str, Any]
) -> Predictor:
    """The predictor from a fit's stored values."""
    model = from_values({name: stored[name] for name in GEOMETRIC})
    residual = fit_kriger(kriging, sites, np.ravel(stored["smoothed_residual"]), model).predictor
    assert residual is not None
    return TrendAndResidual(trend, stored["trend_coefficient"], residual)


def fit_weighted(
    plan: FitPlan,
    sites: Sites,
    values: np.ndarray,
    score: np.ndarray,
    benchmark: np.ndarray,
    *trusted: np.ndarray,
) -> Fitted:
    """`benchmark` counts only with a reference, whose arrays are `trusted`."""
    used, score, terms = sites.observed(values), score.ravel(), plan.trend.size
    found: dict[str, Any] = {
        name: np.full(values.size, np.nan) for name in ("weight", "smoothed_residual")
    }
    found |= {name: np.full(terms, np.nan) for name in ("beta", "trend_coefficient")}
    found |= {
        **to_values(None),
        "r2": np.nan,
        "smoothing": np.nan,
        "score": score,
        "observed": values,
    }
    found["covariate_range"] = np.full((len(sites.covariates), 2), np.nan)
    if used.size < max(2 * terms + 1, 6):
        return Fitted(None, {**found, "status": Status.too_few_data})
    design = plan.trend.design(sites.x, sites.y, *sites.covariates)
    rotation = orthonormalising(design[used], len(sites.covariates))
    if rotation is None or np.ptp(values[used]) == 0:
        return Fitted(None, {**found, "status": Status.degenerate})

    tested = np.isfinite(score[used])
    weights = np.where(tested, score[used], np.median(score[used][tested]) if tested.any() else 1.0)
    beta, r2 = weighted_regression(design[used] @ rotation, values[used], weights, plan.loss)
    beta = rotation @ beta
    residual = values - design @ beta
    expected = (
        np.where(np.isnan(values), np.nan, benchmark.ravel() - design @ beta)
        if trusted
        else residual
    )
    centre = plan.boxes(expected.reshape(1, *plan.boxes.geometry.shape))[0].ravel()[used]
    own, residual = Sites(sites.x[used], sites.y[used]), residual[used]
    trust = np.where(
        tested & np.isfinite(centre), score[used], 1.0
    )  # an untested value stays as it is
    smoother = _Smoother(residual, np.nan_to_num(centre), trust)

    smoothing = plan.smoothing
    if smoothing is None:
        tests = _reference_tests(plan, own, beta, trusted)
        smoothing = _best_smoothing(plan, own, smoother, tested, tests)
    smoothed = smoother(smoothing)
    model = Modeller(own, plan.kriging, plan.families)(smoothed)
    kriged = fit_kriger(plan.kriging, own, smoothed, model)
    assert kriged.predictor is not None
    found["smoothed_residual"][used], found["weight"][used] = (
        smoothed,
        trust**smoothing * kriged.outputs["weight"],
    )
    found |= {**to_values(model), "r2": r2, "smoothing": smoothing, "status": Status.ok}
    found |= {"beta": plan.trend.to_user @ beta, "trend_coefficient": beta}
    found["covariate_range"] = np.reshape(
        [(c[used].min(), c[used].max()) for c in sites.covariates], (-1, 2)
    )
    return Fitted(TrendAndResidual(plan.trend, beta, kriged.predictor), found)


@dataclass(frozen=True)
class _Smoother:
    """Equations 2.3.5 and 2.3.6: a residual is drawn to its neighbourhood's by its score to a power."""

    residual: np.ndarray
    centre: np.ndarray
    score: np.ndarray

    def __call__(self, power: float) -> np.ndarray:
        kept = self.score**power
        return kept * self.residual + (1 - kept) * self.centre


def _reference_tests(
    plan: FitPlan, own: Sites, beta: np.ndarray, trusted: tuple[np.ndarray, ...]
) -> tuple[Sites, np.ndarray] | None:
    """The reference stations among the data, with their residuals, if there are enough."""
    if plan.reference is None or not trusted:
        return None
    sites, values = plan.reference(*trusted)
    inside = sites.usable & np.isfinite(values)
    for theirs, ours in ((sites.x, own.x), (sites.y, own.y)):
        inside &= (theirs >= ours.min()) & (theirs <= ours.max())
    if inside.sum() < _FEWEST_TESTS:
        return None
    sites = sites.take(inside)
    return Sites(sites.x, sites.y), values[inside] - plan.trend.design(
        sites.x, sites.y, *sites.covariates
    ) @ beta


def _best_smoothing(
    plan: FitPlan,
    own: Sites,
    smoother: _Smoother,
    tested: np.ndarray,
    tests: tuple[Sites, np.ndarray] | None,
) -> float:
    """The smoothing that best predicts the reference, or else each high scorer from the others."""
    near = np.arange(own.x.size)
    if tests is None and near.size > _CHOICE_SITES:
        points = plan.kriging.frame.points(own.x, own.y)
        near = np.sort(
            np.argsort(np.linalg.norm(points - np.median(points, axis=0), axis=1))[:_CHOICE_SITES]
        )
    sites, high = own.take(near), (tested & (smoother.score >= _TRUSTED))[near]
    if tests is None and high.sum() < _FEWEST_TESTS:
        return 1.0
    modeller, errors = Modeller(sites, plan.kriging, plan.families), []
    for power in SMOOTHINGS:
        smoothed = smoother(power)[near]
        arguments = (plan.kriging, sites, smoothed, modeller(smoothed))
        if tests is None:
            missed = (leave_one_out(*arguments)["prediction"] - smoother.residual[near])[high]
        else:
            missed = fit_kriger(*arguments).predict(tests[0])["prediction"] - tests[1]
        errors.append(np.nanmean(missed**2))
    return SMOOTHINGS[int(np.argmin(errors))]
