"""The picture of a covariance model: its curves over the variogram, and its contours."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._covariance.api import StoredModels
from .._covariance.model import Model, Shape
from .style import COLOURS, axis_label, first_slice, literal, panels, subject
from .variogram import draw_curve


def draw_model(figure: Figure, result: xr.Dataset) -> None:
    """An isotropic fit needs only the curves."""
    result, which = first_slice(result)
    model = StoredModels.of(result, "plot").models.item()
    fitted = "gamma" in result
    axes = panels(figure, 1 if fitted and (model is None or model.is_isotropic) else 2)
    if fitted:
        _draw_fit(axes[0], result, model)
    elif model is not None:
        reach = 1.3 * max(shape.effective_range for shape in model.shapes)
        azimuths = [shape.azimuth for shape in model.shapes] + [model.first.azimuth + 90] * (
            model.ratio < 1
        )
        for colour, azimuth in zip(COLOURS, azimuths, strict=False):
            label = "model" if model.is_isotropic else f"azimuth {azimuth % 180:.0f}°"
            _draw_gamma(axes[0], model, azimuth, reach, color=colour, label=label)
    axes[0].set(
        xlabel=axis_label(result["range"], "distance"),
        ylabel=axis_label(result["variance"], "semivariance"),
    )
    axes[0].set(xlim=(0, None), ylim=(0, 1.05 * max(axes[0].get_ylim())))
    axes[0].grid(alpha=0.25)
    axes[0].legend(
        frameon=False, loc="lower right", ncols=1 + result.sizes.get("direction", 1) // 7
    )
    if len(axes) > 1 and model is not None:
        _draw_contours(axes[1], result, model)
    figure.suptitle(
        f"Covariance model{subject(result)}{which}\n{_describe(model)}", fontsize="medium"
    )


def _draw_fit(axis: Axes, result: xr.Dataset, model: Model | None) -> None:
    reach = 1.03 * float(np.fmax.reduce(result["distance"].values, axis=None))
    for index in range(result.sizes["direction"]):
        curve = result[["gamma", "distance"]].isel(direction=index)
        draw_curve(axis, curve, index, literal(curve["direction"].item()), joined=False)
        if model is not None and not model.is_isotropic:
            _draw_gamma(
                axis,
                model,
                curve["direction_azimuth"].item(),
                reach,
                color=COLOURS[index % len(COLOURS)],
            )
    if model is not None and model.is_isotropic:
        _draw_gamma(axis, model, 0.0, reach, color="black", label="model")


def _draw_gamma(axis: Axes, model: Model, azimuth: float, reach: float, **style: str) -> None:
    distance = np.linspace(0, reach, 300)
    correlation = model.correlation(
        distance * np.sin(np.radians(azimuth)), distance * np.cos(np.radians(azimuth))
    )
    axis.plot(distance, model.nugget + model.variance * (1 - correlation), linewidth=1.3, **style)  # type: ignore[arg-type]


def _draw_contours(axis: Axes, result: xr.Dataset, model: Model) -> None:
    reach = 1.1 * max(shape.effective_range for shape in model.shapes)
    dx, dy = np.meshgrid(*[np.linspace(-reach, reach, 161)] * 2)
    levels = [0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1.0]
    filled = axis.contourf(dx, dy, np.minimum(model.correlation(dx, dy), 1), levels, cmap="YlGnBu")
    axis.figure.colorbar(filled, label="correlation")
    axis.set(
        xlabel=axis_label(result["range"], "east"),
        ylabel=axis_label(result["range"], "north"),
        aspect="equal",
    )


def _describe(model: Model | None) -> str:
    if model is None:
        return "no estimate"

    def name(shape: Shape) -> str:
        family = f"Matérn {shape.smoothness:.2g}" if shape.family == "matern" else shape.family
        return f"{family}, range {shape.range:.4g}" + (
            "" if model.is_isotropic else f" at {shape.azimuth:.0f}°"
        )

    sills = f"variance {model.variance:.3g}, nugget {model.nugget:.3g}"
    if model.second is not None:
        joined = f"{model.copula} copula {model.dependence:.2f}"
        return f"{name(model.first)}; {name(model.second)}\n{joined}, {sills}"
    return ", ".join([name(model.first), *[f"ratio {model.ratio:.2f}"] * (model.ratio < 1), sills])
