"""Simple kriging of a grid's cells from the nearest cells in each of eight sectors."""

import numpy as np

from .policy import kernel, vector_kernel

_SECTORS, _REMEMBERED = 8, 4093


@vector_kernel
def _solve(system: np.ndarray, size: int, weights: np.ndarray) -> float:
    """Factorise the covariances, whose last row is the target's. Returns the variance explained."""
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            total = system[i, j]
            for k in range(j):
                total -= system[i, k] * system[j, k]
            system[i, j] = total * system[j, j] if j < i else 1 / np.sqrt(max(total, 1e-12))
    explained = 0.0
    for i in range(size - 1, -1, -1):
        total = system[size, i]
        explained += total * total
        for k in range(i + 1, size):
            total -= system[k, i] * weights[k]
        weights[i] = total * system[i, i]
    return explained


@kernel
def krige_cells(
    values: np.ndarray,
    cells: np.ndarray,
    shifts: np.ndarray,
    places: np.ndarray,
    sectors: np.ndarray,
    quota: int,
    table: np.ndarray,
    noise: float,
    mean: np.ndarray,
    variance: np.ndarray,
) -> None:
    """Predict `cells` of the flat `values`, which have mean zero and a rim of NaN.

    The candidates come nearest first, each with its shift in `values`, its shift in the flat `table`
    of correlations about its middle, and its sector. Sector 8 is the cell itself. Most cells have
    the same neighbours as an earlier one, so weights are remembered by a hash of the choice.
    """
    most, middle = _SECTORS * quota + int(sectors[0] == _SECTORS), table.size // 2
    chosen, taken = np.empty(most, np.int64), np.empty(_SECTORS + 1, np.int64)
    system, keys = np.empty((most + 1, most)), np.zeros(_REMEMBERED, np.uint64)
    weights, explained = np.empty((_REMEMBERED, most)), np.empty(_REMEMBERED)
    for i in range(cells.size):
        cell, size, key, wanted = cells[i], 0, np.uint64(1), most
        for sector in range(_SECTORS + 1):
            taken[sector] = 0
        for k in range(shifts.size):
            if np.isnan(values[np.uint64(cell + shifts[k])]):
                wanted -= sectors[k] == _SECTORS
            elif taken[np.uint64(sectors[k])] < quota:
                taken[np.uint64(sectors[k])] += 1
                chosen[size] = k
                size += 1
                key = (key + np.uint64(k)) * np.uint64(0x9E3779B97F4A7C15) ^ (key >> np.uint64(29))
                if size == wanted:
                    break
        slot = key % np.uint64(_REMEMBERED)
        if keys[slot] != key:
            for a in range(size):
                system[size, a] = table[middle + places[chosen[a]]]
                for b in range(a + 1):
                    system[a, b] = table[np.uint64(middle + places[chosen[a]] - places[chosen[b]])]
                system[a, a] += noise
            keys[slot], explained[slot] = key, _solve(system, size, weights[slot])
        total = 0.0
        for a in range(size):
            total += weights[slot, a] * values[np.uint64(cell + shifts[np.uint64(chosen[a])])]
        mean[i], variance[i] = total, max(1 - explained[slot], 0.0)
