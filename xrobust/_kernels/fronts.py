"""The dense steps of a multifrontal Cholesky factorisation.

A row of `fronts` is (first pivot, pivots, start in `rim`, length of the rim, start in `store`). A
front's panel is column-major, with a row for each pivot and then one for each later unknown that
they touch: its rim. `places` runs beside `rim`, and gives each such row's place in the parent.
"""

import numpy as np

from .blas import (
    PLAIN,
    TRANSPOSED,
    address,
    cholesky,
    divide,
    downdate,
    negate_product,
    subtract_product,
)
from .policy import kernel


@kernel
def _move(
    panel: np.ndarray,
    rest: np.ndarray,
    pivots: int,
    child: np.ndarray,
    places: np.ndarray,
    part: int,
) -> None:
    """Add a child's lower triangle to the panel (`part` 0) or the rest (1), or fetch it from both (2)."""
    size, rows = places.size, pivots + len(rest)
    flat = rest.reshape(rest.size)
    for j in range(size):
        inside = places[j] < pivots
        if part < 2 and inside != (part == 0):
            continue
        target = panel if inside else flat
        base = places[j] * rows if inside else (places[j] - pivots) * len(rest) - pivots
        if part == 2:
            for i in range(j, size):
                child[j, np.uint64(i)] = target[np.uint64(base + places[np.uint64(i)])]
        else:
            for i in range(j, size):
                target[np.uint64(base + places[np.uint64(i)])] += child[j, np.uint64(i)]


@kernel
def factor_front(
    store: np.ndarray,
    front: np.ndarray,
    left: np.ndarray,
    left_places: np.ndarray,
    right: np.ndarray,
    right_places: np.ndarray,
    update: np.ndarray,
) -> float:
    """Eliminate the pivots given the children's updates. Returns their log-determinant, or NaN."""
    pivots, rim = front[1], front[3]
    rows, work = pivots + rim, np.empty(7)
    panel = store[front[4] : front[4] + rows * pivots]
    _move(panel, update, pivots, left, left_places, 0)
    _move(panel, update, pivots, right, right_places, 0)
    failed = pivots > 0 and cholesky(work, pivots, address(panel, 0), rows, False) != 0
    if rim > 0:
        divide(work, TRANSPOSED, rim, pivots, address(panel, 0), rows, address(panel, pivots), rows)
        downdate(work, rim, pivots, address(panel, pivots), rows, address(update, 0))
    _move(panel, update, pivots, left, left_places, 1)
    _move(panel, update, pivots, right, right_places, 1)
    logdet = 0.0
    for j in range(pivots):
        logdet += 2 * np.log(panel[j * rows + j])
    return np.nan if failed else logdet


@kernel
def invert_front(
    store: np.ndarray,
    front: np.ndarray,
    known: np.ndarray,
    left: np.ndarray,
    left_places: np.ndarray,
    right: np.ndarray,
    right_places: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Replace the panel by the inverse's entries, given those on the rim, and hand the children theirs."""
    pivots, rim = front[1], front[3]
    rows, work = pivots + rim, np.empty(7)
    panel = store[front[4] : front[4] + rows * pivots]
    top, below, gain = address(panel, 0), address(panel, pivots), address(scratch, 0)
    if pivots > 0:
        for j in range(pivots):
            for i in range(rim):
                scratch[j, i] = panel[np.uint64(j * rows + pivots + i)]
        if rim > 0:
            divide(work, PLAIN, rim, pivots, top, rows, gain, rim)
        cholesky(work, pivots, top, rows, True)
        if rim > 0:
            negate_product(work, rim, pivots, address(known, 0), gain, below, rows)
            subtract_product(
                work, (TRANSPOSED, PLAIN), (pivots, pivots, rim, rim, rows, rows), gain, below, top
            )
    _move(panel, known, pivots, left, left_places, 2)
    _move(panel, known, pivots, right, right_places, 2)


@kernel
def substitute(
    store: np.ndarray,
    fronts: np.ndarray,
    rim: np.ndarray,
    x: np.ndarray,
    scratch: np.ndarray,
    forward: bool,
) -> None:
    """Solve in place with the factor, or backward with its transpose. `x` has a row an unknown."""
    k, work, spare = x.shape[1], np.empty(7), address(scratch, 0)
    for step in range(len(fronts)):
        first, pivots, start, size, offset = fronts[step if forward else len(fronts) - 1 - step]
        if pivots == 0:
            continue
        rows, own = pivots + size, address(x, first * k)
        top, below = address(store, offset), address(store, offset + pivots)
        if forward:
            divide(work, TRANSPOSED, k, pivots, top, rows, own, k)
        for i in range(size):
            for c in range(k):
                scratch[i, c] = x[rim[start + i], c]
        if forward:
            subtract_product(
                work, (PLAIN, TRANSPOSED), (k, size, pivots, k, rows, k), own, below, spare
            )
            for i in range(size):
                for c in range(k):
                    x[rim[start + i], c] = scratch[i, c]
        else:
            subtract_product(work, (PLAIN, PLAIN), (k, pivots, size, k, rows, k), spare, below, own)
            divide(work, PLAIN, k, pivots, top, rows, own, k)


@kernel
def locate_pairs(
    fronts: np.ndarray,
    rim: np.ndarray,
    owner: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    out: np.ndarray,
) -> None:
    """Where in the store each pair (a, b >= a) of a row's entries lies. A row's `indices` rise."""
    filled = 0
    for row in range(indptr.size - 1):
        for a in range(indptr[row], indptr[row + 1]):
            front = owner[indices[a]]
            first, pivots, start, size = (
                fronts[front, 0],
                fronts[front, 1],
                fronts[front, 2],
                fronts[front, 3],
            )
            base = fronts[front, 4] + (indices[a] - first) * (pivots + size)
            for b in range(a, indptr[row + 1]):
                place = indices[b] - first
                if place >= pivots:
                    at, left = start, size
                    while left > 1:
                        half = left >> 1
                        at += half * (rim[np.uint64(at + half)] <= indices[b])
                        left -= half
                    place = pivots + at - start
                out[filled] = base + place
                filled += 1


@kernel
def add_rows(
    store: np.ndarray, pairs: np.ndarray, indptr: np.ndarray, data: np.ndarray, weights: np.ndarray
) -> None:
    """Add weight x row' row for each row."""
    filled = np.uint64(0)
    for row in range(indptr.size - 1):
        for a in range(indptr[row], indptr[row + 1]):
            scaled = weights[row] * data[a]
            for b in range(a, indptr[row + 1]):
                store[pairs[filled]] += scaled * data[np.uint64(b)]
                filled += np.uint64(1)


@kernel
def multiply_rows(
    store: np.ndarray, pairs: np.ndarray, indptr: np.ndarray, data: np.ndarray, out: np.ndarray
) -> None:
    """Add to `out` the stored symmetric matrix times each row, at that row's own entries."""
    filled = np.uint64(0)
    for row in range(indptr.size - 1):
        for a in range(indptr[row], indptr[row + 1]):
            own = data[a]
            total = store[pairs[filled]] * own
            filled += np.uint64(1)
            for b in range(a + 1, indptr[row + 1]):
                entry = store[pairs[filled]]
                total += entry * data[np.uint64(b)]
                out[np.uint64(b)] += entry * own
                filled += np.uint64(1)
            out[a] += total
