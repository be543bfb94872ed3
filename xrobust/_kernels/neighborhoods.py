"""Small Gaussian systems, one for each target and its nearest sites.

Sites are rows of `points`. A row of `neighbors` lists a target's sites; an index past the last
site, or a site with infinite `noise`, is skipped. `noise` and variances are shares of the field's
variance. `transforms` has one 3 x 3 matrix, or one a target, from offsets to unit ranges.
"""

import numpy as np

from .policy import kernel, vector_kernel
from .tables import joined, look_up

#: Rows are eliminated four at a time, so a system has this many spare ones.
SPARE = 3


@vector_kernel
def eliminate(system: np.ndarray, size: int, rows: int, floor: float) -> None:
    """Overwrite the first `size` rows with their Cholesky factor L, and later rows b with L⁻¹b.

    Only the lower triangle counts. Pivots are kept at or above `floor`.
    """
    for j in range(size):
        scale = 1.0
        for start in range(j, rows, 4):
            i = np.uint64(start)
            i1, i2, i3 = i + np.uint64(1), i + np.uint64(2), i + np.uint64(3)
            a, b, c, d = system[i, j], system[i1, j], system[i2, j], system[i3, j]
            for m in range(j):
                factor = system[j, m]
                a -= system[i, m] * factor
                b -= system[i1, m] * factor
                c -= system[i2, m] * factor
                d -= system[i3, m] * factor
            if start == j:
                a = max(a, floor)
                scale = 1.0 / np.sqrt(a)
            system[i, j], system[i1, j] = a * scale, b * scale
            system[i2, j], system[i3, j] = c * scale, d * scale


@vector_kernel
def _assemble(
    radial: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    points: np.ndarray,
    noise: np.ndarray,
    target: np.ndarray,
    transform: np.ndarray,
    candidates: np.ndarray,
    chosen: np.ndarray,
    local: np.ndarray,
    packed: np.ndarray,
    system: np.ndarray,
) -> int:
    """Put the sites' covariance in `system`, with the target as a last row. Returns their number."""
    size = 0
    for site in candidates:
        if site < len(points) and noise[site] < np.inf:
            dx, dy = points[site, 0] - target[0], points[site, 1] - target[1]
            dz = points[site, 2] - target[2]
            for a in range(3):
                local[a, size] = transform[a, 0] * dx + transform[a, 1] * dy + transform[a, 2] * dz
            chosen[size] = site
            size += 1
    local[0, size] = local[1, size] = local[2, size] = 0.0
    filled = np.uint64(0)
    for i in range(size + 1):
        x, y, z = local[0, i], local[1, i], local[2, i]
        if radial.size:
            for j in range(i):
                dx, dy, dz = local[0, j] - x, local[1, j] - y, local[2, j] - z
                packed[filled + np.uint64(j)] = dx * dx + dy * dy + dz * dz
        else:
            for j in range(i):
                packed[filled + np.uint64(j)] = joined(
                    first, second, local[0, j] - x, local[1, j] - y
                )
        filled += np.uint64(i)
    if radial.size:
        look_up(radial, packed, np.int64(filled))  # type: ignore[arg-type]
    filled = np.uint64(0)
    for i in range(size + 1):
        for j in range(i):
            system[i, j] = packed[filled + np.uint64(j)]
        system[i, i] = 1.0 + (noise[chosen[i]] if i < size else 0.0)
        filled += np.uint64(i)
    return size


@vector_kernel
def _dot(system: np.ndarray, a: int, b: int, size: int) -> float:
    total = 0.0
    for m in range(size):
        total += system[a, m] * system[b, m]
    return total


@kernel
def conditionals(
    radial: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    points: np.ndarray,
    noise: np.ndarray,
    targets: np.ndarray,
    transforms: np.ndarray,
    neighbors: np.ndarray,
    weights: np.ndarray,
    variance: np.ndarray,
) -> None:
    """The simple kriging weights and variance of each target, whose skipped sites come last."""
    most = neighbors.shape[1]
    system = np.zeros((most + 1 + SPARE, most + 1))
    local, packed = np.empty((3, most + 1)), np.empty(most * (most + 1) // 2)
    chosen = np.empty(most, np.int64)
    for t in range(len(targets)):
        transform = transforms[t if len(transforms) > 1 else 0]
        size = _assemble(
            radial, first, second, points, noise, targets[t], transform, neighbors[t],
            chosen, local, packed, system,
        )  # fmt: skip
        eliminate(system, size, size + 1, 1e-15)
        variance[t] = max(1.0 - _dot(system, size, size, size), 0.0)
        for i in range(most - 1, -1, -1):
            weight = system[size, i] / system[i, i] if i < size else 0.0
            weights[t, i] = weight
            for m in range(i if i < size else 0):
                system[size, m] -= weight * system[i, m]


@kernel
def innovations(
    radial: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    points: np.ndarray,
    noise: np.ndarray,
    values: np.ndarray,
    sites: np.ndarray,
    transform: np.ndarray,
    neighbors: np.ndarray,
    error: np.ndarray,
    variance: np.ndarray,
) -> None:
    """For some of the `sites`, each column's error of simple kriging, and its variance with noise."""
    most, columns = neighbors.shape[1], values.shape[1]
    system = np.zeros((most + 1 + columns + SPARE, most + 1))
    local, packed = np.empty((3, most + 1)), np.empty(most * (most + 1) // 2)
    chosen = np.empty(most, np.int64)
    for t in range(sites.size):
        site = sites[t]
        size = _assemble(
            radial, first, second, points, noise, points[site], transform, neighbors[t],
            chosen, local, packed, system,
        )  # fmt: skip
        for m in range(size):
            for r in range(columns):
                system[size + 1 + r, m] = values[chosen[m], r]
        eliminate(system, size, size + 1 + columns, 1e-15)
        variance[t] = max(1.0 - _dot(system, size, size, size), 0.0) + noise[site]
        for r in range(columns):
            error[t, r] = values[site, r] - _dot(system, size, size + 1 + r, size)


@kernel
def propagate(
    fields: np.ndarray, start: int, neighbors: np.ndarray, weights: np.ndarray, variance: np.ndarray
) -> None:
    """Turn white noise in the rows of `fields` from `start` into draws given the earlier rows."""
    for t in range(len(neighbors)):
        for r in range(fields.shape[1]):
            fields[start + t, r] *= np.sqrt(variance[t])
        for m in range(neighbors.shape[1]):
            site = neighbors[t, m]
            if site < len(fields):
                for r in range(fields.shape[1]):
                    fields[start + t, r] += weights[t, m] * fields[site, r]
