"""Sentences about an input that may mislead every method."""

import re

import numpy as np

from .field import Field

_ANGLE_UNITS = re.compile(r"(?i)deg(ree)?s?([ _]?(true|t))?|°|rad(ian)?s?")
_BEARING = re.compile(
    r"(?i)direction|aspect|azimuth|bearing|heading|phase|(^|[^a-z])(w?dir|wd|mwd)"
)
_CERTAIN = re.compile(r"(?i)(from|to|wind|wave)[ _]?dir")


def input_notes(field: Field) -> list[str]:
    """Found from coordinates and attributes alone, so nothing lazy is computed."""
    return _circular(field) + _remote(field)


def _circular(field: Field) -> list[str]:
    attrs = field.array.attrs
    names = f"{field.array.name} {attrs.get('standard_name')} {attrs.get('long_name')}"
    in_angles = _ANGLE_UNITS.fullmatch(field.units.strip())
    if not (_BEARING.search(names) if in_angles else field.units == "1" and _CERTAIN.search(names)):
        return []
    return [
        "It is a direction, which is circular, and is treated as a number on a line: 359° and 1° "
        "average to 180°. Map its sine and cosine, and join them with arctan2."
    ]


def _remote(field: Field) -> list[str]:
    geometry = field.geometry
    if not (sites := np.flatnonzero(geometry.remote)).size:
        return []
    (x, y), (x_name, y_name) = geometry.coordinates(), geometry.names
    first = f"number {sites[0]} along {geometry.dims[0]!r}, "
    first += f"at {x_name} = {x[sites[0]]:g}, {y_name} = {y[sites[0]]:g}"
    many = f"{sites.size} stations, first {first}, are"
    subject = f"The station {first}, is" if sites.size == 1 else many
    return [
        f"{subject} far from all others, and left out of the default lags, lattices and fitted "
        "models. Check the coordinates."
    ]
