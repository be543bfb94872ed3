"""Reductions over slices that are too large to hold, one chunk and its halo at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .halo import Halo, with_halo
from .mapping import as_lazy, share
from .threads import as_worker


@dataclass(frozen=True)
class Tile:
    """A part of a slice of each array. `core` is the part that is not halo."""

    arrays: tuple[np.ndarray, ...]
    origin: tuple[int, ...]
    core: tuple[slice, ...]

    @classmethod
    def whole(cls, arrays: Sequence[np.ndarray]) -> "Tile":
        shape = arrays[0].shape
        return cls(tuple(arrays), (0,) * len(shape), tuple(slice(0, size) for size in shape))

    @property
    def window(self) -> tuple[slice, ...]:
        """Where the tile, halo included, lies in its slice."""
        sizes = self.arrays[0].shape
        return tuple(slice(start, start + n) for start, n in zip(self.origin, sizes, strict=True))


def split(arrays: Sequence[np.ndarray], axis: int, size: int, halo: Halo) -> Iterator[Tile]:
    """Cut a slice that is in memory into tiles of `size` along one axis."""
    whole = Tile.whole(arrays)
    length = arrays[0].shape[axis]
    for start in range(0, length, size):
        first, stop = max(0, start - halo[axis][0]), min(length, start + size)
        index = (slice(None),) * axis + (slice(first, stop + halo[axis][1]),)
        origin, core = list(whole.origin), list(whole.core)
        origin[axis], core[axis] = first, slice(start - first, stop - first)
        yield Tile(tuple(array[index] for array in arrays), tuple(origin), tuple(core))


def sweep(
    arrays: Sequence[Any],
    halo: Halo,
    on_tile: Callable[[Tile, Any], Any],
    combine: Callable[[list[Any], Any], Any],
    state: Any = None,
) -> Any:
    """For each slice, ``combine([on_tile(tile, state) for tile in tiles], state)``, lazily.

    `arrays[0]` is a dask array whose chunks are the tiles. `state`, like the result, is a dask
    array with one object a slice, such as the result of an earlier sweep.
    """
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    depth = arrays[0].ndim - len(halo)
    chunks = [(1,) * size for size in arrays[0].shape[:depth]]
    for sizes, reach in zip(arrays[0].chunks[depth:], halo, strict=True):
        chunks.append(da.overlap.ensure_minimum_chunksize(min(max(reach), sum(sizes)), sizes))
    state = None if state is None else state.rechunk(1)
    padded = [
        with_halo(as_lazy(a, tuple(chunks)), [(0, 0)] * depth + [*halo], state) for a in arrays
    ]
    steps = share((on_tile, combine))
    token = tokenize(steps.key, *padded, state)
    name = f"xrobust-combine-{token}"
    starts = [np.cumsum((0, *sizes)).tolist() for sizes in chunks[depth:]]
    graph: dict[Any, Any] = {}
    for outer in np.ndindex(arrays[0].shape[:depth]):
        own_state = None if state is None else (state.name, *outer)
        parts = []
        for inner in np.ndindex(padded[0].numblocks[depth:]):
            place = [
                [edges[i], edges[i + 1], reach[0] if i else 0]
                for edges, i, reach in zip(starts, inner, halo, strict=True)
            ]
            blocks = [(array.name, *outer, *inner) for array in padded]
            parts.append((f"xrobust-tile-{token}", *outer, *inner))
            graph[parts[-1]] = (_run_tile, steps.key, blocks, place, own_state)
        graph[(name, *outer)] = (_run_combine, steps.key, parts, depth, own_state)
    needs = [*padded, steps] + ([] if state is None else [state])
    layers = HighLevelGraph.from_collections(name, graph, dependencies=needs)
    return da.Array(layers, name, chunks[:depth], meta=np.empty((0,) * depth, object))


def _run_tile(steps: Any, blocks: list[np.ndarray], place: list[list[int]], state: Any) -> Any:
    arrays = tuple(block.reshape(block.shape[-len(place) :]) for block in blocks)
    origin = tuple(start - before for start, _, before in place)
    core = tuple(slice(before, before + stop - start) for start, stop, before in place)
    with as_worker():
        return steps[0](Tile(arrays, origin, core), None if state is None else state.item())


def _run_combine(steps: Any, parts: list[Any], depth: int, state: Any) -> np.ndarray:
    result = np.empty((1,) * depth, object)
    with as_worker():
        result[(0,) * depth] = steps[1](parts, None if state is None else state.item())
    return result
