"""Predicting from a fit, be it fresh or reopened."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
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


def field_of(fit: Any) -> Field:
    """A stand-in for the data of a fit, with their slices, geometry and names of covariates."""
    results.kind_of(fit, "predict", ["fit"])
    with _whole():
        array = (
            fit["prediction"].transpose(*fit["status"].dims, ...).rename(fit.attrs.get("variable"))
        )
        geometry = results.geometry_of(fit)
        covariates = Trend.from_attributes(fit.attrs, geometry.frame).covariates
    array = array.assign_attrs(long_name=fit.attrs.get("variable_long_name"))
    return Field(array, geometry, (), dict.fromkeys(covariates, xr.Variable((), np.nan)))


@contextmanager
def _whole() -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise XRobustError(
            f"The fit lacks a part ({error}). Call predict on the whole result."
        ) from None


def predict_from(fit: Any, obj: Any, restore: Restore) -> xr.Dataset:
    """See `RobustAccessor.predict`."""
    field = field_of(fit)
    geometry, slices = field.geometry, dict(fit["status"].sizes)
    with _whole():
        names, make = restore(fit, geometry.frame)
        arrays = [fit[name].transpose(*slices, ...).data for name in ("status", *names)]
    if obj is None:
        raise XRobustError(
            "predict needs a target. The fit itself holds the map of the data's sites."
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
