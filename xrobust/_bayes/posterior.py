"""Predicting from stored draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.threads import thread_map
from .._core.trend import Trend
from .._covariance.tables import radial_table
from .._kernels.predictive import Bases, fill_bases, log_scale, lost_variance
from .._prediction.predictor import Sites
from .chains import CLEAN_VARIANCE

#: A prediction averages over about this many of the draws.
_DRAWS = 500
_BATCH = 2048


@dataclass(frozen=True, eq=False)
class PosteriorField:
    """`stored` has the draws on (chain, draw, ...), and the knots as (knot, axis)."""

    trend: Trend
    margin: tuple[str, float]
    student: bool
    corrected: bool
    stored: Mapping[str, Any]

    @property
    def nugget(self) -> float:
        student = self.stored.get("heavy_tails", self.student)
        return float(np.mean(self.stored["nugget"])) * (CLEAN_VARIANCE if student else 1.0)

    def predict(self, sites: Sites) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        parts = thread_map(
            lambda s: self._summary(sites.take(slice(s, s + _BATCH))),
            range(0, sites.x.size, _BATCH),
        )
        mean, variance, lower, median, upper, local = np.hstack(parts)
        return (
            mean,
            variance,
            {"lower": lower, "median": median, "upper": upper, "local_variance": local},
        )

    def _summary(self, sites: Sites) -> np.ndarray:
        from scipy.special import ndtri

        stored, frame, n = self.stored, self.trend.frame, sites.x.size
        table, points = radial_table(*self.margin), frame.positions(sites.x, sites.y)
        design = self.trend.design(sites.x, sites.y, *sites.covariates)
        knots = frame.positions(*stored["knots"].T)
        mixing = (
            frame.positions(*stored["mixing_knots"].T)
            if "mixing_knots" in stored
            else np.empty((3, 0))
        )
        chosen = list(np.ndindex(stored["range"].shape))[:: -(-stored["range"].size // _DRAWS)]
        (means, correction, local), logs = np.empty((3, len(chosen), n)), np.empty(n)
        bases = Bases.empty(knots.shape[1], mixing.shape[1], n)
        for row, draw in enumerate(chosen):
            fill_bases(table, points, knots, mixing, float(stored["range"][draw]), bases)
            variance, nu, state = float(stored["variance"][draw]), 0.0, np.empty(0)
            if mixing.size:
                nu, state = (
                    float(stored["mixing_variance"][draw]),
                    np.array(stored["mixing_state"][draw], float),
                )
            log_scale(bases, nu, state, logs)
            lost_variance(bases, nu, variance * self.corrected, correction[row])
            local[row] = variance * np.exp(2 * logs)
            field = np.sqrt(local[row]) * (stored["field_state"][draw] @ bases.field)
            means[row] = design @ stored["trend_coefficient"][draw] + field
        deviates = ndtri(
            np.random.default_rng(0).permutation(np.arange(0.5, len(chosen))) / len(chosen)
        )
        quantiles = np.quantile(
            means + np.sqrt(correction) * deviates[:, None], [0.025, 0.5, 0.975], axis=0
        )
        return np.array(
            [
                means.mean(axis=0),
                means.var(axis=0) + correction.mean(axis=0),
                *quantiles,
                local.mean(axis=0),
            ]
        )
