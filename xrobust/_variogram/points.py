"""Pairs of scattered points in distance bins."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.geometry import Geometry
from .._core.halo import Halo
from .._core.threads import thread_map
from .._core.tiles import Tile
from .._kernels.point_pairs import BLOCK, walk_pairs
from .pairing import Chain

_LOOKUP = 1024
_NO_SUMS = np.empty((0, 5))


class _Blocks(NamedTuple):
    """The located sites in compact blocks, and the bounding box of each."""

    order: np.ndarray
    ranks: np.ndarray
    xyz: np.ndarray
    boxes: np.ndarray

    @classmethod
    def of(cls, geometry: Geometry) -> "_Blocks":
        from scipy.spatial import cKDTree

        xyz = geometry.positions().reshape(3, -1)
        order = np.flatnonzero(np.isfinite(xyz).all(axis=0))
        order = order[cKDTree(xyz[:, order].T, leafsize=BLOCK // 4).indices]
        xyz = np.ascontiguousarray(xyz[:, order])
        starts = np.arange(0, order.size, BLOCK)
        boxes = np.vstack(
            [np.minimum.reduceat(xyz, starts, 1), np.maximum.reduceat(xyz, starts, 1)]
        )
        ranks = np.unique(geometry.ranks[order], return_inverse=True)[1]
        return cls(order, ranks, xyz, np.ascontiguousarray(boxes.T))

    def ordered(self, values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values.reshape(len(values), -1).T[self.order])

    def groups(self, ordered: np.ndarray) -> list[np.ndarray]:
        """Interleaved sets of blocks, which have about equal work."""
        blocks = len(self.boxes)
        count = int(np.clip(ordered.size * len(ordered) // 2**22, 1, min(blocks, 32)))
        return [np.arange(first, blocks, count) for first in range(count)]


@dataclass(frozen=True, eq=False)
class PointPairing:
    """The sites, with the bins and sectors that `walk_pairs` takes.

    Sites whose coordinates are lazy stay a geometry, and each task puts them in blocks.
    """

    halo: Halo
    replicates: int
    sites: _Blocks | Geometry
    polar: float
    edges: np.ndarray
    lookup: np.ndarray
    sectors: np.ndarray
    chains: tuple[Chain, ...] = ()

    @classmethod
    def build(
        cls, geometry: Geometry, replicates: int, edges: np.ndarray, sectors: np.ndarray
    ) -> "PointPairing":
        slices = (np.arange(_LOOKUP + 1) - 0.01) * edges[-1] / _LOOKUP
        return cls(
            halo=[(0, 0), *((size, size) for size in geometry.shape)],
            replicates=replicates,
            sites=geometry if geometry.is_lazy else _Blocks.of(geometry),
            polar=geometry.frame.polar,
            edges=edges,
            lookup=np.maximum(np.searchsorted(edges, slices) - 1, 0),
            sectors=sectors,
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sectors), len(self.edges) - 1

    @property
    def nominal_distance(self) -> np.ndarray:
        return np.full(self.shape[0] * self.shape[1], np.nan)

    def tiles(self, arrays: tuple[np.ndarray, ...]) -> list[Tile]:
        return [Tile.whole(arrays)]

    def sums(self, values: np.ndarray, tile: Tile, roots: bool) -> np.ndarray:
        sites = self._blocks()
        ordered = sites.ordered(values)

        def walk(blocks: np.ndarray) -> np.ndarray:
            table = np.zeros((self.shape[0] * self.shape[1], 5))
            unused = (sites.ranks, 0, np.empty(0), 0, np.empty((0, 2), np.int64), np.empty(0))
            self._walk(sites, blocks, ordered, roots, table, *unused)
            return table

        return np.sum(thread_map(walk, sites.groups(ordered)), axis=0)

    def sampler(
        self, values: np.ndarray, tile: Tile, pairs: np.ndarray, rates: np.ndarray, salt: int
    ) -> Callable[[int], np.ndarray]:
        sites = self._blocks()
        ordered = sites.ordered(values)
        groups = sites.groups(ordered)
        share = ordered.shape[1] / self.replicates / len(groups)
        guess = (1.5 * share * pairs * rates).astype(np.int64) + BLOCK

        def walk(blocks: np.ndarray, room: np.ndarray = guess) -> list[np.ndarray]:
            ends = np.cumsum(room)
            starts = ends - room
            cursors, out = np.column_stack([starts, ends]), np.empty(ends[-1])
            sampling = (sites.ranks, tile.origin[0], rates, salt, cursors, out)
            self._walk(sites, blocks, ordered, False, _NO_SUMS, *sampling)
            if (cursors[:, 0] > ends).any():
                return walk(blocks, cursors[:, 0] - starts)
            return [out[start:stop] for start, stop in zip(starts, cursors[:, 0], strict=True)]

        found = thread_map(walk, groups)
        return lambda kind: np.concatenate([part[kind] for part in found])

    def _blocks(self) -> _Blocks:
        return _Blocks.of(self.sites.loaded()) if isinstance(self.sites, Geometry) else self.sites

    def _walk(self, sites: _Blocks, blocks: np.ndarray, *rest: Any) -> None:
        walk_pairs(
            sites.xyz, sites.boxes, self.polar, blocks, self.edges, self.lookup, self.sectors, *rest
        )
