"""Unconditional and conditional fields on labelled sites."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._core import results
from .._core.errors import flag, whole
from .._core.geometry import Geometry
from .._core.limits import check_memory
from .._core.mapping import Output, as_lazy, map_slices
from .._covariance.api import StoredModels
from .._covariance.model import Model
from .._covariance.simulation import simulate_points, simulate_sites
from .._prediction.api import on_target
from .._prediction.predictor import Fitted, Learner, Sites, SliceReader
from .._prediction.targets import Target, TargetReader
from .kriger import Kriger


@dataclass(frozen=True)
class Draws:
    """The checked options."""

    replicates: int
    nugget: bool
    seed: int

    @classmethod
    def parse(cls, replicates: Any, nugget: Any, seed: Any) -> "Draws":
        return cls(
            whole("replicates", replicates), flag("nugget", nugget), whole("seed", seed, least=0)
        )

    def finish(
        self, fields: np.ndarray, model: Model, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        if self.nugget and model.nugget:
            fields += np.sqrt(model.nugget) * rng.standard_normal(fields.shape)
        return {"field": fields}


def simulate(
    model: xr.Dataset,
    like: xr.DataArray | xr.Dataset,
    *,
    replicates: int = 1,
    nugget: bool = True,
    seed: int = 0,
    x: Hashable = None,
    y: Hashable = None,
    crs: Any = None,
) -> xr.DataArray:
    """Draw Gaussian fields of mean zero, on (..., replicate, *space).

    Regular planar grids use the FFT. Up to 4,000 other sites are drawn exactly, and more in
    sequence, each given its 48 nearest earlier ones.

    Parameters
    ----------
    model
        A covariance model. Each of its slices gets independent fields.
    like
        Any DataArray or Dataset with coordinates. If it is chunked, so is the result.
    nugget
        Whether to add the model's noise.
    x, y, crs
        The spatial coordinates of `like` and their CRS, if they are not found.

    Examples
    --------
    >>> import xrobust
    >>> like = xr.Dataset(coords={"y": np.arange(20), "x": np.arange(30)})
    >>> simulate(xrobust.covariance("spherical", range=5), like, replicates=3).shape
    (3, 20, 30)
    """
    stored, target = StoredModels.of(model, "simulate"), Target.of(like, x, y, crs)
    stored.check_suits(target.geometry, "the target")
    draws, models = Draws.parse(replicates, nugget, seed), stored.models
    function = partial(_unconditional, draws, target.geometry)
    fields = _each_slice(function, [models.data], dict(models.sizes), draws, target)
    fields.attrs["units"] = str(model.attrs.get("variable_units", "1"))
    coords = results.carried_coordinates(models, models.dims) | target.coordinates()
    return _array(
        results.assemble("simulation", {"simulation": fields}, {}, coords, {"seed": draws.seed})
    )


def simulate_given(
    learner: Learner, obj: Any, replicates: Any, nugget: Any, seed: Any
) -> xr.DataArray:
    """See `RobustAccessor.simulate`."""
    field, draws = learner.field, Draws.parse(replicates, nugget, seed)
    target = Target.for_field(obj, field)
    slices = field.slice_sizes
    arrays = learner.arrays
    readers = (learner.reader, target.reader(field.geometry.frame))
    function = partial(_conditional, draws, learner.fit, *readers, len(arrays))
    fields = _each_slice(
        function, [*arrays, *target.covariate_arrays(slices)], slices, draws, target
    )
    fields.attrs["units"] = field.units
    return _array(
        on_target(
            "simulation",
            {"simulation": fields},
            field,
            target,
            {**learner.attrs, "seed": draws.seed},
        )
    )


def _each_slice(
    function: Callable[..., dict],
    arrays: list[Any],
    slices: dict[Hashable, int],
    draws: Draws,
    target: Target,
) -> xr.Variable:
    """Run `function` on each slice's number and arrays. A field is drawn whole, and then chunked."""
    results.check_names([*slices, *target.dims], ["replicate", "simulation"], "The input")
    held = draws.replicates * (1 if target.chunks else math.prod(slices.values()))
    check_memory(
        target.geometry.size * (24 * held + 100),
        f"Drawing {held:,} fields of {target.geometry.size:,} sites",
        "Lower replicates=, or choose a smaller target.",
    )
    numbers: Any = np.arange(np.prod(list(slices.values()), dtype=int)).reshape(
        tuple(slices.values())
    )
    if target.chunks is not None:
        numbers = as_lazy(numbers, 1)
    outputs = {"field": Output((draws.replicates, *target.geometry.shape))}
    data = map_slices(function, [numbers, *arrays], len(slices), outputs)["field"]
    if target.chunks is not None:
        data = data.rechunk((*data.chunks[: len(slices) + 1], *target.chunks))
    fields = results.variable(
        (*slices, "replicate", *target.geometry.dims), data, "simulated field"
    )
    return fields.transpose(..., *target.dims)


def _array(result: xr.Dataset) -> xr.DataArray:
    array = result["simulation"].assign_attrs(result.attrs)
    return array.assign_coords(replicate=np.arange(array.sizes["replicate"]))


def _unconditional(
    draws: Draws, geometry: Geometry, number: int, model: Model | None
) -> dict[str, np.ndarray]:
    if model is None:
        return {"field": np.full((draws.replicates, geometry.size), np.nan)}
    rng = np.random.default_rng([draws.seed, number])
    return draws.finish(
        np.sqrt(model.variance) * simulate_sites(model, geometry, rng, draws.replicates), model, rng
    )


def _conditional(
    draws: Draws,
    fit: Callable[..., Fitted],
    read: SliceReader,
    read_target: TargetReader,
    count: int,
    number: int,
    *arrays: Any,
) -> dict[str, np.ndarray]:
    """The prediction, plus the error that the same kriging makes on an unconditional field."""
    kriger, sites = fit(*read(*arrays[:count])).predictor, read_target((), arrays[count:])
    fields = np.full((draws.replicates, sites.x.size), np.nan)
    if not isinstance(kriger, Kriger) or not (usable := sites.usable).any():
        return {"field": fields}
    rng = np.random.default_rng([draws.seed, number])
    data, own = kriger.system.data, sites.take(usable)
    points = data.frame.points(own.x, own.y)
    if _same_grid(read.geometry, sites):
        free = simulate_sites(data.model, read.geometry, rng, draws.replicates)
        observed, wanted = free[:, kriger.used], free[:, usable]
    else:
        free = simulate_points(
            data.model, data.frame, np.vstack([data.points, points]), rng, draws.replicates
        )
        observed, wanted = np.split(free, [len(data.points)], axis=1)
    observed = observed + np.sqrt(data.noise) * rng.standard_normal(observed.shape)
    scale = np.sqrt(data.model.variance)
    design = kriger.plan.trend.design(own.x, own.y, *own.covariates)
    kriged = kriger.with_values(data.values - scale * observed.T).predict(points, design)[0]
    fields[:, usable] = design @ kriger.beta + kriged.T + scale * wanted
    return draws.finish(fields, kriger.model, rng)


def _same_grid(geometry: Geometry, sites: Sites) -> bool:
    x, y = geometry.coordinates()
    return (
        geometry.is_regular
        and x.size == sites.x.size
        and np.allclose((x, y), sites[:2], rtol=1e-14, atol=0)
    )
