"""The picture of a predictive process: its maps above, and its traces below."""

import xarray as xr
from matplotlib.figure import Figure

from .._core.results import geometry_of
from .maps import draw_map
from .style import COLOURS, axis_label, first_slice, subject


def draw_posterior(figure: Figure, result: xr.Dataset) -> None:
    result, which = first_slice(result)
    geometry = geometry_of(result)
    figure.set_size_inches(16, 6.6)
    rows = figure.add_gridspec(2, height_ratios=[3, 2])
    top, bottom = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    maps: dict[str, dict] = {
        "prediction": {},
        "field_stderr": {"cmap": "magma"},
        "local_variance": {"cmap": "magma"},
        "outlier_probability": {"cmap": "coolwarm", "vmin": 0, "vmax": 1},
    }
    for axis, (name, style) in zip(top.subplots(1, len(maps)), maps.items(), strict=True):
        draw_map(axis, result[name], geometry, name, **style)
    names = [name for name in result["parameter"].values if name in result]
    for axis, name in zip(bottom.subplots(1, len(names)), names, strict=True):
        for index, chain in enumerate(result[name].values):
            axis.plot(chain, color=COLOURS[index % len(COLOURS)], linewidth=0.4, alpha=0.7)
        rhat, ess = (result[kind].sel(parameter=name).item() for kind in ("rhat", "ess"))
        axis.set(
            xlabel="draw",
            ylabel=axis_label(result[name], name),
            title=f"R-hat {rhat:.3f}, ESS {ess:.0f}",
        )
        axis.set_yscale("log" if result[name].notnull().any() else "linear")
    figure.suptitle(f"Predictive process{subject(result)}{which}")
