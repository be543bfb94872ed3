"""The sites on which a result is wanted, and how they relate to the data's."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from .._core import results
from .._core.axes import Labelled, find_crs, promote_coordinates
from .._core.decoding import Decoding
from .._core.errors import XRobustError, listing
from .._core.field import Field, find_covariates, variables_of
from .._core.frame import Frame
from .._core.geometry import Geometry
from .._core.locating import locate
from .._core.points import without_geometries
from .predictor import Sites


@dataclass(frozen=True, eq=False)
class Target:
    """A labelled set of sites. `chunks` are those of its spatial dimensions, if it has any."""

    source: Labelled
    geometry: Geometry
    covariates: list[xr.Variable]
    chunks: tuple[tuple[int, ...], ...] | None

    @classmethod
    def of(cls, obj: Any, x: Hashable = None, y: Hashable = None, crs: Any = None) -> "Target":
        """The sites of any labelled object. Its values are not read."""
        if not isinstance(obj, Labelled):
            raise XRobustError(
                f"A target is a DataArray or Dataset with coordinates, not a {type(obj).__name__}. "
                "Make one from a table with xrobust.stations."
            )
        obj = without_geometries(obj, "the target")
        if isinstance(obj, xr.Dataset):
            obj = promote_coordinates(obj, x, y)
        geometry = locate(obj, x, y, crs, "the target")
        variables = obj.variables.values() if isinstance(obj, xr.Dataset) else [obj.variable]
        lazy = [
            v.chunksizes
            for v in variables
            if v.chunks is not None and set(geometry.dims) <= set(v.dims)
        ]
        return cls(
            obj, geometry, [], tuple(lazy[0][dim] for dim in geometry.dims) if lazy else None
        )

    @classmethod
    def for_field(cls, obj: Any, field: Field) -> "Target":
        """The target of a prediction from `field`, with its covariates. None is the field itself."""
        if obj is None:
            own = cls(field.array, field.geometry, list(field.covariates.values()), None)
            chunks = field.array.chunksizes
            return replace(
                own, chunks=tuple(chunks[dim] for dim in field.geometry.dims) if chunks else None
            )
        names, obj = field.geometry.names, without_geometries(obj, "the target")
        known = variables_of(obj) if isinstance(obj, Labelled) else {}
        same_names = all(name in known for name in names)
        same_names &= not isinstance(obj, Labelled) or find_crs(obj, None, "the target") in (
            None,
            field.geometry.frame.crs,
        )
        target = cls.of(obj, *(names if same_names else (None, None)))
        frame = related_frame(
            target.geometry.frame, field.geometry.frame, same_names, "The target", field.label
        )
        target = replace(target, geometry=replace(target.geometry, frame=frame))
        if clash := set(target.geometry.dims) & set(field.slice_dims):
            raise XRobustError(
                f"{listing(clash)} is a spatial dimension of the target and another kind in "
                f"{field.label}. Rename one of them."
            )
        dims = (*field.slice_dims, *target.geometry.dims)
        source = target.source
        matched = {
            name: match_slices(source[name], field, f"The covariate {name!r}").variable
            for name in field.covariates
            if name in known
        }
        found = find_covariates({**known, **matched}, list(field.covariates), dims, "the target")
        return replace(target, covariates=list(found.values()))

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The spatial dimensions in the target's own order."""
        holders = (
            [self.source]
            if isinstance(self.source, xr.DataArray)
            else self.source.data_vars.values()
        )
        space = set(self.geometry.dims)
        order = next((h.dims for h in holders if space <= set(h.dims)), self.geometry.dims)
        return tuple(dim for dim in order if dim in space)

    def coordinates(self) -> dict[Hashable, xr.Variable]:
        """The coordinates that a result on these sites has."""
        own = results.carried_coordinates(self.source, self.geometry.dims)
        spatial = {name: variable for name, variable in own.items() if variable.ndim}
        return spatial | results.crs_coordinate(self.geometry.frame, self.source)

    def reader(self, frame: Frame) -> "TargetReader":
        return TargetReader(self.geometry, frame, tuple(Decoding.of(v) for v in self.covariates))

    def covariate_arrays(self, slices: dict[Hashable, int]) -> list[Any]:
        """Each covariate on (*slices, *space)."""
        sizes = slices | dict(zip(self.geometry.dims, self.geometry.shape, strict=True))
        return [variable.set_dims(sizes).transpose(*sizes).data for variable in self.covariates]


@dataclass(frozen=True, eq=False)
class TargetReader:
    """Gives a window of a target as sites in the data's `frame`."""

    geometry: Geometry
    frame: Frame
    decodings: tuple[Decoding, ...]

    def __call__(self, window: Sequence[slice], covariates: Sequence[np.ndarray]) -> Sites:
        part = self.geometry.take(*window)
        values = tuple(d.apply(c).ravel() for d, c in zip(self.decodings, covariates, strict=True))
        return Sites(*part.frame.convert(*part.coordinates(), self.frame), values)


def related_frame(found: Frame, data: Frame, same_names: bool, subject: str, label: str) -> Frame:
    """The frame of other sites, with what they do not state taken from the data's."""
    if found.wkt is None and found.units == "1" and (same_names or not data.geographic):
        return data
    if found.wkt is None and found.units == data.units and not data.geographic:
        return replace(found, wkt=data.wkt)
    if found.wkt is not None and (
        data.wkt is not None or (data.units == "m" and not found.geographic)
    ):
        return found
    ours, theirs = (f.crs.name if f.crs else f"no CRS (units {f.units!r})" for f in (found, data))
    raise XRobustError(
        f"{subject} has {ours} and {label} has {theirs}, so their coordinates cannot be matched. "
        "Give the data a CRS with crs=, or the other one with .rio.write_crs(...)."
    )


def match_slices(array: xr.DataArray, field: Field, subject: str) -> xr.DataArray:
    """Line `array` up with the field's slices: by label where both have labels, else by position."""
    for dim in set(array.dims) & set(field.slice_dims):
        if dim in array.indexes and dim in field.array.indexes:
            have, want = array.indexes[dim], field.array.indexes[dim]
            if not have.equals(want):
                places = have.get_indexer(want) if have.is_unique else np.array([-1])
                if (places < 0).any():
                    raise XRobustError(
                        f"{subject} has no single entry for {dim}={want[int(np.argmin(places))]}, "
                        f"which {field.label} has. Select the same slices of both."
                    )
                array = array.isel({dim: places})
        elif array.sizes[dim] != field.array.sizes[dim]:
            raise XRobustError(
                f"{subject} has {array.sizes[dim]} slices along {dim!r}, and {field.label} has "
                f"{field.array.sizes[dim]}. Select the same slices of both."
            )
    for dim in set(array.indexes) & set(field.array.coords) - set(field.array.dims):
        if field.array[dim].ndim == 0 and field.array[dim].values[()] in array.indexes[dim]:
            array = array.sel({dim: field.array[dim].values[()]})  # the field is one of its slices
    return array


def given_places(option: str, given: Any, field: Field) -> np.ndarray:
    """Rows of (x, y), or labelled sites in any CRS, as (2, n) in the field's coordinates."""
    if isinstance(given, Labelled):
        target = Target.for_field(given, replace(field, covariates={}))
        sites = target.reader(field.geometry.frame)((), ())
        return np.array([sites.x, sites.y])[:, sites.usable]
    try:
        places = np.array(given, float)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.ndim != 2 or places.shape[1] != 2 or not np.isfinite(places).all():
        raise XRobustError(
            f"{option} must be a count, rows of (x, y), or a labelled array of sites."
        )
    return places.T
