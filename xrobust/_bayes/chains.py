"""Running and tuning chains. Values are standardised, and the trend's terms orthonormal."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.threads import counted, thread_map
from .._kernels.mcmc import advance

#: The variance of the normal noise that Student's t fits with scale one.
CLEAN_VARIANCE = 1.44
_BLOCK = 48
#: Up to this many sites, each iteration makes every move.
_THOROUGH_SITES = 1000


@dataclass(frozen=True, eq=False)
class Problem:
    """Positions are (3, n). `rows` are the trend's terms and then the values, and `prior` is (2, 4)."""

    table: np.ndarray
    sites: np.ndarray
    knots: np.ndarray
    mixing: np.ndarray
    rows: np.ndarray
    prior: np.ndarray
    student: bool
    corrected: bool

    @property
    def free(self) -> int:
        return 4 if self.mixing.size else 3


class Chain:
    """A chain that starts at a draw from the prior, with far values already set aside."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        (m, q, n), k = (
            (p.shape[1] for p in (problem.knots, problem.mixing, problem.sites)),
            len(problem.rows),
        )
        arrays = (
            problem.table,
            problem.sites,
            problem.knots,
            problem.mixing,
            problem.rows,
            problem.prior,
        )
        self.model = (
            *(np.ascontiguousarray(a) for a in arrays),
            problem.student,
            problem.corrected / (CLEAN_VARIANCE if problem.student else 1.0),
        )
        self._work = (
            np.empty((m, n)),
            np.empty((q, n)),
            *np.empty((4, n)),
            np.empty((m + k, n)),
            np.empty((m + k, m + k)),
        )
        self._rng, self._free, self._thorough = rng, problem.free, n <= _THOROUGH_SITES
        self.theta, self.g = (
            problem.prior[0] + 0.5 * problem.prior[1] * rng.normal(size=4),
            np.zeros(q),
        )
        self.shares = np.maximum(problem.student * problem.rows[-1] ** 2 - 9, 1)
        self._steps, self._sizes = 3 * np.eye(4)[: problem.free], np.array([0.1, 2.0])
        self._width, self.outlying = 4 + m + k - 1 + q, np.zeros(n)
        self._seen: list[np.ndarray] = []

    def run(self, count: int, tune: bool = False) -> np.ndarray:
        """The next draws. Tuning turns the slices to the principal axes of the latest half of them."""
        draws = np.empty((count, self._width))
        state = (self.theta, self.g, self.shares, self._steps, self._sizes, self._thorough)
        accepted = advance(*state, self.model, self._work, self._rng, draws, self.outlying)
        if tune:
            self.outlying[:] = 0
            self._seen.append(draws[:, : self._free])
            recent = np.vstack(self._seen[len(self._seen) // 2 :])
            self._sizes[0] = min(self._sizes[0] * np.exp(1.5 * (accepted - 0.75)), 0.4)
            if len(recent) >= _BLOCK:
                covariance = np.cov(recent.T)
                spread, axes = np.linalg.eigh(covariance + 0.05 * np.diag(covariance.diagonal()))
                self._steps[:, : self._free] = 7 * np.sqrt(spread + 1e-8)[:, None] * axes.T
                self._sizes[1] = 6 * np.sqrt(covariance[2, 2] + 1e-8)
        return draws


def sample(
    problem: Problem, chains: int, warmup: int, draws: int, seed: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The draws as (chain, draw, column), and each site's probability of being an outlier."""
    running = [Chain(problem, np.random.default_rng([*seed, index])) for index in range(chains)]
    blocks = [
        (min(_BLOCK, total - start), tune)
        for total, tune in ((warmup, True), (draws, False))
        for start in range(0, total, _BLOCK)
    ]
    found = []
    for block in counted(len(blocks), len(blocks)):
        found.append(
            np.array(
                thread_map(
                    partial(Chain.run, count=blocks[block][0], tune=blocks[block][1]), running
                )
            )
        )
    return np.concatenate(found, axis=1)[:, warmup:], np.sum(
        [c.outlying for c in running], axis=0
    ) / (chains * draws)
