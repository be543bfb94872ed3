"""The lattice that carries the bilinear basis functions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._core.frame import Frame
from .._core.geometry import Geometry
from .._core.lattices import lengths
from .._core.trend import around, central_longitude

#: Unless told otherwise, a grid of up to this many cells has a function on each.
MOST_CELLS = 200_000
_PER_STATION, _FOR_STATIONS = 10, (2_500, 120_000)
#: The lattice reaches this share of the data's size beyond them, in ever longer steps.
_MARGIN, _GROWTH = 0.25, 1.5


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

    def corners(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each site's cell as the flat place of its first corner, the weights of its four corners,
        and its distance beyond the lattice."""
        if self.frame.geographic:
            x = around(x, (self.x[0] + self.x[-1]) / 2)
        found = []
        for axis, values in ((self.x, x), (self.y, y)):
            inside = np.clip(values, axis[0], axis[-1])
            cell = np.minimum(np.searchsorted(axis, inside, "right"), axis.size - 1) - 1
            found.append((cell, (inside - axis[cell]) / np.diff(axis)[cell], values - inside))
        (column, s, dx), (row, t, dy) = found
        east, north = lengths(self.frame, y)
        weights = np.column_stack([(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t])
        return row * self.x.size + column, weights, np.hypot(east * dx, north * dy)

    @property
    def corner_steps(self) -> np.ndarray:
        return np.array([0, 1, self.x.size, self.x.size + 1])

    def basis(
        self, x: np.ndarray, y: np.ndarray, numbers: np.ndarray | None = None, size: int = 0
    ) -> sparse.csr_array:
        """The basis functions at some sites, optionally renumbered among `size` columns."""
        first, weights, _ = self.corners(x, y)
        columns = self.nodes.ravel()[first[:, None] + self.corner_steps].ravel()
        columns = columns if numbers is None else numbers[columns]
        weights[weights < 1e-9] = 0.0
        matrix = sparse.csr_array(
            (weights.ravel(), columns, np.arange(0, columns.size + 1, 4)),
            (x.size, size or self.size),
        )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix


def lattice_for(geometry: Geometry, basis: int | None) -> Lattice:
    """About `basis` functions over the sites, or as many as they can resolve, and a margin."""
    frame = geometry.frame
    x, y = (
        (geometry.x[0], geometry.y[:, 0])
        if geometry.is_rectilinear
        else (geometry if geometry.is_grid else geometry.outline()).coordinates()
    )
    x, y = x[np.isfinite(x)], y[np.isfinite(y)]
    if frame.geographic:
        x = around(x, central_longitude(x))
    east, north = lengths(frame, float(np.median(y)))
    extent = max(east * np.ptp(x), north * np.ptp(y))
    if geometry.is_rectilinear and (basis is None or basis >= geometry.size):
        stride = int(np.ceil(np.sqrt(geometry.size / (basis or MOST_CELLS))))
        axes = [np.unique(np.append(np.unique(v)[::stride], v.max())) for v in (x, y)]
        step = extent / (max(axis.size for axis in axes) - 1)
    else:
        count = basis or (
            min(geometry.size, MOST_CELLS)
            if geometry.is_grid
            else int(np.clip(_PER_STATION * geometry.size, *_FOR_STATIONS))
        )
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
