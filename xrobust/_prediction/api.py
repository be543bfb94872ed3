"""Running a learner on each slice and predicting on a target, eagerly or under dask."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import results
from .._core.field import Field
from .._core.frame import Frame
from .._core.limits import check_memory
from .._core.mapping import Output, apply_slices, is_lazy, map_slices, map_windows, unpack
from .predictor import Fitted, Learner, SliceReader
from .targets import Target, TargetReader

VARIABLES = {
    "prediction": "prediction of the noise-free field",
    "stderr": "standard error for a new clean observation",
    "field_stderr": "standard error of the field",
}
WEIGHT = "weight: near 1 for an ordinary value and near 0 for an outlier"


def predict(learner: Learner, obj: Any, kind: str = "prediction") -> xr.Dataset:
    """Fit and predict. With no target, the result lies on the field's own sites and has weights."""
    field = learner.field
    target = Target.for_field(obj, field)
    slices = field.slice_sizes
    own_dims = {dim for stored in learner.outputs.values() for dim in stored.dims} - set(
        target.dims
    )
    reserved = [*VARIABLES, *learner.outputs, *own_dims, "weight", "observed", "status"]
    results.check_names([*slices, *target.dims], reserved, field.label)
    outputs = {name: stored.output for name, stored in learner.outputs.items()}
    outputs["status"] = Output(dtype=np.int8)
    if obj is None:
        outputs["weight"] = Output(field.geometry.shape)
    if kind == "fit":
        outputs["observed"] = Output(field.geometry.shape)
    if obj is None and learner.on_own_sites is not None:
        found = learner.on_own_sites()
    else:
        fit, frame = partial(fit_arrays, learner.reader, learner.fit), field.geometry.frame
        found = run(fit, learner.arrays, outputs, target, slices, frame, learner.maps or ())
    variables = site_variables(found, field, target, obj is None, learner.maps)
    for name, stored in learner.outputs.items():
        variables[name] = results.variable(
            (*slices, *stored.dims), found[name], stored.long_name, stored.units
        )
        if stored.dims == field.geometry.dims:
            variables[name] = variables[name].transpose(*field.array.dims)
    variables["status"] = results.status_variable(slices, found["status"])
    result = on_target(kind, variables, field, target, learner.attrs).assign_coords(
        learner.coords or {}
    )
    results.warn_once(f"Prediction of {field.label}", results.status_notes(result, learner.advice))
    return result


def run(
    fit: Callable[..., Fitted],
    arrays: Sequence[Any],
    outputs: Mapping[str, Output],
    target: Target,
    slices: dict[Hashable, int],
    frame: Frame,
    further: Iterable[str] = (),
) -> dict[str, Any]:
    """The `outputs` of `fit` on each slice of `arrays`, and its prediction on the target."""
    on_window = partial(_predict, target.reader(frame), tuple(further))
    covariates, names = target.covariate_arrays(slices), [*VARIABLES, *further]
    eager = target.chunks is None and not is_lazy(*arrays, *covariates)
    if target.chunks is None:
        check_memory(
            target.geometry.size * (100 + 48 * (math.prod(slices.values()) if eager else 1)),
            f"Predicting at {target.geometry.size:,} sites",
            "Give a target with a chunked variable, and the result is lazy.",
        )
    if eager:
        on_sites = dict.fromkeys(names, Output(target.geometry.shape))
        both = partial(_fit_and_predict, fit, on_window, len(arrays))
        return map_slices(both, [*arrays, *covariates], len(slices), {**outputs, **on_sites})
    fits = apply_slices(fit, arrays, len(slices), singly=True)
    chunks = target.chunks or tuple((size,) for size in target.geometry.shape)
    found = map_windows(on_window, fits, covariates, chunks, names)
    return found | unpack(apply_slices(_outputs, [fits], len(slices)), outputs)


def fit_arrays(read: SliceReader, fit: Callable[..., Fitted], *arrays: Any) -> Fitted:
    """Fit one slice of stored arrays."""
    return fit(*read(*arrays))


def _outputs(fitted: Fitted) -> dict[str, Any]:
    return fitted.outputs


def _predict(
    read: TargetReader,
    further: Iterable[str],
    fitted: Fitted,
    window: Sequence[slice],
    *covariates: np.ndarray,
) -> dict[str, Any]:
    return fitted.predict(read(window, covariates), further)


def _fit_and_predict(
    fit: Callable[..., Fitted], on_window: Callable[..., dict], count: int, *arrays: Any
) -> dict[str, Any]:
    """One slice from start to end, so that its predictor, which may be large, is dropped at once."""
    fitted = fit(*arrays[:count])
    return fitted.outputs | on_window(fitted, (), *arrays[count:])


def site_variables(
    found: Mapping[str, Any],
    field: Field,
    target: Target,
    own: bool,
    maps: Mapping[str, tuple[str, str]] | None = None,
) -> dict[str, xr.Variable]:
    """The variables of a prediction, in the field's order of dimensions if it is its `own` target."""
    described = {name: (text, field.units) for name, text in VARIABLES.items()} | {
        "weight": (WEIGHT, "1"),
        "observed": ("observed value", field.units),
    }
    dims = (*field.slice_dims, *target.geometry.dims)
    order = field.array.dims if own else (*field.slice_dims, *target.dims)
    return {
        name: results.variable(dims, found[name], *text).transpose(*order)
        for name, text in {**described, **(maps or {})}.items()
        if name in found
    }


def on_target(
    kind: str,
    variables: Mapping[str, xr.Variable],
    field: Field,
    target: Target,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """A result with the slices of the field and the sites of the target."""
    slices = results.carried_coordinates(field.array, field.slice_dims)
    attrs = {
        **results.source_attributes(field.array),
        **results.axis_attributes(target.geometry),
        **attrs,
    }
    if target.chunks is not None:  # alike in all variables, as Zarr and `map_blocks` need them
        chunks = dict(zip(target.geometry.dims, target.chunks, strict=True))
        variables = {
            name: v if v.chunks is None else v.chunk({d: chunks[d] for d in v.dims if d in chunks})
            for name, v in variables.items()
        }
    return results.assemble(kind, variables, {}, slices | target.coordinates(), attrs)
