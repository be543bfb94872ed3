"""Comparing each site with its nearest neighbours. A row of `neighbors` lists those of one site."""

import numpy as np

from .policy import kernel, step


@kernel
def nearest_cells(
    number: np.ndarray,
    cells: np.ndarray,
    shifts: np.ndarray,
    lengths: np.ndarray,
    neighbors: np.ndarray,
    distance: np.ndarray,
) -> None:
    """For `cells` of a flat grid, the first few that have a `number` among those at the `shifts`.

    A cell without a value has the number -1, and a row that cannot be filled ends in that.
    """
    most = neighbors.shape[1]
    for i in range(cells.size):
        size, neighbors[i, most - 1] = 0, -1
        for k in range(shifts.size):
            other = number[np.uint64(cells[i] + shifts[k])]
            neighbors[i, np.uint64(size)], distance[i, np.uint64(size)] = other, lengths[k]
            size += other >= 0
            if size == most:
                break


@step
def _middle_pair(row: np.ndarray) -> tuple[float, float]:
    """The lower and the upper median of at most eight values, by a sorting network.

    Fewer than eight are padded, in turn from above and from below.
    """
    n = row.size
    a = row[0]
    b = row[1] if n > 1 else -np.inf
    c = row[2] if n > 2 else np.inf
    d = row[3] if n > 3 else -np.inf
    e = row[4] if n > 4 else np.inf
    f = row[5] if n > 5 else -np.inf
    g = row[6] if n > 6 else np.inf
    h = row[7] if n > 7 else -np.inf
    a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
    e, f, g, h = min(e, f), max(e, f), min(g, h), max(g, h)
    a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
    e, g, f, h = min(e, g), max(e, g), min(f, h), max(f, h)
    b, c, f, g = min(b, c), max(b, c), min(f, g), max(f, g)
    # Of two sorted halves, these are the greatest of the lower four and the least of the upper.
    low = max(max(min(a, h), min(b, g)), max(min(c, f), min(d, e)))
    high = min(min(max(a, h), max(b, g)), min(max(c, f), max(d, e)))
    return (high if n % 2 else low), high


@kernel
def take_steps(
    values: np.ndarray,
    observed: np.ndarray,
    first: int,
    neighbors: np.ndarray,
    distance: np.ndarray,
    reach: float,
    sizes: np.ndarray,
    away: np.ndarray,
) -> None:
    """For sites from `first` on, the `sizes` of their steps, and each value less its neighbours' median.

    Beyond `reach`, a step is divided by √(distance / reach). Values that are `observed` as equal
    have no step.
    """
    count = sizes.shape[1]
    around, as_observed = np.empty(count), np.empty(count)
    for i in range(len(sizes)):
        value, own = values[first + i], observed[first + i]
        for k in range(count):
            other = np.uint64(neighbors[i, k])
            around[k], as_observed[k] = values[other], observed[other]
            size = abs(value - around[k]) * (own != as_observed[k])
            sizes[i, k] = size * np.sqrt(min(reach / distance[i, k], 1.0))
        low, high = _middle_pair(as_observed)
        is_median = own == (low + high) / 2
        low, high = _middle_pair(around)
        away[i] = 0.0 if is_median else value - (low + high) / 2


@kernel
def count_equal(values: np.ndarray, neighbors: np.ndarray, most: int, equal: np.ndarray) -> None:
    """How many of each site's first `most` neighbours have just its value."""
    for i in range(values.size):
        count = 0
        for k in range(most):
            count += values[np.uint64(neighbors[i, k])] == values[i]
        equal[i] = count


@kernel
def any_beside(marked: np.ndarray, neighbors: np.ndarray, found: np.ndarray) -> None:
    """Whether any neighbour of each site is `marked`."""
    for i in range(len(neighbors)):
        seen = False
        for k in range(neighbors.shape[1]):
            seen |= marked[np.uint64(neighbors[i, k])]
        found[i] = seen


@kernel
def lower_medians(rows: np.ndarray, found: np.ndarray) -> None:
    for i in range(len(rows)):
        found[i] = _middle_pair(rows[i])[0]


@kernel
def measure_support(
    values: np.ndarray,
    accepted: np.ndarray,
    neighbors: np.ndarray,
    sizes: np.ndarray,
    sites: np.ndarray,
    support: np.ndarray,
) -> None:
    """See `Steps.support`."""
    for i in range(sites.size):
        site, above, below, least, second = sites[i], 0, 0, np.inf, np.inf
        for k in range(sizes.shape[1]):
            other = np.uint64(neighbors[site, k])
            size = sizes[site, k] if accepted[other] else np.inf
            least, second = min(least, size), min(second, max(least, size))
            above += accepted[other] & (values[other] > values[site])
            below += accepted[other] & (values[other] < values[site])
        support[i] = 0.0 if above > 1 and below > 1 else min(second, 2 * least)
