"""Computing a result that is too large for memory into files, from which it is then read."""

import os
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

#: Variables with no more values than this are held in memory.
_SMALL = 2**16


def spooled(result: xr.Dataset, folder: Path | None, compute: Callable[[list], list]) -> xr.Dataset:
    """The computed result. Without a `folder` it is in memory.

    Each block is a file of its own, so that a task that is lost with its worker can run again.
    """
    import dask.array as da

    lazy = {name: v.data for name, v in result.variables.items() if v.chunks is not None}
    stems = {
        name: str(folder / uuid.uuid4().hex)
        for name, data in lazy.items()
        if folder is not None and data.size > _SMALL and data.dtype.kind != "O"
    }
    tasks = {
        name: lazy[name].map_blocks(
            partial(_save, stem), chunks=(1,) * lazy[name].ndim, meta=np.empty(0, bool)
        )
        for name, stem in stems.items()
    }
    found = dict(zip(lazy, compute(list((lazy | tasks).values())), strict=True))
    for name, stem in stems.items():
        data = lazy[name]
        found[name] = da.map_blocks(partial(_load, stem), chunks=data.chunks, meta=data._meta)
    result = result.copy()
    for name, data in found.items():
        result.variables[name].data = data
    return result


def _path(stem: str, block_id: Any) -> str:
    return f"{stem}-{'-'.join(map(str, block_id))}.npy"


def _save(stem: str, block: np.ndarray, block_id: Any = None) -> np.ndarray:
    draft = f"{stem}-{uuid.uuid4().hex}.npy"
    np.save(draft, block)
    os.replace(draft, _path(stem, block_id))
    return np.ones((1,) * block.ndim, bool)


def _load(stem: str, block_id: Any = None) -> np.ndarray:
    return np.load(_path(stem, block_id), mmap_mode="r")
