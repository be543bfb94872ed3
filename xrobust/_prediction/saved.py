"""Predicting from a fit, be it fresh or reopened."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import results
from .._core.decoding import Decoding
from .._core.errors import XRobustError
from .._core.field import Field
from .._core.frame import Frame
from .._core.mapping import Output, is_lazy
from .._core.trend import Trend
from .api import on_target, run, site_variables
from .predictor import Fitted, Predictor
from .targets import Target

#: From a fit and its frame to the variables that it needs, and a maker of one slice's predictor.
Restore = Callable[[xr.Dataset, Frame], tuple[list[str], Callable[..., Predictor]]]
_FURTHER_MAPS = ("lower", "median", "upper", "local_variance")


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
        arrays = [
            fit[name].transpose(*slices, ..., *geometry.dims, missing_dims="ignore").data
            for name in ("status", *names)
        ]
    if obj is None:
        raise XRobustError(
            "predict needs a target. The fit itself holds the map of the data's sites."
        )
    target = Target.for_field(obj, field)
    results.warn_once(f"Prediction of {field.label}", _extrapolations(fit, field, target))
    maps = {name: (fit[name].long_name, fit[name].units) for name in _FURTHER_MAPS if name in fit}
    outputs = {"status": Output(dtype=np.int8)}
    found = run(
        partial(_restored, names, make), arrays, outputs, target, slices, geometry.frame, maps
    )
    variables = site_variables(found, field, target, own=False, maps=maps)
    variables["status"] = results.status_variable(slices, found["status"])
    return on_target("prediction", variables, field, target, {"method": fit.attrs["method"]})


def _restored(
    names: list[str], make: Callable[[Mapping[str, Any]], Predictor], status: int, *values: Any
) -> Fitted:
    usable = status in (results.Status.ok, results.Status.not_converged)
    return Fitted(
        make(dict(zip(names, values, strict=True))) if usable else None, {"status": status}
    )


def _extrapolations(fit: xr.Dataset, field: Field, target: Target) -> Iterator[str]:
    """A note for each covariate that leaves the range that the fit saw, unless finding out is lazy work."""
    for index, (name, variable) in enumerate(zip(field.covariates, target.covariates, strict=True)):
        if "covariate_range" in fit and not is_lazy(variable.data, fit["covariate_range"].data):
            low, high = (
                fit["covariate_range"].variable.isel(covariate=index, end=end) for end in (0, 1)
            )
            values = variable.copy(data=Decoding.of(variable).apply(variable.values))
            if (outside := ((values < low) | (values > high)).values.mean()) > 0:
                yield (
                    f"The covariate {name!r} is extrapolated at {outside:.1%} of the target: the fit saw "
                    f"{low.values.min():.6g} to {high.values.max():.6g}. The errors do not allow for that."
                )
