"""Least absolute deviations."""

import numpy as np

from .._core.threads import thread_map

_BATCH = 16


def absolute_slope(x: np.ndarray, y: np.ndarray) -> float:
    """The b that minimises Σ |y - b x|: a median of y / x, weighted by |x|."""
    x, y = x[x != 0], y[x != 0]
    order = np.argsort(y / x)
    weights = np.cumsum(np.abs(x[order]))
    chosen = order[np.searchsorted(weights, weights[-1] / 2)]
    return float(y[chosen] / x[chosen])


def absolute_regressions(design: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """The coefficients of each column of `responses`, as columns. `design` has full rank."""
    q, r = np.linalg.qr(design)
    scale = np.abs(responses).mean(axis=0).clip(1e-300)
    rows = (responses / scale).T
    found = thread_map(
        lambda start: _interior_point(q, rows[start : start + _BATCH]), range(0, len(rows), _BATCH)
    )
    return np.linalg.solve(r, np.vstack(found).T) * scale


def _interior_point(q: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Mehrotra's method on the dual, max y'a with q'a = q'1 / 2 and a in [0, 1], for each row of `y`.

    The residual y - q beta is w - z, where z and w price the two bounds on a.
    """
    beta, a = y @ q, np.full(y.shape, 0.5)
    residual = y - beta @ q.T
    w, z, slack = np.maximum(residual, 0) + 0.1, np.maximum(-residual, 0) + 0.1, a.copy()
    for _ in range(60):
        gap = np.mean(a * z + slack * w, axis=1, keepdims=True)
        if gap.max() < 1e-9:
            break
        d = 1 / (z / a + w / slack)
        inverse = np.linalg.inv((q.T * d[:, None, :]) @ q)
        low, high = -a * z, -slack * w
        for corrected in (False, True):
            pull = low / a - high / slack
            db = np.einsum("kij,kj->ki", inverse, (d * pull) @ q)
            da = d * (pull - db @ q.T)
            dz, dw = (low - z * da) / a, (high + w * da) / slack
            primal, dual = _room((a, da), (slack, -da)), _room((z, dz), (w, dw))
            if not corrected:
                reached = (a + primal * da) * (z + dual * dz) + (slack - primal * da) * (
                    w + dual * dw
                )
                aim = gap / 2 * (reached.mean(axis=1, keepdims=True) / gap) ** 3
                low, high = aim - a * z - da * dz, aim - slack * w + da * dw
        primal, dual = primal * (gap >= 1e-9), dual * (gap >= 1e-9)
        a, slack = a + primal * da, slack - primal * da
        beta, z, w = beta + dual * db, z + dual * dz, w + dual * dw
    return beta


def _room(*moves: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The longest step, up to one, that keeps the values positive."""
    fastest = np.max(
        [np.max(-change / value, axis=1, keepdims=True) for value, change in moves], axis=0
    )
    return 1 / np.maximum(fastest / 0.9995, 1)
