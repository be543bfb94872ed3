"""The steps of FAST-MCD (Rousseeuw and Van Driessen, 1999).

Data have one vector a column, so that inner loops run along memory, and are standardised by the
caller, which gives `RIDGE` its meaning.
"""

import numpy as np

from .hashing import scramble
from .order import select
from .policy import kernel, vector_kernel

#: Added to every variance before factorising. Vectors from a very smooth field are collinear to
#: rounding, and still have well-defined variances.
RIDGE = 1e-11
_BLOCK = 256


@kernel
def _whiten(cov: np.ndarray, out: np.ndarray) -> float:
    """Put the inverse Cholesky factor of `cov` in `out`, and return the log-determinant."""
    p = cov.shape[0]
    logdet = 0.0
    for i in range(p):
        for j in range(i + 1):
            total = cov[i, j]
            for k in range(j):
                total -= out[i, k] * out[j, k]
            if j < i:
                out[i, j] = total * out[j, j]
            else:
                pivot = max(total, 1e-14 * cov[i, i]) + RIDGE
                logdet += np.log(pivot)
                out[i, i] = 1.0 / np.sqrt(pivot)
    for i in range(p):
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total -= out[i, k] * out[k, j]
            out[i, j] = total * out[i, i]
    return logdet


@vector_kernel
def _distances(
    data: np.ndarray, mean: np.ndarray, white: np.ndarray, out: np.ndarray, work: np.ndarray
) -> None:
    p, n = data.shape
    for start in range(0, n, _BLOCK):
        size = min(_BLOCK, n - start)
        for a in range(p):
            centre = mean[a]
            for i in range(size):
                work[a, i] = data[a, np.uint64(start + i)] - centre
        for i in range(size):
            out[np.uint64(start + i)] = 0.0
        for a in range(p - 1, -1, -1):  # from the last row up, so each can be overwritten
            diagonal = white[a, a]
            for b in range(0, a - 1, 2):
                first, second = white[a, b], white[a, b + 1]
                for i in range(size):
                    work[a, i] = (
                        diagonal * work[a, i] + first * work[b, i] + second * work[b + 1, i]
                    )
                diagonal = 1.0
            odd = max(a - 1, 0)
            last = white[a, odd] if a % 2 else 0.0
            for i in range(size):
                value = diagonal * work[a, i] + last * work[odd, i]
                out[np.uint64(start + i)] += value * value


@vector_kernel
def _moments(
    data: np.ndarray, members: np.ndarray, mean: np.ndarray, cov: np.ndarray, work: np.ndarray
) -> None:
    """The mean and sample covariance of some columns, summed about the first block's mean."""
    p, count = data.shape[0], members.size
    for a in range(p):
        work[a, _BLOCK] = 0.0
        for b in range(p):
            cov[a, b] = 0.0
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        for a in range(p):
            total = 0.0
            for i in range(size):
                value = data[a, np.uint64(members[np.uint64(start + i)])]
                work[a, i] = value
                total += value
            if start == 0:
                mean[a] = total / size
            centre = mean[a]
            total = 0.0
            for i in range(size):
                work[a, i] -= centre
                total += work[a, i]
            work[a, _BLOCK] += total
            for b in range(a + 1):
                total = 0.0
                for i in range(size):
                    total += work[a, i] * work[b, i]
                cov[a, b] += total
    for a in range(p):
        mean[a] += work[a, _BLOCK] / count
        for b in range(a + 1):
            cov[a, b] = (cov[a, b] - work[a, _BLOCK] * work[b, _BLOCK] / count) / (count - 1)
            cov[b, a] = cov[a, b]


@kernel
def _nearest(distance: np.ndarray, size: int, scratch: np.ndarray, members: np.ndarray) -> None:
    """List the `size` least distances' indices in `members`, which has a spare last place."""
    n = distance.size
    for i in range(n):
        scratch[i] = distance[i]
    limit = select(scratch, size - 1)
    count = np.uint64(0)
    for i in range(n):
        members[count] = i
        count += np.uint64(distance[i] < limit)
    for i in range(n):
        if np.int64(count) == size:
            break
        if not (distance[i] < limit or distance[i] > limit):
            members[count] = i
            count += np.uint64(1)


@kernel
def concentrate(
    data: np.ndarray, size: int, means: np.ndarray, covs: np.ndarray, steps: int, tolerance: float
) -> np.ndarray:
    """Improve each candidate in place by concentration steps, and return the log-determinants.

    A step refits to the `size` nearest vectors. It is repeated at most `steps` times, while the
    log-determinant falls by more than `tolerance`.
    """
    p, n = data.shape
    work, white = np.empty((p, _BLOCK + 8)), np.empty((p, p))
    distance, scratch = np.empty(n), np.empty(n)
    members = np.empty(size + 1, np.int64)
    logdets = np.empty(means.shape[0])
    for candidate in range(means.shape[0]):
        mean, cov = means[candidate], covs[candidate]
        _whiten(cov, white)
        logdet = np.inf
        for _ in range(steps):
            _distances(data, mean, white, distance, work)
            _nearest(distance, size, scratch, members)
            _moments(data, members[:size], mean, cov, work)
            before, logdet = logdet, _whiten(cov, white)
            if before - logdet <= tolerance:
                break
        logdets[candidate] = logdet
    return logdets


@kernel
def draw_starts(data: np.ndarray, salt: int, means: np.ndarray, covs: np.ndarray) -> None:
    """Fill `means` and `covs` with the moments of random subsets of p + 1 vectors."""
    p, n = data.shape
    work = np.empty((p, _BLOCK + 8))
    order = np.empty(n, np.int64)
    for i in range(n):
        order[i] = i
    for start in range(means.shape[0]):
        for i in range(p + 1):
            j = i + scramble(salt, start * (p + 1) + i) % (n - i)
            order[i], order[j] = order[j], order[i]
        _moments(data, order[: p + 1], means[start], covs[start], work)


@kernel
def refit_within(data: np.ndarray, mean: np.ndarray, cov: np.ndarray, limit: float) -> int:
    """Refit in place to the vectors within squared distance `limit`, and return their number."""
    p, n = data.shape
    work, white, distance = np.empty((p, _BLOCK + 8)), np.empty((p, p)), np.empty(n)
    _whiten(cov, white)
    _distances(data, mean, white, distance, work)
    members = np.empty(n, np.int64)
    count = 0
    for i in range(n):
        members[count] = i
        count += distance[i] <= limit
    _moments(data, members[:count], mean, cov, work)
    return count


@kernel
def standardise(data: np.ndarray, centre: np.ndarray, scale: np.ndarray) -> None:
    """Centre and scale each row in place, clipping so that no square can overflow."""
    for a in range(data.shape[0]):
        shift, factor = centre[a], 1.0 / scale[a]
        for i in range(data.shape[1]):
            data[a, i] = min(max((data[a, i] - shift) * factor, -1e60), 1e60)
