"""What the four methods share for one slice: the sites, the trend's terms and the outputs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.mapping import Output
from .._core.regression import orthonormalising
from .._core.results import Status
from .._core.trend import Trend
from .._prediction.predictor import Fitted, Sites
from .binned import fit_binned
from .bisquare import Bisquares
from .lattice import Lattice
from .student import fit_lattice
from .surface import Surface


@dataclass(frozen=True, eq=False)
class FrkPlan:
    """The checked options. `bins` numbers each site's bin, for the methods that have them."""

    basis: Lattice | Bisquares
    trend: Trend
    robust: bool
    bins: np.ndarray | None
    outputs: dict[str, Output]


def fit_frk(plan: FrkPlan, sites: Sites, values: np.ndarray) -> Fitted:
    """The surface and everything that a fit stores, which is NaN if there is no surface."""
    used = sites.observed(values)
    own = sites.take(used)
    design = plan.trend.design(own.x, own.y, *own.covariates)
    found: dict[str, Any] | Status = Status.too_few_data
    if used.size > design.shape[1]:
        rotation = orthonormalising(design, len(own.covariates))
        if rotation is None:
            found = Status.degenerate
        elif isinstance(plan.basis, Lattice):
            found = fit_lattice(plan.basis, plan.robust, own, values[used], design @ rotation)
        else:
            assert plan.bins is not None
            found = fit_binned(
                plan.basis, plan.robust, own, values[used], design @ rotation, plan.bins[used]
            )
    weight = np.full(values.size, np.nan)
    if isinstance(found, Status):
        blank = {name: np.full(output.shape, np.nan) for name, output in plan.outputs.items()}
        return Fitted(None, {**blank, "observed": values, "weight": weight, "status": found})
    assert rotation is not None
    weight[used] = found["weight"]
    dropped = rotation.shape[0] - rotation.shape[1]
    for name in ("trend_factor", "coefficient_loading"):
        found[name] = np.pad(found[name], [(0, 0)] * (found[name].ndim - 1) + [(0, dropped)])
    for name in ("trend_factor", "trend_coefficient"):
        found[name] = rotation @ found[name]
    return _fitted(plan, found | {"observed": values, "weight": weight})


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
    return _fitted(
        plan,
        found
        | {
            "trend_coefficient": found["trend_coefficient"] + factor @ shift,
            "trend_factor": factor @ root,
            "coefficient": found["coefficient"] - found["coefficient_loading"] @ shift,
            "coefficient_loading": found["coefficient_loading"] @ root,
        },
    )


def _fitted(plan: FrkPlan, found: dict[str, Any]) -> Fitted:
    to_user = plan.trend.to_user
    found["beta"] = to_user @ found["trend_coefficient"]
    found["beta_stderr"] = np.linalg.norm(to_user @ found["trend_factor"], axis=1)
    return Fitted(Surface(plan.basis, plan.trend, found), found)
