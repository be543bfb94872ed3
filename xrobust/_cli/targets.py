"""The options that say where a command predicts."""

import math

import click
import numpy as np
import xarray as xr

from .._core.errors import XRobustError, number
from .._core.field import Field
from .._core.results import crs_coordinate
from .._io.archive import CHUNK_VALUES
from .._io.output import GEOTIFF, NETCDF, check_geotiff
from .._prediction.targets import Target
from .common import stack
from .job import Job

MAP_FORMATS = NETCDF + GEOTIFF
_MOST_CELLS = 10**8

target_options = stack(
    click.option(
        "--target", help="A file whose grid or stations to predict on.  [default: INPUT's]"
    ),
    click.option(
        "--resolution",
        type=float,
        help="Predict on a new grid with this step, in INPUT's coordinates.",
    ),
)


def choose_target(
    job: Job, field: Field, target: str | None, resolution: float | None
) -> xr.Dataset | None:
    """The target, checked against the output's format before any work is done."""
    if target is not None and resolution is not None:
        raise XRobustError("Give --target or --resolution, not both.")
    found = None if target is None else job.read_other(target)
    if resolution is not None:
        found = _covering_grid(field, number("--resolution", resolution, above=0))
    sites = Target.for_field(found, field)
    if job.output is not None and job.output.suffix.lower() in GEOTIFF:
        check_geotiff(sites.geometry, math.prod(field.slice_sizes.values()))
    return None if found is None else _chunked_if_large(found, sites)


def _chunked_if_large(dataset: xr.Dataset, target: Target) -> xr.Dataset:
    """A chunked variable on a target makes the prediction lazy."""
    import dask.array as da

    geometry = target.geometry
    if target.chunks is not None or geometry.size <= CHUNK_VALUES:
        return dataset
    chunks = da.core.normalize_chunks("auto", geometry.shape, CHUNK_VALUES // 4, np.uint8)
    return dataset.assign(_cells=(geometry.dims, da.zeros(geometry.shape, chunks=chunks)))


def _covering_grid(field: Field, step: float) -> xr.Dataset:
    geometry = field.geometry
    spans = [(np.floor(low / step), np.ceil(high / step)) for low, high in geometry.extent()]
    cells = np.prod([last - first + 1 for first, last in spans])
    if cells > _MOST_CELLS:
        raise XRobustError(
            f"A step of {step:g} gives {cells:.3g} cells, over {_MOST_CELLS:,}. Raise --resolution."
        )
    names = ("lon", "lat") if geometry.frame.geographic else ("x", "y")
    coords = {}
    for name, source, (first, last) in zip(names, geometry.names, spans, strict=True):
        values = np.arange(first, last + 1) * step
        units = {key: text for key, text in field.array[source].attrs.items() if key == "units"}
        coords[name] = xr.Variable(
            name, values[np.abs(values) <= 90] if name == "lat" else values, units
        )
    return xr.Dataset(coords={**coords, **crs_coordinate(geometry.frame)})
