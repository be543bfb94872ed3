"""Fitting the sparse model to one slice: Newton steps on the parameters, with reweighting between."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._core.regression import robust_regression
from .._core.results import Status
from .._core.threads import counted, serial_blas
from .._prediction.predictor import Sites
from .blocks import Steps, cut_off
from .cholesky import Cholesky, Rows
from .lattice import Lattice
from .likelihood import Data, Parameters, Posterior
from .prior import Prior, prior_on
from .surface import store_covariances
from .weights import Weights, Window

FEWEST_SITES = 12
_MOST_STEPS, _STRIDE = 40, 1.5
#: How far, in logarithms, variances and κ may stray from their start at a cost of one deviation.
_LOOSE, _TIGHT = 4.0, 1.0
#: Values further than this many steps from the trend are clipped, so that no square overflows.
_FAR = 1e9
#: The least variance, in logarithms of squared steps.
_LEAST = -9.0
#: A step that promises less log-likelihood than this for each value is not worth taking.
_GAIN = 1e-3


def fit_lattice(
    lattice: Lattice, robust: bool, sites: Sites, values: np.ndarray, terms: np.ndarray
) -> dict[str, Any] | Status:
    """The surface's stored values, for orthonormal `terms`, or the reason why there are none."""
    if values.size < FEWEST_SITES + terms.shape[1]:
        return Status.too_few_data
    step = -(-values.size // 20_000)
    start = (
        robust_regression(terms[::step], values[::step], seed=0)
        if robust
        else terms.T @ values / values.size
    )
    points = lattice.frame.points(sites.x, sites.y)
    points = np.round(
        (points - points[0]) / lattice.spacing, 5
    )  # so that ties fall alike in any units
    steps = Steps.between(points, values - terms @ start)
    if steps.unit <= 1e-12 * np.median(np.abs(values)):
        return Status.degenerate
    prior = prior_on(lattice)
    basis = lattice.basis(sites.x, sites.y, prior.ordering.rank, prior.ordering.size)
    scaled = np.clip((values - terms @ start) / steps.unit, -_FAR, _FAR)
    data = Data(basis, Rows.of(basis, prior.ordering), terms, scaled)
    weights = (
        Weights(_windows(prior, sites), steps, *cut_off(points, values - terms @ start, steps))
        if robust
        else None
    )
    try:
        with serial_blas:
            parameters, posterior, settled = _maximise(prior, data, weights)
    except np.linalg.LinAlgError:
        return Status.degenerate
    nodes, unit = prior.ordering.rank[lattice.nodes], steps.unit
    azimuth, ratio = parameters.anisotropy
    return {
        "coefficient": unit * posterior.mean[nodes],
        "coefficient_covariance": unit**2 * store_covariances(posterior.inverse, nodes),
        "coefficient_loading": unit * posterior.loadings[nodes],
        "trend_coefficient": start + unit * posterior.beta,
        "trend_factor": unit * posterior.factor,
        "nugget": unit**2 * parameters.nugget * (weights.mean_share if weights else 1.0),
        "variance": unit**2 * parameters.variances,
        "range": lattice.spacing / parameters.kappas / np.sqrt(ratio),
        "azimuth": azimuth,
        "ratio": ratio,
        "weight": weights.reported if weights else np.ones(values.size),
        "status": Status.ok if settled else Status.not_converged,
    }


def _windows(prior: Prior, sites: Sites) -> list[Window]:
    """The coarser levels' functions serve as windows."""

    def others(basis: Any, own: np.ndarray, values: np.ndarray) -> np.ndarray:
        return basis @ (basis.T @ values) - own * values

    bases = [level.lattice.basis(sites.x, sites.y) for level in prior.levels[:0:-1]]
    return [partial(others, b, np.asarray(b.multiply(b).sum(axis=1))) for b in bases]


@dataclass(frozen=True)
class _Guide:
    """A weak Gaussian prior on the parameters, which is also their start, and hard limits."""

    centre: np.ndarray
    precision: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, prior: Prior, values: np.ndarray) -> "_Guide":
        count = len(prior.levels)
        total = max(float(np.var(values)), 0.5)
        spacing = np.log([level.spacing for level in prior.levels])
        extent = np.log(max(prior.lattice.shape))
        variances = np.linspace(np.log(min(total / count, 0.5)), np.log(total / count), count)
        most = np.log(1e3 * total)

        def vector(nugget: float, variance: Any, kappa: Any, anisotropy: float) -> np.ndarray:
            return np.append(
                nugget, np.transpose(np.broadcast_arrays(variance, kappa, anisotropy, anisotropy))
            )

        longest = np.clip(-extent - 1, -5 - spacing, -1 - spacing)
        return cls(
            vector(np.log(0.1), variances, np.log(0.5) - spacing, 0.0),
            vector(_LOOSE, _LOOSE, np.full(count, _TIGHT), _TIGHT / 2) ** -2.0,
            vector(_LEAST, _LEAST, longest, -2.0),
            vector(most, most, np.log(2) - spacing, 2.0),
        )

    def step(
        self, vector: np.ndarray, posterior: Posterior, trust: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The Newton step within `trust` and the limits, and the gain that it promises."""
        from scipy.optimize import lsq_linear

        slope = posterior.slope - self.precision * (vector - self.centre)
        spread, axes = np.linalg.eigh(posterior.information + np.diag(self.precision))
        root = np.sqrt(np.maximum(spread, self.precision.min()))
        bounds = (
            np.maximum(self.lower - vector, -trust) - 1e-12,
            np.minimum(self.upper - vector, trust),
        )
        step = lsq_linear(root[:, None] * axes.T, axes.T @ slope / root, bounds, method="bvls").x
        return step, float(slope @ step - np.sum((root * (axes.T @ step)) ** 2) / 2)


def _maximise(
    prior: Prior, data: Data, weights: Weights | None
) -> tuple[Parameters, Posterior, bool]:
    n, store = data.values.size, Cholesky(prior.ordering)
    guide = _Guide.of(prior, data.values[weights.clean > 0] if weights else data.values)
    parameters, last = Parameters(guide.centre), np.zeros(guide.centre.size)
    trust = np.full(last.size, _STRIDE)
    for count in counted(_MOST_STEPS, usual=7):
        shares, extra = (weights.shares, weights.extra) if weights else (np.ones(n), np.zeros(n))
        posterior = Posterior(prior, data, parameters, shares, extra, store)
        step, gain = guide.step(parameters.vector, posterior, trust)
        change = (
            weights.update(
                *posterior.leave_one_out(),
                parameters.nugget,
                gain < 1 + 20 * _GAIN * n or count > 8,
            )
            if weights
            else 0.0
        )
        settled = gain < 0.1 + _GAIN * n and change < 5e-4 + 0.2 / n
        if settled or count + 1 == _MOST_STEPS:
            break
        # A parameter that swings to and fro gets less room, and one that keeps its course more.
        swinging = (step * last < 0) & (np.abs(step) > 0.5 * np.abs(last))
        trust = np.where(
            swinging, np.maximum(0.7 * np.abs(step), 0.03), np.minimum(2 * trust, _STRIDE)
        )
        parameters, last = Parameters(parameters.vector + step), step
    return parameters, posterior, settled
