"""The prior of η: a sum of Gaussian Markov random fields (GMRFs) on nested lattices, each four times
coarser.

A level solves the SPDE (κ² - div H grad) η = white noise, which makes it a Matérn field of smoothness one
(Lindgren, Rue and Lindström, 2011). One such field fitted by likelihood matches the shortest lags
and misjudges large gaps. A sum with free variances can follow any slope of the spectrum.

The unknowns of a level are the sum of its own field and all coarser ones, so that the data touch
only the finest level. Lengths are in units of the finest spacing.
"""

import threading
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse

from .._core.frame import Frame
from .cholesky import Ordering, Rows
from .lattice import Lattice

RATIO = 4
_FEWEST_NODES = 60
_lock = threading.Lock()


@dataclass(frozen=True, eq=False)
class Level:
    """The operator K is a combination of four matrices: the mass, and three of stiffness."""

    lattice: Lattice
    spacing: float
    mass: np.ndarray
    #: The four matrices, with the level's nodes in the order of `ordering`.
    parts: list[sparse.csr_array]
    ordering: Ordering
    #: Where a factor of K stores its lower triangle, and the four matrices' values there.
    entries: np.ndarray
    values: np.ndarray
    diagonal: np.ndarray
    #: From all unknowns to the level's own field, and from that to the finest level's unknowns.
    own: sparse.csr_array
    spread: sparse.csr_array
    #: The pattern of K times `own`, and the four matrices' values in it.
    rows: Rows
    row_values: np.ndarray


@dataclass(frozen=True, eq=False)
class Prior:
    lattice: Lattice
    levels: list[Level]
    ordering: Ordering


def level_lattices(lattice: Lattice) -> list[Lattice]:
    found = [lattice, lattice.coarsened(lattice.spacing * RATIO)]
    while found[-1].size > _FEWEST_NODES * RATIO:
        coarser = found[-1].coarsened(lattice.spacing * RATIO ** len(found))
        if 2 * coarser.size > found[-1].size:
            break
        found.append(coarser)
    return found


def prior_on(lattice: Lattice) -> Prior:
    """The prior's structure, which all slices share."""
    with _lock:
        return _build(lattice.x.tobytes(), lattice.y.tobytes(), lattice.frame)


def forget_prior() -> None:
    """Free the structure that is kept for further slices."""
    _build.cache_clear()


@lru_cache(maxsize=2)
def _build(x: bytes, y: bytes, frame: Frame) -> Prior:
    finest = Lattice(np.frombuffer(x), np.frombuffer(y), frame)
    lattices = level_lattices(finest)
    starts = np.cumsum([0, *(lattice.size for lattice in lattices)])
    places = [_index_coordinates(finest, lattice) for lattice in lattices]
    operators = [_operators(lattice, finest.spacing) for lattice in lattices]
    owns = []
    for i, lattice in enumerate(lattices):
        own = sparse.eye_array(lattice.size, starts[-1], k=starts[i], format="csr")
        if i + 1 < len(lattices):
            own = own - lattices[i + 1].basis(
                *lattice.node_coordinates, np.arange(*starts[i + 1 : i + 3]), starts[-1]
            )
        owns.append(own)
    stencils = [stencil for stencil, _ in operators]
    reach = sparse.vstack(
        [stencil @ abs(own) for stencil, own in zip(stencils, owns, strict=True)], "csr"
    )
    depth = np.repeat(np.arange(len(lattices)), np.diff(starts))
    ordering = Ordering((reach.T @ reach).tocsr(), np.hstack(places), depth)
    by_rank = np.argsort(ordering.rank)
    levels = []
    for i, (lattice, (stencil, parts)) in enumerate(zip(lattices, operators, strict=True)):
        inner = Ordering(stencil, places[i], np.zeros(lattice.size))
        order = np.argsort(inner.rank)
        stencil, *parts = (matrix[order][:, order] for matrix in (stencil, *parts))
        own = owns[i][order][:, by_rank]
        lower, values = _aligned(
            sparse.tril(stencil, format="csr"), [sparse.tril(p, format="csr") for p in parts]
        )
        rows, row_values = _aligned(stencil @ abs(own), [part @ own for part in parts])
        row, column = lower.tocoo().coords
        spread = lattice.basis(*finest.node_coordinates, inner.rank).tocoo()
        spread = sparse.csr_array(
            (spread.data, (ordering.rank[spread.row], spread.col)), (ordering.size, lattice.size)
        )
        entries = inner.entries_at(row.astype(np.int64), column.astype(np.int64))
        level = (
            lattice,
            float(RATIO**i),
            parts[0].diagonal(),
            parts,
            inner,
            entries,
            values,
            row == column,
        )
        levels.append(Level(*level, own, spread, Rows.of(rows, ordering), row_values))
    return Prior(finest, levels, ordering)


def _index_coordinates(finest: Lattice, lattice: Lattice) -> np.ndarray:
    x, y = lattice.node_coordinates
    return np.array([np.searchsorted(finest.x, x), np.searchsorted(finest.y, y)], np.int32)


def _operators(lattice: Lattice, unit: float) -> tuple[sparse.csr_array, list[sparse.csr_array]]:
    """The pattern, and the lumped mass and the xx, yy and xy stiffness of bilinear cells."""
    width, height = (side.ravel() / unit for side in lattice.sides())
    first = np.arange(lattice.nodes.size).reshape(lattice.shape)[:-1, :-1].ravel()
    corners = lattice.nodes.ravel()[first[:, None] + lattice.corner_steps]
    rows, columns = np.repeat(corners, 4, axis=1).ravel(), np.tile(corners, 4).ravel()
    edge, across, up = (
        np.array([[1, -1], [-1, 1]]) / 2,
        np.array([-1, 1, -1, 1]) / 2,
        np.array([-1, -1, 1, 1]) / 2,
    )
    cells = [
        (np.ones(first.size), np.ones((4, 4))),
        (width * height, np.eye(4) / 4),
        (height / width, np.kron(np.eye(2), edge)),
        (width / height, np.kron(edge, np.eye(2))),
        (np.ones(first.size), np.outer(across, up) + np.outer(up, across)),
    ]
    found = [
        sparse.csr_array((np.outer(size, cell).ravel(), (rows, columns))) for size, cell in cells
    ]
    for matrix in found:
        matrix.eliminate_zeros()
    return found[0], found[1:]


def _aligned(
    pattern: sparse.csr_array, parts: list[sparse.csr_array]
) -> tuple[sparse.csr_array, np.ndarray]:
    """A positive `pattern`, and the values of each of `parts` in its order, zeros included."""
    pattern.sort_indices()
    return pattern, np.array([(part.sorted_indices() + 1j * pattern).data.real for part in parts])
