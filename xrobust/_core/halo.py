"""Chunks with a rim of their neighbours, in memory that does not grow with the array.

A chunk that waits for its neighbours, or for a whole earlier pass, stays in memory, and a
scheduler may leave most of an array waiting. So chunks never wait here: one reading keeps only
their rims, and each later pass reads them anew once all else that it needs is there. Chunks with
neighbours along one axis only are read once, because a scheduler takes a chain in order.
"""

import itertools
import sys
from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

#: Cells needed before and after a chunk, for each axis.
Halo = Sequence[tuple[int, int]]


def with_halo(array: Any, halo: Halo, after: Any = None, patient: bool = False) -> Any:
    """The chunks of `array`, none shorter than the halo, each with its halo where there is one.

    They are read when the dask array `after` has been computed. `patient` chunks are small enough
    to wait for their neighbours.
    """
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    halo = [reach if n > 1 else (0, 0) for reach, n in zip(halo, array.numblocks, strict=True)]
    waits = [] if after is None else [after]
    chain = patient or sum(map(any, halo)) < 2
    if chain and waits:
        array = read_again(array, waits)
    if not any(map(any, halo)):
        return array
    rims = array.map_blocks(
        partial(_rims, halo=halo),
        chunks=(1,) * array.ndim,
        meta=np.empty((0,) * array.ndim, object),
        token="xrobust-rims",
    )
    centres = array if chain else read_again(array, [rims, *waits])
    name = f"xrobust-halo-{tokenize(centres, halo)}"
    graph: dict[Any, Any] = {}
    for index in np.ndindex(array.numblocks):
        sides = [
            [-1] * bool(before and i) + [0] + [1] * bool(beyond and i + 1 < n)
            for i, n, (before, beyond) in zip(index, array.numblocks, halo, strict=True)
        ]
        keys = [
            (rims.name, *np.add(index, side).tolist()) if any(side) else (centres.name, *index)
            for side in itertools.product(*sides)
        ]
        graph[(name, *index)] = (partial(_surround, sides=sides), keys)
    chunks = [
        tuple(
            size + before * (i > 0) + beyond * (i + 1 < len(sizes)) for i, size in enumerate(sizes)
        )
        for sizes, (before, beyond) in zip(array.chunks, halo, strict=True)
    ]
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[centres, rims])
    return da.Array(layers, name, chunks, meta=array._meta)


def _facing(side: Sequence[int], halo: Halo) -> tuple[slice, ...]:
    """The part of the neighbour on a `side` that lies in the halo."""
    return tuple(
        slice(-before, None) if way < 0 else slice(beyond if way else None)
        for way, (before, beyond) in zip(side, halo, strict=True)
    )


def _rims(block: np.ndarray, halo: Halo) -> np.ndarray:
    ways = [[-1] * bool(before) + [0] + [1] * bool(beyond) for before, beyond in halo]
    sides = filter(any, itertools.product(*ways))
    return np.full((1,) * block.ndim, {side: block[_facing(side, halo)].copy() for side in sides})


def _surround(parts: list[np.ndarray], sides: list[list[int]]) -> np.ndarray:
    nested = np.empty(len(parts), object)
    for i, (side, part) in enumerate(zip(itertools.product(*sides), parts, strict=True)):
        nested[i] = part.item()[side] if any(side) else part
    return np.block(nested.reshape([len(ways) for ways in sides]).tolist())


class _Repeat:
    """A task of another graph, to be run on the values that it is given."""

    def __init__(self, key: Hashable, task: Any, needs: list[Hashable]) -> None:
        self.key, self.task, self.needs = key, task, needs

    def __call__(self, values: list[Any], _gate: None) -> Any:
        from dask.core import get, literal

        graph = {key: (literal(value),) for key, value in zip(self.needs, values, strict=True)}
        return get({**graph, self.key: self.task}, [self.key])[0]


def read_again(array: Any, after: list[Any]) -> Any:
    """A copy of `array` whose tasks are new ones, which start when all of `after` have been computed.

    `dask.graph_manipulation.bind` has this purpose, but loses dependencies of sliced arrays.
    """
    import dask.array as da
    from dask.base import tokenize
    from dask.core import flatten, istask
    from dask.highlevelgraph import HighLevelGraph
    from dask.optimization import cull

    token = tokenize(array, *after)
    tasks, needs = cull(dict(array.dask), list(flatten(array.__dask_keys__())))
    cluster = sys.modules.get("distributed")
    held = {future.key for future in cluster.futures_of(array)} if cluster else set()  # persisted
    repeated = [k for k, task in tasks.items() if k not in held and (needs[k] or istask(task))]
    # A name for each layer lets a cluster see which tasks start a reading, and hold those back.
    layer = {key: str(key[0] if isinstance(key, tuple) else key) for key in repeated}
    names = {name: f"xrobust-again-{tokenize(token, name)}" for name in set(layer.values())}
    renamed = {key: (names[layer[key]], i) for i, key in enumerate(repeated)}
    gate, name = f"xrobust-gate-{token}", f"xrobust-reread-{token}"
    graph: dict[Any, Any] = {gate: (len, list(flatten([a.__dask_keys__() for a in after])))}
    for key in repeated:
        inputs = [renamed.get(need, need) for need in needs[key]]
        waits = None if any(need in renamed for need in needs[key]) else gate
        graph[renamed[key]] = (_Repeat(key, tasks[key], list(needs[key])), inputs, waits)
    for key in flatten(array.__dask_keys__()):
        graph[(name, *key[1:])] = renamed.get(key, key)
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[array, *after])
    return da.Array(layers, name, array.chunks, meta=array._meta)
