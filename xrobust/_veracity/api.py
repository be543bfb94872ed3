"""Veracity-weighted mapping of a labelled array."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from .._core import results
from .._core.errors import choice, choices, flag, number
from .._core.field import Field
from .._core.frame import Frame
from .._core.geometry import Geometry
from .._core.mapping import Output
from .._core.results import Status
from .._core.trend import Trend
from .._covariance.api import model_descriptions, model_outputs
from .._covariance.families import FAMILIES
from .._covariance.parameters import GEOMETRIC
from .._kriging.kriger import KrigingPlan
from .._prediction.predictor import Learner, Predictor, Sites, SliceReader, Stored, check_slices
from .fitter import FitPlan, fit_weighted, restored
from .losses import LOSSES
from .scoring import score, site_descriptions

_ADVICE = {
    Status.too_few_data: "too few values for the trend, so the fit is NaN. Use a simpler trend=.",
    Status.degenerate: "the values are constant, or a covariate repeats other terms, so the fit is "
    "NaN. Check the values, and drop collinear covariates.",
}


def weighted_mapping(
    field: Field, *, trend: Any, loss: Any, smoothing: Any, model: Any, robust: Any, **scoring: Any
) -> Learner:
    """Check the options of `RobustAccessor.veracity_fit`."""
    check_slices(field, "veracity_fit")
    geometry = field.geometry
    terms = Trend.parse("constant" if trend is None else trend, geometry, list(field.covariates))
    loss, families = choice("loss", loss, LOSSES), choices("model", model, FAMILIES)
    automatic = isinstance(smoothing, str) and choice("smoothing", smoothing, ["auto"])
    power = None if automatic else number("smoothing", smoothing, least=0)
    kriging = _kriging(geometry, flag("robust", robust))
    scores = score(field, **scoring)
    extras, reader = [scores.arrays["score"], scores.arrays["benchmark"]], None
    if scores.reference is not None:
        trusted = scores.reference.field
        extras += trusted.arrays()
        if not trusted.geometry.is_grid and set(trusted.covariates) == set(field.covariates):
            x, y = trusted.geometry.frame.convert(*trusted.geometry.coordinates(), geometry.frame)
            reader = SliceReader(
                replace(trusted.geometry, x=x, y=y, frame=geometry.frame), trusted.decodings
            )
    plan = FitPlan(
        terms, loss, power, families, kriging, replace(scores.boxes, mean=False, window=0), reader
    )

    described = model_descriptions(GEOMETRIC, results.squared(field.units), geometry.frame.units)
    outputs = {n: Stored(output, *described[n]) for n, output in model_outputs(GEOMETRIC).items()}
    on_sites, by_term = Output(geometry.shape), Output((terms.size,))
    outputs |= {
        "score": Stored(on_sites, *site_descriptions(field)["score"], geometry.dims),
        "smoothed_residual": Stored(
            on_sites, "residual from the trend, smoothed by the score", field.units, geometry.dims
        ),
        "beta": Stored(
            by_term, "coefficient of the trend, per unit of its term", field.units, ("term",)
        ),
        "trend_coefficient": Stored(
            by_term, "beta for centred and scaled coordinates", field.units, ("term",)
        ),
        "r2": Stored(Output(), "share of the weighted loss that the trend explains", "1"),
        "smoothing": Stored(Output(), "power of the score in the smoothing", "1"),
    }
    if terms.covariates:
        ends = Output((len(terms.covariates), 2))
        outputs["covariate_range"] = Stored(
            ends, "least and greatest value of each covariate", "1", ("covariate", "end")
        )
    coords = {"term": results.labels("term", terms.terms(geometry.names), "term of the trend")}
    attrs = {
        "method": "veracity_fit",
        "loss": loss,
        "robust": kriging.robust,
        **scores.attrs,
        **terms.attributes,
    }
    return Learner(
        field, partial(fit_weighted, plan), outputs, attrs, _ADVICE, tuple(extras), coords=coords
    )


def _kriging(geometry: Geometry, robust: bool) -> KrigingPlan:
    return KrigingPlan(geometry.frame, Trend.parse("constant", geometry), None, robust)


def restore(fit: xr.Dataset, frame: Frame) -> tuple[list[str], Callable[..., Predictor]]:
    """The variables that a saved fit predicts from, and what makes a predictor of one slice of them."""
    geometry = results.geometry_of(fit)
    trend, kriging = (
        Trend.from_attributes(fit.attrs, frame),
        _kriging(geometry, bool(fit.attrs["robust"])),
    )
    names = [*GEOMETRIC, "smoothed_residual", "trend_coefficient"]
    return names, partial(restored, trend, kriging, Sites(*geometry.coordinates()))
