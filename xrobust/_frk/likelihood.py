"""The posterior at given parameters, with the restricted likelihood's gradient and information."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .cholesky import Cholesky, Rows
from .prior import Level, Prior


@dataclass(frozen=True)
class Parameters:
    """One vector: log ν, for each level log variance, log κ and two of anisotropy, and last γ.

    A row of a cell with k times the usual number of sites has the noise variance ν k^γ.
    """

    vector: np.ndarray

    @property
    def nugget(self) -> float:
        return float(np.exp(self.vector[0]))

    @property
    def crowding(self) -> float:
        return float(self.vector[-1])

    @property
    def variances(self) -> np.ndarray:
        return np.exp(self.vector[1:-1:4])

    @property
    def kappas(self) -> np.ndarray:
        return np.exp(self.vector[2::4])

    def coefficients(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """Those of K's four matrices, and their derivatives by log κ and by the anisotropy.

        H is the exponential of [[a, b], [b, -a]], which has determinant one.
        """
        square, (a, b) = self.kappas[level] ** 2, self.vector[4 * level + 3 : 4 * level + 5]
        r = max(np.hypot(a, b), 1e-4)
        cosh, sinc = np.cosh(r), np.sinh(r) / r
        turn = np.array([0, a, -a, b])
        common = sinc * np.array([0, 1, 1, 0]) + (cosh - sinc) / r**2 * turn
        slopes = [
            [2 * square, 0, 0, 0],
            a * common + [0, sinc, -sinc, 0],
            b * common + [0, 0, 0, sinc],
        ]
        return np.array([square, cosh, cosh, 0]) + sinc * turn, np.array(slopes)

    @property
    def anisotropy(self) -> tuple[np.ndarray, np.ndarray]:
        """Each level's azimuth of the major range, and minor over major range."""
        a, b = self.vector[3::4], self.vector[4::4]
        return (90 - np.degrees(np.arctan2(b, a)) / 2) % 180, np.exp(-np.hypot(a, b))


@dataclass(frozen=True, eq=False)
class Data:
    """The rows of the regression: the basis, the trend's terms, the values, and log k."""

    basis: sparse.csr_array
    rows: Rows
    terms: np.ndarray
    values: np.ndarray
    log_crowd: np.ndarray


class _LevelState:
    """A level's share of the prior precision, (K own)' diag(weights) (K own)."""

    def __init__(self, level: Level, parameters: Parameters, index: int) -> None:
        self.level = level
        self.coefficients, self.slopes = parameters.coefficients(index)
        self.weights = 1 / (
            4 * np.pi * self.coefficients[0] * parameters.variances[index] * level.mass
        )
        self.data = self.coefficients @ level.row_values
        self.operator = Cholesky(level.ordering)
        self.operator.store[level.entries] = self.coefficients @ level.values
        self.logdet = np.log(self.weights).sum() + 2 * self.operator.factorise()

    def effects(self, mean: np.ndarray) -> np.ndarray:
        """-Q⁻¹ dQ η for log variance, log κ and the anisotropy, as changes of the finest unknowns."""
        level, mass = self.level, self.level.mass[:, None]
        field = level.own @ mean
        white = level.rows.matrix(self.data) @ mean / level.mass
        changed = [
            np.column_stack([part @ v for part in level.parts]) @ self.slopes.T
            for v in (field, white)
        ]
        found = -self.operator.solve(changed[0] + mass * self.operator.solve(changed[1]))
        found[:, 0] += 2 * field
        return level.spread @ np.column_stack([field, found])

    def slope(self, inverse: Cholesky, columns: np.ndarray) -> np.ndarray:
        """The likelihood's derivatives by the same four. `columns` complete the second moment."""
        level, rows = self.level, self.level.rows
        products = inverse.times(rows, self.data) * np.repeat(self.weights, np.diff(rows.indptr))
        fields = level.own @ columns
        applied = [part @ fields for part in level.parts]
        white = self.weights[:, None] * np.tensordot(self.coefficients, applied, 1)
        moments = level.row_values @ products + [np.vdot(white, part) for part in applied]
        self.operator.invert()
        traces = level.values @ (self.operator.store[level.entries] * (2 - level.diagonal))
        by_variance = (self.coefficients @ moments - level.mass.size) / 2
        return np.append(by_variance, self.slopes @ (traces - moments) + [2 * by_variance, 0, 0])


class Posterior:
    """The unknowns are ``mean - loadings @ z + e`` and the trend's coefficients ``beta + factor @ z``,
    for white z and an e whose covariance's entries are in `inverse`. If it is `informed`, it has the
    likelihood's `information`.
    """

    def __init__(
        self,
        prior: Prior,
        data: Data,
        parameters: Parameters,
        store: Cholesky,
        informed: bool = True,
    ) -> None:
        self.data = data
        self.precision = np.exp(-parameters.crowding * data.log_crowd) / parameters.nugget
        self._levels = [_LevelState(level, parameters, i) for i, level in enumerate(prior.levels)]
        store.store[:] = 0.0
        store.add(data.rows, data.basis.data, self.precision)
        for state in self._levels:
            store.add(state.level.rows, state.data, state.weights)
        logdet = store.factorise()
        if not np.isfinite(logdet):
            raise np.linalg.LinAlgError("the posterior precision is singular to rounding")

        both = np.column_stack([data.terms, data.values])
        white = store.whiten(data.basis.T @ (self.precision[:, None] * both))
        smoothed = store.unwhiten(white)
        left = both - data.basis @ smoothed
        # X'V⁻¹X as a sum of squares, which stays positive however small the nugget is.
        gram = left.T @ (self.precision[:, None] * left)
        for state in self._levels:
            rough = state.level.rows.matrix(state.data) @ smoothed
            gram += rough.T @ (state.weights[:, None] * rough)
        root = np.linalg.cholesky(
            gram[:-1, :-1] + 1e-12 * np.diag(gram.diagonal()[:-1]) + 1e-30 * np.eye(len(gram) - 1)
        )
        self.factor = np.linalg.inv(root).T
        score = self.factor.T @ gram[:-1, -1]
        self.beta = self.factor @ score
        self.loadings = smoothed[:, :-1] @ self.factor
        self.mean = smoothed[:, -1] - self.loadings @ score
        self._trend = left[:, :-1] @ self.factor
        self.residual = left[:, -1] - self._trend @ score
        logdet += 2 * np.log(root.diagonal()).sum() - sum(state.logdet for state in self._levels)
        self.log_likelihood = (
            np.log(self.precision).sum() - logdet - gram[-1, -1] + score @ score
        ) / 2

        if informed:
            self.information = self._average_information(store)
        store.invert()
        self.inverse = store
        own = np.add.reduceat(
            store.times(data.rows, data.basis.data) * data.basis.data, data.rows.indptr[:-1]
        )
        self.variance = own + np.sum(self._trend**2, axis=1)

    def _average_information(self, factor: Cholesky) -> np.ndarray:
        """That of Gilmour, Thompson and Cullis (1995), which needs one solve and no traces."""
        changes = np.hstack([state.effects(self.mean) for state in self._levels])
        effects = np.column_stack(
            [self.residual, self.data.basis @ changes, self.data.log_crowd * self.residual]
        )
        weighted = self.precision[:, None] * effects
        white, trend = factor.whiten(self.data.basis.T @ weighted), self._trend.T @ weighted
        return (effects.T @ weighted - white.T @ white - trend.T @ trend) / 2

    @cached_property
    def gradient(self) -> np.ndarray:
        """The gradient of the restricted log-likelihood."""
        columns = np.column_stack([self.mean, self.loadings])
        by_noise = (self.precision * (self.residual**2 + self.variance) - 1) / 2
        by_levels = [state.slope(self.inverse, columns) for state in self._levels]
        return np.hstack([by_noise.sum(), *by_levels, by_noise @ self.data.log_crowd])
