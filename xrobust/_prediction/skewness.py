"""The transform that "auto" chooses: a shifted logarithm for data that are skewed to the right.

Each value z is paired with the median z̃ of its nearest neighbours. For a candidate T, the model is

    T(z) = a + b T(z̃) + trend terms + σ e,   e ~ N(0, 1),

except that a share of the values are outliers, with a broad density in the data's own units that no
T changes. The likelihood includes the Jacobian dT/dz, as in Box and Cox (1964), and is maximised by
EM. It favours the T under which the spread no longer grows with the level, and outliers count alike
for every T. The shift is estimated, so the choice is the same in any units and from any zero.
"""

from typing import NamedTuple

import numpy as np

from .._core.frame import unit_points
from .._core.regression import MAD_TO_SD, weighted_least_squares
from .transforms import ShiftedLog, Transform

#: The candidates, mildest first: the least value plus the shift, in spreads of the data.
_OFFSETS = 2.0 ** np.array([2, 1.5, 1, 0.5, 0, -0.5, -1, -1.5, -2, -3, -4, -6, -8])
_NEIGHBORS = 7
_FEWEST_PAIRS, _MOST_PAIRS, _MOST_SITES = 10, 1000, 2**16
#: A transform must gain this much log-likelihood in all, and this much for each pair.
_LEAST_GAIN, _LEAST_GAIN_A_PAIR = 4.0, 0.03
#: The mildest transform is taken that has this share of the best gain, less this much. A stronger
#: one fits little better, and makes the back-transformed mean more fragile.
_SHARE, _TOLERANCE = 0.8, 1.0
#: Data whose deciles have less skewness than this, (q9 + q1 − 2 q5) / (q9 − q1), are symmetric.
_LEAST_SKEWNESS = 0.15
#: The outliers' Cauchy density has this scale, and values are clipped at the second, in spreads.
_OUTLIER_SCALE, _FAR = 3.0, 1e6
_STEPS = 10


class _Fits(NamedTuple):
    """For each candidate, its log-likelihood and each pair's probability of being clean."""

    log_likelihood: np.ndarray
    inlier_probability: np.ndarray


def symmetrising(points: np.ndarray, values: np.ndarray, design: np.ndarray) -> Transform:
    """The choice for finite values at rows of positions. The design's column 0 is the intercept."""
    from scipy.spatial import cKDTree

    step = -(-values.size // _MOST_SITES)
    points, values, design = points[::step], values[::step], design[::step]
    identity = Transform(float(np.median(values)))
    above = values[values > _floor(values)]
    if above.size < _FEWEST_PAIRS:
        return identity
    first, middle, third = np.quantile(above, [0.25, 0.5, 0.75])
    if (spread := third - first) == 0:
        return identity
    low = values.min(where=values >= min(first - 3 * spread, identity.centre), initial=np.inf)
    z = np.clip((values - low) / spread, -_FAR, _FAR)

    own, unit = np.arange(0, z.size, -(-z.size // _MOST_PAIRS)), unit_points(points)
    tree = cKDTree(unit, balanced_tree=False, compact_nodes=False)
    near = tree.query(unit[own], _NEIGHBORS + 1)[1][:, 1:]
    partner = near[np.arange(own.size), np.argsort(z[near], 1, kind="stable")[:, _NEIGHBORS // 2]]
    telling = (z[own] != z[partner]) & (values[own] > _floor(values))  # ties have no density
    own, partner = own[telling], partner[telling]
    terms = np.hstack([design[own, 1:], design[partner, 1:]])
    if own.size < _FEWEST_PAIRS + 2 * terms.shape[1]:
        return identity
    fits = _fit_candidates(z[own], z[partner], terms, (middle - low) / spread)

    gain = fits.log_likelihood[1:] - fits.log_likelihood[0]
    # The likelihood of a shifted logarithm has no bound as the shift nears the least value.
    gain[1:][_OFFSETS[1:] < (first - low) / spread] = -np.inf
    if not gain.max() > max(_LEAST_GAIN, _LEAST_GAIN_A_PAIR * own.size):
        return identity
    best = int(np.argmax(gain >= _SHARE * gain.max() - _TOLERANCE))
    bottom, median, top = np.quantile(
        np.delete(values[:: -(-z.size // _MOST_PAIRS)], _outliers(fits, best, telling)),
        [0.1, 0.5, 0.9],
    )
    if top > median and top + bottom - 2 * median < _LEAST_SKEWNESS * (top - bottom):
        return identity
    high = values[own].max(where=fits.inlier_probability[best + 1] > 0.5, initial=third)
    return ShiftedLog(identity.centre, low, high, _OFFSETS[best] * spread - low)


def _outliers(fits: _Fits, best: int, telling: np.ndarray) -> np.ndarray:
    return np.flatnonzero(telling)[fits.inlier_probability[best + 1] < 0.5]


def _floor(values: np.ndarray) -> float:
    """The value on which data such as rain pile up, or −∞ if there is none."""
    low, next_up = np.quantile(values, [0.1, 0.2], method="lower")
    return float(low) if low == next_up else -np.inf


def _fit_candidates(z: np.ndarray, partner: np.ndarray, terms: np.ndarray, middle: float) -> _Fits:
    """The identity and then each of `_OFFSETS`, for values in spreads above the least."""
    offsets = _OFFSETS[:, None]

    def transformed(values: np.ndarray) -> np.ndarray:
        curved = np.log1p(np.maximum(values, 0) / offsets) + np.minimum(values, 0) / offsets
        return np.vstack([values, curved])

    y, jacobian = transformed(z), np.vstack([np.ones(z.size), 1 / (np.maximum(z, 0) + offsets)])
    terms = terms - terms.mean(axis=0)
    terms = terms / np.where(terms.any(axis=0), np.abs(terms).mean(axis=0), 1.0)
    design = np.empty((*y.shape, terms.shape[1] + 2))
    design[..., 0], design[..., 1], design[..., 2:] = 1.0, transformed(partner), terms
    outlier_density = 1 / (np.pi * _OUTLIER_SCALE * (1 + ((z - middle) / _OUTLIER_SCALE) ** 2))

    central = np.maximum(np.abs(z - middle), np.abs(partner - middle))
    clean = np.tile(central <= np.quantile(central, 0.7), (len(y), 1)).astype(float)
    for step in range(_STEPS):
        beta = weighted_least_squares(design, y, clean)
        error = y - (design @ beta[..., None])[..., 0]
        if step == 0:
            sigma, share = MAD_TO_SD * np.median(np.abs(error), axis=1, keepdims=True), 0.05
        else:
            count = clean.sum(axis=1, keepdims=True)
            sigma = np.sqrt(np.sum(clean * error**2, axis=1, keepdims=True) / count)
            share = np.clip(1 - count / z.size, 0.005, 0.3)
        sigma = np.maximum(sigma, 1e-9)
        density = jacobian * np.exp(-((error / sigma) ** 2) / 2) / (np.sqrt(2 * np.pi) * sigma)
        total = (1 - share) * density + share * outlier_density
        clean = (1 - share) * density / total + 1e-30
    return _Fits(np.log(total).sum(axis=1), clean)
