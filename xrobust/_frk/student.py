"""Fitting the sparse model to one slice: Newton steps on the parameters, with reweighting between."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.regression import MAD_TO_SD, robust_regression
from .._core.results import Status
from .._core.threads import counted, serial_blas
from .._kriging.predictor import Sites
from .._kriging.screening import clean_probability, damped
from .blocks import Steps, cut_off
from .cholesky import Cholesky, Rows
from .lattice import Lattice
from .likelihood import Data, Parameters, Posterior
from .prior import Prior, prior_on
from .surface import store_covariances

FEWEST_SITES = 12
#: The degrees of freedom of the noise on accepted values, which costs 2% of efficiency if it is normal.
FREEDOM = 8.0
#: The leave-one-out error, in local standard errors, that halves a weight.
CUTOFF = 4.0
#: An error counts for at most this many times the step to neighbours that agree with the value.
_SUPPORT = 2.5
#: A coarser window's roughness counts as this many sites in a finer one.
_PULL = 8.0
#: The most deviations with which one site counts towards the roughness, and the least roughness.
_CAP, _LEAST_SCALE = 4.0, 0.8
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
        _Weights(prior, sites, steps, *cut_off(points, values - terms @ start, steps))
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


class _Weights:
    """Each site's probability of being clean, and its noise under that and under Student's t."""

    def __init__(self, prior: Prior, sites: Sites, steps: Steps, *marks: np.ndarray) -> None:
        suspect, block, self._cliff = marks
        self._steps, self._block, self._rounds = steps, block, 0
        self._windows = [level.lattice.basis(sites.x, sites.y) for level in prior.levels[:0:-1]]
        self.clean, self.shares = np.where(suspect, 0.0, 1.0), np.ones(suspect.size)
        self.extra = np.where(suspect, np.inf, 0.0)

    @property
    def reported(self) -> np.ndarray:
        return self.clean / np.maximum(self.shares, 1.0)

    @property
    def mean_share(self) -> float:
        return float(np.average(self.shares, weights=self.clean))

    def update(self, posterior: Posterior, nugget: float, fitted: bool) -> float:
        """Judge each value by its leave-one-out error. Returns the mean change of weight.

        Suspects stay out until the parameters are about `fitted`. Under a variance that is still
        too high they would be let in, and would then keep it high.
        """
        self._rounds += fitted or self._rounds > 0
        error, field = posterior.leave_one_out()
        variance = field + nugget
        t = np.abs(error) / np.sqrt(variance)
        local = np.median(t[self._steps.neighbors], axis=1)
        t /= np.maximum(self._roughness(t), np.minimum(local, _CAP))
        support = np.where(self._cliff, 0.0, self._steps.support(self.clean > 0.5))
        t = np.minimum(t, _SUPPORT * support)
        before = self.clean
        barred = self._block if self._rounds else before == 0
        self.clean = damped(
            before, np.where(barred, 0.0, clean_probability(t, CUTOFF)), self._rounds
        )
        with np.errstate(divide="ignore"):
            self.extra = variance * (1 / self.clean - 1)
        # The noise's expected square, over the nugget, has only its own share of the error.
        square = 1 + nugget / variance * (np.minimum(t, FREEDOM) ** 2 - 1)
        self.shares = (FREEDOM + np.where(support < 1, np.minimum(square, 1), square)) / (
            FREEDOM + 1
        )
        return float(np.abs(self.clean - before).mean()) if self._rounds else np.inf

    def _roughness(self, t: np.ndarray) -> np.ndarray:
        """The root mean square error of accepted sites nearby, drawn towards that further away."""
        overall = max(MAD_TO_SD * np.median(t[self.clean > 0.5]), _LEAST_SCALE)
        squares = self.clean * np.minimum(t, _CAP * overall) ** 2
        found = np.full(t.size, overall**2)
        for basis in self._windows:
            own = np.asarray(basis.multiply(basis).sum(axis=1))
            total, count = (basis @ (basis.T @ v) - own * v for v in (squares, self.clean))
            found = (np.maximum(total, 0) + _PULL * found) / (count + _PULL)
        return np.maximum(np.sqrt(found), overall)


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
    prior: Prior, data: Data, weights: _Weights | None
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
            weights.update(posterior, parameters.nugget, gain < 1 + 20 * _GAIN * n or count > 8)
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
