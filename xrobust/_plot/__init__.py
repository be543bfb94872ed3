"""The picture that suits each kind of result. Only this package imports matplotlib."""

from collections.abc import Callable

import xarray as xr
from matplotlib.figure import Figure

from .._core.results import kind_of
from .maps import draw_prediction, draw_scores, draw_validation
from .model import draw_model
from .posterior import draw_posterior
from .replicates import draw_replicates
from .variogram import draw_variogram

_DRAW: dict[str, Callable[[Figure, xr.Dataset], None]] = {
    "variogram": draw_variogram,
    "covariance": draw_model,
    "prediction": draw_prediction,
    "scores": draw_scores,
    "fit": draw_prediction,
    "validation": draw_validation,
}
#: Methods that have a picture of their own, for the kinds of result that they themselves make.
_BY_METHOD = {"mlqe": draw_replicates, "predictive_process": draw_posterior}
_OWN = ("covariance", "fit")


def plot(result: xr.DataArray | xr.Dataset, *, with_pyplot: bool = True) -> Figure:
    """Draw a result. A figure made without pyplot opens no window and can only be saved."""
    draw = _DRAW[kind_of(result, "plot", _DRAW)]
    draw = (
        _BY_METHOD.get(result.attrs.get("method", ""), draw)
        if result.attrs["xrobust_kind"] in _OWN
        else draw
    )
    assert isinstance(result, xr.Dataset)
    if with_pyplot:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    else:
        figure = Figure(layout="constrained")
    draw(figure, result)
    return figure
