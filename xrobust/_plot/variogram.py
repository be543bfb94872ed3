"""The picture of a variogram."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._variogram.summary import by_estimator, slice_dims, typical
from .style import COLOURS, MARKERS, axis_label, literal, panels, subject


def draw_variogram(figure: Figure, result: xr.Dataset) -> None:
    """Directions in one panel, or, to compare estimators, a panel for each direction."""
    result = by_estimator(result.compute())
    several = result.sizes["estimator"] > 1
    panel_dim, line_dim = ("direction", "estimator") if several else ("estimator", "direction")
    axes = panels(figure, result.sizes[panel_dim], share=True)
    for index, axis in enumerate(axes):
        part = result.isel({panel_dim: index})
        for line in range(part.sizes[line_dim]):
            curve = part.isel({line_dim: line})
            draw_curve(axis, curve, line, label=literal(curve[line_dim].item()))
        axis.set_title(literal(part[panel_dim].item()), fontsize="medium")
    for axis in axes:
        frame_variogram(axis, result)
        axis.label_outer()
    axes[0].legend(frameon=False)
    count = np.prod([result.sizes[dim] for dim in slice_dims(result)], dtype=int)
    spread = f"\nmedian and middle half of {count} slices" if count > 1 else ""
    figure.suptitle(f"Variogram{subject(result)}{spread}")


def draw_curve(axis: Axes, curve: xr.Dataset, index: int, label: str, joined: bool = True) -> None:
    """One estimator in one direction. Several slices show as their median and quartiles."""
    colour = COLOURS[index % len(COLOURS)]
    distance, gamma = typical(curve.distance).values, typical(curve.gamma).values
    known = np.isfinite(gamma)
    style = MARKERS[index % len(MARKERS)] + ("-" if joined else "")
    axis.plot(distance[known], gamma[known], style, color=colour, markersize=4, label=label)
    if slice_dims(curve):
        low, high = (typical(curve.gamma, quantile).values[known] for quantile in (0.25, 0.75))
        axis.fill_between(distance[known], low, high, color=colour, alpha=0.15, linewidth=0)


def frame_variogram(axis: Axes, result: xr.Dataset) -> None:
    """Label the axes and start them at zero, or use a log scale if the curves lie far apart."""
    axis.set_xlabel(axis_label(result.distance, "distance"))
    axis.set_ylabel(axis_label(result.gamma, "semivariance"))
    axis.set_xlim(left=0)
    peaks = typical(result.gamma).max("lag").values
    peaks = peaks[peaks > 0]
    if peaks.size and peaks.max() > 20 * peaks.min():
        axis.set_yscale("log")
    else:
        axis.set_ylim(bottom=0)
    axis.grid(alpha=0.25)
