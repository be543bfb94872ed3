"""Screening one slice: from the values as observed to their weights."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.frame import Frame, unit_points
from .._core.regression import robust_regression
from .._covariance.model import Model
from .._covariance.reml import Reml
from .._prediction.transforms import Transform
from .._prediction.windows import SiteWindows, Windows
from .features import implausible, real_features
from .fills import fill_values, flat_values, is_flat
from .mixture import Judgement, Sample, judge
from .regions import cut_off_cells, cut_off_regions, far_from_neighbors
from .steps import NEIGHBORS, Neighbors, Steps, neighbor_medians

REJECT = ("values", "regions")
#: Fewer values than this are all accepted.
FEWEST_SITES = 6
#: A station is kriged from this many others, and a cell from the eight around it.
_STATION_NEIGHBORS = 16
_TREND_SITES = 20_000


@dataclass(frozen=True)
class Screen:
    """What is looked for. On a grid, thin stripes and specks are errors. With `regions`, so is any
    region that a jump cuts off."""

    frame: Frame
    on_grid: bool
    regions: bool = False

    def __call__(
        self,
        points: np.ndarray,
        values: np.ndarray,
        design: np.ndarray,
        symmetric: Transform,
        model: Model | None = None,
    ) -> np.ndarray:
        """The weights of finite values, judged on the `symmetric` scale, by `model` or a fitted one."""
        if values.size < FEWEST_SITES:
            return np.ones(values.size)
        near, sites, weight = self.neighbors(points), np.arange(values.size), np.zeros(values.size)
        barred = self._barred(points, values, design, near)
        if barred.any() and np.count_nonzero(~barred) >= FEWEST_SITES:
            sites = sites[~barred]
            near = self.neighbors(points[sites])
        points, values, design = points[sites], values[sites], design[sites]
        reach = near.reach * (np.ptp(points, axis=0).max() or 1.0)
        windows = SiteWindows(Windows.over(points, reach), points)
        residual = without_trend(symmetric.forward(values), design)
        sample = self.sample(points, values, residual, near, windows)
        weight[sites] = self.judged(sample, model).weight
        return weight

    def neighbors(self, points: np.ndarray) -> Neighbors:
        return Neighbors.among(
            unit_points(points), NEIGHBORS if self.on_grid else _STATION_NEIGHBORS
        )

    def sample(
        self,
        points: np.ndarray,
        observed: np.ndarray,
        residual: np.ndarray,
        near: Neighbors,
        windows: SiteWindows,
    ) -> Sample:
        tied, steps = is_flat(near.index, observed), Steps.to(near, residual, observed)
        return Sample(self.frame, points, residual, near.index, steps, tied, windows)

    def _barred(
        self, points: np.ndarray, values: np.ndarray, design: np.ndarray, near: Neighbors
    ) -> np.ndarray:
        """The sites that are rejected as whole regions, whatever their leave-one-out errors."""
        steps = Steps.to(near, values)
        barred = np.isin(values, fill_values(flat_values(near.index, values), steps, values))
        if self.regions and steps.unit > 0:
            residual = without_trend(values, design)
            barred |= cut_off_regions(
                unit_points(points), residual, Steps.to(near, residual, values)
            )
        return barred

    def suspects(self, sample: Sample) -> np.ndarray:
        """A few bad stations may make up most of one another's nearest, so wider circles count too."""
        if self.on_grid:
            return cut_off_cells(sample.steps)
        away = sample.values - neighbor_medians(sample.values, sample.neighbors)
        suspect = far_from_neighbors(sample.steps) | far_from_neighbors(
            replace(sample.steps, away=away)
        )
        return suspect | implausible(sample)

    def judged(self, sample: Sample, model: Model | None) -> Judgement:
        """With no model, one is fitted without the suspects, and again to all that is then accepted."""
        if sample.steps.unit == 0:
            return Judgement(np.ones(sample.values.size), sample.values)
        suspect = self.suspects(sample)
        found = judge(sample, model or pilot_model(sample, ~suspect), suspect)
        if model is None and ((found.weight <= 0.5) != suspect).any():
            suspect = found.weight <= 0.5
            found = judge(sample, pilot_model(sample, ~suspect), suspect)
        found.weight[real_features(sample, found, self.on_grid)] = 1.0
        return found


def pilot_model(sample: Sample, accepted: np.ndarray) -> Model:
    values = sample.values[accepted]
    reml = Reml(sample.frame).quick
    return reml.fit(sample.points[accepted], values, np.ones((values.size, 1))).model


def without_trend(values: np.ndarray, design: np.ndarray) -> np.ndarray:
    """The values less a robust regression, whose intercept is column 0 of the design."""
    return values - design @ robust_trend(design, values)


def robust_trend(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The coefficients of that regression. With too few values for it, only the median."""
    beta = np.zeros(design.shape[1])
    beta[0] = np.median(values)
    if design.shape[1] == 1 or values.size <= 2 * design.shape[1]:
        return beta
    step = -(-values.size // _TREND_SITES)
    return robust_regression(design[::step], values[::step], seed=0)
