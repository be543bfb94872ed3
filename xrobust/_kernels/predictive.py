"""The predictive process with a log-Gaussian scale mixture: its posterior and the gradient.

At site i, with the trend's terms xᵢ,

    yᵢ = xᵢ'β + σ sᵢ aᵢ'u + eᵢ,       u ~ N(0, I),   β ~ N(0, I / TREND_PRECISION),
    log sᵢ = ν / 4 − √ν bᵢ'g / 2,     g ~ N(0, I),
    eᵢ ~ N(0, ωᵢ Dᵢ),                 Dᵢ = τ² + σ² cᵢ,
    cᵢ ∝ exp(ν) − |aᵢ|² exp(ν (1 + |bᵢ|²) / 2).

aᵢ = L⁻¹ rᵢ is the site's correlations with the m knots of the field, whitened by the Cholesky factor
of those among the knots, and bᵢ is the same for the q mixing knots. Both depend on the range ρ. sᵢ is
the paper's 1 / √λ. σ² cᵢ is the variance that the knots lose (Finley et al., 2009, and Proposition 3.2
of Lizarazo Osorio and Fonseca). The t scale ωᵢ is inverse gamma for Student noise, and otherwise one.

θ = log(σ², ρ, τ², ν) has independent normal priors. With no mixing knots, ν is zero.

Many data fix the mean of D, and the correction's share in it, far better than σ², τ² or ν. Those lie
on a curved ridge, which is nearly straight in the coordinates that the sampler uses:

    ψ = (log ρ,  log(σ² κ / τ²),  log(τ² + σ² mean c),  log ν,  g),     κ = mean c + ε exp(ν).

ε is small, and keeps κ positive where the knots lose nothing. The map from (θ, g) has Jacobian one.
A tight prior on σ² or τ² would itself be a curved ridge in ψ, which then holds log σ² and log τ² instead.
"""

from typing import NamedTuple

import numpy as np

from .blas import add_gram, factorise, whiten
from .policy import kernel, vector_kernel
from .tables import look_up

#: The prior precision of the trend's standardised coefficients.
TREND_PRECISION = 0.01
#: The degrees of freedom of the Student noise.
FREEDOM = 4
#: The places of the parameters in θ.
VARIANCE, RANGE, NUGGET, MIXING = range(4)
#: The places in ψ. log ν is at `MIXING`, and g follows it.
LENGTH, RATIO, NOISE = range(3)
_JITTER, _EPSILON = 1e-8, 0.02
#: Matrices go to BLAS this many sites at a time, so that they stay in the processor's cache.
_BATCH = 384


class Model(NamedTuple):
    """The data and the priors. Positions are (3, count)."""

    table: np.ndarray  #: the correlation function, as `look_up` reads it
    sites: np.ndarray
    knots: np.ndarray
    mixing_knots: np.ndarray
    rows: np.ndarray  #: the trend's terms, and then y
    prior: np.ndarray  #: the means of θ, and its standard deviations
    student: bool
    correction: float  #: the factor of c, or zero for no correction
    straightened: bool  #: whether ψ has the ratio and the mean noise, and not σ² and τ²


class Bases(NamedTuple):
    """a and b at one range, with a column for each site, and their squared lengths."""

    field: np.ndarray
    mixing: np.ndarray
    field_explained: np.ndarray
    mixing_explained: np.ndarray

    @classmethod
    def empty(cls, m: int, q: int, n: int) -> "Bases":
        return cls(np.empty((m, n)), np.empty((q, n)), np.empty(n), np.empty(n))


class Point(NamedTuple):
    """What follows from the last ψ that `log_posterior` was given, and the ω that it reads."""

    theta: np.ndarray
    t_scale: np.ndarray  #: ω
    lost: np.ndarray  #: c
    noise: np.ndarray  #: D
    log_scale: np.ndarray  #: log s
    gains: np.ndarray  #: σ s / √(ω D) and 1 / √(ω D), as rows
    factor: np.ndarray  #: the bordered Cholesky factor

    @classmethod
    def empty(cls, coefficients: int, n: int) -> "Point":
        t_scale, lost, noise, log_scale = np.ones((4, n))
        gains, factor = np.empty((2, n)), np.empty((coefficients + 1, coefficients + 1))
        return cls(np.empty(4), t_scale, lost, noise, log_scale, gains, factor)


@vector_kernel
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(first.size):
        total += first[i] * second[i]
    return total


@vector_kernel
def _mean(values: np.ndarray) -> float:
    total = 0.0
    for i in range(values.size):
        total += values[i]
    return total / values.size


@vector_kernel
def combine(rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """`out` becomes the weighted sum of the first rows."""
    for i in range(out.size):
        out[i] = 0.0
    for j in range(weights.size):
        weight = weights[j]
        for i in range(out.size):
            out[i] += weight * rows[j, i]


@vector_kernel
def _correlations(
    table: np.ndarray, knots: np.ndarray, sites: np.ndarray, batch: slice, length: float
) -> np.ndarray:
    """The correlations of the knots with a batch of the sites."""
    xs, ys, zs = sites[0][batch], sites[1][batch], sites[2][batch]
    out = np.empty((knots.shape[1], xs.size))
    for j in range(len(out)):
        x, y, z = knots[0, j], knots[1, j], knots[2, j]
        for i in range(xs.size):
            out[j, i] = ((xs[i] - x) ** 2 + (ys[i] - y) ** 2 + (zs[i] - z) ** 2) * (1 / length**2)
    look_up(table, out.reshape(out.size), out.size)
    return out


@vector_kernel
def _whitened(
    table: np.ndarray,
    sites: np.ndarray,
    knots: np.ndarray,
    length: float,
    out: np.ndarray,
    explained: np.ndarray,
) -> None:
    """Put L⁻¹ r for each site in a column of `out`, and its squared length in `explained`."""
    m, n = out.shape
    for i in range(n):
        explained[i] = 0.0
    if m == 0:
        return
    among = _correlations(table, knots, knots, slice(0, m), length)
    for j in range(m):
        among[j, j] += _JITTER
    factorise(among)
    for start in range(0, n, _BATCH):
        batch = _correlations(table, knots, sites, slice(start, start + _BATCH), length)
        whiten(among, batch)
        for j in range(m):
            row, squares = out[j][start:], explained[start:]
            for i in range(batch.shape[1]):
                row[i] = batch[j, i]
                squares[i] += batch[j, i] ** 2


@kernel
def fill_bases(
    table: np.ndarray,
    sites: np.ndarray,
    knots: np.ndarray,
    mixing_knots: np.ndarray,
    length: float,
    bases: Bases,
) -> None:
    """Work out the bases at the range `length`."""
    _whitened(table, sites, knots, length, bases.field, bases.field_explained)
    _whitened(table, sites, mixing_knots, length, bases.mixing, bases.mixing_explained)


@kernel
def log_scale(bases: Bases, nu: float, g: np.ndarray, out: np.ndarray) -> None:
    """log s at each site."""
    combine(bases.mixing, g, out)
    for i in range(out.size):
        out[i] = nu / 4 - np.sqrt(nu) * out[i] / 2


@kernel
def lost_variance(bases: Bases, nu: float, factor: float, out: np.ndarray) -> None:
    """c at each site, with `factor` as its constant of proportion."""
    whole, field, mixing = np.exp(nu), bases.field_explained, bases.mixing_explained
    for i in range(out.size):
        kept = field[i] * np.exp(nu * (1 + mixing[i]) / 2) if nu else field[i]
        out[i] = factor * max(whole - kept, 0.0)


@kernel
def _mixing_variance(psi: np.ndarray) -> float:
    return np.exp(psi[MIXING]) if psi.size > 4 else 0.0


@kernel
def set_variances(psi: np.ndarray, theta: np.ndarray, lost: np.ndarray, straightened: bool) -> None:
    """Set the entries of ψ that depend on σ² and τ², given c."""
    if not straightened:
        psi[RATIO], psi[NOISE] = theta[VARIANCE], theta[NUGGET]
        return
    ratio, average = theta[VARIANCE] - theta[NUGGET], _mean(lost)
    psi[RATIO] = ratio + np.log(average + _EPSILON * np.exp(_mixing_variance(psi)))
    psi[NOISE] = theta[NUGGET] + np.log1p(np.exp(ratio) * average)


@kernel
def _locate(psi: np.ndarray, model: Model, bases: Bases, point: Point) -> None:
    """Work out θ, c, D and log s."""
    theta, nu = point.theta, _mixing_variance(psi)
    lost_variance(bases, nu, model.correction, point.lost)
    log_scale(bases, nu, psi[4:], point.log_scale)
    theta[RANGE], theta[MIXING] = psi[LENGTH], psi[MIXING]
    theta[VARIANCE], theta[NUGGET] = psi[RATIO], psi[NOISE]
    if model.straightened:
        average = _mean(point.lost)
        ratio = psi[RATIO] - np.log(average + _EPSILON * np.exp(nu))
        theta[NUGGET] = psi[NOISE] - np.log1p(np.exp(ratio) * average)
        theta[VARIANCE] = theta[NUGGET] + ratio
    variance, nugget = np.exp(theta[VARIANCE]), np.exp(theta[NUGGET])
    for i in range(point.noise.size):
        point.noise[i] = nugget + variance * point.lost[i]


@vector_kernel
def _weighted_design(model: Model, bases: Bases, point: Point, start: int) -> np.ndarray:
    """[σ s a, x, y] / √(ω D), with a column for each site of a batch."""
    m, n = bases.field.shape
    design = np.empty((len(point.factor), min(_BATCH, n - start)))
    for j in range(len(design)):
        source = bases.field[j][start:] if j < m else model.rows[j - m][start:]
        gain = point.gains[0 if j < m else 1][start:]
        for i in range(design.shape[1]):
            design[j, i] = source[i] * gain[i]
    return design


@vector_kernel
def log_posterior(psi: np.ndarray, model: Model, bases: Bases, point: Point) -> float:
    """log p(ψ | y, ω) up to a constant, with u and β integrated out. `bases` must be at ψ's range.

    With Z = [σ s a, x] and W = 1 / (ω D), their posterior precision is Q = Z'WZ + the prior's, and

        −2 log p(y | ψ, ω) = Σ log(ω D) + log |Q| + y'Wy − y'WZ Q⁻¹ Z'Wy.

    One Cholesky factorisation of Q bordered by y gives the last three terms. It leaves R, where
    Q = R'R, in `point.factor`, and R'⁻¹ Z'Wy in the last column.
    """
    _locate(psi, model, bases, point)
    theta, gains, factor = point.theta, point.gains, point.factor
    (m, n), k = bases.field.shape, len(factor)
    total = dot(psi[4:], psi[4:])
    for j in range(4):
        total += ((theta[j] - model.prior[0, j]) / model.prior[1, j]) ** 2
    for i in range(n):
        variance = point.noise[i] * point.t_scale[i]
        total += np.log(variance)
        gains[1, i] = 1 / np.sqrt(variance)
        gains[0, i] = gains[1, i] * np.exp(theta[VARIANCE] / 2 + point.log_scale[i])
    factor.fill(0.0)
    for start in range(0, n, _BATCH):
        add_gram(_weighted_design(model, bases, point, start), factor)
    for j in range(k):
        # The one added for y keeps its pivot positive, and changes the result by a constant.
        factor[j, j] += 1.0 if j < m or j == k - 1 else TREND_PRECISION
    if not factorise(factor):
        return -np.inf
    total += factor[k - 1, k - 1] ** 2
    for j in range(k - 1):
        total += 2 * np.log(factor[j, j])
    return -total / 2 if np.isfinite(total) else -np.inf


@vector_kernel
def _site_scores(
    m: int, design: np.ndarray, factor: np.ndarray, by_scale: np.ndarray, by_noise: np.ndarray
) -> None:
    """The derivatives of log p(y | ψ, ω) by each site's log(σ s) and log D. Overwrites `design`.

    Take a site's weighted row z, its weighted residual e and field f at the mean of (u, β), and z°
    for z with zeros in place of x. They are e f − z°'Q⁻¹z and (e² + z'Q⁻¹z − 1) / 2.
    """
    k, n = design.shape
    others = design[m:].copy()
    whiten(factor[m:, m:].copy(), others)
    whiten(factor, design)  # its last row is now e over the last pivot
    for i in range(n):
        by_scale[i] = 0.0
    for j in range(m):
        for i in range(n):
            by_scale[i] -= design[j, i] ** 2
    for i in range(n):
        by_noise[i] = -(1 + by_scale[i]) / 2
    for j in range(m, k):
        weight = factor[j, j] ** 2 if j == k - 1 else 1.0
        for i in range(n):
            by_scale[i] -= weight * design[j, i] * (design[j, i] - others[j - m, i])
            by_noise[i] += weight * design[j, i] ** 2 / 2


@vector_kernel
def gradient(psi: np.ndarray, model: Model, bases: Bases, point: Point, out: np.ndarray) -> None:
    """The gradient of `log_posterior`, which must just have been called. The range's entry is zero.

    Each `by_name` is the derivative by that quantity's logarithm.
    """
    theta, lost, n, nu = point.theta, point.lost, point.lost.size, _mixing_variance(psi)
    by_scale, by_noise = np.empty(n), np.empty(n)
    for start in range(0, n, _BATCH):
        design = _weighted_design(model, bases, point, start)
        _site_scores(len(bases.field), design, point.factor, by_scale[start:], by_noise[start:])
    variance, nugget, whole = np.exp(theta[VARIANCE]), np.exp(theta[NUGGET]), np.exp(nu)
    by_variance = by_nugget = by_mixing = lost_slope = 0.0
    for i in range(n):
        kept = model.correction * whole - lost[i]
        slope = nu * (lost[i] + kept * (1 - bases.mixing_explained[i]) / 2)  # dc / d log ν
        score = by_noise[i] / point.noise[i]
        by_variance += by_scale[i] / 2 + score * variance * lost[i]
        by_nugget += score * nugget
        by_mixing += by_scale[i] * (nu / 8 + point.log_scale[i] / 2) + score * variance * slope
        lost_slope += slope / n
    centres, deviations = model.prior[0], model.prior[1]
    by_variance -= (theta[VARIANCE] - centres[VARIANCE]) / deviations[VARIANCE] ** 2
    by_nugget -= (theta[NUGGET] - centres[NUGGET]) / deviations[NUGGET] ** 2
    by_mixing -= (theta[MIXING] - centres[MIXING]) / deviations[MIXING] ** 2
    out[LENGTH], out[RATIO], out[NOISE], out[MIXING] = 0.0, by_variance, by_nugget, by_mixing
    if model.straightened:  # the chain rule, from θ to ψ
        average = _mean(lost)
        share = variance / (nugget + variance * average)
        kappa_slope = (lost_slope + _EPSILON * nu * whole) / (average + _EPSILON * whole)
        out[NOISE] += by_variance
        out[RATIO] -= share * average * out[NOISE]
        out[MIXING] -= kappa_slope * out[RATIO] + share * lost_slope * out[NOISE]
    for j in range(4, psi.size):
        out[j] = -np.sqrt(nu) / 2 * dot(bases.mixing[j - 4], by_scale) - psi[j]
