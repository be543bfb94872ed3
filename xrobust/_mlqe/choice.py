"""Choosing q: the two algorithms of Chen, Chowdhury and Genton, and the guarded default."""

from collections.abc import Callable

import numpy as np

from .solver import Estimate

#: The grid of the paper's precipitation analysis.
PAPER_GRID = (1.0, 0.9999, 0.999, 0.99, 0.98, 0.97, 0.96, 0.95, 0.925, 0.9)
#: The default grid, as the standard deviation of the log weights of clean replicates.
SPREADS = (0.0, 0.005, 0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.35, 0.6)
PATH = len(SPREADS)
_KAPPA_RATIO, _SQV_LIMIT, _NARROWEST = 4.0, 0.02, 0.002
#: The default keeps at least this share of the ordinary replicates effective.
_FLOOR = 0.5

Fit = Callable[[float], Estimate]


def by_paper(fit: Fit, rule: str) -> tuple[Estimate, list[Estimate]]:
    """Algorithm 2 ("kappa") or 1 ("sqv"): the largest q from which the estimates are steady.

    Returns the choice, which is q = 1 if they never are, and the path over the first grid.
    """
    first = path = [fit(q) for q in PAPER_GRID]
    while (unsteady := np.flatnonzero(_moves(path, rule))).size:
        grid = np.linspace(path[unsteady[-1] + 1].q, PAPER_GRID[-1], len(PAPER_GRID))
        if grid[0] - grid[-1] <= _NARROWEST:
            return first[0], first
        path = [fit(float(q)) for q in grid]
    return path[0], first


def _moves(path: list[Estimate], rule: str) -> np.ndarray:
    logs = [estimate.logarithms() for estimate in path]
    if rule == "kappa":
        kappa = np.array(
            [found["kappa"][0] + np.log(e.q) for found, e in zip(logs, path, strict=True)]
        )
        change = np.abs(np.expm1(-np.diff(kappa)))
        return change >= _KAPPA_RATIO * change.min()
    # An estimate over its standard error is one over the standard error of its logarithm.
    names = ["variance", "range"] + ["smoothness"] * (path[0].layout.smoothness is None)
    errors = np.array([[found[name][1] for name in names] for found in logs])
    z = 1 / (np.sqrt(path[0].weights.size) * np.maximum(errors, 1e-12))
    return np.linalg.norm(np.diff(z, axis=0), axis=1) / len(names) >= _SQV_LIMIT


def guarded(
    fit: Fit, sites: float, ordinary: int, spacing: float
) -> tuple[Estimate, list[Estimate]]:
    """The largest q whose kappa, and semivariance at the sites' `spacing`, agree with all smaller q's.

    Kappa does not see a nugget, and that semivariance does. Unless the choice is one, the next q is
    taken, where what is left of the outliers' weight has been squared away.
    """
    path: list[Estimate] = []
    for spread in SPREADS:
        estimate = fit(1 / (1 + spread * np.sqrt(2 / sites)))
        if path and estimate.effective < max(_FLOOR * ordinary, 1.5):
            break
        path.append(estimate)
    kappa, error = np.array([estimate.logarithms()["kappa"] for estimate in path]).T
    models = [estimate.model for estimate in path]
    near = np.log(
        [
            m.nugget + m.variance * (1 - m.first.at(np.array(spacing / m.first.range)))
            for m in models
        ]
    )
    near_error = np.sqrt(2 / (sites * np.array([estimate.effective for estimate in path])))
    for k in range(len(path)):
        if (np.abs(kappa[k:] - kappa[k]) <= 1.5 * error[k:] + 0.005).all() and (
            np.abs(near[k:] - near[k]) <= 2 * near_error[k:] + 0.005
        ).all():
            break
    return path[min(k + bool(k), len(path) - 1)], path
