"""The lattice that carries the bilinear basis functions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.frame import Frame
from .._core.geometry import Geometry
from .._core.lattices import lengths
from .._core.trend import around, central_longitude
from .._kernels.bilinear import place_on_axis

#: Unless told otherwise, n sites get c nᵃ functions, for each (c, a) at most.
_FOR_CELLS = ((1.0, 1.0), (3.7, 0.75), (6000.0, 0.13), (50_000.0, 0.0))
_FOR_STATIONS = ((160.0, 0.45), (80_000.0, 0.0))
#: The lattice reaches this share of the data's size beyond them, in ever longer steps.
_MARGIN, _GROWTH = 0.25, 1.5


class Place(NamedTuple):
    """Each site's cell, and the shares of the way along it and up it."""

    row: np.ndarray
    column: np.ndarray
    s: np.ndarray
    t: np.ndarray


@dataclass(frozen=True, eq=False)
class Lattice:
    """Rising axes in the data's coordinates. Longitudes that span 360° close, and a pole is one node."""

    x: np.ndarray
    y: np.ndarray
    frame: Frame

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.size, self.x.size

    @property
    def periodic(self) -> bool:
        return self.frame.geographic and self.x[-1] - self.x[0] >= 360 - 1e-9

    @cached_property
    def nodes(self) -> np.ndarray:
        """The number of the basis function at each crossing of the axes."""
        nodes = np.arange(self.x.size * self.y.size).reshape(self.shape)
        if self.periodic:
            nodes[:, -1] = nodes[:, 0]
        for row in (0, -1):
            if self.frame.geographic and abs(self.y[row]) == 90:
                nodes[row] = nodes[row, 0]
        return np.unique(nodes, return_inverse=True)[1].reshape(self.shape)

    @property
    def size(self) -> int:
        return int(self.nodes.max()) + 1

    @property
    def bytes_to_fit(self) -> float:
        """The working memory of the surface's fit. A sparse factor of r nodes has r log r entries."""
        nodes = self.x.size * self.y.size
        return 800 * nodes * float(np.log(nodes))

    @cached_property
    def node_coordinates(self) -> tuple[np.ndarray, np.ndarray]:
        row, column = np.divmod(np.unique(self.nodes, return_index=True)[1], self.x.size)
        return self.x[column], self.y[row]

    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The width and height of each cell, in the units of distance."""
        east, north = lengths(self.frame, (self.y[:-1] + self.y[1:])[:, None] / 2)
        width, height = np.broadcast_arrays(
            east * np.diff(self.x), north * np.diff(self.y)[:, None]
        )
        return width, height

    @cached_property
    def spacing(self) -> float:
        """The usual side of a cell. Cells in the margin are few, so they count for little."""
        east, north = lengths(self.frame, np.median(self.y))
        steps = [np.quantile(np.diff(axis), 0.25) for axis in (self.x, self.y)]
        return float(np.sqrt(east * steps[0] * north * steps[1]))

    def coarsened(self, spacing: float) -> "Lattice":
        """The nodes that are about `spacing` apart. Their functions are sums of this lattice's."""
        east, north = lengths(self.frame, np.median(self.y))
        return Lattice(
            _thin(self.x, spacing / east, 4 if self.periodic else 1),
            _thin(self.y, spacing / north, 2),
            self.frame,
        )

    def place(self, x: np.ndarray, y: np.ndarray) -> Place:
        """Where flat coordinates lie. Those beyond the lattice are moved to its edge."""
        found = []
        for axis, values in ((self.x, self._wrapped(x)), (self.y, y)):
            cell, share = np.empty(values.size, np.int64), np.empty(values.size)
            place_on_axis(np.array(axis, float), np.array(values, float), cell, share)
            found.append((cell, share))
        (column, s), (row, t) = found
        return Place(row, column, s, t)

    def beyond(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
        """Each site's distance from the lattice, or None if all are on it."""
        dx, dy = (v - v.clip(a[0], a[-1]) for v, a in ((self._wrapped(x), self.x), (y, self.y)))
        if not (dx.any() or dy.any()):
            return None
        east, north = lengths(self.frame, y)
        return np.hypot(east * dx, north * dy)

    def _wrapped(self, x: np.ndarray) -> np.ndarray:
        return around(x, (self.x[0] + self.x[-1]) / 2) if self.frame.geographic else x

    @property
    def corner_steps(self) -> np.ndarray:
        return np.array([0, 1, self.x.size, self.x.size + 1])

    def basis(
        self, x: np.ndarray, y: np.ndarray, numbers: np.ndarray | None = None, size: int = 0
    ) -> sparse.csr_array:
        """The basis functions at some sites, optionally renumbered among `size` columns."""
        row, column, s, t = self.place(x, y)
        weights = np.column_stack([(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t])
        weights[weights < 1e-9] = 0.0
        matrix = self.on_corners(row * self.x.size + column, weights, numbers, size)
        matrix.eliminate_zeros()
        return matrix

    def on_corners(
        self, first: np.ndarray, weights: np.ndarray, numbers: np.ndarray | None, size: int
    ) -> sparse.csr_array:
        """Rows with four `weights` each, on the cells whose `first` corners have those flat places."""
        columns = self.nodes.ravel()[first[:, None] + self.corner_steps].ravel()
        columns = columns if numbers is None else numbers[columns]
        matrix = sparse.csr_array(
            (weights.ravel(), columns, np.arange(0, columns.size + 1, 4)),
            (first.size, size or self.size),
        )
        matrix.sum_duplicates()
        return matrix


def default_basis(geometry: Geometry) -> int:
    """The number grows more slowly than that of the sites, so that each costs ever less."""
    limits = _FOR_CELLS if geometry.is_grid else _FOR_STATIONS
    return round(min(factor * geometry.size**power for factor, power in limits))


def lattice_for(geometry: Geometry, count: int) -> Lattice:
    """About `count` functions over the sites, and a margin."""
    frame = geometry.frame
    x, y = (
        (geometry.x[0], geometry.y[:, 0])
        if geometry.is_rectilinear
        else geometry.outline().coordinates()
    )
    x, y = x[np.isfinite(x)], y[np.isfinite(y)]
    if frame.geographic:
        x = around(x, central_longitude(x))
    east, north = lengths(frame, float(np.median(y)))
    extent = max(east * np.ptp(x), north * np.ptp(y))
    if geometry.is_rectilinear and (count >= geometry.size or not geometry.is_even):
        stride = max(np.sqrt(geometry.size / count), max(geometry.shape) / count, 1.0)
        axes = [_every(np.unique(v), stride) for v in (x, y)]
        step = extent / (max(axis.size for axis in axes) - 1)
    else:
        step = max(
            np.sqrt(east * np.ptp(x) * north * np.ptp(y) / count),
            8 * extent / count if count > 64 else extent / 8,
        )
        axes = [
            np.unique(np.linspace(v.min(), v.max(), round(unit * np.ptp(v) / step) + 1))
            for v, unit in ((x, east), (y, north))
        ]
    xs, ys = (
        _padded(axis, step / unit, _MARGIN * extent / unit)
        for axis, unit in zip(axes, (east, north), strict=True)
    )
    if frame.geographic:
        if np.abs(ys).max() > 90:
            clear = 90 - 0.3 * np.diff(ys).min()
            ys = np.concatenate(
                [[-90.0] * bool(ys[0] < -90), ys[np.abs(ys) < clear], [90.0] * bool(ys[-1] > 90)]
            )
        if np.ptp(xs) > 300:
            xs = _closed(axes[0], step / east)
    return Lattice(xs, ys, frame)


def _every(axis: np.ndarray, stride: float) -> np.ndarray:
    index = np.linspace(0, axis.size - 1, int(np.ceil((axis.size - 1) / stride)) + 1)
    return np.interp(index, np.arange(axis.size), axis)


def _padded(axis: np.ndarray, step: float, margin: float) -> np.ndarray:
    step = float(np.median(np.diff(axis))) if axis.size > 1 else step
    reach = np.cumsum(step * _GROWTH ** np.arange(60))
    reach = reach[: np.searchsorted(reach, margin) + 1]
    return np.concatenate([axis[0] - reach[::-1], axis, axis[-1] + reach])


def _closed(axis: np.ndarray, step: float) -> np.ndarray:
    """Longitudes continued around the globe."""
    step = float(np.median(np.diff(axis))) if axis.size > 1 else step
    axis = axis[axis < axis[0] + 360 - step / 2]
    gap = axis[0] + 360 - axis[-1]
    count = max(1, min(round(gap / step), max(axis.size // 2, 8)))
    return np.append(axis, np.linspace(axis[-1], axis[0] + 360, count + 1)[1:])


def _thin(axis: np.ndarray, step: float, fewest: int) -> np.ndarray:
    """The nodes nearest to equal steps, with both ends."""
    wanted = np.linspace(axis[0], axis[-1], max(round(np.ptp(axis) / step), fewest) + 1)
    return axis[
        np.unique(np.round(np.interp(wanted, axis, np.arange(axis.size)) + 1e-6).astype(int))
    ]
