"""What the four methods share for one slice: the sites, the trend's terms and the outputs."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._core.mapping import Output
from .._core.regression import orthonormalising
from .._core.results import Status
from .._prediction.calibration import Hiding, Validation
from .._prediction.predictor import Fitted, Sites, unbiased_at
from .._screening.observations import Preparation
from .binned import fit_binned
from .bisquare import Bisquares
from .lattice import Lattice
from .student import fit_lattice
from .surface import Surface


@dataclass(frozen=True, eq=False)
class FrkPlan:
    """The checked options. `bins` numbers each site's bin, for the methods that have them, and `mad`
    says whether their covariance is robust. The `remote` sites, if any, are left out."""

    basis: Lattice | Bisquares
    prepare: Preparation
    outputs: dict[str, Output]
    remote: np.ndarray
    bins: np.ndarray | None = None
    mad: bool = False


def failed(plan: FrkPlan, status: Status) -> Fitted:
    blank = {name: np.full(output.shape, np.nan) for name, output in plan.outputs.items()}
    return Fitted(None, {**blank, "status": status})


def fit_frk(plan: FrkPlan, sites: Sites, values: np.ndarray) -> Fitted:
    """The surface and everything that a fit stores, which is NaN if there is no surface."""
    data = plan.prepare(
        sites, np.where(plan.remote, np.nan, values) if plan.remote.any() else values
    )
    if isinstance(data, Status):
        fitted, validation = failed(plan, data), None
    else:
        bins = None if plan.bins is None else plan.bins[data.index]
        fitted, validation = fit_surface(plan, data.sites, data.values, bins)
    unknown = np.full(values.size, np.nan)
    outputs = fitted.outputs | {
        "structured_share": np.nan,
        "observed": values,
        "weight": unknown,
        "standardized_error": unknown,
    }
    if fitted.predictor is None or isinstance(data, Status):
        return replace(fitted, outputs=outputs)
    if validation is not None:
        calibration = data.calibrated(validation[0], True, validation[1])
        outputs["structured_share"] = validation[0].explained
    else:
        calibration = unbiased_at(replace(fitted, scale=data.scale), data.sites, data.values)
    outputs |= {"weight": data.weight, "standardized_error": data.spread(calibration.errors)}
    return Fitted(fitted.predictor, outputs, data.scale, calibration, plan.basis.frame)


def fit_surface(
    plan: FrkPlan, sites: Sites, values: np.ndarray, bins: np.ndarray | None = None
) -> tuple[Fitted, tuple[Validation, Hiding] | None]:
    """The Gaussian fit to finite values, and if the method has them its two kinds of validation."""
    design = plan.prepare.trend.design(sites.x, sites.y, *sites.covariates)
    if values.size <= design.shape[1]:
        return failed(plan, Status.too_few_data), None
    if (rotation := orthonormalising(design, len(sites.covariates))) is None:
        return failed(plan, Status.degenerate), None
    if isinstance(plan.basis, Lattice):
        found = fit_lattice(plan.basis, sites, values, design @ rotation)
    else:
        assert bins is not None
        found = fit_binned(plan.basis, plan.mad, sites, values, design @ rotation, bins)
    if isinstance(found, Status):
        return failed(plan, found), None
    dropped = rotation.shape[0] - rotation.shape[1]
    for name in ("trend_factor", "coefficient_loading"):
        found[name] = np.pad(found[name], [(0, 0)] * (found[name].ndim - 1) + [(0, dropped)])
    for name in ("trend_factor", "trend_coefficient"):
        found[name] = rotation @ found[name]
    validation = found.pop("validation", None)
    return _fitted(plan, found), validation


def with_slopes(plan: FrkPlan, fitted: Fitted, changes: np.ndarray) -> Fitted:
    """The fit given also some steps between neighbours, as rows of the value's and each covariate's.

    Blocks of cells hide how the values follow a covariate from one cell to the next.
    """
    found, values, terms = dict(fitted.outputs), changes[:, 0], changes[:, 1:]
    left = values - terms @ np.linalg.lstsq(terms, values)[0]
    if not left.any():
        return fitted
    variance = 2 * np.mean(left**2)  # each cell is in a step along both axes
    count, factor = terms.shape[1], found["trend_factor"]
    design, missed = terms @ factor[-count:], values - terms @ found["trend_coefficient"][-count:]
    spread, axes = np.linalg.eigh(design.T @ design / variance)
    root = axes / np.sqrt(1 + np.maximum(spread, 0))
    shift = root @ (root.T @ (design.T @ missed / variance))
    updated = _fitted(
        plan,
        found
        | {
            "trend_coefficient": found["trend_coefficient"] + factor @ shift,
            "trend_factor": factor @ root,
            "coefficient": found["coefficient"] - found["coefficient_loading"] @ shift,
            "coefficient_loading": found["coefficient_loading"] @ root,
        },
    )
    return replace(updated, scale=fitted.scale)


def _fitted(plan: FrkPlan, found: dict[str, Any]) -> Fitted:
    to_user = plan.prepare.trend.to_user
    found["beta"] = to_user @ found["trend_coefficient"]
    found["beta_stderr"] = np.linalg.norm(to_user @ found["trend_factor"], axis=1)
    return Fitted(Surface(plan.basis, plan.prepare.trend, found), found)
