"""Maps of a variogram or a model that was estimated window by window."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from .._core.geometry import Geometry
from .._core.results import Status, geometry_of, space_dims
from .._variogram.summary import by_estimator
from .maps import draw_map
from .style import first_slice, panels, subject


def has_windows(result: xr.Dataset) -> bool:
    """Whether a result still has windows along both axes."""
    return "window" in result.attrs and len(space_dims(result)) == 2


def draw_windows(figure: Figure, result: xr.Dataset) -> None:
    """A model's variance, range and anisotropy, or a variogram at its shortest and longest lag."""
    geometry = geometry_of(result)
    result, which = first_slice(result, keep=geometry.dims)
    if "range" in result:
        maps = {name: result[name] for name in ("variance", "effective_range")}
        turned = "ratio" in result and bool((result["ratio"] < 1).any())
        maps |= {} if turned else {"nugget": result["nugget"]}
    else:
        gamma = by_estimator(result)["gamma"].isel(estimator=0)
        level = gamma.mean("direction", keep_attrs=True).dropna("lag", how="all")
        lags = level["lag"].values
        maps = {f"semivariance at lag {k}": level.sel(lag=k) for k in (*lags[:1], *lags[-1:])}
        turned = False
    axes = panels(figure, max(len(maps) + turned, 1))
    for axis, (title, values) in zip(axes, maps.items(), strict=False):
        positive = values.values[values.values > 0]
        style: dict[str, Any] = {"cmap": "magma" if title != "effective_range" else "viridis"}
        if positive.size and title != "nugget":
            low, high = np.percentile(positive, [2, 98])
            style |= {"norm": LogNorm(low, high)} if high > 10 * low else {}
        draw_map(axis, values, geometry, title.replace("_", " "), **style)
    rising = result["status"] == Status.not_converged
    if rising.any():
        x, y = geometry.coordinates()
        at = rising.transpose(*geometry.dims).values.ravel()
        for axis in axes[:2]:
            axis.scatter(x[at], y[at], min(2500 / x.size, 20), "tab:red", marker="x", linewidths=1)
        which += "\ncrosses: the variogram does not level off"
    if turned:
        _draw_anisotropy(axes[-1], result, geometry)
    rows, columns = result.attrs["window"]
    figure.suptitle(f"Windows of {rows} × {columns} cells{subject(result)}{which}")


def _draw_anisotropy(axis: Axes, result: xr.Dataset, geometry: Geometry) -> None:
    """The ratio, under strokes along the major range that grow as it falls."""
    draw_map(axis, result["ratio"], geometry, "ratio, and azimuth", cmap="summer", vmin=0, vmax=1)
    thin = tuple(slice(None, None, -(-size // 40)) for size in geometry.shape)
    ratio, azimuth = (
        result[n].transpose(*geometry.dims).values[thin] for n in ("ratio", "azimuth")
    )
    x, y = np.broadcast_arrays(geometry.take(*thin).x, geometry.take(*thin).y)
    east, north = np.sqrt(1 - ratio) * [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]
    plain: dict[str, Any] = {"headwidth": 1, "headlength": 0, "headaxislength": 0}
    axis.quiver(
        x, y, east, north, pivot="middle", scale=1.1 * x.shape[1], scale_units="width", **plain
    )
