"""What a method must provide in order to predict on targets and to be cross-validated."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._core.decoding import Decoding
from .._core.field import Field
from .._core.geometry import Geometry
from .._core.limits import check_memory
from .._core.mapping import Output

#: The least memory that kriging needs for each site of a slice, which is when most are gaps.
BYTES_A_SITE = 200


def check_slices(field: Field, method: str, bytes_a_site: int = BYTES_A_SITE) -> None:
    """Refuse to fit slices that are too large to hold."""
    check_memory(
        bytes_a_site * field.geometry.size,
        f"{method!r} on a slice of {field.label} with {field.geometry.size:,} sites",
        "Select a part, or coarsen it. On an evenly spaced grid, frk() needs little memory.",
    )


class Sites(NamedTuple):
    """Flat coordinates in the data's frame, and each covariate there."""

    x: np.ndarray
    y: np.ndarray
    covariates: tuple[np.ndarray, ...] = ()

    @property
    def usable(self) -> np.ndarray:
        return np.isfinite(sum(self.covariates, self.x + self.y))

    def observed(self, values: np.ndarray) -> np.ndarray:
        """The usable sites that have a value, ordered by place so that the input's order is moot."""
        used = np.flatnonzero(self.usable & np.isfinite(values))
        return used[np.lexsort((values[used], self.y[used], self.x[used]))]

    def take(self, index: Any) -> "Sites":
        return Sites(self.x[index], self.y[index], tuple(c[index] for c in self.covariates))


class Predictor(Protocol):
    """A method fitted to one slice."""

    @property
    def nugget(self) -> float:
        """The variance that a new clean observation adds to the field's."""

    def predict(self, sites: Sites) -> tuple[Any, ...]:
        """The field's mean and variance at usable sites, and then a dict of any further maps."""


@dataclass(frozen=True)
class Fitted:
    """A predictor, or None if the slice has none, with the slice's other outputs and `status`."""

    predictor: Predictor | None
    outputs: dict[str, Any]

    def predict(self, sites: Sites, further: Iterable[str] = ()) -> dict[str, np.ndarray]:
        """The three variables of a prediction and the `further` maps, NaN at sites that are not usable."""
        mean, variance = np.full((2, sites.x.size), np.nan)
        maps, usable = {name: mean.copy() for name in further}, sites.usable
        if self.predictor is not None and usable.any():
            mean[usable], variance[usable], *more = self.predictor.predict(sites.take(usable))
            for name, values in maps.items():
                values[usable] = more[0][name]
        return maps | prediction_values(
            mean, variance, self.predictor.nugget if self.predictor else np.nan
        )


def prediction_values(
    mean: np.ndarray, variance: np.ndarray, nugget: float
) -> dict[str, np.ndarray]:
    variance = np.maximum(variance, 0.0)
    return {
        "prediction": mean,
        "stderr": np.sqrt(variance + nugget),
        "field_stderr": np.sqrt(variance),
    }


class Stored(NamedTuple):
    """One of a method's outputs for each slice, as a variable of its result."""

    output: Output
    long_name: str
    units: str
    dims: tuple[Hashable, ...] = ()


def stored_on(
    described: Mapping[str, tuple[tuple, str, str]], sizes: Mapping[Any, int]
) -> dict[str, Stored]:
    """Outputs from their dimensions, descriptions and units."""
    return {
        name: Stored(Output(tuple(sizes[dim] for dim in dims)), text, units, dims)
        for name, (dims, text, units) in described.items()
    }


@dataclass(frozen=True, eq=False)
class Learner:
    """A method with its options checked, ready to be fitted to each slice of a field.

    `fit` takes a slice's sites, its flat values, and its entry of each of `extras`. `leave_one_out`
    takes the same, and returns the values of a prediction at each site from all the others.
    """

    field: Field
    fit: Callable[..., Fitted]
    outputs: dict[str, Stored]
    attrs: dict[str, Any]
    advice: dict[Any, str]
    extras: tuple[Any, ...] = ()
    leave_one_out: Callable[..., dict[str, Any]] | None = None
    #: The coordinates of the `outputs`.
    coords: dict[str, Any] | None = None
    #: The descriptions and units of the predictor's further maps.
    maps: dict[str, tuple[str, str]] | None = None
    #: Gives all of a fit's variables without holding a slice whole.
    on_own_sites: Callable[[], dict[str, Any]] | None = None
    #: About how much memory `fit` needs for each site.
    bytes_a_site: int = BYTES_A_SITE

    @property
    def arrays(self) -> list[Any]:
        """What is mapped over: the values, the covariates and the extras. Each slice must fit."""
        check_slices(self.field, self.attrs["method"], self.bytes_a_site)
        return [*self.field.arrays(), *self.extras]

    @property
    def reader(self) -> "SliceReader":
        return SliceReader(self.field.geometry, self.field.decodings)


@dataclass(frozen=True, eq=False)
class SliceReader:
    """Turns one slice of a learner's `arrays` into the arguments of its `fit`."""

    geometry: Geometry
    decodings: tuple[Decoding, ...]

    def __call__(self, *arrays: Any) -> tuple[Any, ...]:
        values, *covariates = (
            d.apply(a).ravel() for d, a in zip(self.decodings, arrays, strict=False)
        )
        return (
            Sites(*self.geometry.coordinates(), tuple(covariates)),
            values,
            *arrays[len(self.decodings) :],
        )
