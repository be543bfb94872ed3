"""Sparse Cholesky factors of matrices on a lattice, with the entries of their inverses.

SciPy has no sparse Cholesky, and a band is slow on a wide lattice and useless on a periodic one.
This is the multifrontal method on a geometric nested dissection, with Takahashi's recurrence for
the inverse on the factor's pattern.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._core.threads import thread_count, thread_map
from .._kernels import dissection, fronts

_LEAF = 64
_NO_MATRIX, _NO_PLACES = np.empty((0, 0)), np.empty(0, np.int64)


class Ordering:
    """The elimination order and fronts of a symmetric pattern. Unknown i has the new number `rank[i]`.

    `coordinates` (2, n) place the unknowns, and `level` is higher for those with wider reach.
    """

    def __init__(
        self, pattern: sparse.csr_array, coordinates: np.ndarray, level: np.ndarray
    ) -> None:
        graph = (pattern.indptr.astype(np.int64), pattern.indices.astype(np.int32))
        pivots, self.children = _dissect(graph, coordinates, level.astype(np.int8))
        self.size = len(level)
        self.rank = np.empty(self.size, np.int64)
        self.rank[np.concatenate(pivots)] = np.arange(self.size)
        counts = np.array([part.size for part in pivots])
        stops = np.cumsum(counts)
        rims: list[np.ndarray] = []
        self.places = [_NO_PLACES] * len(pivots)
        seen, found = np.zeros(self.size, bool), np.empty(self.size, np.int64)
        for nodes, children, stop in zip(pivots, self.children, stops, strict=True):
            inherited = np.concatenate([_NO_PLACES, *(rims[child] for child in children)])
            rims.append(
                np.sort(
                    found[
                        : dissection.later_neighbors(
                            *graph, self.rank, nodes, inherited, stop, seen, found
                        )
                    ]
                )
            )
            rows = np.concatenate([np.arange(stop - nodes.size, stop), rims[-1]])
            for child in children:
                self.places[child] = np.searchsorted(rows, rims[child])
        widths = np.array([rim.size for rim in rims])
        entries = counts * (counts + widths)
        starts = [np.cumsum(sizes) - sizes for sizes in (widths, entries)]
        self.fronts = np.column_stack([stops - counts, counts, starts[0], widths, starts[1]])
        self.rim, self.entries = np.concatenate(rims), int(entries.sum())
        self._owner = np.repeat(np.arange(len(pivots)), counts)

    def pairs(self, indptr: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Where a matrix stores each pair within each row. A row's indices are ranks, and rise."""
        sizes = np.diff(indptr)
        out = np.empty(int(np.sum(sizes * (sizes + 1) // 2)), np.uint32)
        fronts.locate_pairs(self.fronts, self.rim, self._owner, indptr, indices, out)
        return out

    def entries_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where a matrix stores some entries of the pattern, given by rank."""
        indices = np.column_stack([np.minimum(rows, columns), np.maximum(rows, columns)]).ravel()
        return self.pairs(np.arange(0, indices.size + 1, 2), indices)[1::3].copy()


def _dissect(
    graph: tuple[np.ndarray, np.ndarray], coordinates: np.ndarray, level: np.ndarray
) -> tuple[list, list]:
    """Each front's unknowns and its children, with children before parents."""
    pivots: list[np.ndarray] = []
    children: list[tuple[int, ...]] = []
    side = np.zeros(level.size, np.int8)

    def visit(nodes: np.ndarray) -> int:
        below: tuple[int, ...] = ()
        if nodes.size > _LEAF:
            places = coordinates[:, nodes]
            low, high = places.min(axis=1), places.max(axis=1)
            axis = int(high[1] - low[1] > high[0] - low[0])
            dissection.bisect(
                *graph, level, nodes, places[axis] < (low[axis] + high[axis]) / 2 + 0.75, side
            )
            marks = side[nodes]
            side[nodes] = dissection.OUTSIDE
            left, right = nodes[marks == dissection.LEFT], nodes[marks == dissection.RIGHT]
            if left.size and right.size:
                below, nodes = (visit(left), visit(right)), nodes[marks == dissection.SEPARATOR]
        pivots.append(nodes)
        children.append(below)
        return len(pivots) - 1

    visit(np.argsort(level, kind="stable"))
    return pivots, children


@dataclass(frozen=True, eq=False)
class Rows:
    """The pattern of a sparse matrix whose columns are ranks, and whose rows' pairs are in an ordering."""

    indptr: np.ndarray
    indices: np.ndarray
    pairs: np.ndarray
    columns: int

    @classmethod
    def of(cls, matrix: sparse.csr_array, ordering: Ordering) -> "Rows":
        indptr, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        return cls(indptr, indices, ordering.pairs(indptr, indices), ordering.size)

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(
            (data, self.indices, self.indptr), (self.indptr.size - 1, self.columns)
        )


class Cholesky:
    """One store that holds in turn a symmetric matrix, its factor, and its inverse's entries."""

    def __init__(self, ordering: Ordering) -> None:
        self.ordering = ordering
        self.store = np.zeros(ordering.entries)

    def add(self, rows: Rows, data: np.ndarray, weights: np.ndarray) -> None:
        """Add the weighted outer products of the rows."""
        fronts.add_rows(self.store, rows.pairs, rows.indptr, data, weights)

    def times(self, rows: Rows, data: np.ndarray) -> np.ndarray:
        """The stored matrix times each row, at the row's own entries."""
        out = np.zeros(data.size)
        fronts.multiply_rows(self.store, rows.pairs, rows.indptr, data, out)
        return out

    def factorise(self) -> float:
        """Returns the log-determinant, which is NaN if the matrix is not positive definite."""
        ordering, updates = self.ordering, {}
        logdets = np.empty(len(ordering.fronts))

        def eliminate(index: int) -> None:
            front = ordering.fronts[index]
            update = updates[index] = np.empty((front[3], front[3]))
            arguments = [self.store, front, *self._children(index, updates.pop), update]
            logdets[index] = fronts.factor_front(*arguments)

        top, subtrees = self._schedule()
        thread_map(lambda subtree: list(map(eliminate, subtree)), subtrees)
        for index in top:
            eliminate(index)
        return float(logdets.sum())

    def invert(self) -> None:
        """Replace the factor by the inverse's entries on its pattern."""
        ordering = self.ordering
        known = {len(ordering.fronts) - 1: _NO_MATRIX}

        def room(child: int) -> np.ndarray:
            known[child] = np.empty((ordering.places[child].size,) * 2)
            return known[child]

        def descend(index: int) -> None:
            front = ordering.fronts[index]
            scratch = np.empty((front[1], front[3]))
            arguments = [self.store, front, known.pop(index), *self._children(index, room), scratch]
            fronts.invert_front(*arguments)

        top, subtrees = self._schedule()
        for index in reversed(top):
            descend(index)
        thread_map(lambda subtree: list(map(descend, reversed(subtree))), subtrees)

    def whiten(self, right: np.ndarray) -> np.ndarray:
        """L⁻¹ times some columns."""
        return self._substitute(right, True)

    def unwhiten(self, right: np.ndarray) -> np.ndarray:
        """L⁻ᵀ times some columns."""
        return self._substitute(right, False)

    def solve(self, right: np.ndarray) -> np.ndarray:
        return self.unwhiten(self.whiten(right))

    def _substitute(self, right: np.ndarray, forward: bool) -> np.ndarray:
        x, table = np.array(right, float, order="C"), self.ordering.fronts
        scratch = np.empty((table[:, 3].max() + 1, x.shape[1]))
        fronts.substitute(self.store, table, self.ordering.rim, x, scratch, forward)
        return x

    def _children(self, index: int, matrix: Callable[[int], np.ndarray]) -> list[Any]:
        found = [
            part
            for child in self.ordering.children[index]
            for part in (matrix(child), self.ordering.places[child])
        ]
        return found or [_NO_MATRIX, _NO_PLACES] * 2

    def _schedule(self) -> tuple[list[int], list[range]]:
        """The fronts at the top of the tree, which are done in turn, and a subtree for each task."""
        children = self.ordering.children
        top: list[int] = []
        subtrees = [range(len(children))]
        while len(subtrees) < thread_count() and len(subtrees[0]) > 200:
            whole = subtrees.pop(0)
            top.append(whole[-1])
            subtrees += [
                range(whole[0], children[whole[-1]][0] + 1),
                range(children[whole[-1]][0] + 1, whole[-1]),
            ]
            subtrees.sort(key=len, reverse=True)
        return sorted(top), subtrees
