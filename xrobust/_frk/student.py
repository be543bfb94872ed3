"""Fitting the sparse model to one slice, by Newton steps on the restricted likelihood."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.frame import unit_points
from .._core.results import Status
from .._core.threads import counted, serial_blas
from .._prediction.calibration import Validation
from .._prediction.predictor import Sites
from .._screening.steps import Neighbors, Steps
from .cholesky import Cholesky, Rows
from .lattice import Lattice
from .likelihood import Data, Parameters, Posterior
from .prior import Prior, prior_on
from .surface import store_covariances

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
    lattice: Lattice, sites: Sites, values: np.ndarray, terms: np.ndarray
) -> dict[str, Any] | Status:
    """The stored values and two kinds of `validation`, for orthonormal `terms`, or why there are none."""
    if values.size < FEWEST_SITES + terms.shape[1]:
        return Status.too_few_data
    start, points = terms.T @ values / values.size, lattice.frame.points(sites.x, sites.y)
    residual = values - terms @ start
    unit = Steps.to(Neighbors.among(unit_points(points)), residual, values).unit
    if unit <= 1e-12 * np.median(np.abs(values)):
        return Status.degenerate
    prior = prior_on(lattice)
    basis = lattice.basis(sites.x, sites.y, prior.ordering.rank, prior.ordering.size)
    data = Data(basis, Rows.of(basis, prior.ordering), terms, np.clip(residual / unit, -_FAR, _FAR))
    try:
        with serial_blas:
            parameters, posterior, settled = _maximise(prior, data)
    except np.linalg.LinAlgError:
        return Status.degenerate
    nodes, nugget = prior.ordering.rank[lattice.nodes], unit**2 * parameters.nugget
    azimuth, ratio = parameters.anisotropy

    def validation(posterior: Posterior) -> Validation:
        error, variance = posterior.leave_one_out()
        return Validation(points, values, values - unit * error, unit**2 * variance, nugget)

    def hiding(hidden: np.ndarray) -> Validation:
        """It overwrites the posterior's factor, which is by then no longer needed."""
        shares, extra = np.ones(hidden.size), np.where(hidden, np.inf, 0.0)
        with serial_blas:
            return validation(Posterior(prior, data, parameters, shares, extra, store))

    store = posterior.inverse
    return {
        "coefficient": unit * posterior.mean[nodes],
        "coefficient_covariance": unit**2 * store_covariances(posterior.inverse, nodes),
        "coefficient_loading": unit * posterior.loadings[nodes],
        "trend_coefficient": start + unit * posterior.beta,
        "trend_factor": unit * posterior.factor,
        "nugget": nugget,
        "variance": unit**2 * parameters.variances,
        "range": lattice.spacing / parameters.kappas / np.sqrt(ratio),
        "azimuth": azimuth,
        "ratio": ratio,
        "validation": (validation(posterior), hiding),
        "status": Status.ok if settled else Status.not_converged,
    }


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


def _maximise(prior: Prior, data: Data) -> tuple[Parameters, Posterior, bool]:
    n, store, guide = data.values.size, Cholesky(prior.ordering), _Guide.of(prior, data.values)
    parameters, last = Parameters(guide.centre), np.zeros(guide.centre.size)
    trust = np.full(last.size, _STRIDE)
    for count in counted(_MOST_STEPS, usual=7):
        posterior = Posterior(prior, data, parameters, np.ones(n), np.zeros(n), store)
        step, gain = guide.step(parameters.vector, posterior, trust)
        settled = gain < 0.1 + _GAIN * n
        if settled or count + 1 == _MOST_STEPS:
            break
        # A parameter that swings to and fro gets less room, and one that keeps its course more.
        swinging = (step * last < 0) & (np.abs(step) > 0.5 * np.abs(last))
        trust = np.where(
            swinging, np.maximum(0.7 * np.abs(step), 0.03), np.minimum(2 * trust, _STRIDE)
        )
        parameters, last = Parameters(parameters.vector + step), step
    return parameters, posterior, settled
