"""The MCD variograms of Gierse and Fried, which estimate the lags of a chain jointly."""

from dataclasses import dataclass

import numpy as np

from .._core.results import Status
from .mcd import mcd
from .pairing import Chain


@dataclass(frozen=True)
class ChainFit:
    """The semivariance at each step of a chain, and the vectors that it rests on."""

    status: Status
    used: int
    gamma: np.ndarray | float = np.nan
    inlier_fraction: float = np.nan


def least_vectors(chain: Chain) -> int:
    """The fewest vectors that give an estimate: more than twice the lags, as in the paper."""
    return max(2 * len(chain.steps) + 1, len(chain.steps) + 3)


def fit_chain(
    chain: Chain, vectors: np.ndarray, differences: bool, reweight: bool, seed: int
) -> ChainFit:
    """MCD.diff on vectors of differences, or else MCD.org on vectors of values."""
    count = vectors.shape[1]
    if count < least_vectors(chain):
        return ChainFit(Status.too_few_data, count)
    scatter = mcd(vectors, seed)
    if scatter is None:
        return ChainFit(Status.degenerate, count)
    cov = scatter.reweighted if reweight else scatter.raw
    if differences:
        gamma = cov.diagonal() / 2
    else:
        places = np.array((0, *chain.steps))
        apart = places[None, :] - places[:, None]
        gamma = cov.diagonal().mean() - np.array(
            [cov[apart == step].mean() for step in chain.steps]
        )
    return ChainFit(Status.ok, count, gamma, scatter.inlier_fraction)


def periods(chain: Chain, independent: tuple[int, int]) -> np.ndarray:
    """The spacing (columns, rows) of anchors whose vectors are further apart than `independent`."""
    return np.abs(chain.offsets[-1]) + independent + 1


def independent_sets(
    chain: Chain, cells: np.ndarray, shape: tuple[int, ...], independent: tuple[int, int]
) -> list[np.ndarray]:
    """Split vectors, given their anchors' flat places, into the shifts of one sparse lattice."""
    across, up = periods(chain, independent)
    row, column = np.divmod(cells % (shape[0] * shape[1]), shape[1])
    shift = row % up * across + column % across
    order = np.argsort(shift, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(shift[order])) + 1)


def average(fits: list[ChainFit]) -> ChainFit:
    """The paper's modified estimator: the mean over those sets that give an estimate."""
    good = [fit for fit in fits if fit.status == Status.ok]
    if not good:
        return ChainFit(max(fit.status for fit in fits), sum(fit.used for fit in fits))
    return ChainFit(
        Status.ok,
        sum(fit.used for fit in good),
        np.array([fit.gamma for fit in good]).mean(axis=0),
        float(np.mean([fit.inlier_fraction for fit in good])),
    )
