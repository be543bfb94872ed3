"""Working out the geometry of a labelled array from its coordinates."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from . import planes
from .axes import Labelled, find_axes, find_crs, grid_mapping_name, role
from .decoding import Decoding
from .errors import XRobustError, listing, warn
from .frame import Frame, metres_in, parse_crs
from .geometry import Geometry
from .mapping import load_here
from .planes import Affine, Plane, can_wait

#: The greatest longitude and latitude that pass for such.
_MOST_DEGREES = (720, 90.001)
_AFFINE_CHUNK = 2048


def locate(obj: Labelled, x: Hashable, y: Hashable, crs: Any, label: str) -> Geometry:
    """Work out the geometry of `obj`, which messages call `label`.

    Of large lazy 2-D coordinates only a sample is read, unless the values are in memory. All other
    coordinates are loaded.
    """
    found_crs = find_crs(obj, crs, label)
    names = find_axes(obj, x, y, found_crs, label)
    first, second = _variables(obj, names, label)
    dims = tuple(dict.fromkeys([*second.dims, *first.dims]))
    if len(dims) > 2:
        raise XRobustError(
            f"The coordinates {listing(names)} of {label} span the dimensions {listing(dims)}. "
            "They must span one (stations) or two (a grid): select along the others."
        )
    if first.size == 0 or second.size == 0:
        raise XRobustError(f"{label} is empty along {listing(dims)}. Check the selection.")
    patient = isinstance(obj, xr.Dataset) or obj.chunks is not None
    xs, ys = (_values(variable, dims, patient) for variable in (first, second))
    geometry = Geometry(dims, xs, ys, Frame(), names)
    seen = geometry.outline() if geometry.is_lazy else geometry
    if geometry.is_lazy and np.isnan(seen.x + seen.y).all():
        seen = geometry = geometry.loaded()
    frame = _frame(seen, (first.attrs, second.attrs), found_crs, label)
    xs, ys = geometry.x, geometry.y
    if len(dims) == 2 and first.ndim == second.ndim == 1:
        for name, axis in zip(names, (xs, ys), strict=True):
            if np.isnan(axis).any() or np.unique(axis).size < axis.size:
                raise XRobustError(
                    f"The grid axis {name!r} of {label} has missing or repeated values. "
                    "Drop them, or stack the cells as stations."
                )
        xs, ys = _snap(xs[0], frame.geographic)[None, :], _snap(ys[:, 0], False)[:, None]
    if frame.geographic:
        xs = xs.then(partial(_degrees, 0, names[0], label)) if isinstance(xs, Plane) else xs
        checked = partial(_degrees, 1, names[1], label)
        ys = ys.then(checked) if isinstance(ys, Plane) else np.clip(ys, -90, 90)
    _report_unlocated(seen, geometry.size, label)
    return replace(geometry, x=xs, y=ys, frame=frame)


def _values(variable: xr.Variable, dims: tuple[Hashable, ...], patient: bool) -> Any:
    """A coordinate as floats that broadcast over `dims`. A `patient` caller can do with a plane."""
    decoding = Decoding.of(variable)
    if patient and can_wait(variable.data):
        plane = Plane.of(variable.data, decoding.apply)
        return plane if variable.dims == dims else plane.T
    values = xr.Variable(variable.dims, decoding.apply(load_here(variable.data)))
    return values.set_dims(dims).transpose(*dims).values


def _degrees(axis: int, name: Hashable, label: str, values: np.ndarray) -> np.ndarray:
    """Check lazy longitudes (axis 0) or latitudes (axis 1) as they are read."""
    if (most := _greatest(values)) > _MOST_DEGREES[axis]:
        raise XRobustError(
            f"{name!r} of {label} is taken for a {('longitude', 'latitude')[axis]}, but reaches "
            f"{most:g}. If that is a fill value, declare it in the attribute _FillValue, or mask it."
        )
    return np.clip(values, -90, 90) if axis else values


def _greatest(values: np.ndarray) -> float:
    return float(np.fmax.reduce(np.abs(values), axis=None, initial=0))


def _report_unlocated(seen: Geometry, size: int, label: str) -> None:
    """Warn of sites that lack a coordinate among those `seen`, which may be a sample of `size`."""
    if (unlocated := seen.unlocated()) is None:
        return
    if unlocated.all():
        raise XRobustError(f"No site of {label} has both {listing(seen.names)}. Check x= and y=.")
    count = unlocated.sum() if seen.size == size else f"About {100 * unlocated.mean():.2g}%"
    warn(f"{count} of the {size} sites of {label} lack a coordinate and are left out.")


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


def _variables(obj: Labelled, names: tuple[Hashable, Hashable], label: str) -> list[xr.Variable]:
    """The two coordinates as they are stored. Bare dimensions take the GeoTransform or count cells."""
    variables = [obj[name].variable.to_base_variable() for name in names]
    for name, variable in zip(names, variables, strict=True):
        if variable.dtype.kind not in "iuf" or variable.ndim == 0:
            raise XRobustError(
                f"The coordinate {name!r} of {label} is {variable.ndim}-D {variable.dtype}, not an "
                "array of numbers. Convert it, or name another with x= and y=."
            )
    mapping = grid_mapping_name(obj)
    if mapping is not None and not any(name in obj.coords for name in names):
        transform = str(obj[mapping].attrs.get("GeoTransform", "")).split()
        if len(transform) == 6:
            x0, xx, xy, y0, yx, yy = map(float, transform)
            column, row = (variable + 0.5 for variable in variables)
            x, y = x0 + xx * column, y0 + yy * row
            return [_sum(x, xy * row), _sum(y, yx * column)] if xy or yx else [x, y]
    return variables


def _sum(one: xr.Variable, other: xr.Variable) -> xr.Variable:
    """The sum of two axes over their grid, lazy if that is large."""
    if one.size * other.size <= planes.LARGE_CELLS:
        return one + other
    import dask.array as da

    data = da.from_array(Affine(other.values, one.values), _AFFINE_CHUNK, meta=np.empty((0, 0)))
    return xr.Variable((*one.dims, *other.dims), data)


def _frame(seen: Geometry, attrs: tuple[dict, dict], crs: pyproj.CRS | None, label: str) -> Frame:
    names = seen.names
    kinds = [(role(name, own) or ("",))[0] for name, own in zip(names, attrs, strict=True)]
    units = [own.get("units") for own in attrs]
    lon, lat = _greatest(seen.x), _greatest(seen.y)
    in_range = lon <= _MOST_DEGREES[0] and lat <= _MOST_DEGREES[1]
    if kinds == ["lat", "lon"]:
        if lon <= _MOST_DEGREES[1]:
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
