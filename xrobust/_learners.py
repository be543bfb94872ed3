"""The predictors by name, for the calls that take a method and its options."""

import inspect
from importlib import import_module
from typing import Any

import xarray as xr

from ._core.axes import Labelled
from ._core.errors import XRobustError, choice, listing
from ._core.field import read_field
from ._core.results import kind_of
from ._kriging.api import covariates_of
from ._prediction.predictor import Learner
from ._prediction.saved import predict_from

#: Each predictor's package, and the function in its `api` that makes a learner. A package is imported
#: on first use, because some load much of SciPy.
_LEARNERS = {
    "krige": ("_kriging", "kriging"),
    "frk": ("_frk", "fixed_rank"),
    "veracity_fit": ("_veracity", "weighted_mapping"),
    "predictive_process": ("_bayes", "predictive_process"),
}
_FRK_METHODS = ("student", "gaussian", "mad_l1", "moments")
_FIELD_OPTIONS = ("var", "x", "y", "crs", "covariates")


def _from_api(name: str, function: str) -> Any:
    return getattr(import_module(f".{_LEARNERS[name][0]}.api", __package__), function)


def learner_for(
    accessor: object, obj: Labelled, method: object, options: dict[str, Any], seed: Any = 0
) -> Learner:
    """The method's learner. The accessor's method of that name supplies the defaults."""
    name = choice("method", method, [*_LEARNERS, *_FRK_METHODS])
    if name in _FRK_METHODS:
        name, options = "frk", {**options, "method": name}
    parameters = inspect.signature(getattr(accessor, name)).parameters
    values = {key: None if p.default is p.empty else p.default for key, p in parameters.items()}
    values.pop("target", None)
    if unknown := set(options) - set(values):
        raise XRobustError(
            f"{name} has no option {listing(sorted(unknown))}. It takes {listing(values)}."
        )
    values |= options | ({"seed": seed} if "seed" in values else {})
    if name == "krige" and values["covariates"] is None:
        values["covariates"] = covariates_of(values["model"])
    field = read_field(obj, **{key: values.pop(key) for key in _FIELD_OPTIONS})
    return _from_api(name, _LEARNERS[name][1])(field, **values)


def predict_fit(fit: Labelled, target: Any) -> xr.Dataset:
    """Predict with the method that made the fit."""
    kind_of(fit, "predict", ["fit"])
    method = fit.attrs.get("method")
    name = "frk" if method in _FRK_METHODS else choice("The fit's method", method, _LEARNERS)
    return predict_from(fit, target, _from_api(name, "restore"))
