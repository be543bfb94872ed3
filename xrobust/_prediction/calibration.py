"""Errors that follow the local roughness, from validation within the data.

A stationary model gives each accepted value an error e and a variance v when it is predicted from
the others. The local mean of e² / v is the factor by which the model's variances are multiplied, those
of the field and of the noise alike. On a grid with gaps, `gaps.py` refines that factor.

The mean of a back-transformed distribution is very sensitive to its variance and its shape. So the
transformed mean is then shifted, by the same amount for all but the best known places, until the
validated predictions have the mean of the values that they predict.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from .._core.geometry import Geometry
from .._core.mapping import Output, Stored
from . import gaps
from .distribution import Distribution, Scale
from .gaps import Disagreement, GapCorrection, GapTests, Hidden
from .windows import LocalMean, SiteWindows, Windows, usual_reach

#: A wider window's mean counts as this many sites in the narrowest.
PRIOR_COUNT = 4.0
#: The model's own variance counts as this many sites in the overall mean.
_MODEL_COUNT = 4.0
#: Errors over an estimated variance follow Student's t, with some 25 degrees of freedom for these windows.
#: Its 95% interval is as wide as a normal's of this much more variance. The model's own parameters,
#: about this many, were fitted to the same errors.
_ESTIMATED, _PARAMETERS = 1.1, 5
#: A value on a bound, such as no rain, says little of how the values beside it vary, and counts this much.
_COUNT_ON_BOUND = 0.25
#: No variance is multiplied by less than this share of the overall factor.
_LEAST_FACTOR = 1e-4
#: The shift is at most this many usual standard errors, and is found on about this many sites.
_GREATEST_SHIFT, _SHIFT_SITES = 1.0, 20_000
#: With fewer sites than this, gaps are validated in two rounds.
_TWICE_UNDER = 50_000


class Validation(NamedTuple):
    """On the transformed scale: values, their predictions from others, and the field's variance then."""

    points: np.ndarray
    values: np.ndarray
    mean: np.ndarray
    variance: np.ndarray
    nugget: float

    @property
    def explained(self) -> float:
        """The share of the values' variance that the predictions explain, or NaN if they are few."""
        if self.values.size < 50:
            return np.nan
        return float(1 - np.nanmean((self.values - self.mean) ** 2) / np.var(self.values))

    @property
    def errors(self) -> np.ndarray:
        """e / √v, which is NaN for a site that was not predicted."""
        total = np.maximum(self.variance, 0.0) + self.nugget
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(total > 0, (self.values - self.mean) / np.sqrt(total), np.nan)


#: From a mask of hidden sites to the validation in which no site is predicted from any of those.
Hiding = Callable[[np.ndarray], Validation]


@dataclass(frozen=True, eq=False)
class Roughness:
    """The standardised `errors` and the `values` at rows of positions. Sites with no error do not count.

    Far from all sites, the mean squared error is `overall`. `windows` suit the sites unless given.
    """

    points: np.ndarray
    errors: np.ndarray
    values: np.ndarray
    overall: float = 1.0
    windows: Windows | None = None
    scale: Scale = field(default_factory=Scale)

    @cached_property
    def _known(self) -> np.ndarray | slice:
        known = np.flatnonzero(np.isfinite(self.errors))
        if self.windows is None:
            return known[np.lexsort(self.points[known].T[::-1])]
        return known if known.size < self.errors.size else slice(None)

    @cached_property
    def _sites(self) -> SiteWindows:
        points = self.points[self._known]
        return SiteWindows(self.windows or Windows.over(points, usual_reach(points)), points)

    @property
    def _squares(self) -> tuple[np.ndarray, np.ndarray, float, float]:
        squares = np.maximum(self.errors[self._known] ** 2, _LEAST_FACTOR * self.overall)
        squares *= _ESTIMATED * (1 + _PARAMETERS / squares.size)
        on_bound = np.isin(self.values[self._known], self.scale.limits)
        return squares, np.where(on_bound, _COUNT_ON_BOUND, 1.0), self.overall, PRIOR_COUNT

    @cached_property
    def at(self) -> LocalMean:
        """f as a function of rows of positions."""
        return self._sites.mean_anywhere(*self._squares)

    def of_others(self) -> np.ndarray:
        """f at each site, from the other sites alone."""
        found, unknown = np.empty(self.errors.size), np.isnan(self.errors)
        found[self._known] = self._sites.mean_of_others(*self._squares)
        found[unknown] = self.at(self.points[unknown]) if unknown.any() else 0.0
        return found

    def disagreement(self, mean: float, variance: float) -> Disagreement:
        return Disagreement.of(self._sites, self.values[self._known], mean, variance)


@dataclass(frozen=True, eq=False)
class Calibration:
    """The mean is raised by `shift`, or by less where the standard error is under the `usual` one."""

    roughness: Roughness | None = None
    in_gaps: GapCorrection | None = None
    shift: float = 0.0
    usual: float = 1.0

    @property
    def errors(self) -> np.ndarray | None:
        return None if self.roughness is None else self.roughness.errors

    @property
    def stored(self) -> dict[str, Any]:
        return {
            "variance_factor": 1.0 if self.roughness is None else self.roughness.overall,
            "mean_shift": self.shift,
            "mean_shift_stderr": self.usual,
        }

    @classmethod
    def restored(cls, geometry: Geometry, scale: Scale, stored: Mapping[str, Any]) -> "Calibration":
        """From those of the `calibration_outputs` that a fit has, and its observed values."""
        stored, roughness = cls().stored | dict(stored), None
        if np.isfinite(errors := np.ravel(stored.get("standardized_error", np.nan))).any():
            values = scale.to_model(np.ravel(stored["observed"]))
            roughness = Roughness(
                geometry.points(), errors, values, float(stored["variance_factor"]), None, scale
            )
        return cls(roughness, None, float(stored["mean_shift"]), float(stored["mean_shift_stderr"]))

    @cached_property
    def _disagreement(self) -> Disagreement:
        assert self.roughness is not None and self.in_gaps is not None
        return self.roughness.disagreement(self.in_gaps.mean, self.in_gaps.variance)

    def factor(self, points: np.ndarray, mean: np.ndarray, total: np.ndarray) -> np.ndarray | float:
        """What multiplies the variances, where the model has this mean and this `total` variance."""
        if self.roughness is None:
            return 1.0
        local = self.roughness.at(points)
        if self.in_gaps is None:
            return local
        return self.in_gaps.factor(total, local, self._disagreement(points, mean))

    def distribution(
        self, scale: Scale, mean: np.ndarray, variance: np.ndarray, nugget: Any, factor: Any
    ) -> Distribution:
        """From a model's mean and its variances of the field and of the noise."""
        variance = np.maximum(variance, 0.0)
        stderr = np.sqrt((variance + nugget) * factor)
        if self.shift:
            mean = mean + self.shift * np.minimum(stderr / self.usual, 1.0)
        return Distribution(scale, mean, stderr, np.sqrt(variance * factor))

    def at(
        self, scale: Scale, points: np.ndarray, mean: np.ndarray, variance: np.ndarray, nugget: Any
    ) -> Distribution:
        """The same with the factor at rows of positions."""
        factor = self.factor(points, mean, np.maximum(variance, 0.0) + nugget)
        return self.distribution(scale, mean, variance, nugget, factor)


def calibration_outputs(geometry: Geometry | None, units: str) -> dict[str, Stored]:
    """What a fit stores of its calibration, with no `geometry` if it validates nothing.

    `units` are those of the transformed scale.
    """
    found = {
        "mean_shift": Stored(Output(), "shift that makes the back-transform unbiased", units),
        "mean_shift_stderr": Stored(Output(), "standard error under which the shift fades", units),
    }
    if geometry is not None:
        error = "validation error over the model's standard error, on the transformed scale"
        found["standardized_error"] = Stored(Output(geometry.shape), error, "1", geometry.dims)
        found["variance_factor"] = Stored(
            Output(), "factor of the variances far from all sites", "1"
        )
    return found


def calibrate(scale: Scale, found: Validation, trust_model: bool) -> Calibration:
    """Far from all sites the factor is one if the model was fitted to these values and is to be
    trusted, and otherwise the mean over all sites."""
    errors = found.errors
    known = np.isfinite(errors)
    if not errors[known].any():
        return Calibration()
    overall = (np.sum(errors[known] ** 2) + _MODEL_COUNT) / (known.sum() + _MODEL_COUNT)
    roughness = Roughness(
        found.points, errors, found.values, 1.0 if trust_model else float(overall), None, scale
    )
    if scale.transform.is_identity:
        return Calibration(roughness)
    validated = validated_with(Calibration(roughness), scale, found)
    return unbiased(Calibration(roughness), validated.take(known), found.values[known])


def validated_with(calibration: Calibration, scale: Scale, found: Validation) -> Distribution:
    """The distribution of each validated value, whose own error has no part in its factor."""
    factor = 1.0 if calibration.roughness is None else calibration.roughness.of_others()
    return calibration.distribution(scale, found.mean, found.variance, found.nugget, factor)


def with_gaps_validated(
    calibration: Calibration, hiding: Hiding, places: np.ndarray, missing: np.ndarray
) -> Calibration:
    """With the correction for gaps, if they and the sites are enough. Both are rows of (x, y)."""
    own = calibration.roughness
    if own is None or not gaps.has_gaps(len(places), len(missing)):
        return calibration
    moments = float(own.values.mean()), float(own.values.var())
    rounds = islice(gaps.moved_gaps(places, missing), gap_rounds(len(places)))
    tests = [gap_tests(own, hiding(h.mask), h, *moments) for h in rounds if h.mask.any()]
    return replace(calibration, in_gaps=GapCorrection.fitted(tests, *moments))


def gap_rounds(sites: int) -> int:
    return 2 if sites < _TWICE_UNDER else 1


def gap_tests(
    whole: Roughness, found: Validation, hidden: Hidden, mean: float, variance: float
) -> GapTests:
    """The errors at the hidden sites, beside what the other sites say of them."""
    rest = replace(whole, errors=np.where(hidden.mask, np.nan, found.errors))
    points, values, predicted, own = (part[hidden.mask] for part in found[:4])
    disagreement = rest.disagreement(mean, variance)(points, predicted)
    squares = (values - predicted) ** 2
    return GapTests(squares, own + found.nugget, rest.at(points), disagreement, hidden.weight)


def unbiased(calibration: Calibration, predicted: Distribution, values: np.ndarray) -> Calibration:
    """With the shift that gives the predictions the mean, in the data's units, of the `values`."""
    from scipy.optimize import brentq

    scale, some = predicted.scale, slice(None, None, -(-values.size // _SHIFT_SITES))
    predicted, wanted = predicted.take(some), scale.to_data(values[some]).mean()
    usual = float(np.median(predicted.stderr))
    if scale.transform.is_identity or not usual > 0:
        return calibration

    def bias(shift: float) -> float:
        moved = predicted.mean + shift * np.minimum(predicted.stderr, usual)
        return float(replace(predicted, mean=moved).moments()["prediction"].mean() - wanted)

    limit = _GREATEST_SHIFT
    if bias(-limit) >= 0:
        shift = -limit
    else:
        shift = limit if bias(limit) <= 0 else brentq(bias, -limit, limit, xtol=1e-9)
    return replace(calibration, shift=shift * usual, usual=usual)
