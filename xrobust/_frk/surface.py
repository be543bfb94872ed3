"""Predicting from the values that a fit stores. A fresh fit and a reopened one take this same path."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core.threads import thread_map
from .._core.trend import Trend
from .._kernels.bilinear import evaluate
from .._prediction.predictor import Sites
from .bisquare import Bisquares
from .cholesky import Cholesky
from .lattice import Lattice

#: The steps (rows, columns) from a node to those with which its covariance is stored.
PARTNERS = ((0, 0), (0, 1), (1, 0), (1, 1), (1, -1))
_BATCH_VALUES = 2**18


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

    @classmethod
    def from_rotated(
        cls, basis: Lattice | Bisquares, trend: Trend, rotation: np.ndarray, found: dict[str, Any]
    ) -> "Surface":
        """From what was `found` for the trend's terms times `rotation`, which may drop some."""
        found, dropped = dict(found), rotation.shape[0] - rotation.shape[1]
        for name in ("trend_factor", "coefficient_loading"):
            found[name] = np.pad(found[name], [(0, 0)] * (found[name].ndim - 1) + [(0, dropped)])
        for name in ("trend_factor", "trend_coefficient"):
            found[name] = rotation @ found[name]
        found["beta"] = trend.to_user @ found["trend_coefficient"]
        found["beta_stderr"] = np.linalg.norm(trend.to_user @ found["trend_factor"], axis=1)
        return cls(basis, trend, found)

    def refined(self, lattice: Lattice) -> "Surface":
        """The same on a lattice whose functions span this one's. Errors at adjacent nodes of a finer
        one count as perfectly correlated."""
        assert isinstance(self.basis, Lattice)
        if lattice is self.basis:
            return self
        x, y = (v.ravel() for v in np.meshgrid(lattice.x, lattice.y))
        mean, variance, loading = self._on_lattice(self.basis, Sites(x, y))
        stderr = np.sqrt(np.maximum(variance, 0.0)).reshape(lattice.shape)
        partners = [stderr * np.roll(stderr, np.negative(step), (0, 1)) for step in PARTNERS]
        found = {
            "coefficient": mean.reshape(lattice.shape),
            "coefficient_covariance": np.stack(partners, axis=-1),
            "coefficient_loading": loading.reshape(*lattice.shape, -1),
        }
        return Surface(lattice, self.trend, {**self.stored, **found})

    @property
    def nugget(self) -> float:
        return float(self.stored["nugget"])

    def predict(self, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        width = self.trend.size * 4 + (0 if isinstance(self.basis, Lattice) else self.basis.size)
        size = max(1, _BATCH_VALUES // width)
        parts = thread_map(
            lambda s: self._predict(sites.take(slice(s, s + size))),
            range(0, max(sites.x.size, 1), size),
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
        loading -= np.dot(design, stored["trend_factor"])
        variance = np.maximum(variance, 0.0) + np.einsum("ij,ij->i", loading, loading)
        return mean + np.dot(design, stored["trend_coefficient"]), variance

    @cached_property
    def _on_nodes(self) -> list[np.ndarray]:
        names = ("coefficient", "coefficient_covariance", "coefficient_loading")
        return [np.require(self.stored[name], float, ["C", "W"]) for name in names]

    def _on_lattice(
        self, lattice: Lattice, sites: Sites
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (mean, variance), loading = (
            np.empty((2, sites.x.size)),
            np.empty((sites.x.size, self.trend.size)),
        )
        coefficient, covariance, loadings = self._on_nodes
        place = lattice.place(sites.x, sites.y)
        evaluate(*place, coefficient, covariance, loadings, mean, variance, loading)
        if (beyond := lattice.beyond(sites.x, sites.y)) is None:
            return mean, variance, loading
        # Beyond the lattice's margin, what the data say fades into the prior.
        total = np.sum(self.stored["variance"])
        fade = np.exp(-beyond * total / (2 * self.stored["variance"] @ self.stored["range"]))
        return fade * mean, fade**2 * variance + (1 - fade**2) * total, fade[:, None] * loading


class Surfaces(NamedTuple):
    """A fit's `own` surface, and the `whole` one, which has the finest level even if the detail takes
    its place."""

    own: Surface
    whole: Surface
