"""Where the values of an array lie: on a grid, or at stations."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from .axes import Labelled, find_axes, find_crs, grid_mapping_name, role
from .decoding import Decoding
from .errors import XRobustError, listing, warn
from .frame import Frame, metres_in, parse_crs
from .mapping import load_here

Index = slice | np.ndarray


@dataclass(frozen=True, eq=False)
class Geometry:
    """Coordinates on one dimension (stations) or two (a grid, rows first).

    `x` and `y` broadcast to `shape`, so a grid with 1-D axes holds only those.
    """

    dims: tuple[Hashable, ...]
    x: np.ndarray
    y: np.ndarray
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

    def positions(self) -> np.ndarray:
        """Positions of shape (3, *shape), NaN where a coordinate is missing."""
        return self.frame.positions(self.x, self.y)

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

        def part(values: np.ndarray) -> np.ndarray:
            for axis, chosen in enumerate(index):
                if values.shape[axis] == self.shape[axis]:
                    values = values[(slice(None),) * axis + (chosen,)]
            return values

        return replace(self, x=part(self.x), y=part(self.y))

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The positions of some cells of a grid."""
        x, y = np.broadcast_arrays(self.x, self.y)
        return self.frame.positions(x[rows, columns], y[rows, columns])

    def between(self, rows: np.ndarray, columns: np.ndarray) -> "Geometry":
        """The places at fractional indices of a grid, which broadcast and may lie beyond its edges."""
        found = []
        for values, circular in ((self.x, self.frame.geographic), (self.y, False)):
            (r, r1, s), (c, c1, t) = map(_straddling, (rows, columns), values.shape)
            start = values[r, c]
            steps = [values[at] - start for at in ((r, c1), (r1, c), (r1, c1))]
            along, down, both = [(step + 180) % 360 - 180 for step in steps] if circular else steps
            found.append(start + (1 - s) * t * along + s * (1 - t) * down + s * t * both)
        x, y = found[0], np.clip(found[1], -90, 90) if self.frame.geographic else found[1]
        return replace(self, dims=self.dims[: x.ndim], x=x, y=y)

    def centres(self, *sides: int) -> "Geometry":
        """The centres of blocks of so many rows and columns. The last ones may overhang the grid."""
        rows, columns = (
            side * (np.arange(-(-size // side)) + 0.5) - 0.5
            for size, side in zip(self.shape, sides, strict=True)
        )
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
        x, y = (np.broadcast_to(values, self.shape) for values in (self.x, self.y))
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
        return self.take(*(np.linspace(0, n - 1, min(n, 65)).astype(int) for n in self.shape))

    @cached_property
    def diameter(self) -> float:
        """The diagonal of the sites' bounding box, on axes east, north and up at their centre."""
        points = self.outline().positions().reshape(3, -1)
        points = points[:, np.isfinite(points).all(axis=0)]
        local = self.frame.tangent(points.mean(axis=1)) @ points
        return float(np.linalg.norm(np.ptp(local, axis=1)))

    def cell_offsets(self, dx: int, dy: int) -> tuple[np.ndarray, np.ndarray]:
        """(east, north) and length of an offset of cells, at a sample of places where it fits."""
        rows, columns = (
            np.linspace(max(0, -d), n - 1 - max(0, d), min(max(n - abs(d), 0), 48)).astype(int)
            for d, n in zip((dy, dx), self.shape, strict=True)
        )
        rows, columns = rows[:, None], columns[None, :]
        start = self.at(rows, columns).reshape(3, -1)
        end = self.at(rows + dy, columns + dx).reshape(3, -1)
        length = np.linalg.norm(end - start, axis=0)
        known = np.isfinite(length)
        return self.frame.offsets(start[:, known], end[:, known]), length[known]

    @cached_property
    def steps(self) -> np.ndarray:
        """The mean (east, north) of one step along the columns, and of one along the rows."""
        if self.is_regular:
            origin, *ends = self.at(np.array([0, 0, -1]), np.array([0, -1, 0]))[:2].T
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
        x = np.unwrap(self.x, period=360) if self.frame.geographic else self.x
        return self.is_grid and _is_affine(x) and _is_affine(self.y)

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


def _is_affine(values: np.ndarray) -> bool:
    rows, columns = (np.linspace(0, 1, n) for n in values.shape)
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


def _snap(axis: np.ndarray, circular: bool) -> np.ndarray:
    """Restore an evenly spaced axis that was rounded to float32 or to a few decimals."""
    if axis.size < 3:
        return axis
    values = np.unwrap(axis, period=360) if circular else axis
    index = np.arange(values.size) - (values.size - 1) / 2
    step = (index * (values - values.mean())).sum() / (index * index).sum()
    even = values.mean() + step * index
    allowed = 1e-3 * abs(step)
    if (axis == axis.astype(np.float32)).all():
        allowed = max(
            allowed, min(float(np.spacing(np.float32(np.abs(axis).max()))), abs(step) / 3)
        )
    error = np.abs(values - even).max()
    return even + (axis - values) if 1e-9 * abs(step) < error <= allowed else axis


def locate(obj: Labelled, x: Hashable, y: Hashable, crs: Any, label: str) -> Geometry:
    """Work out the geometry of `obj`, which messages call `label`. Loads lazy coordinates."""
    found_crs = find_crs(obj, crs, label)
    names = find_axes(obj, x, y, found_crs, label)
    first, second = _variables(obj, names, label)
    dims = tuple(dict.fromkeys([*second.dims, *first.dims]))
    if len(dims) > 2:
        raise XRobustError(
            f"The coordinates {listing(names)} of {label} span the dimensions {listing(dims)}. "
            "They must span one (stations) or two (a grid): select along the others."
        )
    xs, ys = (v.set_dims(dims).transpose(*dims).values for v in (first, second))
    if xs.size == 0 or ys.size == 0:
        raise XRobustError(f"{label} is empty along {listing(dims)}. Check the selection.")
    frame = _frame(names, (first, second), found_crs, label)
    if len(dims) == 2 and first.ndim == second.ndim == 1:
        for name, axis in zip(names, (xs, ys), strict=True):
            if np.isnan(axis).any() or np.unique(axis).size < axis.size:
                raise XRobustError(
                    f"The grid axis {name!r} of {label} has missing or repeated values. "
                    "Drop them, or stack the cells as stations."
                )
        xs, ys = _snap(xs[0], frame.geographic)[None, :], _snap(ys[:, 0], False)[:, None]
    geometry = Geometry(dims, xs, np.clip(ys, -90, 90) if frame.geographic else ys, frame, names)
    if (unlocated := geometry.unlocated()) is not None:
        if unlocated.all():
            raise XRobustError(f"No site of {label} has both {listing(names)}. Check x= and y=.")
        warn(
            f"{unlocated.sum()} of the {geometry.size} sites of {label} lack a coordinate and are left out."
        )
    return geometry


def _variables(obj: Labelled, names: tuple[Hashable, Hashable], label: str) -> list[xr.Variable]:
    """The two coordinates as floats. Bare dimensions take the GeoTransform or count cells."""
    variables = []
    for name in names:
        variable = obj[name].variable.to_base_variable()
        if variable.dtype.kind not in "iuf" or variable.ndim == 0:
            raise XRobustError(
                f"The coordinate {name!r} of {label} is {variable.ndim}-D {variable.dtype}, not an "
                "array of numbers. Convert it, or name another with x= and y=."
            )
        values = Decoding.of(variable).apply(load_here(variable.data))
        variables.append(xr.Variable(variable.dims, values, variable.attrs))
    mapping = grid_mapping_name(obj)
    if mapping is not None and not any(name in obj.coords for name in names):
        transform = str(obj[mapping].attrs.get("GeoTransform", "")).split()
        if len(transform) == 6:
            x0, xx, xy, y0, yx, yy = map(float, transform)
            column, row = (variable + 0.5 for variable in variables)
            x, y = x0 + xx * column, y0 + yy * row
            return [x + xy * row, y + yx * column] if xy or yx else [x, y]
    return variables


def _frame(
    names: tuple[Hashable, Hashable],
    variables: tuple[xr.Variable, xr.Variable],
    crs: pyproj.CRS | None,
    label: str,
) -> Frame:
    kinds = [(role(n, v.attrs) or ("",))[0] for n, v in zip(names, variables, strict=True)]
    units = [variable.attrs.get("units") for variable in variables]
    lon, lat = (float(np.fmax.reduce(np.abs(v.values), axis=None)) for v in variables)
    in_range = not (lon > 720 or lat > 90.001)
    if kinds == ["lat", "lon"]:
        if lon <= 90.001:
            raise XRobustError(
                f"x={names[0]!r} is a latitude and y={names[1]!r} a longitude. Swap them."
            )
        kinds.reverse()  # the columns are mislabelled, and the user has said so
    in_degrees = kinds == ["lon", "lat"] or all(str(u).lower().startswith("degree") for u in units)
    if crs is not None and crs.is_geographic:
        geographic = metres_in(units[0]) is None
    else:
        geographic = in_degrees and metres_in(units[0]) is None and (crs is None or in_range)
    if not geographic:
        return Frame.on_plane(None if crs is None or crs.is_geographic else crs, *units)
    if not in_range:
        raise XRobustError(
            f"{listing(names)} of {label} are taken for longitude and latitude, but reach {lon:g} "
            f"and {lat:g}, and a latitude ends at 90. Swap them with x={names[1]!r} and y={names[0]!r}, "
            "give their projection with crs=, or mend the values."
        )
    if crs is not None and not crs.is_geographic:
        crs = crs.geodetic_crs
    elif crs is not None and crs.is_derived and kinds == ["lon", "lat"]:
        crs = crs.source_crs  # true positions beside a rotated pole's grid mapping
    return Frame.on_ellipsoid(crs or parse_crs("EPSG:4326"))
