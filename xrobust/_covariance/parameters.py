"""A model as named values: the variables under which results store it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import XRobustError, choice, number
from .copulas import COPULAS
from .families import FAMILIES, SMOOTHNESS
from .model import Model, Shape

TEXT = ("model", "second_model", "copula")
#: Each name's description, and its units: those of the "variance", of "distance", or as given.
COMMON = {
    "model": ("family of the correlation", "1"),
    "variance": ("variance of the field, without the nugget", "variance"),
    "nugget": ("variance of the noise", "variance"),
    "range": ("range along the azimuth", "distance"),
    "smoothness": ("smoothness", "1"),
    "effective_range": ("distance along the azimuth at which correlation fades", "distance"),
    "azimuth": ("azimuth of the range, clockwise from north", "degrees"),
}
GEOMETRIC = {**COMMON, "ratio": ("minor range over major range", "1")}
COPULA = {
    **COMMON,
    **{
        f"second_{name}": (f"second direction: {COMMON[name][0]}", COMMON[name][1])
        for name in ("model", "range", "smoothness", "effective_range", "azimuth")
    },
    "copula": ("copula that joins the two spectra", "1"),
    "dependence": ("parameter of the copula", "1"),
}
LIMITS: dict[str, dict[str, float]] = {
    "variance": {"least": 0},
    "nugget": {"least": 0},
    "range": {"above": 0},
    "smoothness": {"least": SMOOTHNESS[0], "most": SMOOTHNESS[1]},
    "azimuth": {},
    "ratio": {"above": 0, "most": 1},
}


def checked(name: str, value: object) -> float:
    """A parameter, which must be within its limits."""
    return number(name, value, **LIMITS[name.removeprefix("second_")])


def checked_dependence(value: object, copula: str) -> float:
    limit = COPULAS[copula].limit
    return number(f"dependence of the {copula} copula", value, least=-limit, most=limit)


def to_values(model: Model | None) -> dict[str, Any]:
    """Every name's value, with NaN or empty text for what the model lacks."""
    values: dict[str, Any] = {name: "" if name in TEXT else np.nan for name in GEOMETRIC | COPULA}
    if model is None:
        return values
    values |= {
        name: getattr(model, name)
        for name in ("variance", "nugget", "ratio", "copula", "dependence")
    }
    for prefix, shape in (("", model.first), ("second_", model.second)):
        if shape is not None:
            values[prefix + "model"] = shape.family
            for name in ("range", "smoothness", "effective_range", "azimuth"):
                values[prefix + name] = getattr(shape, name)
    return values


def from_values(values: Mapping[str, Any]) -> Model | None:
    """The model, checked because users may edit it, or None for a slice that has no estimate."""
    if np.isnan(values["variance"]) or np.isnan(values["range"]):
        return None

    def shape(prefix: str) -> Shape:
        name = choice(prefix + "model", str(values[prefix + "model"]), FAMILIES)
        smoothness = FAMILIES[name].smoothness or checked(
            "smoothness", values[prefix + "smoothness"]
        )
        length, azimuth = (
            checked(prefix + key, values[prefix + key]) for key in ("range", "azimuth")
        )
        return Shape(name, length, smoothness, azimuth)

    variance, nugget = (checked(name, values[name]) for name in ("variance", "nugget"))
    if "copula" not in values:
        return Model(variance, nugget, shape(""), checked("ratio", values["ratio"]))
    first, second = shape(""), shape("second_")
    if abs(np.sin(np.radians(first.azimuth - second.azimuth))) < 0.01:
        raise XRobustError(
            f"The azimuths {first.azimuth:g} and {second.azimuth:g} lie along one line. "
            "A copula needs two different directions."
        )
    copula = choice("copula", str(values["copula"]), COPULAS)
    return Model(
        variance,
        nugget,
        first,
        1.0,
        second,
        copula,
        checked_dependence(values["dependence"], copula),
    )


def fixed_smoothness(family: str, smoothness: object) -> float | None:
    """The family's own smoothness, or the one given, or None if that is left open."""
    own = FAMILIES[family].smoothness
    if smoothness is not None and own not in (None, smoothness):
        raise XRobustError(
            f"model={family!r} has no smoothness to set. Leave it out, or use 'matern'."
        )
    return own or (None if smoothness is None else checked("smoothness", smoothness))
