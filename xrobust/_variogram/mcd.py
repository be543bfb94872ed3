"""The minimum covariance determinant estimator, by FAST-MCD (Rousseeuw and Van Driessen, 1999)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._core.regression import medians
from .._kernels import mcd as steps
from .._kernels.hashing import scramble

_STARTS = 500
_FINALISTS = 10
_GROUP = 300
_GROUPS = 5
#: Each stage of the search on large data sees this many times the vectors of the one before.
_GROWTH = 8
_KEPT = 0.975

Candidates = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Scatter:
    """The raw and the reweighted covariance, both consistent at the normal distribution."""

    raw: np.ndarray
    reweighted: np.ndarray
    #: The share of the vectors that the reweighting keeps.
    inlier_fraction: float


def mcd(vectors: np.ndarray, seed: int) -> Scatter | None:
    """The MCD of the columns of `vectors`, which it overwrites. None if half of them tie in a row."""
    p, n = vectors.shape
    rng = np.random.default_rng(seed)
    sample = (
        vectors if n <= _GROUP * _GROUPS else vectors[:, rng.choice(n, _GROUP * _GROUPS, False)]
    )
    centre = medians(sample)
    scale = medians(np.abs(sample - centre[:, None]))
    if not (scale > 0).all():
        return None
    steps.standardise(vectors, centre, scale)
    mean, cov = _search(vectors, rng, scramble(seed, 0))
    if cov.diagonal().min() <= steps.RIDGE:
        return None
    cov *= _consistency(p, _half(vectors) / n)[1]
    raw = cov * np.outer(scale, scale)
    limit, factor = _consistency(p, _KEPT)
    kept = steps.refit_within(vectors, mean, cov, limit)
    return Scatter(raw, factor * cov * np.outer(scale, scale), kept / n)


@lru_cache(maxsize=1024)
def _consistency(p: int, share: float) -> tuple[float, float]:
    """The chi-squared quantile that holds `share` of normal vectors, and the factor for the cut."""
    from scipy.special import gammainc, gammaincinv

    half_quantile = gammaincinv(p / 2, share)
    return 2 * float(half_quantile), share / float(gammainc(p / 2 + 1, half_quantile))


def _half(data: np.ndarray) -> int:
    """The size of subset that gives the highest breakdown point."""
    return (data.shape[0] + data.shape[1] + 1) // 2


def _search(data: np.ndarray, rng: np.random.Generator, salt: int) -> Candidates:
    """The best mean and covariance. Large data are searched on ever larger random subsets."""
    p, n = data.shape
    group = max(_GROUP, 10 * p)
    if n < 2 * group:
        best = _improve(data, _starts(data, _STARTS, salt), 3, _FINALISTS)
    else:
        count = min(_GROUPS, n // group)
        merged = data.take(rng.choice(n, min(n, _GROUPS * group), replace=False), axis=1)
        found = []
        for part in np.array_split(merged, count, axis=1):
            part = np.ascontiguousarray(part)
            found.append(_improve(part, _starts(part, _STARTS // count, salt), 3, _FINALISTS))
        means, covs = map(np.concatenate, zip(*found, strict=True))
        best = _improve(merged, (means, covs), 2, _FINALISTS)
        size, keep = merged.shape[1], 3
        while size * 3 < n:
            if size > merged.shape[1]:
                merged = data.take(np.sort(rng.integers(n, size=size)), axis=1)
            best = _improve(merged, best, 200, keep)
            size, keep = size * _GROWTH, 1
    means, covs = _improve(data, best, 200, 1)
    return means[0], covs[0]


def _starts(data: np.ndarray, count: int, salt: int) -> Candidates:
    p = len(data)
    means, covs = np.empty((count, p)), np.empty((count, p, p))
    steps.draw_starts(data, salt, means, covs)
    return means, covs


def _improve(data: np.ndarray, candidates: Candidates, most: int, keep: int) -> Candidates:
    """The `keep` best candidates after at most `most` concentration steps.

    Small samples run to a fixed point. On large ones the last steps swap a few vectors each, so
    they stop once the gain is far below what sampling error alone leaves, about p² / n.
    """
    p, n = data.shape
    tolerance = 1e-12 if n <= _GROUP * _GROUPS else 0.02 * p * p / n
    logdets = steps.concentrate(data, _half(data), *candidates, most, tolerance)
    best = np.argsort(logdets, kind="stable")[:keep]
    return candidates[0][best], candidates[1][best]
