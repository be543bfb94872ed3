"""Predicting from the values that a fit stores. A fresh fit and a reopened one take this same path."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.threads import thread_map
from .._core.trend import Trend
from .._prediction.predictor import Sites
from .bisquare import Bisquares
from .cholesky import Cholesky
from .lattice import Lattice

#: The steps (rows, columns) from a node to those with which its covariance is stored.
PARTNERS = ((0, 0), (0, 1), (1, 0), (1, 1), (1, -1))
#: Each pair of a cell's corners, and the partner under which the first stores their covariance.
_PAIRS = ((0, 1, 1), (2, 3, 1), (0, 2, 2), (1, 3, 2), (0, 3, 3), (1, 2, 4))
_BATCH_VALUES = 2**20


def store_covariances(inverse: Cholesky, nodes: np.ndarray) -> np.ndarray:
    """The covariance of each node with its `PARTNERS`, which is all that a prediction needs."""
    found = np.zeros((*nodes.shape, len(PARTNERS)))
    ny, nx = nodes.shape
    for k, (dy, dx) in enumerate(PARTNERS):
        own = np.s_[: ny - dy, max(-dx, 0) : nx - max(dx, 0)]
        other = nodes[dy:, max(dx, 0) : nx + min(dx, 0)]
        entries = inverse.ordering.entries_at(nodes[own].ravel(), other.ravel())
        found[(*own, k)] = inverse.store[entries].reshape(other.shape)
    return found


@dataclass(frozen=True, eq=False)
class Surface:
    """A trend plus basis functions.

    Their coefficients are ``trend_coefficient + trend_factor @ z`` and ``coefficient -
    coefficient_loading @ z + e``, for white z and an e with `coefficient_covariance`.
    """

    basis: Lattice | Bisquares
    trend: Trend
    stored: Mapping[str, Any]

    @property
    def nugget(self) -> float:
        return float(self.stored["nugget"])

    def predict(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        width = self.trend.size * 4 + (0 if isinstance(self.basis, Lattice) else self.basis.size)
        size = max(1, _BATCH_VALUES // width)
        parts = thread_map(
            lambda s: self._predict(sites.take(slice(s, s + size))), range(0, sites.x.size, size)
        )
        mean, variance = map(np.concatenate, zip(*parts, strict=True))
        return mean, variance

    def _predict(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        stored = self.stored
        if isinstance(self.basis, Lattice):
            mean, variance, loading = self._on_lattice(self.basis, sites)
        else:
            values = self.basis.at(sites.x, sites.y)
            mean, loading = values @ stored["coefficient"], values @ stored["coefficient_loading"]
            variance = np.einsum("ij,ij->i", values @ stored["coefficient_covariance"], values)
        design = self.trend.design(sites.x, sites.y, *sites.covariates)
        from_trend = np.sum((design @ stored["trend_factor"] - loading) ** 2, axis=1)
        return mean + design @ stored["trend_coefficient"], variance + from_trend

    def _on_lattice(
        self, lattice: Lattice, sites: Sites
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        first, weights, beyond = lattice.corners(sites.x, sites.y)
        row, column = np.divmod(first[:, None] + lattice.corner_steps, lattice.x.size)
        mean = np.sum(weights * self.stored["coefficient"][row, column], axis=1)
        loading = np.einsum("ij,ijk->ik", weights, self.stored["coefficient_loading"][row, column])
        covariance = self.stored["coefficient_covariance"][row, column]
        variance = np.sum(weights**2 * covariance[..., 0], axis=1)
        for a, b, partner in _PAIRS:
            variance += 2 * weights[:, a] * weights[:, b] * covariance[:, a, partner]
        # Beyond the lattice's margin, what the data say fades into the prior.
        total = np.sum(self.stored["variance"])
        fade = np.exp(-beyond * total / (2 * self.stored["variance"] @ self.stored["range"]))
        return fade * mean, fade**2 * variance + (1 - fade**2) * total, fade[:, None] * loading
