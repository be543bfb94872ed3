"""``xrobust mlqe``."""

from typing import Any

import click
import numpy as np

from .._covariance.families import FAMILIES
from .common import Items, data_options, job_command, samples_option, seed_option, transform_option
from .job import Job
from .tables import parameter_table

_SHOWN = (
    "model",
    "q",
    "effective_replicates",
    "variance",
    "range",
    "smoothness",
    "nugget",
    "kappa",
)
_MOST_NAMED = 10


def _q(text: str) -> float | str:
    return text if text.isalpha() else float(text)


@click.command()
@job_command
@data_options
@click.option("--dim", help="The dimension of replicates, if there are several beside space.")
@click.option(
    "--q", type=Items(_q), help="auto, kappa, sqv, a number, or several.  [default: auto]"
)
@click.option("--model", help=f"One of {', '.join(FAMILIES)}.  [default: matern]")
@click.option("--smoothness", type=float, help="Fixes the Matérn's smoothness.")
@click.option("--nugget", is_flag=True, default=None, help="Estimate a nugget.")
@click.option("--center", help="site, replicate, both or none.  [default: site]")
@transform_option
@click.option("--correct/--no-correct", default=None, help="Take the factor q out of the variance.")
@click.option("--method", help="exact or vecchia.  [default: by the number of sites]")
@click.option("--neighbors", type=int, help="For vecchia.  [default: 30]")
@samples_option("values in a slice")
@seed_option
def mlqe(job: Job, **options: Any) -> None:
    """Estimate a covariance from replicates of which some are bad."""
    if options.get("center", "").lower() == "none":
        options["center"] = None
    with job.running("mlqe"):
        dataset, where = job.read()
        result = job.deliver(dataset.robust.mlqe(**where, **options))
    click.echo(parameter_table(result, _SHOWN, "maximum Lq-likelihood model"))
    dim, weight = result.attrs["replicate_dimension"], result["weight"]
    if weight.dims == (dim,) and (low := np.flatnonzero(weight.values < 0.1)).size:
        names = weight.get_index(dim)[low[np.argsort(weight.values[low])][:_MOST_NAMED]].astype(str)
        click.echo(
            f"{low.size} of {weight.size} replicates weigh under 0.1, least first: {', '.join(names)}"
        )
