"""Cross-validation of any learner."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import results
from .._core.errors import XRobustError, number, whole
from .._core.geometry import Geometry
from .._core.mapping import Output, map_slices
from .._core.results import Status
from .api import VARIABLES, on_target, site_variables
from .predictor import Fitted, Learner, Sites, SliceReader
from .targets import Target

DEFAULT_FOLDS = 10
_Z95 = 1.959963984540054
_SCORES = {
    "rmse": "root mean squared error",
    "mae": "mean absolute error",
    "crps": "mean continuous ranked probability score",
    "coverage": "share of observations within the 95% interval",
}


def cross_validate(learner: Learner, folds: Any, block: Any, seed: Any) -> xr.Dataset:
    """See `RobustAccessor.cross_validate`."""
    field, seed = learner.field, whole("seed", seed, least=0)
    geometry, slices, arrays = field.geometry, field.slice_dims, learner.arrays
    size = None if block is None else number("block", block, above=0)
    if folds is None:
        folds = "loo" if size is None and learner.leave_one_out is not None else DEFAULT_FOLDS
    count = (
        geometry.size
        if isinstance(folds, str) and folds.lower() == "loo"
        else whole("folds, unless 'loo',", folds, 2)
    )
    singly = size is None and count >= geometry.size
    fold = np.arange(geometry.size) if singly else _assign(geometry, count, size, seed)
    results.check_names(
        field.array.dims, [*VARIABLES, *_SCORES, "fold", "observed", "status"], field.label
    )
    held_out = (
        learner.leave_one_out
        if singly and learner.leave_one_out
        else partial(_by_folds, learner.fit, fold)
    )
    outputs = dict.fromkeys([*VARIABLES, "observed"], Output(geometry.shape)) | dict.fromkeys(
        _SCORES, Output()
    )
    outputs["status"] = Output(dtype=np.int8)
    found = map_slices(partial(_validate, learner.reader, held_out), arrays, len(slices), outputs)

    target = Target.for_field(None, field)
    variables = site_variables(found, field, target, own=True)
    numbers = results.variable(
        geometry.dims, fold.reshape(geometry.shape), "fold in which the site is held out"
    )
    variables["fold"] = numbers.transpose(*target.dims)
    for name, text in _SCORES.items():
        variables[name] = results.variable(
            slices, found[name], text, "1" if name == "coverage" else field.units
        )
    variables["status"] = results.status_variable(slices, found["status"])
    attrs = {**learner.attrs, "folds": int(fold.max()) + 1, "block": size, "seed": seed}
    result = on_target("validation", variables, field, target, attrs)
    results.warn_once(f"Validation of {field.label}", results.status_notes(result, learner.advice))
    return result


def _assign(geometry: Geometry, count: int, block: float | None, seed: int) -> np.ndarray:
    """Deal the places, or the blocks, into folds. Sites at one place share a fold."""
    unit = geometry.ranks
    if block is not None:
        points = geometry.points()
        if geometry.frame.geographic:
            points = points @ geometry.frame.tangent(np.nanmean(points, axis=0)).T
        cells = np.floor((points - np.nanmin(points, axis=0)) / block + 1e-9)
        unit = np.unique(np.nan_to_num(cells), axis=0, return_inverse=True)[1].ravel()
    if unit.max() == 0:
        raise XRobustError(
            f"All sites fall in one fold: they span {geometry.diameter:g} (units "
            f"{geometry.frame.units!r}), and block is {block}. Give a smaller block=."
        )
    return np.random.default_rng(seed).permutation(unit.max() + 1)[unit] % count


def _by_folds(
    fit: Callable[..., Fitted], fold: np.ndarray, sites: Sites, values: np.ndarray, *extras: Any
) -> dict[str, Any]:
    found: dict[str, Any] = {name: np.full(values.size, np.nan) for name in VARIABLES}
    known, statuses = np.isfinite(values), []
    for number_ in np.unique(fold[known]):
        held = known & (fold == number_)
        fitted = fit(sites, np.where(held, np.nan, values), *extras)
        statuses.append(fitted.outputs["status"])
        for name, part in fitted.predict(sites.take(held)).items():
            found[name][held] = part
    return {**found, "status": max(statuses, default=Status.too_few_data)}


def _validate(
    read: SliceReader, held_out: Callable[..., dict[str, Any]], *arrays: Any
) -> dict[str, Any]:
    sites, values, *extras = read(*arrays)
    found = held_out(sites, values, *extras)
    return {**found, "observed": values, **scores(values, found["prediction"], found["stderr"])}


def scores(observed: np.ndarray, prediction: np.ndarray, stderr: np.ndarray) -> dict[str, float]:
    """The four scores of Gaussian predictions, over the sites that have both values."""
    from scipy.special import erf

    known = np.isfinite(observed + prediction)
    if not known.any():
        return dict.fromkeys(_SCORES, np.nan)
    error, stderr = np.abs(observed - prediction)[known], stderr[known]
    z = np.minimum(error, 40 * stderr) / np.maximum(stderr, 1e-300) + 40 * (stderr == 0)
    crps = error * erf(z / np.sqrt(2)) + stderr * (np.sqrt(2) * np.exp(-z * z / 2) - 1) / np.sqrt(
        np.pi
    )
    return {
        "rmse": float(np.hypot.reduce(error) / np.sqrt(error.size)),
        "mae": float(error.mean()),
        "crps": float(crps.mean()),
        "coverage": float(np.mean(error <= _Z95 * stderr)),
    }
