"""The posterior of one slice."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.mapping import Output
from .._core.regression import MAD_TO_SD, orthonormalising, robust_regression
from .._core.results import Status
from .._core.threads import serial_blas
from .._covariance.tables import radial_table
from .._prediction.predictor import Fitted, Sites, unbiased_at
from .._screening.observations import Preparation
from .._screening.screen import Screen
from .chains import Problem, sample
from .designs import by_variance
from .diagnostics import diagnose
from .posterior import PosteriorField

PARAMETERS = ("variance", "range", "nugget", "mixing_variance")
#: A fit has converged if no R-hat is above the first, and no effective size below the second.
MOST_RHAT, LEAST_ESS = 1.05, 100
_PILOT_DRAWS = 192


@dataclass(frozen=True, eq=False)
class BayesPlan:
    """The checked options. A prior is a median, or None to scale it to the data, and a log deviation.

    With `places`, a pilot fit chooses the mixing knots among them, from `both_ends` of the variance.
    """

    prepare: Preparation
    margin: tuple[str, float]
    on_grid: bool
    student: bool
    corrected: bool
    knots: np.ndarray
    mixing: np.ndarray
    places: np.ndarray | None
    both_ends: bool
    priors: dict[str, tuple[float | None, float]]
    chains: int
    warmup: int
    draws: int
    seed: int
    outputs: dict[str, Output]


def _piles_up(values: np.ndarray) -> bool:
    """Whether a fifth of the values are the least or the greatest, as on a day of scattered rain.

    Student's t would then shrink its scale to fit those, and take all others for outliers.
    """
    return bool(max(np.mean(values == values.min()), np.mean(values == values.max())) > 0.2)


def fit_posterior(plan: BayesPlan, sites: Sites, values: np.ndarray) -> Fitted:
    """The draws, their diagnostics and a predictor."""
    data, trend, student = plan.prepare(sites, values), plan.prepare.trend, plan.student
    if student and not isinstance(data, Status) and _piles_up(data.values):
        screen = Screen(trend.frame, plan.on_grid)
        data, student = replace(plan.prepare, screen=screen)(sites, values), False
    blank = {name: np.full(output.shape, np.nan) for name, output in plan.outputs.items()}
    blank |= {"weight": np.full(values.size, np.nan), "observed": values}
    if isinstance(data, Status):
        return Fitted(None, {**blank, "status": data})
    used, own, design, frame = data.index, data.sites, data.design, trend.frame
    if used.size < 2 * design.shape[1] + 6:
        return Fitted(None, {**blank, "status": Status.too_few_data})
    if (rotation := orthonormalising(design, len(own.covariates))) is None:
        return Fitted(None, {**blank, "status": Status.degenerate})
    terms = design @ rotation
    start = robust_regression(terms, data.values, plan.seed)
    sizes, levels = np.abs(data.values - terms @ start), np.abs(data.values)
    rounding = 1e-10 * np.median(levels[levels > 0]) if levels.any() else np.inf
    unit = MAD_TO_SD * np.median(sizes) if np.median(sizes) > rounding else sizes.mean()
    if unit <= rounding:
        return Fitted(None, {**blank, "status": Status.degenerate})

    units = np.array([unit**2, 1, unit**2, 1])
    scaled = {"variance": 0.7 * unit**2, "nugget": 0.2 * unit**2}
    medians = [plan.priors[name][0] or scaled[name] for name in PARAMETERS]
    prior = np.array([np.log(medians / units), [plan.priors[name][1] for name in PARAMETERS]])
    rows = np.vstack([terms.T, np.clip((data.values - terms @ start) / unit, -1e6, 1e6)])
    positions = [frame.positions(*places) for places in (own[:2], plan.knots, plan.mixing)]
    problem = Problem(
        radial_table(*plan.margin),
        positions[0],
        positions[1],
        positions[2],
        rows,
        prior,
        student,
        plan.corrected,
    )

    def stored(draws: np.ndarray, mixing: np.ndarray) -> dict[str, Any]:
        theta, field, beta, state = np.split(
            draws, np.cumsum([4, plan.knots.shape[1], len(start)]), axis=-1
        )
        found = dict(zip(PARAMETERS, np.moveaxis(np.exp(theta) * units, -1, 0), strict=True))
        found |= {
            "field_state": field,
            "trend_coefficient": (start + unit * beta) @ rotation.T,
            "knots": plan.knots.T,
        }
        return found | ({"mixing_state": state, "mixing_knots": mixing.T} if mixing.size else {})

    def field_of(found: dict[str, Any]) -> PosteriorField:
        return PosteriorField(trend, plan.margin, student, plan.corrected, found)

    mixing = plan.mixing
    with serial_blas:
        if plan.places is not None:
            pilot = field_of(
                stored(sample(problem, 1, _PILOT_DRAWS, _PILOT_DRAWS, [plan.seed, 1])[0], mixing)
            )
            x, y = plan.places
            places = Sites(x, y, tuple(np.zeros(x.size) for _ in own.covariates))
            mixing = by_variance(
                plan.places,
                pilot.predict(places)[2]["local_variance"],
                mixing.shape[1],
                plan.both_ends,
            )
            problem = replace(problem, mixing=frame.positions(*mixing))
        draws, probability = sample(problem, plan.chains, plan.warmup, plan.draws, [plan.seed, 0])
    found = stored(draws, mixing)
    found["beta"] = found["trend_coefficient"] @ trend.to_user.T
    watched = [
        *(found[name] for name in PARAMETERS[: problem.free]),
        *np.moveaxis(found["beta"], -1, 0),
    ]
    found["rhat"], found["ess"] = np.transpose(
        [diagnose(d) if np.ptp(d) else (np.nan, np.nan) for d in watched]
    )
    outlying = 1 - data.weight
    if student == plan.student:
        outlying[used] = probability
    found["heavy_tails"] = student
    settled = np.nanmax(found["rhat"]) <= MOST_RHAT and np.nanmin(found["ess"]) >= LEAST_ESS
    found |= {"outlier_probability": outlying, "weight": 1 - outlying, "observed": values}
    found["status"] = Status.ok if settled else Status.not_converged
    fitted, clean = Fitted(field_of(found), found, data.scale), outlying[used] <= 0.5
    return replace(fitted, calibration=unbiased_at(fitted, own.take(clean), data.values[clean]))
