"""Running and tuning chains. Values are standardised, and the trend's terms orthonormal."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._core.threads import counted, thread_map
from .._kernels.mcmc import advance

#: The variance of the normal noise that Student's t fits with scale one.
CLEAN_VARIANCE = 1.44
_BLOCK = 48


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
    """A chain that starts at random near the prior's centre, with far values already set aside."""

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
        self._rng, self._free = rng, problem.free
        self.theta, self.g = (
            problem.prior[0] + 0.5 * problem.prior[1] * rng.normal(size=4),
            np.zeros(q),
        )
        self.shares = np.maximum(problem.student * problem.rows[-1] ** 2 - 9, 1)
        self._steps, self._sizes = 3 * np.eye(problem.free, 4 + q), np.array([0.1, 2.0])
        self._width, self.outlying = 4 + m + k - 1 + q, np.zeros(n)
        self._seen: list[np.ndarray] = []

    def run(self, count: int, tune: bool = False) -> np.ndarray:
        """The next draws."""
        draws = np.empty((count, self._width))
        state = (self.theta, self.g, self.shares, self._steps, self._sizes)
        accepted = advance(*state, self.model, self._work, self._rng, draws, self.outlying)
        if tune:
            self.outlying[:] = 0
            self._seen.append(np.delete(draws, slice(4, self._width - self.g.size), axis=1))
            self._sizes[0] = min(self._sizes[0] * np.exp(1.5 * (accepted - 0.75)), 0.4)
            if len(recent := np.vstack(self._seen[len(self._seen) // 2 :])) >= _BLOCK:
                self._turn(recent)
        return draws

    def _turn(self, recent: np.ndarray) -> None:
        """Slice along directions that whiten theta and the mixing process's mean, which trades with it.

        They are a Cholesky factor's columns with the range first, so that only one needs new correlations.
        """
        free = np.eye(4, recent.shape[1])[[1, 0, 2, 3][: self._free]]
        if (mean := np.append(np.zeros(4), self._work[1].mean(axis=1))).any():
            free = np.vstack([free, mean / np.linalg.norm(mean)])
        covariance = np.cov(free @ recent.T)
        factor = np.linalg.cholesky(covariance + np.diag(0.01 * covariance.diagonal() + 1e-8))
        self._steps = 6 * factor.T @ free
        self._sizes[1] = 6 * np.sqrt(covariance[2, 2] + 1e-8)


def sample(
    problem: Problem, chains: int, warmup: int, draws: int, seed: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The draws as (chain, draw, column), and each site's probability of being an outlier."""
    running = [Chain(problem, np.random.default_rng([*seed, index])) for index in range(chains)]
    blocks = [
        partial(Chain.run, count=min(_BLOCK, total - start), tune=tune)
        for total, tune in ((warmup, True), (draws, False))
        for start in range(0, total, _BLOCK)
    ]
    found = [thread_map(blocks[index], running) for index in counted(len(blocks), len(blocks))]
    outlying = np.sum([chain.outlying for chain in running], axis=0)
    return np.concatenate(found, axis=1)[:, warmup:], outlying / (chains * draws)
