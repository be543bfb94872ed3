"""The sample of cells by which a large grid with 2-D coordinates is judged.

The sample depends only on the grid's shape. So the grid's steps, extent and evenness are the same
whether its coordinates are in memory or lazy, and however they are chunked.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .frame import Frame
from .planes import Plane

#: About how many rows and columns show a grid's shape.
MESH_SIDE = 65
#: A step of the mesh that is this many times the median one crosses a break, as between granules.
_BREAK = 5


@dataclass(frozen=True, eq=False)
class Mesh:
    """The coordinates at some `rows` and `columns`, among which are the first and the last."""

    rows: np.ndarray
    columns: np.ndarray
    x: np.ndarray
    y: np.ndarray

    @classmethod
    def of(cls, x: Any, y: Any, shape: tuple[int, ...]) -> "Mesh":
        """Sample two coordinates that broadcast to `shape`."""
        down, along = map(_halves, shape)
        rows, columns = (
            np.concatenate([np.arange(size)[half] for half in halves])
            for size, halves in zip(shape, (down, along), strict=True)
        )

        def sample(values: Any) -> np.ndarray:
            if isinstance(values, Plane):
                return np.block([[values.sample(r, c) for c in along] for r in down])
            return np.broadcast_to(values, shape)[rows[:, None], columns]

        return cls(rows, columns, sample(x), sample(y))

    def offsets(self, frame: Frame, dx: int, dy: int) -> tuple[np.ndarray, np.ndarray]:
        """(east, north) and length of an offset of cells, from the mean cell in each mesh square."""
        at = frame.positions(self.x, self.y)
        rows, columns = (slice(-1 if cells else None) for cells in (dy, dx))
        start = at[:, rows, columns]
        found = np.zeros((2, *start.shape[1:]))
        if dx:
            found += dx * _unbroken(frame.offsets(start, at[:, rows, 1:]) / np.diff(self.columns))
        if dy:
            gaps = np.diff(self.rows)[:, None]
            found += dy * _unbroken(frame.offsets(start, at[:, 1:, columns]) / gaps)
        found = found[:, np.isfinite(found).all(axis=0)]
        return found, np.hypot(*found)


def _halves(size: int) -> list[slice]:
    """Strided slices from either end, which a file reads quickly and a flip leaves the same.

    The stride is odd, so that staggered rows show.
    """
    if size <= MESH_SIDE:
        return [slice(None)]
    stride = -(-size // MESH_SIDE) | 1
    last = (size // 2 - 1) // stride * stride
    return [slice(0, last + 1, stride), slice(size - 1 - last, size, stride)]


def _unbroken(steps: np.ndarray) -> np.ndarray:
    length = np.hypot(*steps)
    known = length[length > 0]
    return np.where(length > _BREAK * np.median(known), np.nan, steps) if known.size else steps
