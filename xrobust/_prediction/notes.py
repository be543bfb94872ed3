"""Sentences about what may make a map mislead."""

import numpy as np
import xarray as xr

from .._core.frame import Frame
from .._core.geometry import Geometry
from .._core.mapping import Output, Stored, is_lazy
from .rejections import NAMED, PARTS

#: Rejection is material if it changes the values by this many of their deviations on average.
MATERIAL_EFFECT = 0.1
#: A model is a pure nugget if the field has under this share of its variance.
NUGGET_SHARE = 0.02
STRUCTURED_SHARE = Stored(Output(), "share of the variance that nearby values explain", "1")
_OUTLINE_SITES = 2**14
#: The option that keeps every value, for the methods where it is not robust=False.
_UNSCREENED = {"student": "method='gaussian'", "predictive_process": "noise='gaussian'"}


def result_notes(result: xr.Dataset) -> list[str]:
    """What the variables of an eager prediction or fit give cause for. A lazy one gives none."""
    notes = []
    if where := _where(result, "rejection_effect", MATERIAL_EFFECT, np.inf):
        lost, kept = (int(result[name].sum()) for name in ("rejected", "accepted"))
        fix = _UNSCREENED.get(result.attrs.get("method", ""), "robust=False")
        notes.append(
            f"Rejection changes the map materially{where.strip('.')}: {lost:,} of {lost + kept:,} "
            f"values are rejected, first {largest_rejected(result)[0]}. If they are real, use {fix}."
        )
    if where := _where(result, "structured_share", -np.inf, NUGGET_SHARE):
        notes.append(
            f"The model is a pure nugget{where.strip('.')}: neighbouring values say nothing of one "
            "another, so the map is about flat. The sites may be too far apart, or too few for a "
            "variogram: krige without a model needs fewer."
        )
    return notes


def _where(result: xr.Dataset, name: str, above: float, most: float) -> str:
    """Which slices have a variable in a range, as the end of a sentence, or nothing if none has."""
    if name not in result or is_lazy(values := result[name].data):
        return ""
    count = int(np.sum((values > above) & (values <= most)))
    return "" if not count else f" in {count} of {values.size} slices." if values.size > 1 else "."


def largest_rejected(result: xr.Dataset) -> list[str]:
    """The rejected values that a result names, with their places, the furthest from the bulk first."""
    x_name, y_name = result.attrs.get("data_coordinates", "x, y").rsplit(", ", 1)
    dims, rows = result["rejected"].dims, []
    effect = result["rejection_effect"].values
    for flat in np.argsort(-np.nan_to_num(effect), axis=None, kind="stable")[:NAMED]:
        one = result.isel(dict(zip(dims, np.unravel_index(flat, effect.shape), strict=True)))
        labels = "".join(
            f", {dim} = {_label(one[dim].values[()])}" for dim in dims if dim in one.coords
        )
        for rank in range(1, NAMED + 1):
            value, x, y = (float(one[f"rejected_{rank}_{part}"]) for part in PARTS)
            if not np.isnan(value):
                rows.append(
                    (rank, f"{value:.6g} at {x_name} = {x:.8g}, {y_name} = {y:.8g}{labels}")
                )
    return [text for _, text in sorted(rows, key=lambda row: row[0])[:NAMED]]


def _label(item: object) -> str:
    return str(np.datetime_as_string(item, "auto") if isinstance(item, np.datetime64) else item)


def target_notes(data: Geometry, target: Geometry) -> list[str]:
    """A note if some of the target is further from the data than the data are wide."""
    from scipy.spatial import cKDTree

    own, wanted = (_outline_points(geometry, data.frame) for geometry in (data, target))
    if not (len(wanted) and data.diameter > 0):
        return []
    distance = cKDTree(own).query(wanted[:: -(-len(wanted) // 1000)])[0]
    if (share := np.mean(distance > data.diameter)) == 0:
        return []
    units = "" if data.frame.units == "1" else f" {data.frame.units}"
    return [
        f"{max(share, 0.01):.0%} of the target lies far outside the data, up to {distance.max():.3g}{units} "
        f"from sites that span {data.diameter:.3g}{units}, where the prediction is only the trend. "
        "Check the target's CRS, its units and the order of its axes."
    ]


def _outline_points(geometry: Geometry, frame: Frame) -> np.ndarray:
    x, y = geometry.outline().coordinates()
    step = -(-x.size // _OUTLINE_SITES)
    points = frame.points(*geometry.frame.convert(x[::step], y[::step], frame))
    return points[np.isfinite(points).all(axis=1)]
