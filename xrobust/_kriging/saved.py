"""Predicting from a fit, be it fresh or reopened."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import results
from .._core.errors import XRobustError
from .._core.field import Field
from .._core.frame import Frame
from .._core.mapping import Output
from .._core.trend import Trend
from .prediction import on_target, run, site_variables
from .predictor import Fitted, Predictor
from .targets import Target

#: From a fit and its frame to the variables that it needs, and a maker of one slice's predictor.
Restore = Callable[[xr.Dataset, Frame], tuple[list[str], Callable[..., Predictor]]]


def predict_from(fit: xr.Dataset, obj: Any, restore: Restore) -> xr.Dataset:
    """See `RobustAccessor.predict`."""
    try:
        geometry = results.geometry_of(fit)
        names, make = restore(fit, geometry.frame)
        slices = dict(fit["status"].sizes)
        arrays = [fit[name].transpose(*slices, ...).data for name in ("status", *names)]
        covariates = Trend.from_attributes(fit.attrs, geometry.frame).covariates
        array = fit["prediction"].transpose(*slices, ...).rename(fit.attrs.get("variable"))
    except KeyError as error:
        raise XRobustError(f"The fit lacks {error}. Call predict on the whole result.") from None
    array.attrs["long_name"] = fit.attrs.get("variable_long_name")
    field = Field(array, geometry, (), dict.fromkeys(covariates, xr.Variable((), np.nan)))
    if obj is None:
        raise XRobustError(
            "predict needs a target. The fit itself holds the prediction on the data's sites."
        )
    target = Target.for_field(obj, field)
    outputs = {"status": Output(dtype=np.int8)}
    found = run(partial(_restored, names, make), arrays, outputs, target, slices, geometry.frame)
    variables = site_variables(found, field, target, own=False)
    variables["status"] = results.status_variable(slices, found["status"])
    return on_target("prediction", variables, field, target, {"method": fit.attrs["method"]})


def _restored(
    names: list[str], make: Callable[[Mapping[str, Any]], Predictor], status: int, *values: Any
) -> Fitted:
    usable = status in (results.Status.ok, results.Status.not_converged)
    return Fitted(
        make(dict(zip(names, values, strict=True))) if usable else None, {"status": status}
    )
