"""Drawing residuals towards their neighbourhoods, and choosing how far by cross-validation."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.trend import Trend
from .._covariance.model import Model
from .._kriging.kriger import Kriger
from .._prediction.predictor import Sites
from .modelling import Modeller
from .neighborhoods import Boxes

#: The smoothings among which "auto" chooses.
SMOOTHINGS = (0.0, 0.1, 0.2, 0.4, 0.8, 1.5, 3.0)
_FOLDS, _NEIGHBORS = 5, 24
#: The choice is made at about this many sites.
_CHOICE_SITES = 4000


@dataclass(frozen=True, eq=False)
class Smoother:
    """Equations 2.3.5 and 2.3.6: a residual keeps the share score^power, and the rest is its box's
    median of what is `expected`. `index` numbers the `sites` among those of the boxes."""

    flat: Trend
    modeller: Modeller
    boxes: Boxes
    index: np.ndarray
    sites: Sites
    residual: np.ndarray
    expected: np.ndarray
    score: np.ndarray

    def _centre(self, present: np.ndarray | slice) -> np.ndarray:
        """The boxes' medians of the `present` sites, and the residual itself where there is none."""
        expected = np.full(self.boxes.geometry.size, np.nan)
        expected[self.index[present]] = self.expected[present]
        centre = self.boxes(expected.reshape(1, *self.boxes.geometry.shape))[0].ravel()[self.index]
        return np.where(np.isfinite(centre + self.score), centre, self.residual)

    @cached_property
    def _centre_of_all(self) -> np.ndarray:
        return self._centre(slice(None))

    @cached_property
    def _folds(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each fold's mask, and the medians without it. With it, smoothing would seem to help, since
        each value would have crept into its neighbours."""
        fold = np.random.default_rng(0).permutation(self.index.size) % _FOLDS
        return [(fold == k, self._centre(fold != k)) for k in range(_FOLDS)]

    def kept(self, power: float) -> np.ndarray:
        """The share of each residual that stays. An untested one stays whole."""
        return np.nan_to_num(self.score, nan=1.0) ** power

    def smoothed(self, power: float, centre: np.ndarray | None = None) -> np.ndarray:
        kept = self.kept(power)
        return kept * self.residual + (1 - kept) * (
            self._centre_of_all if centre is None else centre
        )

    def validated(self, power: float, model: Model, wanted: np.ndarray) -> np.ndarray:
        """The mean and the variance at the `wanted` sites from the other folds, and NaN elsewhere."""
        found = np.full((2, self.index.size), np.nan)
        for held, centre in self._folds:
            if (held & wanted).any():
                others, values = self.sites.take(~held), self.smoothed(power, centre)[~held]
                kriger = Kriger.of(self.flat, model, others, values, _NEIGHBORS)
                found[:, held & wanted] = kriger.predict(self.sites.take(held & wanted))
        return found

    def best_power(self, clean: np.ndarray, reference: tuple[Sites, np.ndarray] | None) -> float:
        """The least smoothing that predicts the reference, or else the `clean` residuals as they were
        observed, within a standard error of the best."""
        squares = np.array(list(self._errors(clean, reference))) ** 2
        excess = squares - squares[np.argmin(squares.mean(axis=1))]
        good = excess.mean(axis=1) <= excess.std(axis=1) / np.sqrt(excess.shape[1])
        return SMOOTHINGS[int(np.argmax(good))]

    def _errors(
        self, clean: np.ndarray, reference: tuple[Sites, np.ndarray] | None
    ) -> Iterator[np.ndarray]:
        tests = clean & (np.arange(clean.size) % -(-clean.size // _CHOICE_SITES) == 0)
        for power in SMOOTHINGS:
            model = self.modeller(smoothed := self.smoothed(power))
            if reference is None:
                yield (self.validated(power, model, tests)[0] - self.residual)[tests]
            else:
                kriger = Kriger.of(self.flat, model, self.sites, smoothed, None)
                yield kriger.predict(reference[0])[0] - reference[1]
