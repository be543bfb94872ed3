"""A partially collapsed Gibbs sampler for the predictive process.

The model, its symbols and the coordinates ψ are in `predictive`. A sweep has five moves, of which the
first two have the field u and the trend β integrated out.

1. (σ², τ², ν, g) | ρ, ω, by Hamiltonian Monte Carlo in ψ. With p ~ N(0, I) and the inverse mass matrix
   S'S, a leapfrog step of size h is  p += h S ∇ / 2,  ψ += h S'p,  p += h S ∇ / 2.  Many data fix the
   product s a'u far better than either factor, so that g could hardly move if u were held.
2. ψ | ω on the line ψ + t d, by slice sampling. d is the regression of ψ on log ρ, so the other
   parameters follow the range. Only this move needs new bases.
3. (u, β) | ψ, ω ~ N(Q⁻¹ Z'Wy, Q⁻¹), which gives the errors e.
4. τ² | e, σ², ρ, ν, by slice sampling with ω integrated out, so that eᵢ / √Dᵢ is Student's t. Given ω,
   the outliers' scales would hold the nugget still.
5. ωᵢ | eᵢ, Dᵢ = (k + eᵢ² / Dᵢ) / χ²(k + 1), for k degrees of freedom.

Normal noise needs only the first three.
"""

from typing import NamedTuple

import numpy as np

from .policy import kernel
from .predictive import (
    FREEDOM,
    LENGTH,
    MIXING,
    NUGGET,
    RANGE,
    VARIANCE,
    Bases,
    Model,
    Point,
    combine,
    dot,
    fill_bases,
    gradient,
    log_posterior,
    lost_variance,
    set_variances,
)

_MOST_SHRINKS = 60
#: A trajectory's length in standard deviations, about a quarter of an orbit, and its most steps.
_TRAJECTORY, _MOST_LEAPS = 1.6, 8
#: The warm-up moves the logarithm of the leapfrog step by this gain towards this acceptance rate.
_GAIN, _ACCEPTANCE, _LONGEST_LEAP = 0.15, 0.8, 1.0


class Tuning(NamedTuple):
    """What the warm-up learns."""

    root: np.ndarray  #: S, with a row for each coordinate that the Hamiltonian move changes
    leapfrog: np.ndarray  #: the mean size of a leapfrog step, as one element
    range_window: np.ndarray  #: the window of the range's slice move, as a vector in ψ
    nugget_window: np.ndarray  #: that of the nugget's, as a vector in θ


class Record(NamedTuple):
    """What a run of sweeps leaves."""

    draws: np.ndarray  #: rows of (θ, u, β, g)
    psi: np.ndarray  #: ψ at the start of each sweep
    gradients: np.ndarray  #: the gradient there
    outlying: np.ndarray  #: each site's count of errors beyond three scales


@kernel
def _set_range(psi: np.ndarray, model: Model, bases: Bases) -> None:
    fill_bases(
        model.table, model.sites, model.knots, model.mixing_knots, np.exp(psi[LENGTH]), bases
    )


@kernel
def start_at(theta: np.ndarray, psi: np.ndarray, model: Model, bases: Bases, point: Point) -> None:
    """Put a chain at θ."""
    psi[LENGTH], psi[MIXING] = theta[RANGE], theta[MIXING]
    _set_range(psi, model, bases)
    nu = np.exp(theta[MIXING]) if len(bases.mixing) else 0.0
    lost_variance(bases, nu, model.correction, point.lost)
    set_variances(psi, theta, point.lost, model.straightened)


@kernel
def _hamiltonian(
    psi: np.ndarray,
    level: float,
    force: np.ndarray,
    model: Model,
    bases: Bases,
    point: Point,
    root: np.ndarray,
    size: float,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Move 1, from the log posterior `level` and its gradient `force`.

    Returns the new log posterior, and the probability with which the move was accepted.
    """
    moved, force = psi.copy(), force.copy()
    momentum, velocity = np.empty(len(root)), np.empty(psi.size)
    for j in range(momentum.size):
        momentum[j] = rng.standard_normal()
    before, there = level - dot(momentum, momentum) / 2, level
    for _ in range(int(min(np.ceil(_TRAJECTORY / size), _MOST_LEAPS))):
        for j in range(momentum.size):
            momentum[j] += size / 2 * dot(root[j], force)
        combine(root, momentum, velocity)
        for j in range(psi.size):
            moved[j] += size * velocity[j]
        there = log_posterior(moved, model, bases, point)
        if there == -np.inf:
            return level, 0.0
        gradient(moved, model, bases, point, force)
        for j in range(momentum.size):
            momentum[j] += size / 2 * dot(root[j], force)
    gain = there - dot(momentum, momentum) / 2 - before
    acceptance = np.exp(min(gain, 0.0)) if np.isfinite(gain) else 0.0
    if rng.random() >= acceptance:
        return level, acceptance
    for j in range(psi.size):
        psi[j] = moved[j]
    return there, acceptance


@kernel
def _nugget_posterior(theta: np.ndarray, residual: np.ndarray, model: Model, point: Point) -> float:
    """log p(log τ² | all but ω), up to a constant. Leaves D in `point`."""
    total = ((theta[NUGGET] - model.prior[0, NUGGET]) / model.prior[1, NUGGET]) ** 2
    variance, nugget = np.exp(theta[VARIANCE]), np.exp(theta[NUGGET])
    for i in range(residual.size):
        point.noise[i] = noise = nugget + variance * point.lost[i]
        total += np.log(noise) + (FREEDOM + 1) * np.log(1 + residual[i] ** 2 / (FREEDOM * noise))
    return -total / 2


@kernel
def _slice(
    x: np.ndarray,
    window: np.ndarray,
    level: float,
    residual: np.ndarray,
    model: Model,
    bases: Bases,
    point: Point,
    rng: np.random.Generator,
) -> None:
    """Slice sampling of x by shrinking a window placed at random. `point` is left at the new x.

    With errors in `residual`, x is θ and this is move 4. With none, x is ψ and it is move 2. `level`
    is the log density at the start, to which the last attempt returns.
    """
    start, floor, low = x.copy(), level + np.log(rng.random()), -rng.random()
    high = low + 1
    for attempt in range(_MOST_SHRINKS + 1):
        t = low + (high - low) * rng.random() if attempt < _MOST_SHRINKS else 0.0
        for j in range(x.size):
            x[j] = start[j] + t * window[j]
        if residual.size:
            level = _nugget_posterior(x, residual, model, point)
        else:
            _set_range(x, model, bases)
            level = log_posterior(x, model, bases, point)
        if level > floor:
            return
        low, high = (t, high) if t < 0 else (low, t)


@kernel
def _draw_coefficients(factor: np.ndarray, rng: np.random.Generator, out: np.ndarray) -> None:
    """Move 3: R⁻¹ (R'⁻¹ Z'Wy + white noise), from the bordered factor."""
    k = out.size
    for i in range(k - 1, -1, -1):
        value = factor[i, k] + rng.standard_normal() - dot(factor[i][i + 1 : k], out[i + 1 :])
        out[i] = value / factor[i, i]


@kernel
def _residuals(
    coefficients: np.ndarray, model: Model, bases: Bases, point: Point, out: np.ndarray
) -> None:
    """e = y − x'β − σ s a'u."""
    m, field = len(bases.field), np.empty(out.size)
    combine(bases.field, coefficients[:m], field)
    combine(model.rows, coefficients[m:], out)
    for i in range(out.size):
        scale = np.exp(point.theta[VARIANCE] / 2 + point.log_scale[i])
        out[i] = model.rows[-1, i] - out[i] - scale * field[i]


@kernel
def _draw_t_scales(residual: np.ndarray, point: Point, rng: np.random.Generator) -> None:
    """Move 5."""
    for i in range(residual.size):
        square = residual[i] ** 2 / point.noise[i]
        point.t_scale[i] = (FREEDOM + square) / rng.chisquare(FREEDOM + 1)


@kernel
def advance(
    psi: np.ndarray,
    model: Model,
    bases: Bases,
    point: Point,
    tuning: Tuning,
    tune: bool,
    rng: np.random.Generator,
    record: Record,
) -> None:
    """Make a sweep for each row of `record`. With `tune`, adapt the leapfrog step on the way."""
    k, residual = len(point.factor) - 1, np.empty(point.noise.size)
    for index in range(len(record.draws)):
        draw, force = record.draws[index], record.gradients[index]
        for j in range(psi.size):
            record.psi[index, j] = psi[j]
        level = log_posterior(psi, model, bases, point)
        gradient(psi, model, bases, point, force)
        size = tuning.leapfrog[0] * (0.7 + 0.6 * rng.random())
        level, acceptance = _hamiltonian(
            psi, level, force, model, bases, point, tuning.root, size, rng
        )
        if tune:
            size = tuning.leapfrog[0] * np.exp(_GAIN * (acceptance - _ACCEPTANCE))
            tuning.leapfrog[0] = min(size, _LONGEST_LEAP)
        _slice(psi, tuning.range_window, level, residual[:0], model, bases, point, rng)
        _draw_coefficients(point.factor, rng, draw[4 : 4 + k])
        _residuals(draw[4 : 4 + k], model, bases, point, residual)
        if model.student:
            level = _nugget_posterior(point.theta, residual, model, point)
            _slice(point.theta, tuning.nugget_window, level, residual, model, bases, point, rng)
            set_variances(psi, point.theta, point.lost, model.straightened)
            _draw_t_scales(residual, point, rng)
        for i in range(residual.size):
            record.outlying[i] += residual[i] ** 2 > 9 * point.noise[i]
        for j in range(4):
            draw[j] = point.theta[j]
        for j in range(4, psi.size):
            draw[k + j] = psi[j]
