"""Large 2-D coordinates that stay where they are stored until a part of them is used.

A `Plane` holds the recipe of a dask array and none of its values. So it can be bound into the tasks
of another graph, and each task reads its own part, in its own thread. dask passes slices down to a
file, and other chunks are computed and dropped one at a time.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .mapping import is_lazy

#: A grid with 2-D coordinates and more cells than this is large. Its coordinates take 4 MB.
LARGE_CELLS = 2**18

#: Which rows or columns of the stored array.
Lines = range | np.ndarray
#: What `held` has read: for each source, its rows, its columns and the values.
_held: ContextVar[tuple[tuple["_Source", range, range, np.ndarray], ...]] = ContextVar(
    "held", default=()
)


def can_wait(array: Any) -> bool:
    """Whether this is a large 2-D dask array that any task could read by itself.

    One that was persisted on a cluster is not: the cluster may drop it unless a task depends on it.
    """
    if not (is_lazy(array) and array.ndim == 2 and array.size > LARGE_CELLS):
        return False
    cluster = sys.modules.get("distributed")
    return not (cluster and cluster.futures_of(array))


@dataclass(frozen=True, eq=False)
class _Source:
    """A dask array, and the steps that turn its stored values into coordinates."""

    array: Any
    steps: tuple[Callable[[np.ndarray], np.ndarray], ...]
    #: The samples that have been read, which serve every flip of the grid.
    samples: dict[tuple[Lines, ...], np.ndarray] = field(default_factory=dict)

    def read(self, rows: Lines, columns: Lines) -> np.ndarray:
        """The coordinates at rising rows and columns."""
        from dask.local import get_sync

        if not (len(rows) and len(columns)):
            return np.empty((len(rows), len(columns)))
        for source, *box, values in _held.get():
            pairs = zip((rows, columns), box, strict=True)
            if source is self and all(own[0] in held and own[-1] in held for own, held in pairs):
                return values[_indexer(rows, box[0].start)][:, _indexer(columns, box[1].start)]
        part = self.array[_bounds(rows), _bounds(columns)]
        for axis, lines in enumerate((rows, columns)):
            if not isinstance(lines, range):
                part = part[(slice(None),) * axis + (lines - lines[0],)]
        # Without callbacks, such as a progress bar: they belong to the graph that this task is in.
        values = part.compute(scheduler=partial(get_sync, callbacks=[]))
        for step in self.steps:
            values = step(values)
        return values

    def sample(self, rows: Lines, columns: Lines) -> np.ndarray:
        if (rows, columns) not in self.samples:
            self.samples[rows, columns] = self.read(rows, columns)
        return self.samples[rows, columns]


@dataclass(frozen=True, eq=False)
class Plane:
    """A coordinate on a grid. Indexing takes each axis by itself, and `np.asarray` reads."""

    source: _Source
    lines: tuple[Lines, ...]
    transposed: bool = False
    ndim = 2

    @classmethod
    def of(cls, array: Any, decode: Callable[[np.ndarray], np.ndarray]) -> "Plane":
        return cls(_Source(array, (decode,)), tuple(map(range, array.shape)))

    @property
    def shape(self) -> tuple[int, ...]:
        return self._turned(tuple(map(len, self.lines)))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def T(self) -> "Plane":
        return replace(self, transposed=not self.transposed)

    def __getitem__(self, index: tuple[slice | np.ndarray, ...]) -> "Plane":
        both = self._turned((*index, slice(None))[:2])
        lines = [
            own[chosen] if isinstance(chosen, slice) else np.asarray(own)[chosen]
            for own, chosen in zip(self.lines, both, strict=True)
        ]
        return replace(self, lines=tuple(lines))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        values = np.ascontiguousarray(self._through(self.source.read), dtype)
        return values.copy() if copy else values

    def then(self, step: Callable[[np.ndarray], np.ndarray]) -> "Plane":
        """The plane with a further step of decoding."""
        source = self.source
        samples = {key: step(values) for key, values in source.samples.items()}
        return replace(self, source=_Source(source.array, (*source.steps, step), samples))

    def sample(self, rows: slice, columns: slice) -> np.ndarray:
        """A few cells. They are remembered if this plane is all of what is stored."""
        whole = self.size == self.source.array.size
        whole &= all(isinstance(lines, range) for lines in self.lines)
        return self[rows, columns]._through(self.source.sample if whole else self.source.read)

    def _through(self, read: Callable[[Lines, Lines], np.ndarray]) -> np.ndarray:
        (rows, down), (columns, along) = map(_rising, self.lines)
        values = read(rows, columns)[down][:, along]
        return values.T if self.transposed else values

    def _turned(self, pair: tuple) -> tuple:
        return pair[::-1] if self.transposed else pair


@contextmanager
def held(coordinates: Sequence[Any]) -> Iterator[None]:
    """Read these planes once. Until the block ends, this thread takes their parts from memory."""
    found = []
    for plane in coordinates:
        if isinstance(plane, Plane) and plane.size:
            rising = (_rising(lines)[0] for lines in plane.lines)
            rows, columns = (range(lines[0], lines[-1] + 1) for lines in rising)
            found.append((plane.source, rows, columns, plane.source.read(rows, columns)))
    token = _held.set((*found, *_held.get()))
    try:
        yield
    finally:
        _held.reset(token)


def pick(values: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """``values[rows, columns]`` as NumPy means it, of an array or of a plane."""
    if not isinstance(values, Plane):
        return values[rows, columns]
    down, along = np.unique(rows), np.unique(columns)
    part = np.asarray(values[down, along])
    return part[np.searchsorted(down, rows), np.searchsorted(along, columns)]


def _rising(lines: Lines) -> tuple[Lines, slice | np.ndarray]:
    """The lines in the stored order, and the index that puts them back."""
    if isinstance(lines, range):
        order = slice(None, None, 1 if lines.step > 0 else -1)
        return lines[order], order
    return np.unique(lines, return_inverse=True)


def _bounds(lines: Lines) -> slice:
    return slice(int(lines[0]), int(lines[-1]) + 1, lines.step if isinstance(lines, range) else 1)


def _indexer(lines: Lines, first: int) -> slice | np.ndarray:
    if isinstance(lines, range):
        return slice(lines[0] - first, lines[-1] + 1 - first, lines.step)
    return lines - first


@dataclass(frozen=True)
class Affine:
    """The array ``along[column] + down[row]``, which dask can slice without making it whole."""

    along: np.ndarray
    down: np.ndarray
    dtype = np.dtype(float)
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.down.size, self.along.size

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        return np.add.outer(self.down[index[0]], self.along[index[1]])
