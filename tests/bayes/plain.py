"""The model in plain NumPy, with an exponential correlation. Places are (n, 2)."""

import numpy as np
from scipy.spatial.distance import cdist

from xrobust._bayes.chains import CLEAN_VARIANCE


def basis(sites, knots, length):
    """The sites' correlations with the knots, whitened, as (knot, site)."""
    if not len(knots):
        return np.empty((0, len(sites)))
    factor = np.linalg.cholesky(np.exp(-cdist(knots, knots) / length) + 1e-8 * np.eye(len(knots)))
    return np.linalg.solve(factor, np.exp(-cdist(knots, sites) / length))


def loadings(theta, g, a, b, corrected=1.0):
    """What multiplies the white field, as (knot, site), and the variance correction."""
    variance, nu = np.exp(theta[0]), np.exp(theta[3]) if g.size else 0.0
    precision = np.exp(-nu / 2 + np.sqrt(nu) * g @ b)
    kept = (a**2).sum(axis=0) * np.exp(nu / 2 + nu * (b**2).sum(axis=0) / 2)
    return a * np.sqrt(variance / precision), corrected * variance * (np.exp(nu) - kept)


def metropolis_within_gibbs(sites, knots, mixing, values, prior, iterations, rng):
    """Gibbs draws of the field, the mean and the noise scales, and single-site random walks for the rest.

    The steps are tuned in the first fifth of the run, which is dropped. Returns draws of theta.
    """
    state, shares = np.append(prior[0], np.zeros(len(mixing))), np.ones(len(values))
    steps, draws = np.full(state.size, 0.5), []
    centre, spread = (np.append(prior[k], np.full(len(mixing), k)) for k in (0, 1))
    bases = [basis(sites, places, np.exp(state[1])) for places in (knots, mixing)]

    def density(state, bases):
        load, extra = loadings(state[:4], state[4:], *bases, 1 / CLEAN_VARIANCE)
        variance, residual = (extra + np.exp(state[2])) * shares, values - u[:-1] @ load - u[-1]
        misfit = np.sum(np.log(variance) + residual**2 / variance)
        return -(misfit + np.sum(((state - centre) / spread) ** 2)) / 2

    for iteration in range(iterations):
        load, extra = loadings(state[:4], state[4:], *bases, 1 / CLEAN_VARIANCE)
        rows, variance = (
            np.vstack([load, np.ones(len(values))]),
            (extra + np.exp(state[2])) * shares,
        )
        factor = np.linalg.cholesky(
            (rows / variance) @ rows.T + np.diag([*np.ones(len(knots)), 0.01])
        )
        white = np.linalg.solve(factor, rows @ (values / variance)) + rng.normal(size=len(rows))
        u = np.linalg.solve(factor.T, white)
        shares *= (values - u @ rows) ** 2 / variance
        shares = (4 + shares) / rng.chisquare(5, len(values))
        level = density(state, bases)
        for j in range(state.size):
            trial = state.copy()
            trial[j] += steps[j] * rng.normal()
            moved = (
                [basis(sites, p, np.exp(trial[1])) for p in (knots, mixing)] if j == 1 else bases
            )
            new = density(trial, moved)
            if accepted := np.log(rng.random()) < new - level:
                state, bases, level = trial, moved, new
            if iteration < iterations // 5:
                steps[j] *= np.exp(0.1 * (accepted - 0.44))
        draws.append(state[:4])
    return np.array(draws[iterations // 5 :])
