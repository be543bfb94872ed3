"""Split R-hat and effective sample size, on ranks (Vehtari, Gelman, Simpson, Carpenter and Bürkner, 2021)."""

import numpy as np


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    return ndtri((rankdata(draws).reshape(draws.shape) - 0.375) / (draws.size + 0.25))


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """The variance within the chains, and that of all of them together."""
    within = float(chains.var(axis=1, ddof=1).mean())
    return within, within * (1 - 1 / chains.shape[1]) + float(chains.mean(axis=1).var(ddof=1))


def diagnose(draws: np.ndarray) -> tuple[float, float]:
    """R-hat, the larger of the bulk's and the tails', and the bulk's effective size, for (chain, draw)."""
    half = draws.shape[1] // 2
    split = np.vstack([draws[:, :half], draws[:, -half:]])
    middle = np.quantile(split, 0.5, method="lower")  # between two draws, rounding would order them
    bulk, tails = _normal_scores(split), _normal_scores(np.abs(split - middle))
    (within, total), (tail_within, tail_total) = _variances(bulk), _variances(tails)
    if min(within, tail_within) <= 0:
        return np.inf, 1.0
    power = np.abs(np.fft.rfft(bulk - bulk.mean(axis=1, keepdims=True), 2 * half)) ** 2
    correlation = 1 - (within - np.fft.irfft(power.mean(axis=0))[:half] / half) / total
    correlation[0] = 1.0
    pairs = np.minimum.accumulate(correlation[: half // 2 * 2].reshape(-1, 2).sum(axis=1))
    time = max(2 * pairs[pairs > 0].sum() - 1, 1 / np.log10(bulk.size))
    return float(np.sqrt(max(total / within, tail_total / tail_within))), bulk.size / time
