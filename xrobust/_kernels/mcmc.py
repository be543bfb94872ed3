"""A sampler for the predictive process with a log-Gaussian scale and heavy-tailed noise.

Value i is x'β + σ s a'u + e. Here a and b are the site's correlations with the field's knots and the
mixing knots, whitened, u and g are white, and log s = (ν / 2 - √ν b'g) / 2. The variance of the error e
is the correction plus the nugget, times the site's entry in `shares`: inverse gamma for Student noise,
and otherwise one. β and u are integrated out where it helps.

`theta` is the logarithms of (σ², range, nugget, ν). With no mixing knots ν is zero. `model` is
(table, sites, knots, mixing knots, terms and values as rows, prior centres and deviations, whether
the noise is Student's, the factor of the correction). `work` is (a, b, |a|², |b|², log s, correction,
scaled rows, their Gram matrix).
"""

import numpy as np

from .blas import TRANSPOSED, address, cholesky, cross_products, divide
from .policy import kernel, vector_kernel
from .tables import look_up

#: The prior precision of the trend's standardised coefficients.
TREND_PRECISION = 0.01
#: The degrees of freedom of the Student noise.
FREEDOM = 4
_JITTER, _LEAPS, _MOST_SHRINKS = 1e-8, 8, 60


@vector_kernel
def _correlations(
    table: np.ndarray, rows: np.ndarray, columns: np.ndarray, length: float, out: np.ndarray
) -> None:
    for j in range(rows.shape[1]):
        x, y, z = rows[0, j], rows[1, j], rows[2, j]
        for i in range(columns.shape[1]):
            square = (columns[0, i] - x) ** 2 + (columns[1, i] - y) ** 2 + (columns[2, i] - z) ** 2
            out[j, i] = square * (1 / length**2)
    look_up(table, out.reshape(out.size), out.size)


@vector_kernel
def whitened(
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
    among, arguments = np.empty((m, m)), np.empty(7)
    _correlations(table, knots, knots, length, among)
    for j in range(m):
        among[j, j] += _JITTER
    _correlations(table, knots, sites, length, out)
    cholesky(arguments, m, address(among, 0), m, False)
    divide(arguments, TRANSPOSED, n, m, address(among, 0), m, address(out, 0), n)
    for j in range(m):
        for i in range(n):
            explained[i] += out[j, i] ** 2
    explained[0] += 0.0 * among[0, 0]  # keeps the factor alive until BLAS has read it


@vector_kernel
def _combine(rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = 0.0
    for j in range(weights.size):
        weight = weights[j]
        for i in range(out.size):
            out[i] += weight * rows[j, i]


@kernel
def scaling(variance: float, nu: float, g: np.ndarray, corrected: float, work: tuple) -> None:
    """Work out log s and the variance correction, of Finley et al. or of Proposition 3.2.

    `work` has the whitened mixing rows, what each set of knots explains, and room for those two.
    """
    b, a2, b2, logs, extra = work
    _combine(b, g, logs)
    root, whole = np.sqrt(nu), np.exp(nu)
    for i in range(logs.size):
        logs[i] = nu / 4 - root * logs[i] / 2
        kept = a2[i] * np.exp(nu * (1 + b2[i]) / 2) if g.size else a2[i]
        extra[i] = corrected * variance * max(whole - kept, 0.0)


@kernel
def _scale(theta: np.ndarray, g: np.ndarray, corrected: float, work: tuple) -> None:
    scaling(np.exp(theta[0]), np.exp(theta[3]) if g.size else 0.0, g, corrected, work[1:6])


@vector_kernel
def _marginal(
    theta: np.ndarray, g: np.ndarray, shares: np.ndarray, moved: bool, model: tuple, work: tuple
) -> float:
    """The log posterior with β and u integrated out. Leaves the factor of their precision in `work`."""
    table, sites, knots, mixing, rows, prior, _, corrected = model
    a, b, a2, b2, logs, extra, scaled, gram = work
    (m, n), k = a.shape, len(gram)
    if moved:
        whitened(table, sites, knots, np.exp(theta[1]), a, a2)
        whitened(table, sites, mixing, np.exp(theta[1]), b, b2)
    _scale(theta, g, corrected, work)
    total, nugget, gains = 0.0, np.exp(theta[2]), np.empty((2, n))
    for i in range(n):
        variance = (extra[i] + nugget) * shares[i]
        total += np.log(variance)
        gains[1, i] = 1 / np.sqrt(variance)
        gains[0, i] = gains[1, i] * np.exp(theta[0] / 2 + logs[i])
    for j in range(k):
        source, gain = (a[j], gains[0]) if j < m else (rows[j - m], gains[1])
        for i in range(n):
            scaled[j, i] = source[i] * gain[i]
    arguments = np.empty(7)
    cross_products(arguments, k, n, address(scaled, 0), address(gram, 0))
    for j in range(k):
        gram[j, j] += 1.0 if j < m or j == k - 1 else TREND_PRECISION
    if cholesky(arguments, k, address(gram, 0), k, False) != 0:
        return -np.inf
    total += gram[k - 1, k - 1] ** 2
    for j in range(k - 1):
        total += 2 * np.log(gram[j, j])
    for j in range(4):
        total += ((theta[j] - prior[0, j]) / prior[1, j]) ** 2
    return -total / 2


@kernel
def _shrunk(
    t: float, low: float, high: float, attempt: int, rng: np.random.Generator
) -> tuple[float, float, float]:
    """The next point and window of a slice move that has missed at t. The last point is its start."""
    low, high = (t, high) if t < 0 else (low, t)
    return low + (high - low) * rng.random() if attempt + 1 < _MOST_SHRINKS else 0.0, low, high


@kernel
def _slice(
    theta: np.ndarray,
    step: np.ndarray,
    level: float,
    g: np.ndarray,
    shares: np.ndarray,
    model: tuple,
    work: tuple,
    rng: np.random.Generator,
) -> float:
    """A slice move of (theta, g), from a window one `step` long. `level` is `_marginal` here, then there."""
    start, mixing, low = theta.copy(), g.copy(), -rng.random()
    floor, high = level + np.log(rng.random()), low + 1
    t = low + rng.random()
    for attempt in range(_MOST_SHRINKS + 1):
        gain = 0.0
        for j in range(4):
            theta[j] = start[j] + t * step[j]
        for j in range(g.size):
            g[j] = mixing[j] + t * step[4 + j]
            gain += (mixing[j] ** 2 - g[j] ** 2) / 2
        level = _marginal(theta, g, shares, step[1] != 0, model, work)
        if level + gain > floor:
            break
        t, low, high = _shrunk(t, low, high, attempt, rng)
    return level


@kernel
def _ellipse(
    theta: np.ndarray,
    level: float,
    g: np.ndarray,
    shares: np.ndarray,
    model: tuple,
    work: tuple,
    rng: np.random.Generator,
) -> None:
    """An elliptical slice move of g (Murray, Adams and MacKay, 2010)."""
    start, other, floor = g.copy(), np.empty(g.size), level + np.log(rng.random())
    for j in range(g.size):
        other[j] = rng.standard_normal()
    t = 2 * np.pi * rng.random()
    low, high = t - 2 * np.pi, t
    for attempt in range(_MOST_SHRINKS + 1):
        for j in range(g.size):
            g[j] = start[j] * np.cos(t) + other[j] * np.sin(t)
        # The flag is False here. As a literal, it would make numba compile `_marginal` again.
        if _marginal(theta, g, shares, g.size == 0, model, work) > floor:
            break
        t, low, high = _shrunk(t, low, high, attempt, rng)


@vector_kernel
def _energy(
    g: np.ndarray,
    nu: float,
    b: np.ndarray,
    signal: np.ndarray,
    left: np.ndarray,
    noise: np.ndarray,
    force: np.ndarray,
) -> float:
    """Minus the log posterior of g given all else, with minus its gradient in `force`."""
    pull, total, root = np.empty(left.size), 0.0, np.sqrt(nu)
    _combine(b, g, pull)
    for i in range(left.size):
        field = signal[i] * np.exp(nu / 4 - root * pull[i] / 2)
        total += (left[i] - field) ** 2 / noise[i]
        pull[i] = -root / 2 * field * (left[i] - field) / noise[i]
    for j in range(g.size):
        part = -g[j]
        for i in range(left.size):
            part += b[j, i] * pull[i]
        force[j], total = part, total + g[j] ** 2
    return total / 2


@kernel
def _hamiltonian(
    g: np.ndarray,
    nu: float,
    b: np.ndarray,
    signal: np.ndarray,
    left: np.ndarray,
    noise: np.ndarray,
    size: float,
    rng: np.random.Generator,
) -> float:
    """A Hamiltonian move of g, which keeps mixing where many data pin it down. Returns 1 if accepted."""
    moved, momentum, force = g.copy(), np.empty(g.size), np.empty(g.size)
    change = energy = _energy(g, nu, b, signal, left, noise, force)
    for j in range(g.size):
        momentum[j] = rng.standard_normal()
        change += momentum[j] ** 2 / 2
    for _ in range(_LEAPS):
        for j in range(g.size):
            momentum[j] += size * force[j] / 2
            moved[j] += size * momentum[j]
        energy = _energy(moved, nu, b, signal, left, noise, force)
        for j in range(g.size):
            momentum[j] += size * force[j] / 2
    for j in range(g.size):
        energy += momentum[j] ** 2 / 2
    if not np.log(rng.random()) < change - energy:
        return 0.0
    for j in range(g.size):
        g[j] = moved[j]
    return 1.0


@kernel
def _student(
    log_nugget: float, residual: np.ndarray, extra: np.ndarray, prior: np.ndarray
) -> float:
    """The nugget's log posterior with the sites' shares integrated out."""
    total, nugget = ((log_nugget - prior[0, 2]) / prior[1, 2]) ** 2, np.exp(log_nugget)
    for i in range(residual.size):
        variance = extra[i] + nugget
        total += (FREEDOM + 1) * np.log(FREEDOM * variance + residual[i] ** 2) - FREEDOM * np.log(
            variance
        )
    return -total / 2


@kernel
def _noise(
    theta: np.ndarray,
    width: float,
    residual: np.ndarray,
    extra: np.ndarray,
    shares: np.ndarray,
    prior: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw the nugget and then each site's share. Apart, the outliers' shares would hold the nugget still."""
    start = theta[2]
    floor, low = _student(start, residual, extra, prior) + np.log(rng.random()), -rng.random()
    t, high = low + rng.random(), low + 1
    for attempt in range(_MOST_SHRINKS + 1):
        theta[2] = start + t * width
        if _student(theta[2], residual, extra, prior) > floor:
            break
        t, low, high = _shrunk(t, low, high, attempt, rng)
    for i in range(residual.size):
        chi_square = 0.0
        for _ in range(FREEDOM + 1):
            chi_square += rng.standard_normal() ** 2
        shares[i] = (FREEDOM + residual[i] ** 2 / (extra[i] + np.exp(theta[2]))) / chi_square


@kernel
def advance(
    theta: np.ndarray,
    g: np.ndarray,
    shares: np.ndarray,
    steps: np.ndarray,
    sizes: np.ndarray,
    model: tuple,
    work: tuple,
    rng: np.random.Generator,
    draws: np.ndarray,
    outlying: np.ndarray,
) -> float:
    """Fill each row of `draws` with (theta, u, β, g), and return the share of Hamiltonian moves accepted.

    `steps` are the slice directions in (theta, g).
    `sizes` are the leapfrog step and the nugget's window. `outlying` counts errors beyond three scales.
    """
    rows, prior, student, corrected = model[4:]
    a, b, _, _, logs, extra, _, gram = work
    (m, n), k = a.shape, len(gram) - 1
    signal, left, residual, accepted = np.empty(n), np.empty(n), np.empty(n), 0.0
    for index in range(len(draws)):
        level = _marginal(theta, g, shares, index == 0, model, work)
        for j in range(len(steps)):
            level = _slice(theta, steps[j], level, g, shares, model, work, rng)
        if g.size:
            _ellipse(theta, level, g, shares, model, work, rng)
        drawn = draws[index, 4 : 4 + k]
        for i in range(k - 1, -1, -1):
            value = gram[i, k] + rng.standard_normal()
            for j in range(i + 1, k):
                value -= gram[i, j] * drawn[j]
            drawn[i] = value / gram[i, i]
        _combine(a, drawn[:m], signal)
        _combine(rows, drawn[m:], left)
        for i in range(n):
            signal[i], left[i] = signal[i] * np.exp(theta[0] / 2), rows[-1, i] - left[i]
            residual[i] = (extra[i] + np.exp(theta[2])) * shares[i]
        if g.size:
            size = sizes[0] * (0.5 + rng.random())
            accepted += _hamiltonian(g, np.exp(theta[3]), b, signal, left, residual, size, rng)
            _scale(theta, g, corrected, work)
        for i in range(n):
            residual[i] = left[i] - signal[i] * np.exp(logs[i])
        if student:
            _noise(theta, sizes[1], residual, extra, shares, prior, rng)
        for i in range(n):
            outlying[i] += residual[i] ** 2 > 9 * (extra[i] + np.exp(theta[2]))
        for j in range(4):
            draws[index, j] = theta[j]
        for j in range(g.size):
            draws[index, 4 + k + j] = g[j]
    return accepted / len(draws)
