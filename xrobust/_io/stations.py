"""Turning a table into a Dataset of stations."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core.axes import declare_axes, find_axes, role
from .._core.errors import XRobustError, listing
from .._core.frame import parse_crs
from .table import names_stations

_TIME_NAMES = ("time", "date", "datetime", "timestamp")


def stations(
    frame: pd.DataFrame,
    *,
    x: Hashable = None,
    y: Hashable = None,
    crs: Any = None,
    time: Hashable = None,
) -> xr.Dataset:
    """Make a Dataset on the dimension `station` from a table with one row an observation.

    Columns of numbers become variables, and columns of text become coordinates. A column named
    like "station" or "id" labels the stations.

    Parameters
    ----------
    x, y
        The columns of coordinates, unless they have usual names such as lon and lat.
    crs
        Their CRS. Longitude and latitude are WGS 84 by default.
    time
        The column of times in a long table, which gives variables on (time, station). A column
        named like "time" or "date" is taken if stations recur. False keeps one station a row.

    Examples
    --------
    >>> table = pd.DataFrame({"lon": [5.0, 6.0], "lat": [52.0, 53.0], "rain": [0.2, 1.4]})
    >>> stations(table).rain.dims
    ('station',)
    """
    if not isinstance(frame, pd.DataFrame):
        raise XRobustError(f"stations takes a pandas DataFrame, not a {type(frame).__name__}.")
    frame = frame.reset_index(drop=not any(n and n not in frame for n in frame.index.names))
    if frame.empty or frame.columns.has_duplicates:
        raise XRobustError(
            f"The table needs rows and distinct column names, and has {len(frame)} rows "
            f"and the columns {listing(frame.columns)}."
        )
    heads = xr.Dataset(coords={name: ("_row", np.empty(0)) for name in frame.columns})
    axes = find_axes(heads, x, y, None if crs is None else parse_crs(crs), "the table")
    for name in axes:
        frame[name] = _numbers(frame[name])
    identifier = next((n for n in frame.columns if names_stations(n) and n not in axes), None)
    sites = frame.groupby(
        [n for n in (identifier, *axes) if n is not None], sort=False, dropna=False
    )
    site = sites.ngroup().to_numpy()
    time = _time_column(frame, time, recurring=site.max() + 1 < len(frame))
    if time is None:
        dataset = xr.Dataset({name: ("station", _values(frame[name])) for name in frame.columns})
    else:
        dataset = _pivot(frame, site, time, {identifier, *axes})
    labels = [
        name
        for name, variable in dataset.data_vars.items()
        if name in (identifier, *axes) or variable.dtype.kind not in "biuf" or role(name, {})
    ]
    dataset = dataset.set_coords(labels)
    if identifier is not None and "station" not in dataset.coords:
        dataset = dataset.assign_coords(station=dataset[identifier].variable)
    return declare_axes(dataset, x, y, crs, "the table")


def _numbers(column: pd.Series) -> pd.Series:
    converted = pd.to_numeric(column, errors="coerce").astype(float)
    wrong = column[converted.isna() & column.notna() & (column != "")]
    if len(wrong):
        raise XRobustError(
            f"The coordinate {column.name!r} holds {wrong.iloc[0]!r} in data row "
            f"{wrong.index[0] + 1}, which is not a number. Mend it, or leave the cell empty."
        )
    return converted


def _values(column: pd.Series) -> np.ndarray:
    """A column as an array that NetCDF can hold."""
    column = column.infer_objects()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy(copy=True)
    if pd.api.types.is_numeric_dtype(column.dtype):
        return column.to_numpy(float, na_value=np.nan)
    return np.array(["" if pd.isna(entry) else str(entry) for entry in column])


def _time_column(frame: pd.DataFrame, time: Hashable, recurring: bool) -> Hashable:
    if time is None:
        named = (name for name in frame.columns if str(name).lower() in _TIME_NAMES)
        return next(named, None) if recurring else None
    if time is not False and time not in frame.columns:
        raise XRobustError(f"time={time!r} is not among the columns {listing(frame.columns)}.")
    return None if time is False else time


def _times(column: pd.Series) -> np.ndarray:
    values = _values(column)
    if values.dtype.kind == "U":
        values = _values(
            pd.to_datetime(pd.Series(values), format="ISO8601", utc=True, errors="coerce")
        )
    if (wrong := np.flatnonzero(pd.isna(values))).size:
        raise XRobustError(
            f"The time column {column.name!r} holds {column.iloc[wrong[0]]!r} in data row "
            f"{wrong[0] + 1}. Write times as numbers or year first, such as 2024-01-31 12:00."
        )
    return values


def _pivot(
    frame: pd.DataFrame, site: np.ndarray, time: Hashable, fixed: set[Hashable]
) -> xr.Dataset:
    """Spread a long table over (time, station). What never changes at a station is a coordinate."""
    times, step = np.unique(_times(frame[time]), return_inverse=True)
    first = np.unique(site, return_index=True)[1]
    if (twice := np.flatnonzero(pd.Series(step * first.size + site).duplicated())).size:
        raise XRobustError(
            f"Data row {twice[0] + 1} repeats a station at {time} {frame[time].iloc[twice[0]]}. "
            "Drop or average the repeats, add a column 'station' that tells them apart, "
            "or give time=False."
        )
    dataset = xr.Dataset(coords={time: times})
    columns = {name: _values(frame[name]) for name in frame.columns if name != time}
    steady = {n for n, v in columns.items() if pd.Series(v).equals(pd.Series(v[first][site]))}
    if all(name in steady for name, values in columns.items() if values.dtype.kind in "biuf"):
        steady = fixed
    for name, values in columns.items():
        if name in steady:
            dataset.coords[name] = ("station", values[first])
            continue
        if values.dtype.kind in "biu":
            values = values.astype(float)
        table = np.full(
            (times.size, first.size), "" if values.dtype.kind == "U" else None, values.dtype
        )
        table[step, site] = values
        dataset[name] = ((time, "station"), table)
    return dataset
