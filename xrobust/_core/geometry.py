"""Where the values of an array lie: on a grid, or at stations."""

from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from . import planes
from .frame import Frame
from .mesh import MESH_SIDE, Mesh
from .planes import Plane, pick

Index = slice | np.ndarray
#: The cells of a lazy grid that are held at once while all are looked through.
_BAND_CELLS = 2**22


@dataclass(frozen=True, eq=False)
class Geometry:
    """Coordinates on one dimension (stations) or two (a grid, rows first).

    `x` and `y` broadcast to `shape`, so a grid with 1-D axes holds only those.

    Each is a NumPy array or, on a large grid, may be a `Plane`, which is read only when its values
    are asked for. Then `take` and `northward` read nothing of the part that they give, what
    describes the grid comes from its `Mesh`, and `coordinates`, `positions`, `points` and `loaded`
    read all of it. So a task calls those on the part that it needs.
    """

    dims: tuple[Hashable, ...]
    x: Any
    y: Any
    frame: Frame
    #: The names of the coordinates.
    names: tuple[Hashable, Hashable] = ("x", "y")

    @property
    def is_grid(self) -> bool:
        return len(self.dims) == 2

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.x.shape, self.y.shape)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def is_rectilinear(self) -> bool:
        """Whether this is a grid with x along its columns and y along its rows."""
        return self.is_grid and self.x.shape[0] == 1 and self.y.shape[1] == 1

    @property
    def is_lazy(self) -> bool:
        return isinstance(self.x, Plane) or isinstance(self.y, Plane)

    def loaded(self) -> "Geometry":
        """The geometry with its coordinates in memory."""
        return replace(self, x=np.asarray(self.x), y=np.asarray(self.y)) if self.is_lazy else self

    def held(self) -> AbstractContextManager[None]:
        """A block in which lazy coordinates are read once, however often their parts are used."""
        return planes.held((self.x, self.y))

    def bands(self) -> Iterator["Geometry"]:
        """All the sites, in parts that are in memory."""
        if not self.is_lazy:
            yield self
            return
        step = max(_BAND_CELLS // self.shape[1], 1)
        for start in range(0, self.shape[0], step):
            yield self.take(slice(start, start + step)).loaded()

    def extent(self) -> np.ndarray:
        """The least and the greatest x, and the same of y. All the coordinates are read."""
        ends = [
            [[extreme.reduce(v, axis=None) for extreme in (np.fmin, np.fmax)] for v in (b.x, b.y)]
            for b in self.bands()
        ]
        return np.stack([np.nanmin(ends, axis=(0, 2)), np.nanmax(ends, axis=(0, 2))], axis=1)

    @property
    def is_large(self) -> bool:
        """Whether this is a grid with 2-D coordinates that is judged by a sample of its cells."""
        return self.is_grid and not self.is_rectilinear and self.size > planes.LARGE_CELLS

    @cached_property
    def _mesh(self) -> Mesh:
        return Mesh.of(self.x, self.y, self.shape)

    def positions(self) -> np.ndarray:
        """Positions of shape (3, *shape), NaN where a coordinate is missing."""
        return self.frame.positions(np.asarray(self.x), np.asarray(self.y))

    def points(self) -> np.ndarray:
        """The positions as one row a site."""
        return self.frame.points(*self.coordinates())

    def coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        """The x and the y of every site, flat."""
        x, y = np.broadcast_arrays(self.x, self.y)
        return x.ravel(), y.ravel()

    def unlocated(self) -> np.ndarray | None:
        """The sites that lack a coordinate, or None if all have both."""
        x, y = np.isnan(self.x), np.isnan(self.y)
        return x | y if x.any() or y.any() else None

    def take(self, *index: Index) -> "Geometry":
        """A part of the geometry, with one index a dimension."""

        def part(values: Any) -> Any:
            for axis, chosen in enumerate(index):
                if values.shape[axis] == self.shape[axis]:
                    values = values[(slice(None),) * axis + (chosen,)]
            return values

        return replace(self, x=part(self.x), y=part(self.y))

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The positions of some cells of a grid."""
        x, y = (
            pick(v if isinstance(v, Plane) else np.broadcast_to(v, self.shape), rows, columns)
            for v in (self.x, self.y)
        )
        return self.frame.positions(x, y)

    def between(self, rows: np.ndarray, columns: np.ndarray) -> "Geometry":
        """The places at fractional indices of a grid, which broadcast and may lie beyond its edges."""
        found = []
        for values, circular in ((self.x, self.frame.geographic), (self.y, False)):
            (r, r1, s), (c, c1, t) = map(_straddling, (rows, columns), values.shape)
            r, r1, c, c1 = np.broadcast_arrays(r, r1, c, c1)
            start, *ends = pick(values, np.stack([r, r, r1, r1]), np.stack([c, c1, c, c1]))
            steps = [end - start for end in ends]
            along, down, both = [(step + 180) % 360 - 180 for step in steps] if circular else steps
            found.append(start + (1 - s) * t * along + s * (1 - t) * down + s * t * both)
        x, y = found[0], np.clip(found[1], -90, 90) if self.frame.geographic else found[1]
        return replace(self, dims=self.dims[: x.ndim], x=x, y=y)

    def middles(self, *sides: int) -> list[np.ndarray]:
        """The fractional rows and columns of the `centres`."""
        return [
            side * (np.arange(-(-size // side)) + 0.5) - 0.5
            for size, side in zip(self.shape, sides, strict=True)
        ]

    def centres(self, *sides: int) -> "Geometry":
        """The centres of blocks of so many rows and columns. The last ones may overhang the grid."""
        rows, columns = self.middles(*sides)
        return self.between(rows[:, None], columns[None, :])

    def subset(self, most: int) -> tuple[Index, ...]:
        """An even choice of about `most` sites or fewer, whatever the order of stations."""
        if not self.is_grid:
            return (np.lexsort((self.y, self.x))[:: -(-self.size // most)],)
        short = min(int(np.ceil(np.sqrt(self.size / most))), *self.shape)
        steps = (short, -(-self.size // (most * short)))
        return tuple(
            slice(None, None, s) for s in steps[:: -1 if self.shape[0] > self.shape[1] else 1]
        )

    def located_in_order(self) -> np.ndarray:
        """The flat numbers of the sites that have both coordinates, by x and then y."""
        x, y = self.coordinates()
        order = np.lexsort((y, x))
        return order[np.isfinite(x + y)[order]]

    def transform(self, rows: int = 1, columns: int = 1) -> list[float]:
        """GDAL's six numbers for an even grid, in the CRS's units, with so many cells to a pixel."""
        height, width = (max(size - 1, 1) for size in self.shape)
        grid = self.outline() if self.is_large else self
        x, y = np.broadcast_arrays(grid.x, grid.y)
        along, down = x[0], x[:, 0]
        if self.frame.geographic:
            along, down = np.unwrap(along, period=360), np.unwrap(down, period=360)
        corners = [along[0], along[-1], down[-1]], [y[0, 0], y[0, -1], y[-1, 0]]
        found = []
        for first, right, last in self.frame.in_crs_units(*np.array(corners)):
            a, b = float(right - first) / width, float(last - first) / height
            found += [float(first) - (a + b) / 2, a * columns, b * rows]
        return found

    @cached_property
    def ranks(self) -> np.ndarray:
        """A number for each site, flat, that depends only on where it is among the others."""
        x, y = self.coordinates()
        return np.unique(x + 1j * y, return_inverse=True)[1].astype(np.int64)

    @cached_property
    def remote(self) -> np.ndarray:
        """The stations that are far from all others. A grid has none, and gives an empty mask."""
        if self.is_grid:
            return np.zeros(0, bool)
        misfiled = (self.x == 0) & (self.y == 0) if self.frame.geographic else False
        return remote_points(self.points(), misfiled)

    def outline(self) -> "Geometry":
        """Enough sites to show the extent: the stations but the remote, or a mesh with the edges."""
        if not self.is_grid:
            return self.take(~self.remote) if self.remote.any() else self
        if self.is_large:
            return replace(self, x=self._mesh.x, y=self._mesh.y)
        lines = (np.linspace(0, n - 1, min(n, MESH_SIDE)).astype(int) for n in self.shape)
        return self.loaded().take(*lines)

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the sites' bounding box, on axes east, north and up at their centre."""
        points = self.outline().positions().reshape(3, -1)
        points = points[:, np.isfinite(points).all(axis=0)]
        local = self.frame.tangent(points.mean(axis=1)) @ points
        return float(np.linalg.norm(np.ptp(local, axis=1)))

    def cell_offsets(self, dx: int, dy: int) -> tuple[np.ndarray, np.ndarray]:
        """(east, north) and length of an offset of cells, at a sample of places where it fits."""
        if self.is_large and (found := self._mesh.offsets(self.frame, dx, dy))[1].size:
            return found
        grid = self if self.is_large else self.loaded()
        rows, columns = (
            np.linspace(max(0, -d), n - 1 - max(0, d), min(max(n - abs(d), 0), 48)).astype(int)
            for d, n in zip((dy, dx), self.shape, strict=True)
        )
        rows, columns = rows[:, None], columns[None, :]
        start = grid.at(rows, columns).reshape(3, -1)
        end = grid.at(rows + dy, columns + dx).reshape(3, -1)
        length = np.linalg.norm(end - start, axis=0)
        known = np.isfinite(length)
        return self.frame.offsets(start[:, known], end[:, known]), length[known]

    @cached_property
    def steps(self) -> np.ndarray:
        """The mean (east, north) of one step along the columns, and of one along the rows."""
        if self.is_regular:
            grid = self.outline() if self.is_large else self.loaded()
            origin, *ends = grid.at(np.array([0, 0, -1]), np.array([0, -1, 0]))[:2].T
            steps = (np.array(ends) - origin) / np.maximum(np.array(self.shape[::-1]) - 1, 1)[
                :, None
            ]
        else:
            offsets = [self.cell_offsets(*step)[0] for step in ((1, 0), (0, 1))]
            steps = np.array([o.sum(axis=1) / max(o.shape[1], 1) for o in offsets])
        for axis, turn in ((0, (1, -1)), (1, (-1, 1))):  # a single row or column has square cells
            if not steps[axis].any():
                steps[axis] = steps[1 - axis, ::-1] * turn
        return steps

    @cached_property
    def is_regular(self) -> bool:
        """Whether this is a planar grid on which an offset of cells is the same everywhere."""
        return not self.frame.geographic and self.is_even

    @property
    def is_even(self) -> bool:
        """Whether this is a grid whose coordinates, be they degrees, rise in equal steps."""
        if not self.is_grid:
            return False
        grid = self.outline() if self.is_large else self.loaded()
        lines = (self._mesh.rows, self._mesh.columns) if self.is_large else None
        x = np.unwrap(grid.x, period=360) if self.frame.geographic else grid.x
        return _is_affine(x, lines) and _is_affine(grid.y, lines)

    def northward(self) -> tuple["Geometry", dict[Hashable, Index]]:
        """The grid with columns running east and rows north, and the indexers that arrange it.

        Stations are returned as they are.
        """
        if not self.is_grid:
            return self, {}
        grid = self
        if self.is_rectilinear:
            index = [_ascending(self.y[:, 0]), _ascending(self.x[0], self.frame.geographic)]
        else:
            along, across = self.steps
            if abs(along[0] * across[1]) < abs(along[1] * across[0]):
                grid = replace(self, dims=self.dims[::-1], x=self.x.T, y=self.y.T)
                along, across = across, along
            index = [slice(None, None, -1 if step < 0 else 1) for step in (across[1], along[0])]
        return grid.take(*index), dict(zip(grid.dims, index, strict=True))


def remote_points(points: np.ndarray, misfiled: np.ndarray | bool = False) -> np.ndarray:
    """The few rows of positions that are five times as far from the middle as all the rest.

    For those that look `misfiled`, half as far again is enough.
    """
    distance = np.nan_to_num(np.linalg.norm(points - np.nanmedian(points, axis=0), axis=1))
    if distance.size < 8:
        return np.zeros(distance.size, bool)
    few = max(distance.size // 20, 1)
    furthest = np.sort(np.partition(distance, -few - 1)[-few - 1 :])
    gaps = np.flatnonzero((furthest[1:] > 5 * furthest[:-1]) & (furthest[:-1] > 0))
    remote = distance > (furthest[gaps[0]] if gaps.size else np.inf)
    rest = distance.max(initial=0, where=~remote & ~np.asarray(misfiled))
    return remote | (misfiled & (distance > 1.5 * rest) & (rest > 0))


def _straddling(index: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The two whole indices around fractional ones, and the share of the way from the first."""
    if size == 1:
        zero = np.zeros((1,) * index.ndim, int)
        return zero, zero, zero
    first = np.clip(np.floor(index), 0, size - 2).astype(int)
    return first, first + 1, index - first


def _is_affine(values: np.ndarray, lines: tuple[np.ndarray, np.ndarray] | None) -> bool:
    """Whether values rise in equal steps. `lines` are their rows and columns if they are a sample."""
    rows, columns = (n / max(n[-1], 1) for n in lines or map(np.arange, values.shape))
    down, along = values[-1, 0] - values[0, 0], values[0, -1] - values[0, 0]
    error = np.abs(values - (values[0, 0] + down * rows[:, None] + along * columns)).max()
    return bool(error <= 1e-9 * (abs(down) + abs(along)) + 8 * np.spacing(np.abs(values).max()))


def _ascending(values: np.ndarray, circular: bool = False) -> Index:
    """The indexer that sorts an axis. Longitudes are cut at their widest gap."""
    if circular:
        values = np.unwrap(values, period=360)
    order: Index = slice(None, None, -1 if values[0] > values[-1] else 1)
    gaps = np.diff(values[order])
    if (gaps > 0).all() and not (circular and gaps.size and gaps.max() > 1.5 * _rest(values, gaps)):
        return order
    if not circular:
        return np.argsort(values)
    order = np.argsort(values % 360)
    turned = values[order] % 360
    return np.roll(order, -int(np.argmax(np.diff(turned, prepend=turned[-1] - 360))))


def _rest(longitudes: np.ndarray, gaps: np.ndarray) -> float:
    """The gap that closes the circle, or the usual gap if that is wider."""
    return max(360 - float(np.ptp(longitudes)), float(np.median(gaps)))
