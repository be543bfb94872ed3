"""Errors inside the gaps of a grid, calibrated on gaps that are cut for the purpose.

Leaving out one cell shows how rough the ground is from cell to cell. It does not show what a wider gap
hides, such as a shore. So the real gaps are moved onto the data, and what they hide is predicted with
the same model. Then the factor of the model's variance v is fitted to their errors as

    log factor = c₀ + c₁ log f + c₂ log(d / v) + c₃ log(v / v₀).

Here f is the local mean of the squared standardised leave-one-out errors, d the local mean squared
difference between the values and the prediction, which is large where the sides of a gap disagree,
and v₀ the usual variance in these tests. The fit is a regression for the 95% quantile of the errors, drawn
towards log factor = log f. In gaps that are wider than any tested, the correction fades to that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from .windows import LocalMean, SiteWindows

#: Gaps are validated if there are this many values, and this many gaps for each.
FEWEST_SITES, _FEWEST_GAPS = 1000, 0.01
#: The least and the greatest share of the sites that is hidden, with at most this many copies of the gaps.
_HIDDEN, _MOST_COPIES = (0.12, 0.35), 6
#: What lies deeper in a gap than this share of the grid's side is not copied.
_DEEPEST = 1 / 12
#: Multiples of this move spread evenly over the grid.
_MOVE = np.array([0.7548776662, 0.5698402910])
#: A wider window counts as this many sites in d.
_PRIOR_COUNT = 0.1
#: The coefficients where the tests tell nothing, and the deviations of their normal prior.
_PRIOR = np.array([0.0, 1.0, 0.0, 0.0])
_PRIOR_DEVIATION = np.array([0.5, 0.4, 0.3, 0.3])
_LEVEL, _LOG_Z95_SQUARED = 0.95, 2 * np.log(1.959963984540054)
_MOST_TESTS = 40_000


class Hidden(NamedTuple):
    """The mask of the hidden sites, and for each of those the share that it is of an independent test."""

    mask: np.ndarray
    weight: np.ndarray


def has_gaps(sites: int, gaps: int) -> bool:
    return sites >= FEWEST_SITES and gaps >= _FEWEST_GAPS * sites


def moved_gaps(places: np.ndarray, gaps: np.ndarray) -> Iterator[Hidden]:
    """The sites that the gaps cover once they are moved, for ever new moves.

    Both are rows of (x, y). What is moved out at one edge of their bounding box comes in at the other.
    """
    from scipy.spatial import cKDTree

    gaps = gaps[np.lexsort(gaps.T)]
    both = np.vstack([places, gaps])
    low, size = both.min(axis=0), np.ptp(both, axis=0)
    both = ((both - low) / np.where(size > 0, size, 1.0)).round(9)
    places, gaps = np.split(both, [len(places)])
    everywhere, sites = (cKDTree(part, balanced_tree=False) for part in (both, places))
    step = np.median(everywhere.query(places[:: -(-len(places) // 500)], [2])[0]) or 1.0
    depth = np.append(np.zeros(len(places)), sites.query(gaps, distance_upper_bound=_DEEPEST)[0])
    copied = (depth > 0) & (depth < np.inf)
    copies = int(np.clip(np.ceil(_HIDDEN[0] / max(copied.mean(), 1e-9)), 1, _MOST_COPIES))
    for start in count(1, copies):
        reached = np.zeros(len(places))
        for move in range(start, start + copies):
            found = everywhere.query((places + move * _MOVE) % 1)[1]
            reached = np.maximum(reached, np.where(copied[found], depth[found], 0.0))
        mask = (reached > 0) & (np.cumsum(reached > 0) <= _HIDDEN[1] * len(places))
        yield Hidden(mask, np.minimum(step / reached[mask], 1.0))


@dataclass(frozen=True, eq=False)
class Disagreement:
    """d as a function of position and prediction. Values are counted from `floor`."""

    floor: float
    mean: LocalMean
    square: LocalMean

    @classmethod
    def of(
        cls, windows: SiteWindows, values: np.ndarray, mean: float, variance: float
    ) -> "Disagreement":
        """Far from all sites, the values have that `mean` and `variance`."""
        floor, ones = min(float(values.min(initial=mean)), mean), np.ones(values.size)
        values, mean = values - floor, mean - floor
        return cls(
            floor,
            windows.mean_anywhere(values, ones, mean, _PRIOR_COUNT),
            windows.mean_anywhere(values**2, ones, mean**2 + variance, _PRIOR_COUNT),
        )

    def __call__(self, points: np.ndarray, prediction: np.ndarray) -> np.ndarray:
        mean = self.mean(points)
        return (
            np.maximum(self.square(points) - mean**2, 0.0) + (prediction - self.floor - mean) ** 2
        )


class GapTests(NamedTuple):
    """For hidden sites: the squared error, v, f, d, and the share of an independent test."""

    square: np.ndarray
    variance: np.ndarray
    roughness: np.ndarray
    disagreement: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True, eq=False)
class GapCorrection:
    """The coefficients, the least, usual and greatest v of the tests, and the values' own moments."""

    coefficients: np.ndarray
    least: float
    usual: float
    most: float
    mean: float
    variance: float

    @classmethod
    def fitted(cls, parts: list[GapTests], mean: float, variance: float) -> "GapCorrection | None":
        tests = GapTests(*np.hstack([np.empty((len(GapTests._fields), 0)), *parts]))
        usable = np.flatnonzero(np.isfinite(tests.square) & (tests.variance > 0))
        if not usable.size:
            return None
        tests = GapTests(*(part[usable[:: -(-usable.size // _MOST_TESTS)]] for part in tests))
        least, usual, most = np.quantile(tests.variance, [0.02, 0.5, 0.98])
        blank = cls(_PRIOR, least, usual, most, mean, variance)
        terms = blank._terms(tests.variance, tests.roughness, tests.disagreement)
        wanted = np.log(tests.square / tests.variance + 1e-12) - _LOG_Z95_SQUARED
        return replace(blank, coefficients=_quantile_regression(terms, wanted, tests.weight))

    def _terms(
        self, variance: np.ndarray, roughness: np.ndarray, disagreement: np.ndarray
    ) -> np.ndarray:
        tested = np.clip(variance, self.least, self.most)
        terms = np.ones((_PRIOR.size, variance.size))
        terms[1], terms[3] = roughness, tested / self.usual
        terms[2] = disagreement / np.maximum(variance, self.least) + 0.01
        np.log(terms[1:], out=terms[1:])
        return terms.T

    def factor(
        self, variance: np.ndarray, roughness: np.ndarray, disagreement: np.ndarray
    ) -> np.ndarray:
        correction = self._terms(variance, roughness, disagreement) @ (self.coefficients - _PRIOR)
        factor = roughness * np.exp(correction * self.most / np.maximum(variance, self.most))
        # No error need be wider than that of guessing any value of the scene, or of the sides.
        return np.minimum(factor, 2 * (self.variance + disagreement) / np.maximum(variance, 1e-300))


def _quantile_regression(terms: np.ndarray, wanted: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Newton's method on the pinball loss, smoothed by a logistic function, plus the prior.

    The loss is scaled by the density of log χ² at its 95% quantile over 0.95 × 0.05, which makes it a
    log-likelihood for normal errors.
    """
    from scipy.special import expit

    width, weight, precision = 0.1, 2.4 * weight, _PRIOR_DEVIATION**-2.0

    def loss(coefficients: np.ndarray) -> float:
        above = (wanted - terms @ coefficients) / width
        pinball = width * (np.logaddexp(0, above) - (1 - _LEVEL) * above)
        return float(weight @ pinball + precision @ (coefficients - _PRIOR) ** 2 / 2)

    coefficients = _PRIOR.copy()
    for _ in range(50):
        above = expit((wanted - terms @ coefficients) / width)
        slope = precision * (coefficients - _PRIOR) - terms.T @ (weight * (above - (1 - _LEVEL)))
        curvature = (terms.T * (weight * above * (1 - above) / width)) @ terms + np.diag(precision)
        step, before = np.linalg.solve(curvature, -slope), loss(coefficients)
        if -slope @ step < 1e-12:
            break
        while loss(coefficients + step) > before and np.abs(step).max() > 1e-9:
            step /= 2
        coefficients += step
    return coefficients
