"""The median absolute deviation of all sums a[i] + b[j], by counting and without forming them."""

import numpy as np

from .order import select
from .policy import kernel


@kernel
def _count(
    a: np.ndarray, b: np.ndarray, centre: float, limit: float, folded: bool, ends: np.ndarray
) -> int:
    """Count the sums less `centre` that are at most `limit`, in size if `folded`.

    For each i they are the j from ends[0, i] up to ends[1, i]. The two walks have no branches, and
    run side by side because each step waits on the one before.
    """
    n, m, one = np.uint64(a.size), np.uint64(b.size), np.uint64(1)
    i, j, k, h = np.uint64(0), m, np.uint64(0) if folded else n, m
    for row in range(a.size):
        ends[0, row] = ends[1, row] = 0
    while True:
        upper, lower = (i < n) & (j > 0), (k < n) & (h > 0)
        if upper:
            within = np.uint64(a[i] + b[j - one] - centre <= limit)
            ends[1, i] = j * within
            i, j = i + within, j + within - one
        if lower:
            under = np.uint64(a[k] + b[h - one] - centre < -limit)
            ends[0, k] = h * under
            k, h = k + under, h + under - one
        if not (upper or lower):
            break
    count = 0
    for row in range(a.size):
        count += ends[1, row] - ends[0, row]
    return count


@kernel
def _between(
    a: np.ndarray,
    b: np.ndarray,
    centre: float,
    inner: np.ndarray,
    outer: np.ndarray,
    out: np.ndarray,
) -> tuple[float, float]:
    """The least and greatest value that `outer` counts and `inner` does not. Lists all if `out` has room."""
    least, greatest, filled = np.inf, -np.inf, 0
    for i in range(a.size):
        for sign, start, stop in (
            (-1.0, outer[0, i], inner[0, i]),
            (1.0, inner[1, i], outer[1, i]),
        ):
            if out.size:
                for j in range(start, stop):
                    out[filled] = sign * (a[i] + b[j] - centre)
                    filled += 1
            elif start < stop:
                first, last = (
                    sign * (a[i] + b[start] - centre),
                    sign * (a[i] + b[stop - 1] - centre),
                )
                least, greatest = min(least, first, last), max(greatest, first, last)
    return least, greatest


@kernel
def _median(
    a: np.ndarray,
    b: np.ndarray,
    centre: float,
    folded: bool,
    trial: float,
    slope: float,
    ends: np.ndarray,
    out: np.ndarray,
) -> float:
    """The median of the sums less `centre`, or of their sizes. `slope` guesses value per rank."""
    total = a.size * b.size
    low, high = (total + 1) // 2, total // 2 + 1
    inner, outer, probe = 0, 1, 2
    below, upto, lo, hi = 0, total, -np.inf, np.inf
    for i in range(a.size):
        ends[inner, 0, i] = ends[inner, 1, i] = ends[outer, 0, i] = 0
        ends[outer, 1, i] = b.size
    bounded, passes = not folded, 0  # a folded search has no inner ends until a trial falls short
    room = max(a.size + b.size, 8)
    previous, previous_count = np.nan, 0
    while upto - below > room or not bounded:
        if passes >= 6 or not lo < trial < hi:
            if not bounded:
                trial = 0.0
            else:
                least, greatest = _between(a, b, centre, ends[inner], ends[outer], out[:0])
                if least == greatest:
                    return least
                trial = least / 2 + greatest / 2
                trial = trial if trial < greatest else least
        trial = max(trial, 0.0) if folded else trial
        count = _count(a, b, centre, trial, folded, ends[probe])
        if count >= high:
            if folded and trial == 0.0:
                return 0.0
            hi, upto, outer, probe = trial, count, probe, outer
        elif count < low:
            lo, below, inner, probe, bounded = trial, count, probe, inner, True
        elif bounded:  # the trial lies between the two middle values
            under = _between(a, b, centre, ends[inner], ends[probe], out[:0])[1]
            return (under + _between(a, b, centre, ends[probe], ends[outer], out[:0])[0]) / 2
        elif trial == 0.0:
            return _between(a, b, centre, ends[probe], ends[outer], out[:0])[0] / 2
        if abs(count - previous_count) > room // 4 and previous == previous:
            slope = (trial - previous) / (count - previous_count)
        previous, previous_count, passes = trial, count, passes + 1
        trial += (low - count + (-room // 6 if count >= low else room // 6)) * slope
    listed = out[: upto - below]
    _between(a, b, centre, ends[inner], ends[outer], listed)
    first = select(listed, low - below - 1)
    second = np.inf if high > low else first
    for i in range(
        low - below, listed.size if high > low else 0
    ):  # selection left the larger ones here
        second = min(second, listed[i])
    return (first + second) / 2


@kernel
def mad_row(
    values: np.ndarray,
    mirrored: np.ndarray,
    starts: np.ndarray,
    spreads: np.ndarray,
    row: int,
    out: np.ndarray,
) -> None:
    """For each earlier bin, the squared MAD of its sums with bin `row` less that of the differences.

    Each bin of `values` is sorted and centred on its median. `mirrored` holds its negative, sorted,
    and `spreads` its standard deviation by the MAD.
    """
    a = values[starts[row] : starts[row + 1]]
    longest = 0
    for other in range(row):
        longest = max(longest, starts[other + 1] - starts[other])
    ends, listed = np.empty((3, 2, a.size), np.int64), np.empty(a.size + longest + 8)
    for other in range(row):
        spread = np.sqrt(spreads[row] ** 2 + spreads[other] ** 2)
        out[other], guess = 0.0, 0.6745 * spread
        for sign in (1.0, -1.0):
            b = (values if sign > 0 else mirrored)[starts[other] : starts[other + 1]]
            slope = spread / (a.size * b.size)
            centre = _median(a, b, 0.0, False, 0.0, 2.5 * slope, ends, listed)
            guess = _median(a, b, centre, True, guess, 1.57 * slope, ends, listed)
            out[other] += sign * guess * guess
