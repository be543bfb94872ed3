"""Kriging of a labelled array."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.errors import XRobustError, flag, whole
from .._core.field import Field
from .._core.mapping import Output
from .._core.results import Status
from .._core.trend import Trend
from .._covariance.api import StoredModels
from .._prediction.predictor import Learner, Stored
from .._prediction.targets import match_slices
from .kriger import KrigingPlan, fit_kriger, leave_one_out

MOST_GLOBAL_SITES = 15_000
MOST_NEIGHBORS = 1000
_ADVICE = {
    Status.too_few_data: "fewer values than the trend has terms, so the prediction is NaN.",
    Status.degenerate: "the model is missing or has no variance, so the prediction is NaN. "
    "See the model's own status.",
}


def kriging(field: Field, *, model: Any, trend: Any, neighbors: Any, robust: Any) -> Learner:
    """Check the options of `RobustAccessor.krige`."""
    stored = StoredModels.of(model, "krige")
    geometry = field.geometry
    stored.check_suits(geometry, field.label)
    field, models = _with_models(field, stored)
    terms = Trend.parse("constant" if trend is None else trend, geometry, list(field.covariates))
    count = _neighbors(neighbors, geometry.size, terms.size)
    plan = KrigingPlan(geometry.frame, terms, count, flag("robust", robust))
    attrs = {
        "method": "krige",
        "trend": terms.name,
        "covariates": " ".join(terms.covariates) or None,
        "robust": plan.robust,
    }
    outputs = {
        "neighbors": Stored(
            Output(dtype=np.int64), "number of observations behind each prediction", "1"
        )
    }
    return Learner(
        field,
        partial(fit_kriger, plan),
        outputs,
        attrs,
        _ADVICE,
        (models,),
        partial(leave_one_out, plan),
    )


def _with_models(field: Field, stored: StoredModels) -> tuple[Field, Any]:
    """The field with a slice for each of the model's, and the array of each slice's model."""
    models = match_slices(stored.models, field, "The model")
    extra = {dim: size for dim, size in models.sizes.items() if dim not in field.array.dims}
    if extra:
        array = field.array.drop_vars(list(extra), errors="ignore").expand_dims(extra)
        labels = {dim: models[dim].variable for dim in extra if dim in models.coords}
        field = replace(field, array=array.assign_coords(labels))
    sizes = field.slice_sizes
    return field, models.variable.set_dims(sizes).transpose(*sizes).data


def _neighbors(neighbors: Any, sites: int, terms: int) -> int | None:
    if neighbors is None:
        return None
    count = (
        sites
        if isinstance(neighbors, str) and neighbors == "all"
        else whole("neighbors", neighbors, terms)
    )
    if min(count, sites) > (MOST_GLOBAL_SITES if count >= sites else MOST_NEIGHBORS):
        raise XRobustError(
            f"neighbors={neighbors!r} among {sites:,} sites is over the limit: {MOST_NEIGHBORS:,} "
            f"nearest, or all of at most {MOST_GLOBAL_SITES:,}. Lower it, or leave it out."
        )
    return count
