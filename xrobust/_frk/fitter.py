"""Fitting one slice that is held in memory: stations by any method, and a grid by a binned one."""

from dataclasses import replace

import numpy as np

from .._core.regression import orthonormalising
from .._core.results import Status
from .._prediction.predictor import Fitted, Sites, unbiased_at
from .._screening.observations import Accepted
from .binned import fit_binned
from .bisquare import Bisquares
from .plan import FrkPlan
from .stations import fit_stations
from .surface import Surface


def fit_frk(plan: FrkPlan, sites: Sites, values: np.ndarray) -> Fitted:
    """The predictor and everything that a fit stores, which is NaN if there is no predictor."""
    data = plan.prepare(
        sites, np.where(plan.remote, np.nan, values) if plan.remote.any() else values
    )
    if isinstance(data, Status):
        return _failed(plan, data, values)
    fitted = fit_stations(plan, data) if plan.bins is None else _fit_binned(plan, data)
    if isinstance(fitted, Status):
        return _failed(plan, fitted, values)
    errors = data.spread(fitted.calibration.errors)
    on_sites = {"observed": values, "weight": data.weight, "standardized_error": errors}
    return replace(fitted, outputs=fitted.outputs | on_sites)


def _failed(plan: FrkPlan, status: Status, values: np.ndarray) -> Fitted:
    on_sites = {"observed": values, "weight": np.full(values.size, np.nan)}
    return Fitted(None, plan.failed(status).outputs | on_sites)


def _fit_binned(plan: FrkPlan, data: Accepted) -> Fitted | Status:
    assert isinstance(plan.basis, Bisquares) and plan.bins is not None
    if data.values.size <= data.design.shape[1]:
        return Status.too_few_data
    if (rotation := orthonormalising(data.design, len(data.sites.covariates))) is None:
        return Status.degenerate
    terms, bins = data.design @ rotation, plan.bins[data.index]
    found = fit_binned(plan.basis, plan.mad, data.sites, data.values, terms, bins)
    if isinstance(found, Status):
        return found
    surface = Surface.from_rotated(plan.basis, plan.prepare.trend, rotation, found)
    fitted = Fitted(surface, dict(surface.stored), data.scale, frame=plan.basis.frame)
    return replace(fitted, calibration=unbiased_at(fitted, data.sites, data.values))
