"""Vecchia's likelihood and its derivatives, for many replicates on the same ordered sites."""

import numpy as np

from .neighborhoods import SPARE, eliminate
from .policy import vector_kernel
from .tables import look_up


@vector_kernel
def _backward(system: np.ndarray, row: int, size: int) -> None:
    for i in range(size - 1, -1, -1):
        value = system[row, i] / system[i, i]
        system[row, i] = value
        for m in range(i):
            system[row, m] -= value * system[i, m]


@vector_kernel
def _condition(
    matrices: np.ndarray, members: np.ndarray, size: int, system: np.ndarray, moments: np.ndarray
) -> None:
    """Regress the last of `size` + 1 `members` on the others.

    `matrices` holds the correlations and their derivatives. Row size + k of `system` gets the
    weights (k = 0) or their derivatives, and `moments` the variance left and its derivatives.
    """
    own = members[size]
    for i in range(size + 1):
        for j in range(min(i + 1, size)):
            system[i, j] = matrices[0, members[i], np.uint64(members[j])]
    eliminate(system, size, size + 1, 1e-15)
    left = matrices[0, own, own]
    for m in range(size):
        left -= system[size, m] ** 2
    moments[0] = max(left, 1e-15)
    _backward(system, size, size)
    for k in range(1, len(matrices)):
        moments[k] = matrices[k, own, own]
        for i in range(size):
            member = members[i]
            change = matrices[k, member, own]
            for j in range(size):
                change -= matrices[k, member, np.uint64(members[j])] * system[size, j]
            moments[k] -= (change + matrices[k, member, own]) * system[size, i]
            for m in range(i):
                change -= system[i, m] * system[size + k, m]
            system[size + k, i] = change / system[i, i]
        _backward(system, size + k, size)


@vector_kernel
def add_sites(
    tables: np.ndarray,
    noise: float,
    by_noise: bool,
    points: np.ndarray,
    neighbors: np.ndarray,
    values: np.ndarray,
    start: int,
    stop: int,
    sums: np.ndarray,
) -> None:
    """Add the terms of some sites, each given its earlier `neighbors` that a replicate has.

    `tables` are the correlation and its derivatives, and `by_noise` adds one by the noise. `values`
    is (site, replicate), with NaN for gaps. For p derivatives, `sums` is (p + 3, p + 1, replicate):
    the log-determinant and its derivatives, the quadratic form and its derivatives negated, and
    then the information.
    """
    most, replicates, count = neighbors.shape[1], values.shape[1], len(tables) + by_noise
    matrices, system = (
        np.zeros((count, most + 1, most + 1)),
        np.zeros((most + count + SPARE + 1, most + 1)),
    )
    squares, packed = np.empty((most + 1) * (most + 2) // 2), np.empty((most + 1) * (most + 2) // 2)
    sites, members, moments = (
        np.empty(most + 1, np.int64),
        np.empty(most + 1, np.int64),
        np.empty(count),
    )
    errors, ratios = np.empty((count, replicates)), np.empty((count, replicates))
    variance = np.empty(replicates)
    for site in range(start, stop):
        size = 0
        while size < most and neighbors[site, size] < site:
            sites[size], members[size] = neighbors[site, size], size
            size += 1
        sites[size], members[size] = site, size
        filled = 0
        for i in range(size + 1):
            for j in range(i + 1):
                total = 0.0
                for axis in range(3):
                    total += (points[sites[i], axis] - points[sites[j], axis]) ** 2
                squares[filled] = total
                filled += 1
        for k in range(len(tables)):
            for i in range(filled):
                packed[i] = squares[i]
            look_up(tables[k], packed, filled)
            for i in range(size + 1):
                for j in range(i + 1):
                    matrices[k, i, j] = matrices[k, j, i] = packed[i * (i + 1) // 2 + j]
        for i in range(size + 1):
            matrices[0, i, i] += noise
            if by_noise:
                matrices[count - 1, i, i] = 1.0

        _condition(matrices, members, size, system, moments)
        for k in range(count):
            for r in range(replicates):
                errors[k, r] = 0.0 if k else values[site, r]
                ratios[k, r], variance[r] = moments[k] / moments[0], moments[0]
            for m in range(size):
                weight, other = system[size + k, m], sites[m]
                for r in range(replicates):
                    errors[k, r] -= weight * values[other, r]
        shared = np.log(moments[0])
        for r in range(replicates):
            if np.isnan(values[site, r]):
                for k in range(count):
                    errors[k, r] = ratios[k, r] = 0.0
            elif np.isnan(errors[0, r]):
                present = 0
                for m in range(size + 1):
                    members[present] = m
                    present += not np.isnan(values[sites[m], r])
                _condition(matrices, members, present - 1, system, moments)
                for k in range(count):
                    error = 0.0 if k else values[site, r]
                    for m in range(present - 1):
                        error -= system[present - 1 + k, m] * values[sites[members[m]], r]
                    errors[k, r], ratios[k, r], variance[r] = (
                        error,
                        moments[k] / moments[0],
                        moments[0],
                    )
                sums[0, 0, r] += np.log(moments[0])
            else:
                sums[0, 0, r] += shared

        for k in range(count):
            other = 1.0 if k else 0.0
            for r in range(replicates):
                sums[0, k, r] += other * ratios[k, r]
                sums[1, k, r] += (
                    errors[0, r]
                    * (errors[0, r] * ratios[k, r] - 2 * other * errors[k, r])
                    / variance[r]
                )
            for j in range(k + 1):
                both = 1.0 if j else 0.0
                for r in range(replicates):
                    spread = errors[0, r] ** 2 * ratios[k, r] * ratios[j, r] / 2
                    sums[2 + k, j, r] += (spread + both * errors[k, r] * errors[j, r]) / variance[r]
