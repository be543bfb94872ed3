"""Order statistics: selection, and selection among all pair differences."""

import numpy as np

from .policy import kernel

_LANES = 8


@kernel
def select(values: np.ndarray, rank: int) -> float:
    """The value of the given `rank`, counted from zero. Reorders `values`.

    The partitions have no branches, and unsigned indices spare numba's test for negative ones.
    """
    lo, hi = 0, values.size
    state = 1
    while hi - lo > 1:
        state = (state * 1103515245 + 12345) & 0x7FFFFFFF
        a, b, c = values[lo], values[lo + ((hi - lo) * state >> 31)], values[hi - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        split = np.uint64(lo)
        for i in range(lo, hi):
            value = values[np.uint64(i)]
            values[np.uint64(i)] = values[split]
            values[split] = value
            split += np.uint64(value < pivot)
        if np.int64(split) == lo:  # the pivot is the minimum: set its copies aside
            for i in range(lo, hi):
                value = values[i]
                values[i] = values[split]
                values[split] = value
                split += np.uint64(not value > pivot)
            if rank < np.int64(split):
                return pivot
        if rank < np.int64(split):
            hi = np.int64(split)  # type: ignore[assignment]
        else:
            lo = np.int64(split)  # type: ignore[assignment]
    return values[lo]


@kernel
def _count_differences(x: np.ndarray, limit: float) -> int:
    """How many of x[j] - x[i], i < j, are at most `limit`, which is not negative.

    Two indices walk up `x`. Each step waits on the one before, so several stretches of j are
    walked at once.
    """
    lanes = np.empty((_LANES, 3), np.uint64)  # i, j and the end of j
    for lane in range(_LANES):
        lo, hi = 0, x.size * lane // _LANES
        lanes[lane, 1], lanes[lane, 2] = hi, x.size * (lane + 1) // _LANES
        while lo < hi:
            middle = (lo + hi) // 2
            if x[lanes[lane, 1]] - x[middle] > limit:
                lo = middle + 1
            else:
                hi = middle
        lanes[lane, 0] = lo
    count, busy = np.uint64(0), True
    while busy:
        busy = False
        for lane in range(_LANES):
            i, j = lanes[lane, 0], lanes[lane, 1]
            if j < lanes[lane, 2]:
                within = np.uint64(not x[j] - x[i] > limit)
                count += (j - i) * within
                lanes[lane, 0], lanes[lane, 1] = i + np.uint64(1) - within, j + within
                busy = True
    return np.int64(count)  # type: ignore[return-value]


@kernel
def _ends_between(x: np.ndarray, lo: float, hi: float, out: np.ndarray) -> tuple[float, float]:
    """The least and the greatest difference in (lo, hi]. Lists them all if `out` has room."""
    least, greatest = np.inf, -np.inf
    first = last = filled = 0
    for j in range(x.size):
        while x[j] - x[first] > hi:
            first += 1
        while x[j] - x[last] > lo:
            last += 1
        if first < last:
            least = min(least, x[j] - x[last - 1])
            greatest = max(greatest, x[j] - x[first])
            if out.size:
                for i in range(first, last):
                    out[filled] = x[j] - x[i]
                    filled += 1
    return least, greatest


@kernel
def select_difference(x: np.ndarray, k: int) -> float:
    """The `k`-th smallest (from one) of x[j] - x[i], i < j, for sorted, finite `x`.

    Each pass counts the differences under a trial value in O(n), and the search ends when O(n)
    candidates are left. Secant steps need about five passes on continuous data. Two steps that
    halve neither the candidates nor the miss are followed by one that halves the bracket's
    logarithmic width. So there are O(log n) passes, plus at most a few for each bit of a float.
    """
    n = x.size
    lo, below = 0.0, 0
    hi, upto = x[n - 1] - x[0], n * (n - 1) // 2
    trial = (x[3 * n // 4] - x[n // 4]) / 3
    if _has_ties(x):
        below = _count_differences(x, lo)
        if below >= k:
            return 0.0
    previous, previous_count = lo, below
    stalled, miss = 0, k
    while upto - below > 2 * n:
        if stalled >= 2 or not lo < trial < hi:
            least, hi = _ends_between(x, lo, hi, x[:0])
            if least == hi:
                return hi
            trial = np.sqrt(least) * np.sqrt(hi)
            if not least <= trial < hi:
                trial = least
            stalled = 0
        count = _count_differences(x, trial)
        candidates = upto - below
        if count >= k:
            hi, upto = trial, count
        else:
            lo, below = trial, count
        gained = 2 * (upto - below) <= candidates or 2 * abs(count - k) < miss
        stalled, miss = 0 if gained else stalled + 1, min(miss, abs(count - k))
        # Aim a little past the answer, so that the bracket closes from both sides.
        overshoot = n // 2
        aim = k - overshoot if count >= k else k + overshoot
        slope = (trial - previous) / (count - previous_count)
        previous, previous_count = trial, count
        trial += (aim - count) * slope
    remaining = np.empty(upto - below)
    _ends_between(x, lo, hi, remaining)
    return select(remaining, k - below - 1)


@kernel
def _has_ties(x: np.ndarray) -> bool:
    ties = 0
    for i in range(x.size - 1):
        ties += x[i] == x[i + 1]
    return ties > 0
