"""The scores of a labelled array."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core import results
from .._core.errors import XRobustError, choice, is_number, listing, number, scalar, whole
from .._core.field import Field
from .._core.geometry import Geometry
from .._core.mapping import Output, is_lazy, map_slices
from .._core.regression import robust_regression
from .._core.results import Status
from .._core.trend import Trend
from .._kriging.prediction import on_target
from .._kriging.targets import Target
from .neighborhoods import Boxes, default_delta
from .reference import Reference

#: Each veracity function of the scaled deviation, its decay and its shift. All are one at zero.
PHI: dict[str, Callable[[Any, float, float], Any]] = {
    "exponential": lambda x, decay, shift: np.exp(-decay * x),
    "polynomial": lambda x, decay, shift: (1 + x / shift) ** -decay,
    "log": lambda x, decay, shift: (np.log1p(x + shift) / np.log1p(shift)) ** -decay,
}
_SURVEY_SITES = 2**15
_ADVICE = {
    Status.too_few_data: "no observation has three values in its box, or the reference is empty, "
    "so the scores are NaN. Raise delta=."
}


@dataclass(frozen=True, eq=False)
class Scores:
    """Arrays on the field's (*slices, *space), but for `alpha` and `status`, which are on its slices."""

    arrays: dict[str, Any]
    boxes: Boxes
    reference: Reference | None
    attrs: dict[str, Any]


def score(
    field: Field,
    *,
    delta: Any,
    alpha: Any,
    statistic: Any,
    phi: Any,
    decay: Any,
    shift: Any,
    reference: Any,
    mixing: Any,
    time_window: Any,
) -> Scores:
    """See `RobustAccessor.veracity`."""
    geometry, depth = field.geometry, len(field.slice_dims)
    delta = default_delta(geometry) if delta is None else number("delta", delta, above=0)
    alpha = None if alpha is None else number("alpha", alpha, least=0)
    statistic, phi = choice("statistic", statistic, ["median", "mean"]), choice("phi", phi, PHI)
    decay, shift = number("decay", decay, above=0), number("shift", shift, above=0)
    mixing = (
        choice("mixing", mixing, ["auto"])
        if isinstance(mixing, str)
        else number("mixing", mixing, least=0, most=1)
    )
    if reference is None and mixing != "auto":
        raise XRobustError(
            "mixing= weighs a reference against the neighbours. Give reference= too."
        )
    time, window = _window(field, time_window)
    boxes = Boxes(geometry, delta, statistic == "mean", window)
    # Position is no covariate here: the box already allows for it.
    field = replace(
        field, covariates={k: v for k, v in field.covariates.items() if k not in geometry.names}
    )
    trusted = None if reference is None else Reference.of(reference, field)

    def local(values: Any) -> Any:
        if time is None:
            return boxes(values[(slice(None),) * depth + (None,)])[
                (slice(None),) * (depth + 1) + (0,)
            ]
        return np.moveaxis(boxes(np.moveaxis(values, time, depth - 1)), depth, time + 1)

    def on_sites(values: Any) -> Any:
        return values[(..., *(None,) * len(geometry.dims))]

    observed, *covariates = (
        _decoded(decoding.apply, array[(slice(None),) * depth + (0,)])
        for decoding, array in zip(field.decodings, field.arrays(), strict=True)
    )
    subset: tuple[Any, ...] = (..., *geometry.subset(_SURVEY_SITES))
    effect: Any = 0.0
    if covariates:
        fit = partial(
            _covariate_slopes, Trend.parse("linear", geometry), geometry.take(*subset[1:])
        )
        outputs = dict.fromkeys(["slope", "centre"], Output((len(covariates),)))
        found = map_slices(
            fit, [array[subset] for array in (observed, *covariates)], depth, outputs
        )
        for k, covariate in enumerate(covariates):
            effect = effect + on_sites(found["slope"][..., k]) * (
                covariate - on_sites(found["centre"][..., k])
            )
    values = observed - effect
    if trusted is None:
        benchmark, spread, count = local(values)
    else:
        kriged, r2 = trusted.kriged(field)
        kriged = kriged - effect if trusted.field.covariates else kriged
        offset, _, count = local(values - kriged)
        share = mixing
        if mixing == "auto":
            share = -np.expm1(-1 / np.maximum((1 - on_sites(r2)) * np.sqrt(count), 1e-9))
        benchmark = kriged + (1 - share) * offset
        spread = local(np.where(np.isnan(values), np.nan, benchmark))[1]
    deviation = np.abs(values - benchmark)
    outputs = {"usual": Output(), "status": Output(dtype=np.int8)}
    found = map_slices(_survey, [deviation[subset], spread[subset]], depth, outputs)
    baseline = found["usual"] if alpha is None else alpha + np.zeros_like(found["usual"])
    scale = on_sites(baseline) + spread
    scale = np.where(scale == 0, on_sites(found["usual"]), scale)  # alpha=0 among ties
    arrays = {
        "score": PHI[phi](deviation / np.where(scale == 0, 1.0, scale), decay, shift),
        "benchmark": benchmark + effect,
        "spread": spread,
        "neighbors": np.where(np.isnan(count), 0, count).astype(np.int32),
        "observed": observed,
        "alpha": baseline,
        "status": found["status"],
    }
    attrs = {"delta": delta, "statistic": statistic, "phi": phi, "decay": decay, "shift": shift}
    return Scores(
        arrays,
        boxes,
        trusted,
        attrs | {"mixing": None if trusted is None else mixing, "time_window": window},
    )


def _decoded(decode: Callable[[np.ndarray], np.ndarray], array: Any) -> Any:
    return (
        array.map_blocks(decode, meta=np.empty((0,) * array.ndim))
        if is_lazy(array)
        else decode(array)
    )


def _covariate_slopes(
    trend: Trend, geometry: Geometry, values: np.ndarray, *covariates: np.ndarray
) -> dict[str, Any]:
    """Their slopes in a robust regression that also has a linear trend, and their medians."""
    design, count = (
        trend.design(*geometry.coordinates(), *(c.ravel() for c in covariates)),
        len(covariates),
    )
    known = np.isfinite(values.ravel()) & np.isfinite(design).all(axis=1)
    if known.sum() <= 2 * design.shape[1]:
        return {"slope": np.zeros(count), "centre": np.zeros(count)}
    beta = robust_regression(design[known], values.ravel()[known], seed=0)
    return {"slope": beta[-count:], "centre": np.median(design[known, -count:], axis=0)}


def _survey(deviation: np.ndarray, spread: np.ndarray) -> dict[str, Any]:
    """The default alpha: the usual spread, but where most values tie, half of the usual departure."""
    tested = np.isfinite(deviation + spread)
    if not tested.any():
        return {"usual": 0.0, "status": Status.too_few_data}
    departures = deviation[tested & (deviation > 0)]
    usual = max(np.median(spread[tested]), np.median(departures) / 2 if departures.size else 0.0)
    return {"usual": usual, "status": Status.ok}


def _window(field: Field, window: Any) -> tuple[int | None, int]:
    """Which of the slices' axes is time, and the steps to either side."""
    if window is None or (is_number(scalar(window)) and window == 0):
        return None, 0
    dims = field.slice_dims
    timed = [
        d for d in dims if str(d).lower() == "time" or field.array[d].dtype.kind == "M"
    ] or list(dims)
    if len(timed) != 1:
        raise XRobustError(
            f"time_window needs one dimension of time, and beside space {field.label} has {listing(dims)}. "
            "Name it 'time'."
        )
    counted = is_number(scalar(window)) and not isinstance(window, np.timedelta64)
    return dims.index(timed[0]), whole("time_window", window) if counted else _steps(
        field, timed[0], window
    )


def _steps(field: Field, dim: Hashable, window: Any) -> int:
    try:
        gaps = np.unique(np.abs(pd.to_timedelta(np.diff(field.array[dim].values))))
        if gaps.size == 1 and field.array[dim].dtype.kind in "MO":
            return whole("time_window, in steps,", pd.Timedelta(window) // gaps[0], least=0)
    except (TypeError, ValueError):
        pass
    raise XRobustError(
        f"time_window={window!r} must be a number of steps, or a duration if {dim!r} is evenly spaced."
    )


def site_descriptions(field: Field) -> dict[str, tuple[str, str]]:
    return {
        "score": ("veracity score: near 1 if reliable, and NaN if not tested", "1"),
        "benchmark": ("value that the neighbours and the reference suggest", field.units),
        "spread": ("interquartile range in the box", field.units),
        "neighbors": ("number of values in the box, its own included", "1"),
        "observed": ("observed value", field.units),
    }


def veracity(field: Field, **options: Any) -> xr.Dataset:
    """The scores as a result."""
    described = site_descriptions(field)
    results.check_names(field.array.dims, [*described, "alpha", "status"], field.label)
    scores, slices = score(field, **options), field.slice_dims
    variables = {
        name: results.variable(
            (*slices, *field.geometry.dims), scores.arrays[name], *text
        ).transpose(*field.array.dims)
        for name, text in described.items()
    }
    variables["alpha"] = results.variable(
        slices, scores.arrays["alpha"], "baseline deviation", field.units
    )
    variables["delta"] = results.variable(
        (), scores.boxes.delta, "half-width of the box", field.geometry.frame.units
    )
    variables["status"] = results.status_variable(slices, scores.arrays["status"])
    attrs = {**scores.attrs, "covariates": " ".join(map(str, field.covariates)) or None}
    result = on_target("scores", variables, field, Target.for_field(None, field), attrs)
    results.warn_once(f"Veracity of {field.label}", results.status_notes(result, _ADVICE))
    return result
