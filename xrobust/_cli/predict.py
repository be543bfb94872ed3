"""``xrobust predict``."""

import click

from .._core.errors import XRobustError
from .._kriging.saved import field_of
from .common import Job, job_command, read
from .tables import map_table
from .targets import MAP_FORMATS, choose_target, target_options


@click.command()
@job_command
@target_options
def predict(job: Job, target: str | None = None, resolution: float | None = None) -> None:
    """Predict from a saved fit on other sites, and write NetCDF or GeoTIFF."""
    job.check(target, suffixes=MAP_FORMATS)
    if target is None and resolution is None:
        raise XRobustError("Say where to predict, with --target or --resolution.")
    fit = read(job.source)
    sites = choose_target(job, field_of(fit), target, resolution)
    with job.working("predict"):
        result = fit.robust.predict(sites).compute()
    job.finish(result)
    click.echo(map_table(result, "prediction"))
