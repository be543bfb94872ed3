"""The scores of a labelled array."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._core import results
from .._core.cautions import input_notes
from .._core.errors import XRobustError, choice, is_number, listing, number, scalar, whole
from .._core.field import Field
from .._core.results import Status
from .._core.trend import Trend
from .._prediction.api import on_target
from .._prediction.targets import Target
from . import passes
from .neighborhoods import Boxes, default_delta
from .reference import Reference
from .scorer import PHI, Scorer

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
    geometry = field.geometry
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
    boxes = Boxes.on(geometry, delta, statistic == "mean", window)
    # Position is no covariate here: the box already allows for it.
    field = replace(
        field, covariates={k: v for k, v in field.covariates.items() if k not in geometry.names}
    )
    trusted = None if reference is None else Reference.of(reference, field)
    arrays = field.single_arrays()
    if trusted is not None:
        kriged, r2 = trusted.kriged(field)
        arrays += [kriged, np.broadcast_to(r2[(..., *(None,) * len(geometry.dims))], kriged.shape)]
    scorer = Scorer(
        boxes,
        time,
        field.decodings,
        Trend.parse("linear", geometry) if field.covariates else None,
        None if trusted is None else mixing,
        trusted is not None and bool(trusted.field.covariates),
        alpha,
        (phi, decay, shift),
    )
    attrs = {"delta": delta, "statistic": statistic, "phi": phi, "decay": decay, "shift": shift}
    return Scores(
        passes.run(scorer, arrays, field.label),
        boxes,
        trusted,
        attrs | {"mixing": None if trusted is None else mixing, "time_window": window},
    )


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
    results.warn_once(
        f"Veracity of {field.label}", results.status_notes(result, _ADVICE) + input_notes(field)
    )
    return result
