"""Writing files whole or not at all."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import xarray as xr

from .._core.errors import XRobustError
from .._core.geometry import Geometry
from .._core.results import GRID_MAPPING, geometry_of

NETCDF = (".nc", ".nc4")
CSV = (".csv",)
GEOTIFF = (".tif", ".tiff")


def check_outputs(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would replace an input."""
    taken = list(inputs)
    for path in outputs:
        for other in taken:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise XRobustError(
                    f"Writing {str(path)!r} would overwrite {str(other)!r}, which this command "
                    "also uses. Choose another name."
                )
        if path.exists() and not path.is_file():
            raise XRobustError(f"{str(path)!r} is not a regular file. Choose another name.")
        folder = path.resolve().parent
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise XRobustError(
                f"Cannot write {str(path)!r}: its folder does not exist or is read-only."
            )
        taken.append(path)


@contextmanager
def staged(outputs: Sequence[Path]) -> Iterator[dict[Path, Path]]:
    """Give a draft path for each output, and move the drafts into place if all goes well."""
    with ExitStack() as stack:
        drafts = {}
        for path in outputs:
            folder = tempfile.TemporaryDirectory(prefix=".xrobust-", dir=path.resolve().parent)
            drafts[path] = Path(stack.enter_context(folder)) / path.name
        yield drafts
        for path, draft in drafts.items():
            os.replace(draft, path.resolve())


def write(result: xr.Dataset, path: Path) -> None:
    """Write a result in the format that the path's suffix names."""
    if path.suffix.lower() in GEOTIFF:
        _write_geotiff(result, path)
    elif path.suffix.lower() in CSV:
        _write_table(result, path)
    else:
        result.to_netcdf(path)


def check_geotiff(geometry: Geometry, slices: int) -> None:
    """Refuse sites that a GeoTIFF cannot hold."""
    if slices > 1 or not geometry.is_even or min(geometry.shape) < 2:
        raise XRobustError(
            "A GeoTIFF holds one slice on an evenly spaced grid, which this is not. Write NetCDF."
        )


def _write_geotiff(result: xr.Dataset, path: Path) -> None:
    """A named band for each map, north up, with the coordinates in the units of the CRS."""
    import rasterio

    geometry, index = geometry_of(result).northward()
    check_geotiff(geometry, result["status"].size)
    maps = {
        n: v for n, v in result.isel(index).data_vars.items() if set(geometry.dims) <= set(v.dims)
    }
    height, width = geometry.shape
    x, y = geometry.frame.in_crs_units(*np.broadcast_arrays(geometry.x, geometry.y))
    if geometry.frame.geographic:
        x = np.unwrap(x, period=360)
    rows = [
        [(v[-1, -1] - v[-1, 0]) / (width - 1), (v[0, 0] - v[-1, 0]) / (height - 1), v[-1, 0]]
        for v in (x, y)
    ]
    transform = rasterio.Affine(*(c for a, b, corner in rows for c in (a, b, corner - (a + b) / 2)))
    layout = {
        "height": height,
        "width": width,
        "count": len(maps),
        "dtype": "float32",
        "nodata": np.nan,
    }
    with rasterio.open(
        path,
        "w",
        "GTiff",
        crs=geometry.frame.wkt,
        transform=transform,
        compress="deflate",
        **layout,
    ) as file:
        for band, (name, values) in enumerate(maps.items(), 1):
            file.write(
                values.squeeze().transpose(*geometry.dims).values[::-1].astype("float32"), band
            )
            file.set_band_description(band, str(name))
            file.set_band_unit(band, values.attrs.get("units", ""))


def _write_table(result: xr.Dataset, path: Path) -> None:
    """A row for each observation. Text that a spreadsheet would run gets an apostrophe before it."""
    dims = result["observed"].dims
    maps = result[[name for name, variable in result.data_vars.items() if variable.dims == dims]]
    table = maps.drop_vars(GRID_MAPPING, errors="ignore").to_dataframe(dims).reset_index()
    table = table[table["observed"].notna()].drop(
        columns=[d for d in dims if d not in result.coords]
    )
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "timedelta"]):
        table[name] = table[name].map(_as_text)
    table.rename(columns=_as_text).to_csv(path, index=False)


def _as_text(entry: object) -> object:
    runs = isinstance(entry, str) and entry.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{entry}" if runs else entry
