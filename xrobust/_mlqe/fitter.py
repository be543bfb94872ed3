"""The estimate for one slice of replicates."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from .._core.decoding import Decoding
from .._core.mapping import Output
from .._core.results import Status
from .._core.tiles import Tile
from .._covariance.families import SMOOTHNESS
from .._covariance.parameters import to_values
from .._prediction.scales import pooled_transform, stored_transform
from .._prediction.transforms import Kind
from .._variogram.pairing import DISTANCE, PAIRS, SQUARES, Pairing
from .._variogram.scales import matheron
from . import choice, replicates
from .likelihood import Exact, Layout, Likelihood, Vecchia
from .solver import Estimate, Solver

FEWEST_SITES = 4
#: The longest range searched, in sides of the region, and the greatest smoothness.
_LONGEST, _SMOOTHEST = 100.0, 8.0
_PILOT_NEIGHBORS = 12


@dataclass(frozen=True, eq=False)
class MlqePlan:
    """The checked options. `points` are in units of `length`, and `order` sorts the located sites.

    `q` is a rule's name or the values asked for. `pairing` is for the sites in `shown`.
    """

    layout: Layout
    q: str | tuple[float, ...]
    center: str | None
    correct: bool
    neighbors: int | None
    seed: int
    decoding: Decoding
    order: np.ndarray
    points: np.ndarray
    length: float
    shown: np.ndarray
    pairing: Pairing
    outputs: dict[str, Output]
    transform: Kind


def fit_replicates(plan: MlqePlan, stored: np.ndarray) -> dict[str, Any]:
    """The plan's outputs for values on (replicate, *space)."""
    values = plan.decoding.apply(stored).reshape(len(stored), -1)[:, plan.order].T
    found = {name: np.zeros(output.shape, output.dtype) for name, output in plan.outputs.items()}
    found |= {name: blank + np.nan for name, blank in found.items() if blank.dtype.kind == "f"}
    if plan.transform is not None:
        ones = np.broadcast_to(1.0, (*values.T.shape, 1))
        transform = pooled_transform(plan.transform, plan.points, values.T, ones)
        found |= stored_transform(transform)
        values = 0 * values if transform is None else transform.forward(values)
    enough = np.isfinite(values).sum(axis=0) >= FEWEST_SITES
    varying = enough & (np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))
    if varying.sum() < 2:
        found["status"][:] = Status.too_few_data if enough.sum() < 2 else Status.degenerate
        return found
    values = values[:, varying]
    unit = float(np.median(np.nanmax(values, axis=0) - np.nanmin(values, axis=0)))
    values = np.clip(values / unit, -1e100, 1e100)
    seen = np.isfinite(values).any(axis=1)
    distances, nearest = cKDTree(plan.points[seen]).query(plan.points[seen], 2)
    usual = replicates.ordinary(values[seen], nearest[:, 1], plan.center)
    values = replicates.centred(values, usual, plan.center)
    found |= _variograms(plan, values * unit, varying)
    filled = np.isfinite(values).sum(axis=0) >= FEWEST_SITES
    fitted = np.flatnonzero(varying)[filled]
    values, usual = values[:, filled], usual[filled]
    if usual.sum() < 2 or not np.nanmedian(np.abs(values[:, usual])) > 1e-10:
        found["status"][:] = Status.too_few_data if usual.sum() < 2 else Status.degenerate
        return found
    seen = np.isfinite(values).any(axis=1)
    spacing = float(np.median(distances[:, 1])) or float(distances.max()) or 0.01
    try:
        chosen, path = _estimates(plan, plan.points[seen], values[seen], usual, spacing)
    except np.linalg.LinAlgError:
        found["status"][:] = Status.degenerate
        return found
    found["weight"][:, enough & ~varying] = 0.0
    for row, estimate in enumerate(chosen):
        typical = (
            np.median(estimate.weights[usual & (estimate.weights > 0)])
            if estimate.weights[usual].any()
            else 1.0
        )
        found["weight"][row, fitted] = estimate.weights / typical
        for name, value in _parameters(plan, estimate, unit).items():
            if name in found:
                found[name][row] = value
    for step, estimate in enumerate(path):
        for name in ("q", "kappa", "effective_replicates"):
            found[f"path_{name}"][step] = _parameters(plan, estimate, unit)[name]
    return found


def _estimates(
    plan: MlqePlan, points: np.ndarray, values: np.ndarray, usual: np.ndarray, spacing: float
) -> tuple[list[Estimate], list[Estimate]]:
    """The estimates asked for, and the path from which a rule chose."""
    layout = plan.layout
    rough = (layout.smoothness or 0.5) <= 1
    rows = [
        (np.log(np.sqrt(spacing / 3) if rough else spacing), np.log(spacing / 20), np.log(_LONGEST))
    ]
    rows += [(np.log(0.5), np.log(SMOOTHNESS[0]), np.log(_SMOOTHEST))] * (layout.smoothness is None)
    rows += [(0.1, 0.0, 1e4)] * layout.nugget
    start, *limits = np.array(rows).T
    bounds = np.array(limits)
    sample = values[:, usual][:, :: -(-usual.sum() // 30)]
    if np.isnan(sample).any():  # gaps make each replicate cost as much as all the others
        sample = sample[:, :: -(-sample.shape[1] // 8)]
    pilot = Solver(Vecchia(layout, points, sample, _PILOT_NEIGHBORS, plan.seed), start, bounds)
    pilot(1.0, np.ones(sample.shape[1], bool))
    likelihood: Likelihood
    if plan.neighbors is None:
        likelihood = Exact(layout, points, values)
    else:
        likelihood = Vecchia(layout, points, values, plan.neighbors, plan.seed)
    solver, used = Solver(likelihood, pilot.evaluation.theta, bounds), np.ones(usual.size, bool)
    if not isinstance(plan.q, str):
        begin = solver.evaluation
        found = []
        for q in (
            plan.q
        ):  # from the same start, so that an estimate does not depend on the others asked for
            solver.evaluation = begin
            found.append(solver(q, used))
        return found, []
    if plan.q == "auto":
        at = solver.evaluation
        away = replicates.deviations(at.quadratic[:, 0] / at.sites, at.sites)
        fit = partial(solver, used=away > -1)
        best, path = choice.guarded(
            fit, float(at.sites.mean()), int(np.sum(np.abs(away) < 1)), spacing
        )
    else:
        best, path = choice.by_paper(partial(solver, used=used), plan.q)
    return [best], path


def _parameters(plan: MlqePlan, estimate: Estimate, unit: float) -> dict[str, Any]:
    """An estimate in the user's units."""
    model, factor = estimate.model, unit**2 * (1.0 if plan.correct else estimate.q)
    shape = replace(model.first, range=model.first.range * plan.length)
    found = to_values(
        replace(model, variance=model.variance * factor, nugget=model.nugget * factor, first=shape)
    )
    logs = estimate.logarithms(plan.length)
    found["kappa"] = np.exp(logs["kappa"][0]) * factor
    found |= {
        f"{name}_stderr": found[name] * error if error else 0.0 for name, (_, error) in logs.items()
    }
    settled = estimate.converged and model.first.range < 0.99 * _LONGEST
    return found | {
        "nugget_stderr": estimate.nugget_stderr * factor,
        "q": estimate.q,
        "effective_replicates": estimate.effective,
        "status": Status.ok if settled else Status.not_converged,
    }


def _variograms(plan: MlqePlan, values: np.ndarray, present: np.ndarray) -> dict[str, np.ndarray]:
    """Each replicate's variogram, and the functional boxplot of them."""
    rows = [np.ascontiguousarray(row)[None] for row in values[plan.shown].T]
    sums = np.array([plan.pairing.sums(row, Tile.whole([row]), False) for row in rows])
    gamma = np.full((present.size, sums.shape[1]), np.nan)
    gamma[present] = matheron(sums[..., SQUARES], sums[..., PAIRS])
    total = sums.sum(axis=0)
    depth, outlying = replicates.functional_boxplot(gamma)
    distance = total[:, DISTANCE] / np.where(total[:, PAIRS] > 0, total[:, PAIRS], np.nan)
    return {"gamma": gamma, "distance": distance, "depth": depth, "outlying": outlying}
