"""Screening a part of an evenly spaced grid, for rasters that are too large to hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.frame import Frame
from .._covariance.model import Model
from .._covariance.reml import Reml
from .._prediction.transforms import Transform
from .._prediction.windows import SiteWindows, Windows
from .mixture import Sample
from .screen import Screen
from .steps import Neighbors, cell_points
from .thresholds import THRESHOLDS

#: The windows of the local spread, in cells. They start from the grid's corner, and reach no further
#: than a tile's halo, so that the tiles leave no seam.
WINDOWS = Windows(np.zeros(2), np.sqrt(2) * np.array([8.0, 4.0, 2.0, 1.0]))
_SCREEN = Screen(Frame(), on_grid=True)


@dataclass(frozen=True, eq=False)
class Cells:
    """The values of some cells, what covariates explain of them on the `symmetric` scale, and the
    row and column of the first."""

    values: np.ndarray
    explained: np.ndarray | float
    origin: tuple[int, ...]
    symmetric: Transform

    def sample(self) -> Sample | None:
        """None if the values are too few or too alike to be judged."""
        known = np.isfinite(self.values)
        if known.sum() <= THRESHOLDS.fewest_in_region:
            return None
        points = cell_points(self.values) + np.array([*self.origin[::-1], 0])
        residual = (self.symmetric.forward(self.values) - self.explained)[known]
        near, windows = Neighbors.of_cells(known), SiteWindows(WINDOWS, points)
        found = _SCREEN.sample(points, self.values[known], residual, near, windows)
        return found if found.steps.unit > 0 else None

    def weights(self, model: Model | None) -> np.ndarray:
        known = np.isfinite(self.values)
        weight = np.where(known, 1.0, np.nan)
        if model is not None and (sample := self.sample()) is not None:
            weight[known] = _SCREEN.judged(sample, model).weight
        return weight


def model_of_cells(patches: Sequence[Cells]) -> Model | None:
    """The model by which all cells are judged, with its range in cells, from a few patches."""
    points, values = [], []
    for sample in filter(None, (patch.sample() for patch in patches)):
        accepted = ~_SCREEN.suspects(sample)
        points.append(sample.points[accepted])
        values.append(sample.values[accepted] - np.median(sample.values))
    if not points:
        return None
    joined = np.concatenate(values)
    return Reml(Frame()).quick.fit(np.vstack(points), joined, np.ones((joined.size, 1))).model
