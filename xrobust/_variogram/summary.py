"""Views of a variogram for tables, pictures and fits."""

import warnings
from collections.abc import Hashable

import xarray as xr

_OWN = ("estimator", "direction", "lag")


def slice_dims(result: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The dimensions that came from the input."""
    return [dim for dim in result.dims if dim not in _OWN]


def by_estimator(result: xr.Dataset) -> xr.Dataset:
    """The result with all three of its own dimensions, even after a selection."""
    if "estimator" not in result.coords:
        result = result.assign_coords(estimator=result.attrs.get("estimator", ""))
    return result.expand_dims([dim for dim in _OWN if dim not in result.dims])


def typical(values: xr.DataArray, quantile: float = 0.5) -> xr.DataArray:
    """A quantile over the slices that have a value."""
    if not (dims := slice_dims(values)):
        return values
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a lag that no slice has stays NaN
        return values.quantile(quantile, dims).drop_vars("quantile")
