"""Regression that weighs each observation by its score, under three losses."""

import numpy as np

from .._core.regression import MAD_TO_SD, robust_regression

LOSSES = ("squared", "huber", "mm")
_HUBER = 1.345
#: The linear-quadratic-quadratic psi of Koller and Stahel (2011), at 95% efficiency.
_B, _C, _S = 1.4734061, 0.9822707, 1.5
#: The same shape, this much narrower, has half of its greatest value as its mean at the normal.
_TIGHTER = _B / 0.4015457
_A = (2 * _C + 2 * _B - _B * _S) / (_S - 1)


def psi_and_rho(loss: str, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The loss's slope and value at sizes of residuals."""
    if loss == "squared":
        return t, t * t / 2
    if loss == "huber":
        slope = np.minimum(t, _HUBER)
        return slope, slope * (t - slope / 2)
    near, bend, tail = np.minimum(t, _C + _B), np.clip(t - _C, 0, _B), np.clip(t - _C - _B, 0, _A)
    left = _A - tail
    slope = np.where(tail > 0, (_S - 1) / (2 * _A) * left**2, near - _S / (2 * _B) * bend**2)
    return slope, near**2 / 2 - _S / (6 * _B) * bend**3 + (_S - 1) / (6 * _A) * (_A**3 - left**3)


def weighted_regression(
    design: np.ndarray, values: np.ndarray, scores: np.ndarray, loss: str
) -> tuple[np.ndarray, float]:
    """The beta that minimises Σ score x loss, and the R² of that loss against the plain mean.

    Under "mm" the root of the score scales the residual inside the loss, as in robustbase's
    weighted MM-estimator, with which the thesis was computed.
    """
    inside, outside = (np.sqrt(scores), np.ones(scores.size)) if loss == "mm" else (1.0, scores)

    def solve(weights: np.ndarray) -> np.ndarray:
        root = np.sqrt(weights)
        return np.linalg.lstsq(design * root[:, None], values * root)[0]

    def sizes(fitted: np.ndarray | float) -> np.ndarray:
        return inside * np.abs(values - fitted)

    if loss == "squared":
        beta, scale = solve(scores), 1.0
    else:
        step = -(-values.size // 20_000)
        beta = robust_regression(design[::step], values[::step], seed=0)
        scale = _m_scale(sizes(design @ beta))
        for _ in range(100):
            t = np.maximum(sizes(design @ beta) / scale, 1e-9)
            before, beta = beta, solve(scores * psi_and_rho(loss, t)[0] / t)
            if np.abs(beta - before).max() <= 1e-9 * scale:
                break
    left, total = (
        outside @ psi_and_rho(loss, sizes(m) / scale)[1] for m in (design @ beta, values.mean())
    )
    return beta, float(1 - left / total) if total > 0 else np.nan


def _m_scale(sizes: np.ndarray) -> float:
    """The scale of breakdown one half that goes with the lqq loss. If most sizes tie, their mean."""
    if np.median(sizes) <= 1e-9 * sizes.mean():
        return float(sizes.mean()) or 1.0
    scale, most = MAD_TO_SD * np.median(sizes), psi_and_rho("mm", np.array(_A + _B + _C))[1]
    for _ in range(50):
        scale *= np.sqrt(2 * np.mean(psi_and_rho("mm", _TIGHTER * sizes / scale)[1]) / most)
    return float(scale)
