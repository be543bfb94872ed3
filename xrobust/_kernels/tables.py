"""Correlations from piecewise polynomials, so that one compiled kernel serves every family.

The top bits of a positive float number its segment: `PER_OCTAVE` segments to each doubling, from
2**LOWEST to 2**HIGHEST. That follows a cusp at zero without taking a logarithm. A table has a row
of `TERMS` coefficients for each segment, in t from -1 to 1, and one last row (value at zero,
departure from it at 2**LOWEST, power) for the power law below.

A model is three tables. `radial` takes the squared length of an offset. For a copula it is empty,
and the correlation is Σ first[k](|u|) second[k](|v|), with the odd half of the k signed by u v.
"""

import numpy as np

from .policy import kernel, vector_kernel

PER_OCTAVE, LOWEST, HIGHEST, TERMS = 16, -64, 16, 8
SEGMENTS = PER_OCTAVE * (HIGHEST - LOWEST)
_SHIFT = 48
_FIRST = (1023 + LOWEST) * PER_OCTAVE


@kernel
def _locate(value: float) -> tuple[int, float]:
    bits = np.float64(value).view(np.int64)
    return (bits >> _SHIFT) - _FIRST, (bits & ((1 << _SHIFT) - 1)) * 2.0 ** (1 - _SHIFT) - 1.0  # type: ignore[return-value]


@vector_kernel
def look_up(table: np.ndarray, values: np.ndarray, count: int) -> None:
    """Replace the first `count` of `values`, which are not negative, by the table's function."""
    for i in range(count):
        value = values[i]
        segment, t = _locate(value)
        s = np.uint64(segment)
        if s < SEGMENTS:
            square = t * t
            low = table[s, 0] + t * table[s, 1] + square * (table[s, 2] + t * table[s, 3])
            high = table[s, 4] + t * table[s, 5] + square * (table[s, 6] + t * table[s, 7])
            values[i] = low + square * square * high
        elif value == 0.0:
            values[i] = table[SEGMENTS, 0]
        elif value < 1.0:
            scaled = value * 2.0**-LOWEST
            values[i] = table[SEGMENTS, 0] + table[SEGMENTS, 1] * scaled ** table[SEGMENTS, 2]
        elif value > 1.0:
            values[i] = 0.0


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
