"""A family's one-dimensional spectrum, as a mixture of narrow Gaussian bumps.

A bump's Fourier transform is known exactly. So any non-negative weights on products of bumps give
a covariance that is positive definite by construction, and decays, which sums over single
frequencies do not. The weights are fitted to the correlation, so a family needs no spectral formula.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from .families import FAMILIES, practical_range


@cache
def _ladder() -> tuple[np.ndarray, np.ndarray]:
    """Centres from zero up, and widths, for a practical range of three. They widen in the tail."""
    centres = [0.0]
    while centres[-1] < 1e10:
        ratio = np.interp(np.log10(centres[-1] + 1), [1.3, 4], [0.04, 0.25])
        centres.append(centres[-1] + np.hypot(0.06, ratio * (centres[-1] + 0.03)))
    found = np.array(centres)
    return found, np.gradient(found)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Bumps in rising order, symmetric about zero, for a range of one."""

    centres: np.ndarray
    widths: np.ndarray
    masses: np.ndarray
    #: The spectral distribution function at each centre.
    levels: np.ndarray
    #: Undoes, for a smooth function of frequency, the blur that the bumps' widths cause.
    sharpen: np.ndarray

    @property
    def zero(self) -> int:
        """The index of the bump at zero."""
        return self.masses.size // 2

    def waves(self, r: np.ndarray, first: int = 0) -> np.ndarray:
        """The characteristic function of each bump from `first` on, as (r, bump)."""
        decay = np.multiply.outer(r, self.widths[first:]) ** 2 / 2
        alive = decay < 40
        waves = np.zeros(decay.shape, complex)
        waves[alive] = np.exp(1j * np.multiply.outer(r, self.centres[first:])[alive] - decay[alive])
        return waves


@lru_cache(maxsize=256)
def spectrum(name: str, smoothness: float) -> Spectrum:
    """Fit the masses by non-negative least squares, with relative errors near the origin."""
    from scipy.optimize import nnls
    from scipy.special import ndtr

    unit = practical_range(name, smoothness) / 3
    centres, widths = (values / unit for values in _ladder())
    r = unit * np.concatenate(
        [np.geomspace(1e-10, 0.1, 260), np.arange(0.11, 6, 0.025), np.arange(6, 70, 0.4)]
    )
    gamma = 1 - FAMILIES[name].correlation(r, smoothness)
    basis = 1 - np.cos(np.outer(r, centres)) * np.exp(-(np.outer(r, widths) ** 2) / 2)
    weight = 1 / np.sqrt(gamma + 1e-8)
    system = np.vstack([basis * weight[:, None], np.full(centres.size, 100.0)])
    norms = np.linalg.norm(system, axis=0)
    masses = (
        nnls(system / norms, np.append(gamma * weight, 100.0), maxiter=50 * centres.size)[0] / norms
    )
    keep = np.flatnonzero(masses > 1e-13)
    keep = np.union1d(keep, [0])
    both = np.concatenate([keep[:0:-1], keep])
    centres, widths = centres[both] * np.sign(np.arange(both.size) - keep.size + 1), widths[both]
    masses = np.maximum(masses[both], 1e-13) * np.where(both == 0, 1.0, 0.5)
    masses /= masses.sum()
    scores = (centres[:, None] - centres) / widths
    blur = np.exp(-np.minimum(scores**2 / 2, 300)) * masses / widths
    blur /= blur.sum(axis=1, keepdims=True)
    blur[blur < 1e-30] = 0.0
    sharpen = 3 * np.eye(both.size) - 3 * blur + blur @ blur
    return Spectrum(
        centres, widths, masses, np.clip(ndtr(scores) @ masses, 1e-9, 1 - 1e-9), sharpen
    )
