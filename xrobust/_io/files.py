"""Opening NetCDF, GeoTIFF and CSV files as Datasets."""

import os
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from .._core.axes import declare_axes, promote_coordinates
from .._core.errors import XRobustError
from .stations import stations
from .table import read_table

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
_BINARY_SUFFIXES = (".nc", ".nc4", ".cdf", ".tif", ".tiff")


def open(
    path: str | os.PathLike[str],
    *,
    chunks: Any = None,
    x: Hashable = None,
    y: Hashable = None,
    crs: Any = None,
    time: Hashable = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """Open a NetCDF file, a GeoTIFF or a table of stations, whichever its content is.

    Nodata becomes NaN, and the CRS a coordinate. The bands of a GeoTIFF become variables if
    they have names, and otherwise `band_data` holds them.

    Parameters
    ----------
    chunks
        Dask chunks, as in `xarray.open_dataset`. None reads without dask.
    x, y, crs
        The spatial coordinates and their CRS, which are recorded for every later call.
    time
        For a long table, the column of times. See `xrobust.stations`.
    encoding
        For a table that is neither UTF-8 nor UTF-16, its code page, such as "cp1252".
    """
    file = Path(path).expanduser()
    try:
        with file.open("rb") as stream:
            magic = stream.read(4)
    except OSError as error:
        raise XRobustError(
            f"Cannot read {str(path)!r}: {error.strerror}. Check the path."
        ) from None
    if magic not in _NETCDF + _TIFF:
        if file.suffix.lower() in _BINARY_SUFFIXES:
            raise XRobustError(
                f"{str(path)!r} is neither NetCDF nor GeoTIFF inside. Get a new copy."
            )
        dataset = stations(read_table(file, encoding), x=x, y=y, crs=crs, time=time)
        return dataset if chunks is None else dataset.chunk(chunks)
    try:
        dataset = (
            _open_tiff(file, chunks) if magic in _TIFF else xr.open_dataset(file, chunks=chunks)
        )
    except (OSError, ValueError) as error:
        raise XRobustError(f"Cannot read {str(path)!r}, which may be damaged: {error}") from None
    labelled = declare_axes(promote_coordinates(dataset, x, y), x, y, crs, repr(str(path)))
    labelled.set_close(dataset.close)
    return labelled


def _open_tiff(file: Path, chunks: Any) -> xr.Dataset:
    import rioxarray

    bands = rioxarray.open_rasterio(file, chunks=chunks, mask_and_scale=True, band_as_variable=True)
    assert isinstance(bands, xr.Dataset)
    names = [band.attrs.get("long_name") for band in bands.values()]
    if all(names) and len(set(names).difference(bands.coords)) == len(names):
        dataset = bands.rename(dict(zip(bands, names, strict=True)))
        dataset.set_close(bands.close)
        return dataset
    bands.close()
    stack = rioxarray.open_rasterio(file, chunks=chunks, mask_and_scale=True)
    assert isinstance(stack, xr.DataArray)
    dataset = (stack.squeeze("band") if len(names) == 1 else stack).to_dataset(name="band_data")
    dataset.set_close(stack.close)
    return dataset
