"""Correlations from piecewise polynomials, so that one compiled kernel serves every family.

The top bits of a positive float number its segment: `PER_OCTAVE` segments to each doubling, from
2**LOWEST to 2**HIGHEST. That follows a cusp at zero without taking a logarithm. A table has a row
of `TERMS` coefficients for each segment, in t from -1 to 1, and one last row (value at zero,
departure from it at 2**LOWEST, power) for the power law below.

A model is three tables. `radial` takes the squared length of an offset. For a copula it is empty,
and the correlation is Σ first[k](|u|) second[k](|v|), with the odd half of the k signed by u v.
"""

import numpy as np

from .lanes import (
    LANES,
    Lanes,
    any_less,
    first_lane,
    load,
    low_bits,
    maximum,
    minimum,
    plus_product,
    rows_at,
    splat,
    store,
    where_less,
)
from .policy import kernel, step, vector_kernel

PER_OCTAVE, LOWEST, HIGHEST, TERMS = 16, -64, 16, 8
SEGMENTS = PER_OCTAVE * (HIGHEST - LOWEST)
_SHIFT = 48
_FIRST = (1023 + LOWEST) * PER_OCTAVE
_LEAST, _BEYOND = 2.0**LOWEST, 2.0**HIGHEST
_GREATEST, _ABOVE_ZERO = np.nextafter(_BEYOND, 0), np.finfo(float).tiny


@kernel
def _locate(value: float) -> tuple[int, float]:
    bits = np.float64(value).view(np.int64)
    return (bits >> _SHIFT) - _FIRST, (bits & ((1 << _SHIFT) - 1)) * 2.0 ** (1 - _SHIFT) - 1.0  # type: ignore[return-value]


@step
def _polynomials(table: np.ndarray, values: Lanes) -> Lanes:
    """The table's function, except between zero and 2**LOWEST. NaN stays NaN."""
    zero, inside = splat(0.0), minimum(maximum(values, splat(_LEAST)), splat(_GREATEST))
    c = rows_at(table, inside, (_SHIFT, _FIRST))
    t = low_bits(inside, _SHIFT) * splat(2.0) - splat(3.0)
    square = t * t
    low = plus_product(plus_product(c[0], t, c[1]), square, plus_product(c[2], t, c[3]))
    high = plus_product(plus_product(c[4], t, c[5]), square, plus_product(c[6], t, c[7]))
    total = plus_product(low, square * square, high)
    total = where_less(zero, values, where_less(values, splat(_BEYOND), total))
    at_zero = where_less(values, splat(_ABOVE_ZERO), splat(table[SEGMENTS, 0]))
    return total + at_zero + minimum(zero, values)


@step
def _under_table(values: Lanes) -> bool:
    return any_less(splat(0.0), where_less(values, splat(_LEAST), values))


@kernel
def look_up(table: np.ndarray, values: np.ndarray, count: int) -> None:
    """Replace the first `count` of `values`, which are not negative, by the table's function."""
    done, last = 0, load(values, count - LANES) if count >= LANES else splat(_LEAST / 2)
    while done < count:
        start = min(
            done, count - LANES
        )  # the last lanes overlap those before, so they are read first
        some = load(values, done) if done == start else last
        if not _under_table(some):
            store(values, start, _polynomials(table, some))
            done += LANES
            continue
        value = values[done]
        if 0.0 < value < _LEAST:
            power = (value / _LEAST) ** table[SEGMENTS, 2]
            values[done] = table[SEGMENTS, 0] + table[SEGMENTS, 1] * power
        else:
            values[done] = first_lane(_polynomials(table, splat(value)))
        done += 1


@vector_kernel
def joined(first: np.ndarray, second: np.ndarray, u: float, v: float) -> float:
    """A copula's correlation at (u, v)."""
    if not (abs(u) < 2.0**HIGHEST and abs(v) < 2.0**HIGHEST):
        return np.nan if np.isnan(u + v) else 0.0
    a, s = _locate(max(abs(u), 2.0**LOWEST))
    b, t = _locate(max(abs(v), 2.0**LOWEST))
    half = first.shape[2] // 2
    total = 0.0
    for part in range(2):
        partial = 0.0
        for index in range(half):
            k = np.uint64(part * half + index)
            p, q = first[a, TERMS - 1, k], second[b, TERMS - 1, k]
            for term in range(TERMS - 2, -1, -1):
                p, q = p * s + first[a, term, k], q * t + second[b, term, k]
            partial += p * q
        total += -partial if part == 1 and u * v < 0 else partial
    return total


@vector_kernel
def correlate(
    radial: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    origins: np.ndarray,
    points: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` with the correlations between `origins` and `points`, both (3, n) in unit ranges."""
    count = points.shape[1]
    for i in range(origins.shape[1]):
        x, y, z = origins[0, i], origins[1, i], origins[2, i]
        row = out[i]
        if radial.size:
            for j in range(count):
                dx, dy, dz = points[0, j] - x, points[1, j] - y, points[2, j] - z
                row[j] = dx * dx + dy * dy + dz * dz
            look_up(radial, row, count)
        else:
            for j in range(count):
                row[j] = joined(first, second, points[0, j] - x, points[1, j] - y)
