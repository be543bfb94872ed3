"""Evenly spread points over a geometry."""

import numpy as np

from .frame import Frame
from .geometry import Geometry
from .trend import around, central_longitude

#: Near a pole, east-west distances are kept from shrinking further, for the conditioning's sake.
_LEAST_COSINE = 0.05


def lengths(frame: Frame, y: np.ndarray | float) -> tuple[np.ndarray | float, float]:
    """The distance that a unit of x and a unit of y span at `y`."""
    if frame.axes is None:
        return frame.scale
    degree = np.radians(frame.axes[0])
    return degree * np.maximum(np.cos(np.radians(y)), _LEAST_COSINE), degree


def even_points(geometry: Geometry, count: int) -> np.ndarray:
    """About `count` points (2, n) at the centres of equal cells over the sites' bounding box."""
    x, y = geometry.outline().coordinates()
    x, y = x[np.isfinite(x + y)], y[np.isfinite(x + y)]
    frame = geometry.frame
    if frame.geographic:
        x = around(x, central_longitude(x))
    closed = frame.geographic and np.ptp(x) > 330
    east, north = lengths(frame, np.linspace(y.min(), y.max(), 50))
    width, height = np.mean(east) * np.ptp(x), north * np.ptp(y)
    step = max(np.sqrt(width * height / count), max(width, height) / count)
    rows = max(round(height / step), 1)
    found = []
    for latitude in y.min() + np.ptp(y) * (np.arange(rows) + 0.5) / rows:
        span = 360 if closed else np.ptp(x)
        columns = max(
            round(lengths(frame, latitude)[0] * span / step) if closed else round(count / rows), 1
        )
        found.append(
            [x.min() + span * (np.arange(columns) + 0.5) / columns, np.full(columns, latitude)]
        )
    return np.hstack(found)
