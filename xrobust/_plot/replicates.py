"""The picture of a maximum Lq-likelihood fit."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .style import COLOURS, axis_label, first_slice, format_item, literal, panels, subject

_MOST_NAMED = 8


def draw_replicates(figure: Figure, result: xr.Dataset) -> None:
    """The functional boxplot of the variograms, the path of kappa over q, and the weights."""
    result, which = first_slice(result, keep=("q",))
    dim = result.attrs["replicate_dimension"]
    path = (
        result[["path_q", "path_kappa"]].rename(path_q="q", path_kappa="kappa")
        if "path_q" in result
        else result
    )
    axes = panels(figure, 2 + (path["kappa"].size > 1))
    _draw_boxplot(axes[0], result, dim)
    if len(axes) == 3:
        axes[1].plot(1 - path["q"], path["kappa"], "o-", color=COLOURS[0], markersize=4)
        if "q" not in result.dims:
            axes[1].plot(1 - result["q"], result["kappa"], "o", color=COLOURS[1], label="chosen")
            axes[1].legend(frameon=False)
        least = np.nanmin((1 - path["q"]).where(path["q"] < 1, 1))
        axes[1].set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)), linscale=0.5)
        axes[1].set(xlabel="1 − q", ylabel="kappa", title="path", xlim=(0, None))
    last = result.isel(q=int(np.argmin(result["q"].values))) if "q" in result.dims else result
    labels = last[dim].values if last[dim].dtype.kind in "iufM" else np.arange(last.sizes[dim])
    colours = np.where(last["outlying"], COLOURS[1], COLOURS[0])
    axes[-1].scatter(labels, last["weight"], 14, colours)
    axes[-1].set(
        xlabel=literal(dim), ylabel="weight", title=f"weights at q = {last['q'].item():.5g}"
    )
    axes[-1].tick_params(axis="x", labelrotation=30)
    figure.suptitle(f"Maximum Lq-likelihood{subject(result)}{which}")


def _draw_boxplot(axis: Axes, result: xr.Dataset, dim: str) -> None:
    result = result.isel(lag=np.isfinite(result["distance"].values))
    distance, gamma, depth = result["distance"], result["gamma"], result["depth"]
    axis.set(
        xlabel=axis_label(distance, "distance"),
        ylabel=axis_label(gamma, "semivariance"),
        title="variograms",
    )
    if depth.isnull().all():
        return
    for chosen, shade in ((~result["outlying"], 0.15), (depth >= depth.median(), 0.4)):
        part = gamma.where(chosen)
        axis.fill_between(
            distance, part.min(dim), part.max(dim), color=COLOURS[0], alpha=shade, linewidth=0
        )
    axis.plot(
        distance, gamma.isel({dim: int(np.nanargmax(depth.values))}), color="black", label="median"
    )
    outlying = np.flatnonzero(result["outlying"].values)
    for rank, index in enumerate(outlying[np.argsort(depth.values[outlying])]):
        name = literal(format_item(result[dim].values[index])) if rank < _MOST_NAMED else None
        colour = f"C{rank + 1}" if name else "grey"
        axis.plot(distance, gamma.isel({dim: index}), "--", color=colour, linewidth=1, label=name)
    axis.set(xlim=(0, None), ylim=(0, None))
    axis.locator_params(axis="x", nbins=4)
    axis.legend(
        fontsize="x-small", ncols=2, title=f"{outlying.size} outlying", title_fontsize="small"
    )
