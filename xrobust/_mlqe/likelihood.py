"""Each replicate's Gaussian likelihood at one correlation, exactly or by Vecchia's approximation.

The variance is left out, because it can be profiled from these sums alone.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg

from .._core.threads import thread_map
from .._covariance import tables
from .._covariance.families import FAMILIES
from .._covariance.model import Model, Shape, factorise
from .._covariance.simulation import coarse_to_fine, earlier_neighbors
from .._kernels.vecchia import add_sites

_BATCH = 512


@dataclass(frozen=True)
class Layout:
    """The free parameters: log range, log smoothness unless it is fixed, and nugget over variance."""

    family: str
    smoothness: float | None
    nugget: bool

    @property
    def size(self) -> int:
        return 1 + (self.smoothness is None) + self.nugget

    def model(self, theta: np.ndarray, variance: float = 1.0) -> Model:
        shape = Shape(
            self.family, float(np.exp(theta[0])), self.smoothness or float(np.exp(theta[1]))
        )
        return Model(variance, variance * float(theta[-1]) if self.nugget else 0.0, shape)

    def tables(self, theta: np.ndarray) -> np.ndarray:
        """The correlation, and its derivatives by all but the nugget."""
        builders = [
            tables.radial_table,
            tables.range_derivative_table,
            tables.smoothness_derivative_table,
        ]
        margin = self.model(theta).first.margin
        return np.array([build(*margin) for build in builders[: 2 + (self.smoothness is None)]])

    def power(self, smoothness: float) -> float:
        """The power of the range in kappa."""
        return 2 * (
            smoothness if FAMILIES[self.family].smoothness is None else min(smoothness, 1.0)
        )


@dataclass(frozen=True)
class Evaluation:
    """Sums for each replicate. Parameter 0 is the log variance, and the others are those of `Layout`.

    At variance s the score is (quadratic / s - trace) / 2, and the information is divided by s.
    """

    theta: np.ndarray
    logdet: np.ndarray
    quadratic: np.ndarray
    trace: np.ndarray
    information: np.ndarray

    @property
    def sites(self) -> np.ndarray:
        return self.trace[:, 0]


class Likelihood(Protocol):
    layout: Layout

    def __call__(self, theta: np.ndarray) -> Evaluation: ...


class Exact:
    """One factorisation serves all replicates. Gaps are taken out of its inverse by Schur complements."""

    def __init__(self, layout: Layout, points: np.ndarray, values: np.ndarray) -> None:
        from scipy.spatial.distance import cdist

        self.layout, self._squares = layout, cdist(points, points, "sqeuclidean")
        missing = np.isnan(values)
        self._values, self._sites = np.where(missing, 0.0, values), (~missing).sum(axis=0)
        groups: dict[bytes, list[int]] = {}
        for replicate in np.flatnonzero(missing.any(axis=0)).tolist():
            groups.setdefault(missing[:, replicate].tobytes(), []).append(replicate)
        self._gaps = [
            (np.flatnonzero(missing[:, group[0]]), np.array(group)) for group in groups.values()
        ]
        self._ever = np.flatnonzero(missing.any(axis=1))

    def __call__(self, theta: np.ndarray) -> Evaluation:
        model, m = self.layout.model(theta), self._values.shape[1]
        scaled = self._squares / model.first.range**2
        correlation, *changes = (tables.read(table, scaled) for table in self.layout.tables(theta))
        factor = factorise(correlation, model.nugget + model.noise_floor)
        logdet = np.full(m, 2 * np.log(factor.diagonal()).sum())
        lower = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
        inverse = lower + lower.T
        np.fill_diagonal(inverse, lower.diagonal())
        traces = [np.vdot(inverse, change) for change in changes] + [
            inverse.trace()
        ] * self.layout.nugget
        trace = np.column_stack([self._sites, np.tile(traces, (m, 1))])

        inverses = [np.linalg.inv(inverse[np.ix_(gap, gap)]) for gap, _ in self._gaps]
        part = inverse[:, self._ever]
        sandwiches = [part.T @ product for product in self._changed(changes, part)]
        for (gap, group), small in zip(self._gaps, inverses, strict=True):
            at = np.ix_(*[np.searchsorted(self._ever, gap)] * 2)
            logdet[group] -= np.linalg.slogdet(small)[1]
            trace[group, 1:] -= [np.vdot(small, sandwich[at]) for sandwich in sandwiches]

        def solve(columns: np.ndarray) -> np.ndarray:
            """Each column times the inverse for its replicate's own sites, with zero in its gaps."""
            found = inverse @ columns
            for (gap, group), small in zip(self._gaps, inverses, strict=True):
                found[:, group] -= inverse[gap].T @ (small @ found[np.ix_(gap, group)])
            return found

        solved = solve(self._values)
        effects = np.array([self._values, *self._changed(changes, solved)])
        products = np.einsum("anm,bnm->mab", effects, [solved, *map(solve, effects[1:])])
        return Evaluation(theta, logdet, products[:, :, 0], trace, products / 2)

    def _changed(self, changes: list[np.ndarray], columns: np.ndarray) -> list[np.ndarray]:
        return [change @ columns for change in changes] + [columns] * self.layout.nugget


class Vecchia:
    """Each site is conditioned on its nearest earlier ones, in an order from coarse to fine."""

    def __init__(
        self, layout: Layout, points: np.ndarray, values: np.ndarray, neighbors: int, seed: int
    ) -> None:
        order = coarse_to_fine(points, np.random.default_rng(seed))
        self.layout, self._points, self._values = (
            layout,
            points[order],
            np.ascontiguousarray(values[order]),
        )
        self._neighbors = np.vstack(
            [found for _, found in earlier_neighbors(self._points, neighbors)]
        )
        self._sites = np.isfinite(values).sum(axis=0)

    def __call__(self, theta: np.ndarray) -> Evaluation:
        model, (n, m) = self.layout.model(theta), self._values.shape
        shared = (self.layout.tables(theta), model.nugget + model.noise_floor, self.layout.nugget)
        points, size = self._points / model.first.range, max(_BATCH, n // 64)

        def add(start: int) -> np.ndarray:
            sums = np.zeros((theta.size + 3, theta.size + 1, m))
            add_sites(
                *shared, points, self._neighbors, self._values, start, min(start + size, n), sums
            )
            return sums

        sums = np.moveaxis(np.sum(thread_map(add, range(0, n, size)), axis=0), -1, 0)
        information = sums[:, 2:] + np.tril(sums[:, 2:], -1).transpose(0, 2, 1)
        trace = np.column_stack([self._sites, sums[:, 0, 1:]])
        return Evaluation(theta, sums[:, 0, 0], sums[:, 1], trace, information)
