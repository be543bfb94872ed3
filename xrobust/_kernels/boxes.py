"""The centre and interquartile range of the values in a box around each site."""

import numpy as np

from .order import select
from .policy import kernel, vector_kernel

#: Up to this many values are sorted by counting, which vectorises.
_FEW = 96


@kernel
def _first_above(x: np.ndarray, start: int, stop: int, limit: float) -> int:
    while start < stop:
        middle = (start + stop) >> 1
        if x[middle] > limit:
            stop = middle
        else:
            start = middle + 1
    return start


@vector_kernel
def _sort_few(values: np.ndarray, count: int, out: np.ndarray) -> None:
    for i in range(count):
        out[i] = -np.inf
    for i in range(count):
        value, rank = values[i], 0
        for j in range(count):
            rank += values[j] < value
        out[rank] = value
    for i in range(1, count):  # ties took one place between them
        out[i] = max(out[i], out[i - 1])


@kernel
def _quantile(values: np.ndarray, count: int, share: float) -> float:
    """With linear interpolation. Few values must be sorted."""
    place = (count - 1) * share
    low = int(place)
    if count <= _FEW:
        first, second = values[low], values[min(low + 1, count - 1)]
    else:
        first, second = select(values[:count], low), np.inf
        for i in range(low + 1, count):
            second = min(second, values[i])
    return first + (place - low) * (second - first)


@kernel
def box_statistics(
    x: np.ndarray,
    y: np.ndarray,
    half: np.ndarray,
    strips: np.ndarray,
    layout: np.ndarray,
    values: np.ndarray,
    window: int,
    mean: bool,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Put centre, range and count in `out`, (3, *values.shape), for some of the sites.

    Sites are sorted by strips of y, which begin at `strips`, and then by x. `layout` is (lowest y,
    height of a strip, period of x or zero). The box is (s - half, s + half], over `window` steps
    to either side. `values` is (site, series, step). Under three values give NaN.
    """
    n, series, steps = values.shape
    members, found, ordered = (
        np.empty(n + 1, np.int64),
        np.empty(n * (2 * window + 1) + 1),
        np.empty(_FEW),
    )
    for site in range(start, stop):
        dx, dy, period = half[site, 0], half[site, 1], layout[2]
        south, north = y[site] - dy * (1 - 1e-9), y[site] + dy * (1 + 1e-9)
        west, east = x[site] - dx * (1 - 1e-9), x[site] + dx * (1 + 1e-9)
        turn = period if west < 0 else -period if east >= period else 0.0
        if period and 2 * dx >= period:
            west, east, turn = -np.inf, np.inf, 0.0
        size = 0
        first = max(int((south - layout[0]) / layout[1]), 0)
        for strip in range(first, min(int((north - layout[0]) / layout[1]) + 1, strips.size - 1)):
            for part in range(2 if turn else 1):
                other = _first_above(x, strips[strip], strips[strip + 1], west + part * turn)
                while other < strips[strip + 1] and x[other] <= east + part * turn:
                    members[size] = other
                    size += (y[other] > south) & (y[other] <= north)
                    other += 1
        for s in range(series):
            for step in range(steps):
                count = 0
                for t in range(max(step - window, 0), min(step + window + 1, steps)):
                    for m in range(size):
                        value = values[members[m], s, t]
                        found[count] = value
                        count += value == value
                out[0, site, s, step] = out[1, site, s, step] = np.nan
                out[2, site, s, step] = count
                if count < 3:
                    continue
                if count <= _FEW:
                    _sort_few(found, count, ordered)
                source = ordered if count <= _FEW else found
                centre = _quantile(source, count, 0.5)
                out[1, site, s, step] = _quantile(source, count, 0.75) - _quantile(
                    source, count, 0.25
                )
                total = 0.0
                for i in range(count if mean else 0):
                    total += source[i] - centre
                out[0, site, s, step] = centre + total / count
