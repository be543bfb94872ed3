"""Judging each value by its leave-one-out error, its neighbours' support and the roughness nearby."""

from collections.abc import Callable, Sequence

import numpy as np

from .._core.regression import MAD_TO_SD
from .._kriging.screening import clean_probability, damped, neighbor_medians
from .blocks import Steps

#: The degrees of freedom of the noise on accepted values, which costs 2% of efficiency if it is normal.
FREEDOM = 8.0
#: The leave-one-out error, in local standard errors, that halves a weight.
CUTOFF = 4.0
#: An error counts for at most this many times the step to neighbours that agree with the value.
_SUPPORT = 2.5
#: A coarser window's roughness counts as this many sites in a finer one.
_PULL = 8.0
#: The most deviations with which one site counts towards the roughness, and the least roughness.
_CAP, _LEAST_SCALE = 4.0, 0.8

#: From a number at each site to its weighted sum over the other sites nearby.
Window = Callable[[np.ndarray], np.ndarray]


class Weights:
    """Each site's probability of being clean, and its noise under that and under Student's t."""

    def __init__(self, windows: Sequence[Window], steps: Steps, *marks: np.ndarray) -> None:
        """`windows` come widest first, and `marks` are those of `cut_off`."""
        suspect, block, self._cliff = marks
        self._steps, self._block, self._rounds = steps, block, 0
        self._windows = windows
        self.clean, self.shares = np.where(suspect, 0.0, 1.0), np.ones(suspect.size)
        self.extra = np.where(suspect, np.inf, 0.0)

    @property
    def reported(self) -> np.ndarray:
        return self.clean / np.maximum(self.shares, 1.0)

    @property
    def mean_share(self) -> float:
        return float(np.average(self.shares, weights=self.clean))

    def update(self, error: np.ndarray, field: np.ndarray, nugget: float, fitted: bool) -> float:
        """Judge each value by its leave-one-out `error` and `field` variance. Returns the mean change.

        Suspects stay out until the parameters are about `fitted`. Under a variance that is still
        too high they would be let in, and would then keep it high.
        """
        self._rounds += fitted or self._rounds > 0
        variance = field + nugget
        t = np.abs(error) / np.sqrt(variance)
        local = neighbor_medians(t, self._steps.neighbors)
        t /= np.maximum(self._roughness(t), np.minimum(local, _CAP))
        support = np.where(self._cliff, 0.0, self._steps.support(self.clean > 0.5))
        t = np.minimum(t, _SUPPORT * support)
        before = self.clean
        barred = self._block if self._rounds else before == 0
        self.clean = damped(
            before, np.where(barred, 0.0, clean_probability(t, CUTOFF)), self._rounds
        )
        with np.errstate(divide="ignore"):
            self.extra = variance * (1 / self.clean - 1)
        # The noise's expected square, over the nugget, has only its own share of the error.
        square = 1 + nugget / variance * (np.minimum(t, FREEDOM) ** 2 - 1)
        self.shares = (FREEDOM + np.where(support < 1, np.minimum(square, 1), square)) / (
            FREEDOM + 1
        )
        return float(np.abs(self.clean - before).mean()) if self._rounds else np.inf

    def _roughness(self, t: np.ndarray) -> np.ndarray:
        """The root mean square error of accepted sites nearby, drawn towards that further away."""
        overall = max(MAD_TO_SD * np.median(t[self.clean > 0.5]), _LEAST_SCALE)
        squares = self.clean * np.minimum(t, _CAP * overall) ** 2
        found = np.full(t.size, overall**2)
        for window in self._windows:
            total, count = window(squares), window(self.clean)
            found = (np.maximum(total, 0) + _PULL * found) / (count + _PULL)
        return np.maximum(np.sqrt(found), overall)
