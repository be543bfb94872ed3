"""Statistics over the box of half-width delta around each site, eagerly or chunk by chunk."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.geometry import Geometry
from .._core.halo import with_halo
from .._core.mapping import is_lazy, share
from .._core.threads import as_worker, thread_map
from .._kernels.boxes import box_statistics

#: By default the median station has the first number of others in its box, and nearly all the second.
_USUAL, _FEWEST = 30, 4
_CELLS = 2.5
_BATCH = 2**13


def _units(geometry: Geometry, y: np.ndarray) -> tuple[Any, Any]:
    """The distance that a unit of x and a unit of y span at `y`."""
    frame = geometry.frame
    if frame.axes is None:
        return frame.scale
    flat = 1 - (1 - 1 / frame.polar) * np.sin(np.radians(y)) ** 2
    normal = np.radians(frame.axes[0]) / np.sqrt(flat)
    return normal * np.maximum(np.cos(np.radians(y)), 1e-12), normal / frame.polar / flat


def default_delta(geometry: Geometry) -> float:
    """Five cells across on a grid. On stations, wide enough to test nearly all of them."""
    from scipy.spatial import cKDTree

    if geometry.is_grid:
        return _CELLS * float(np.linalg.norm(geometry.steps, axis=1).max())
    points = geometry.points()[geometry.subset(geometry.size)[0]]
    points = points[np.isfinite(points).all(axis=1)]
    points = points[np.append(True, (points[1:] != points[:-1]).any(axis=1))]
    ranks = np.minimum([_USUAL + 1, _FEWEST + 1], len(points))
    sample = points[:: -(-len(points) // 2000)]
    usual, fewest = (
        cKDTree(points, balanced_tree=False, compact_nodes=False).query(sample, ranks)[0].T
    )
    return float(max(np.median(usual) * np.sqrt(np.pi / 4), np.quantile(fewest, 0.95))) or 1.0


@dataclass(frozen=True, eq=False)
class Boxes:
    """Called on (..., step, *space), gives the centre, interquartile range and count on a first axis."""

    geometry: Geometry
    delta: float
    mean: bool = False
    window: int = 0

    def __call__(self, values: Any) -> Any:
        if not is_lazy(values):
            return self._in_memory(values)
        import dask.array as da

        halo = [(0, 0)] * (values.ndim - len(self.geometry.dims) - 1) + [
            (r, r) for r in (self.window, *self._reach())
        ]
        chunks = tuple(
            da.overlap.ensure_minimum_chunksize(min(reach, sum(sizes)), sizes)
            for sizes, (reach, _) in zip(values.chunks, halo, strict=True)
        )
        return with_halo(values.rechunk(chunks), halo).map_blocks(
            _on_block,
            share(partial(self._on_chunk, chunks, halo)),
            new_axis=0,
            chunks=((3,), *chunks),
            meta=np.empty((0,) * (values.ndim + 1)),
        )

    def _reach(self) -> list[int]:
        """How many cells a box can span along each axis: all, unless the axis is in order."""
        geometry = self.geometry
        reach = list(geometry.shape)
        if geometry.is_rectilinear:
            x, y = geometry.x[0], geometry.y[:, 0]
            east, north = (self.delta / np.min(unit) for unit in _units(geometry, y))
            for axis, (values, half) in enumerate(((y, north), (x, east))):
                steps = np.diff(values)
                closes = axis == 1 and geometry.frame.geographic and np.ptp(x) + half >= 360
                if steps.size and ((steps > 0).all() or (steps < 0).all()) and not closes:
                    reach[axis] = min(reach[axis], int(half * (1 + 1e-6) / np.abs(steps).min()))
        return reach

    def _on_chunk(
        self, chunks: tuple, halo: list, block: np.ndarray, index: tuple[int, ...]
    ) -> np.ndarray:
        before = [reach if i else 0 for i, (reach, _) in zip(index, halo, strict=True)]
        starts = [sum(sizes[:i]) - b for sizes, i, b in zip(chunks, index, before, strict=True)]
        window = [
            slice(start, start + size) for start, size in zip(starts, block.shape, strict=True)
        ]
        part = replace(self, geometry=self.geometry.take(*window[-len(self.geometry.dims) :]))
        core = [slice(b, b + sizes[i]) for sizes, i, b in zip(chunks, index, before, strict=True)]
        return part._in_memory(block)[(slice(None), *core)]

    def _in_memory(self, values: np.ndarray) -> np.ndarray:
        geometry = self.geometry
        steps = values.shape[-len(geometry.dims) - 1]
        x, y = geometry.coordinates()
        period = 360.0 if geometry.frame.geographic else 0.0
        x = x % period if period else x
        order = np.flatnonzero(np.isfinite(x + y))
        order = order[np.argsort(x[order])]
        found = np.full((3, values.size // geometry.size, geometry.size), np.nan)
        if order.size:
            half = np.empty((geometry.size, 2))
            half[:, 0], half[:, 1] = (self.delta / unit for unit in _units(geometry, y))
            lowest, height = y[order].min(), max(half[order, 1].min(), np.ptp(y[order]) / 60_000)
            strip = ((y[order] - lowest) / height).astype(np.uint16)
            order = order[np.argsort(strip, kind="stable")]
            sites = (x[order], y[order], half[order], np.append(0, np.cumsum(np.bincount(strip))))
            table = np.ascontiguousarray(values.reshape(-1, geometry.size).T[order]).reshape(
                order.size, -1, steps
            )
            out, layout = np.empty((3, *table.shape)), np.array([lowest, height, period])
            size = max(1, _BATCH * order.size // table.size, order.size // 256)

            def fill(start: int) -> None:
                stop = min(start + size, order.size)
                box_statistics(*sites, layout, table, self.window, self.mean, start, stop, out)

            thread_map(fill, range(0, order.size, size))
            found[:, :, order] = out.reshape(3, order.size, -1).transpose(0, 2, 1)
        return found.reshape(3, *values.shape)


def _on_block(block: np.ndarray, function: Any, block_id: Any = None) -> np.ndarray:
    with as_worker():
        return function(block, block_id[1:])
