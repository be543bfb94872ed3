"""``xrobust frk``."""

from typing import Any

import click

from .._core.field import read_field
from .common import Items, data_options, job_command, scale_options, trend_options
from .job import Job
from .tables import map_table
from .targets import MAP_FORMATS, choose_target, target_options


@click.command()
@job_command
@data_options
@click.option("--method", help="student, gaussian, mad_l1 or moments.  [default: student]")
@target_options
@trend_options
@click.option("--reject", help="values, or regions too.  [default: values]")
@scale_options
@click.option("--basis", type=int, help="About how many basis functions.")
@click.option("--knots", type=Items(int), help="For mad_l1 and moments: knots at each resolution.")
@click.option("--bins", type=int, help="For mad_l1 and moments: the number of bins.")
@click.option("--shape", help="For mad_l1 and moments: circular or elliptical.")
def frk(
    job: Job, target: str | None = None, resolution: float | None = None, **options: Any
) -> None:
    """Fill gaps and reject bad values by fixed rank kriging, and write NetCDF or GeoTIFF."""
    with job.running("frk", target, suffixes=MAP_FORMATS):
        dataset, where = job.read()
        sites = choose_target(job, read_field(dataset, **where), target, resolution)
        result = dataset.robust.frk(**where, **options)
        if sites is not None:
            result = job.computed(result).robust.predict(sites)
        result = job.deliver(result)
    click.echo(map_table(result, "fixed rank kriging"))
