"""Opening NetCDF, Zarr, GeoTIFF and CSV files as Datasets."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from .._core.axes import declare_axes, promote_coordinates
from .._core.errors import XRobustError, as_list, choice, listing
from .archive import combined, expand, suitable_chunks
from .formats import format_of, open_array
from .ragged import unravelled
from .stations import stations
from .table import Spelling, read_table


def open(
    path: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    chunks: Any = None,
    x: Hashable = None,
    y: Hashable = None,
    crs: Any = None,
    time: Hashable = None,
    encoding: str | None = None,
    decimal: str | None = None,
    missing: Any = None,
    dayfirst: bool | None = None,
    duplicates: str = "error",
) -> xr.Dataset:
    """Open NetCDF, Zarr, a GeoTIFF or a table of stations, whichever the content is.

    Nodata becomes NaN, and the CRS a coordinate. The bands of a GeoTIFF become variables if
    they have names, and otherwise `band_data` holds them.

    Parameters
    ----------
    path
        A file, a pattern such as "tas_*.nc", or a list. Several files are joined by their
        coordinates, or stacked along `file` if they share all of these. Tables add their rows.
    chunks
        Dask chunks, as in `xarray.open_dataset`. None reads one file without dask, and several
        in chunks of whole slices.
    x, y, crs
        The spatial coordinates and their CRS, which are recorded for every later call.
    time, dayfirst, duplicates
        For a long table. See `xrobust.stations`.
    encoding
        A table's code page. Without it, text that is not Unicode is read as "cp1252", with a warning.
    decimal
        "." or ",", for a table in which 1,234 could be read either way.
    missing
        A word or number, or a list, that marks missing values in a table, beside the usual words.
        Without it, numbers such as -9999 that lie far from all others are missing, with a warning.
    """
    files = expand(path)
    kinds = [format_of(file) for file in files]
    if len(set(kinds)) > 1:
        raise XRobustError(
            f"The files are of several kinds, {listing(sorted(set(kinds)))}. Give one kind."
        )
    if kinds[0] == "table":
        given = Spelling(
            encoding,
            None if decimal is None else choice("decimal", decimal, [".", ","]),
            None if missing is None else tuple(map(str, as_list(missing))),
            tuple(name for name in (x, y) if name is not None),
        )
        dataset = _open_tables(
            files, given, x=x, y=y, crs=crs, time=time, dayfirst=dayfirst, duplicates=duplicates
        )
        return dataset if chunks is None else chunked(dataset, chunks)
    with ExitStack() as stack:
        parts = []
        for file in files:
            own = None if isinstance(chunks, Mapping) and chunks else chunks
            part, label = stack.enter_context(open_array(file, kinds[0], own)), repr(str(file))
            part = declare_axes(
                promote_coordinates(unravelled(part, label), x, y), x, y, crs, label
            )
            if chunks is not None or len(files) > 1:
                part = part if part.chunks else chunked(part, chunks)
            parts.append(part)
        dataset = parts[0] if len(parts) == 1 else combined(parts, files)
        dataset.set_close(stack.pop_all().close)
    return dataset


def chunked(dataset: xr.Dataset, chunks: Any = None) -> xr.Dataset:
    """The Dataset under dask. Dimensions that `chunks` leaves out get what suits the methods."""
    if chunks is not None and not isinstance(chunks, Mapping):
        return dataset.chunk(chunks)
    given = {dim: size for dim, size in (chunks or {}).items() if dim in dataset.dims}
    return dataset.chunk(suitable_chunks(dataset) | given)


def _open_tables(files: Sequence[Path], given: Spelling, **options: Any) -> xr.Dataset:
    tables, units = zip(*(read_table(file, given) for file in files), strict=True)
    for table, file in zip(tables, files, strict=True):
        if set(table) != set(tables[0]):
            raise XRobustError(
                f"{str(file)!r} has the columns {listing(table)}, and {str(files[0])!r} has "
                f"{listing(tables[0])}. Give them the same."
            )
    dataset = stations(pd.concat(tables, ignore_index=True), **options)
    for name, unit in units[0].items():
        if name in dataset.variables and dataset[name].dtype.kind == "f":
            dataset[name].attrs["units"] = unit
    return dataset
