"""``xrobust fit``."""

from typing import Any

import click

from .._covariance.families import FAMILIES
from .._covariance.parameters import COPULA, GEOMETRIC
from .._variogram.directions import PAPER
from .common import Items, Job, data_options, job_command
from .tables import parameter_table


@click.command()
@job_command
@data_options
@click.option(
    "--model", type=Items(), help=f"One or several of {', '.join(FAMILIES)}.  [default: matern]"
)
@click.option("--weights", help="cressie, distance or none.")
@click.option("--variance", type=float, help="Fixes the variance.")
@click.option("--range", type=float, help="Fixes the range.")
@click.option("--smoothness", type=float, help="Fixes the Matérn's smoothness.")
@click.option("--nugget", type=float, help="Fixes the nugget.")
@click.option("--anisotropy", help="geometric or copula.")
@click.option("--azimuth", type=float, help="Fixes the direction of the major range.")
@click.option("--ratio", type=float, help="Fixes minor over major range.")
@click.option("--copula", type=Items(), help="One or several of normal, fgm, frank.")
@click.option("--dependence", type=float, help="Fixes the copula's parameter.")
@click.option("--azimuths", type=Items(float), help="The two directions that the copula joins.")
@click.option("--separation", type=float, help="The least angle between those two.")
@click.option("--criterion", help="bic, aicc or misfit.")
def fit(job: Job, **options: Any) -> None:
    """Fit a covariance model to a saved variogram, or to the default variogram of data."""
    job.check()
    dataset, where = job.read()
    with job.working("fit"):
        if "xrobust_kind" not in dataset.attrs:
            directional = options.keys() & {"anisotropy", "azimuth", "ratio"}
            dataset = dataset.robust.variogram(directions=PAPER if directional else None, **where)
        result = dataset.robust.fit(**options).compute()
    job.finish(result)
    click.echo(parameter_table(result, [*(GEOMETRIC | COPULA), "bic"], "covariance model"))
