"""The binned estimators of Cressie and Johannesson (2008) and of Jelsema, Paul and McKean."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._core.regression import MAD_TO_SD
from .._core.results import Status
from .._core.threads import thread_map
from .._kernels.pair_sums import mad_row
from .._prediction.predictor import Sites
from .absolute import absolute_regressions, absolute_slope
from .bisquare import Bisquares

#: A bin with fewer values than this is left out.
FEWEST_IN_BIN = 3
_BATCH = 4096


def mad_covariance(residuals: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Equations 2.1 and 2.2 of Jelsema et al., for bins numbered from zero and none empty."""
    order = np.lexsort((residuals, bins))
    starts = np.append(0, np.cumsum(np.bincount(bins)))
    groups = [group - np.median(group) for group in np.split(residuals[order], starts[1:-1])]
    spreads = MAD_TO_SD * np.array([np.median(np.abs(group)) for group in groups])
    values, mirrored = np.concatenate(groups), np.concatenate([-group[::-1] for group in groups])
    lower = np.zeros((len(groups), len(groups)))
    thread_map(
        lambda row: mad_row(values, mirrored, starts, spreads, row, lower[row]), range(len(groups))
    )
    return MAD_TO_SD**2 / 4 * (lower + lower.T) + np.diag(spreads**2)


def moment_covariance(residuals: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Products of the bins' means, with their mean squares on the diagonal."""
    counts = np.bincount(bins)
    means = np.bincount(bins, residuals) / counts
    covariance = np.outer(means, means)
    np.fill_diagonal(covariance, np.bincount(bins, residuals**2) / counts)
    return covariance


def fit_covariance(
    empirical: np.ndarray, basis: np.ndarray, robust: bool
) -> tuple[float, np.ndarray]:
    """The nugget and V for which basis V basis' + nugget I is nearest, in L1 or in squares."""
    inverse = np.linalg.pinv(basis)
    identity = np.eye(len(basis))
    outside = identity - basis @ inverse
    if robust:
        nugget = absolute_slope(outside.ravel(), (empirical @ outside).ravel())
    else:
        nugget = float(np.vdot(outside, empirical) / outside.trace())
    nugget = max(nugget, 1e-6 * np.median(empirical.diagonal()))
    responses = (empirical - nugget * identity) @ inverse.T
    v = absolute_regressions(basis, responses) if robust else inverse @ responses
    return nugget, lifted((v + v.T) / 2)


def lifted(matrix: np.ndarray) -> np.ndarray:
    """Shift the eigenvalues until none is negative, and scale them back to their sum.

    >>> lifted(np.diag([5.0, 2.0, -1.0])).diagonal()
    array([4., 2., 0.])
    """
    values, vectors = np.linalg.eigh(matrix)
    if values[0] >= 0:
        return matrix
    # A sum that is not positive cannot be kept. What is positive in the matrix stands in for it.
    total = values.sum() if values.sum() > 0 else np.maximum(values, 0).sum()
    shifted = values - values[0]
    return (vectors * (shifted * total / (shifted.sum() or 1.0))) @ vectors.T


def fit_binned(
    basis: Bisquares,
    robust: bool,
    sites: Sites,
    values: np.ndarray,
    terms: np.ndarray,
    bins: np.ndarray,
) -> dict[str, Any] | Status:
    """The surface's stored values, for orthonormal `terms`, or the reason why there are none."""
    start = terms.T @ values / values.size
    residuals = values - terms @ start
    labels, bins, counts = np.unique(bins, return_inverse=True, return_counts=True)
    full = (counts >= FEWEST_IN_BIN) & (labels >= 0)
    used = full[bins]
    averaging = sparse.csc_array((1 / counts[bins], (bins, np.arange(bins.size))))[full]
    binned, gram = np.zeros((full.sum(), basis.size)), np.zeros((basis.size, basis.size))
    crossed = np.zeros((basis.size, terms.shape[1] + 1))
    both = np.column_stack([terms, residuals])
    for first in range(0, values.size, _BATCH):
        part = slice(first, first + _BATCH)
        functions = basis.at(sites.x[part], sites.y[part])
        binned += averaging[:, part] @ functions
        gram += functions.T @ functions
        crossed += functions.T @ both[part]
    if not binned.any() or (kept := _supported(binned)).size >= len(binned):
        return Status.too_few_data
    empirical = (mad_covariance if robust else moment_covariance)(
        residuals[used], (np.cumsum(full) - 1)[bins[used]]
    )
    if not np.median(empirical.diagonal()) > (1e-12 * np.median(np.abs(values))) ** 2:
        return Status.degenerate
    v = np.zeros_like(gram)
    nugget, v[np.ix_(kept, kept)] = fit_covariance(empirical, binned[:, kept], robust)

    spread, axes = np.linalg.eigh(v)
    root = axes * np.sqrt(np.maximum(spread, 0))
    covariance = root @ np.linalg.solve(np.eye(basis.size) + root.T @ gram @ root / nugget, root.T)
    smoothed = covariance @ crossed / nugget
    normal = (both.T @ both - crossed.T @ smoothed) / nugget
    spread, axes = np.linalg.eigh(normal[:-1, :-1])
    factor = axes / np.sqrt(np.maximum(spread, 1e-14 * values.size / nugget))
    beta = factor @ (factor.T @ normal[:-1, -1])
    return {
        "coefficient": smoothed[:, -1] - smoothed[:, :-1] @ beta,
        "coefficient_covariance": covariance,
        "coefficient_loading": smoothed[:, :-1] @ factor,
        "trend_coefficient": start + beta,
        "trend_factor": factor,
        "nugget": nugget,
        "knot_covariance": v,
        "status": Status.ok,
    }


def _supported(binned: np.ndarray) -> np.ndarray:
    """The functions that the bins can tell apart. The others, as over a gap, get no variance."""
    sizes = np.linalg.norm(binned, axis=0)
    seen = np.flatnonzero(sizes > 0.1 * np.median(sizes[sizes > 0]))
    if seen.size >= len(binned):
        return seen
    r, order = linalg.qr(binned[:, seen] / sizes[seen], mode="r", pivoting=True)
    return np.sort(seen[order[np.abs(r.diagonal()) > 0.01]])
