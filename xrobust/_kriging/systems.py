"""Solving the kriging equations: over all sites at once, or over each target's nearest sites.

Both work on correlations. `noise` and the variances returned are shares of the model's variance,
and `values` has a column for each set of observations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._core.frame import Frame
from .._core.threads import thread_map
from .._covariance.model import Chart, Model, factorise
from .._kernels.neighborhoods import krige_locally

_LOCAL_BATCH = 2048
_PANELS = 12


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows of positions, with each site's noise, trend terms and values."""

    model: Model
    frame: Frame
    points: np.ndarray
    noise: np.ndarray
    design: np.ndarray
    values: np.ndarray


def _in_batches(
    solve: Callable[[slice, np.ndarray, np.ndarray], None], count: int, size: int, columns: int
) -> tuple[np.ndarray, np.ndarray]:
    mean, variance = np.empty((count, columns)), np.empty(count)
    parts = [slice(start, start + size) for start in range(0, count, size)]
    thread_map(lambda part: solve(part, mean[part], variance[part]), parts)
    return mean, variance


class GlobalSystem:
    """Universal kriging from every site. Trend terms that repeat others are left out."""

    def __init__(self, data: Observations) -> None:
        from scipy.linalg.lapack import dtrtri

        self.data = data
        self._chart = Chart.around(data.points, data.model, data.frame)
        self._unit = self._chart(data.points)
        factor = factorise(data.model.matrix(self._unit, self._unit), data.noise)
        self._whiten = dtrtri(factor, lower=True, overwrite_c=True)[0]
        self._centre = np.append(0.0, data.design[:, 1:].mean(axis=0))
        terms = self._whiten @ (data.design - self._centre)
        size = np.linalg.norm(self._whiten @ data.design, axis=0)
        norms = np.linalg.norm(terms, axis=0)
        norms[norms <= 1e-12 * size] = np.inf  # a constant covariate
        left, spread, right = np.linalg.svd(terms / norms, full_matrices=False)
        kept = spread > 1e-8
        self._basis = left[:, kept]  # the whitened terms, made orthonormal by `_rotate`
        self._rotate = right[kept].T / spread[kept] / norms[:, None]
        white = self._whiten @ data.values
        self._beta = self._basis.T @ white
        self._dual = self._whiten.T @ np.hstack([white - self._basis @ self._beta, self._basis])

    def predict(self, points: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n, columns = self.data.values.shape
        edges = np.unique(np.linspace(0, n, min(_PANELS, n // 64) + 2).astype(int))

        def solve(part: slice, mean: np.ndarray, variance: np.ndarray) -> None:
            cross = self.data.model.matrix(self._unit, self._chart(points[part]))
            terms = (design[part] - self._centre) @ self._rotate
            products = cross.T @ self._dual
            mean[:] = terms @ self._beta + products[:, :columns]
            variance[:] = 1 + np.sum((terms - products[:, columns:]) ** 2, axis=1)
            for start, stop in pairwise(
                edges
            ):  # NumPy has no triangular product that frees the GIL
                white = self._whiten[start:stop, :stop] @ cross[:stop]
                variance -= np.einsum("ij,ij->j", white, white)

        return _in_batches(solve, len(points), max(512, 2**18 // n), columns)

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each site from all the others, by the identity of Dubrule (1983)."""
        columns = self.data.values.shape[1]
        whole = np.einsum("ij,ij->j", self._whiten, self._whiten)
        precision = whole - np.sum(self._dual[:, columns:] ** 2, axis=1)
        precision[precision <= 1e-12 * whole] = (
            np.nan
        )  # the trend cannot be fitted without the site
        return self.data.values - self._dual[:, :columns] / precision[
            :, None
        ], 1 / precision - self.data.noise


class LocalSystem:
    """Universal kriging from the `count` sites nearest to each target."""

    def __init__(self, data: Observations, count: int) -> None:
        from scipy.spatial import cKDTree

        self.data, self.count = data, count
        self._tree = cKDTree(data.model.search_space(data.frame, data.points))

    def nearest(self, points: np.ndarray, count: int) -> np.ndarray:
        space = self.data.model.search_space(self.data.frame, points)
        return self._tree.query(space, k=count)[1].reshape(len(points), count)

    def others(self, sites: np.ndarray) -> np.ndarray:
        """The nearest neighbours of some of the sites themselves."""
        found = self.nearest(self.data.points[sites], self.count + 1)
        own = found == sites[:, None]
        own[:, -1] |= ~own.any(axis=1)  # more sites than that share the place
        return found[~own].reshape(sites.size, self.count)

    def solve(
        self, points: np.ndarray, design: np.ndarray, neighbors: Callable[[slice], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Predict from the sites that `neighbors` gives for each batch of targets."""
        data, tables = self.data, self.data.model.tables

        def solve(part: slice, mean: np.ndarray, variance: np.ndarray) -> None:
            sites = (data.points, data.noise, data.design, data.values)
            targets = (points[part], design[part], data.model.transforms(data.frame, points[part]))
            krige_locally(*tables, *sites, *targets, neighbors(part), mean, variance)

        return _in_batches(solve, len(points), _LOCAL_BATCH, data.values.shape[1])

    def predict(self, points: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.solve(points, design, lambda part: self.nearest(points[part], self.count))

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        sites = np.arange(len(self.data.points))
        return self.solve(self.data.points, self.data.design, lambda part: self.others(sites[part]))
