"""The predictors by name, for the calls that take a method and its options."""

import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

import xarray as xr

from ._core.axes import Labelled
from ._core.errors import XRobustError, choice, listing
from ._core.field import read_field
from ._kriging.api import kriging
from ._kriging.predictor import Learner
from ._kriging.saved import predict_from
from ._veracity.api import restore, weighted_mapping


def _frk() -> ModuleType:
    """Imported on first use, because it loads SciPy's sparse matrices and LAPACK."""
    from ._frk import api

    return api


_LEARNERS: dict[str, Callable[..., Learner]] = {
    "krige": kriging,
    "frk": lambda field, **options: _frk().fixed_rank(field, **options),
    "veracity_fit": weighted_mapping,
}
_FRK_METHODS = ("student", "gaussian", "mad_l1", "moments")
_FIELD_OPTIONS = ("var", "x", "y", "crs", "covariates")


def learner_for(
    accessor: object, obj: Labelled, method: object, options: dict[str, Any], seed: Any = 0
) -> Learner:
    """The method's learner. The accessor's method of that name supplies the defaults."""
    name = choice("method", method, [*_LEARNERS, *_FRK_METHODS])
    if name in _FRK_METHODS:
        name, options = "frk", {**options, "method": name}
    parameters = inspect.signature(getattr(accessor, name)).parameters
    values = {
        key: None if p.default is p.empty else p.default
        for key, p in parameters.items()
        if key != "target"
    }
    if unknown := set(options) - set(values):
        raise XRobustError(
            f"{name} has no option {listing(sorted(unknown))}. It takes {listing(values)}."
        )
    values |= options | ({"seed": seed} if "seed" in values else {})
    field = read_field(obj, **{key: values.pop(key) for key in _FIELD_OPTIONS})
    return _LEARNERS[name](field, **values)


def predict_fit(fit: Labelled, target: Any) -> xr.Dataset:
    """Predict with the method that made the fit."""
    weighted = fit.attrs.get("method") == "veracity_fit"
    return predict_from(fit, target, restore if weighted else _frk().restore)
