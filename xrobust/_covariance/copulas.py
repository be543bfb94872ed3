"""Two directional spectra joined by a copula (Chakraborty, 2019, Chapter 4)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .spectrum import Spectrum, spectrum
from .tables import tabulate

#: A family's name and its smoothness.
Margin = tuple[str, float]
#: Terms of the correlation smaller than this are dropped.
_NEGLIGIBLE = 1e-12
#: The normal scores at which fitting evaluates a copula's density.
_SCORES = np.linspace(-4.8, 4.8, 81)


@dataclass(frozen=True)
class Copula:
    """A density of (u, v, dependence), and the largest dependence accepted and searched."""

    density: Callable[[np.ndarray, np.ndarray, float], np.ndarray]
    limit: float
    search: float


def _normal(u: np.ndarray, v: np.ndarray, rho: float) -> np.ndarray:
    from scipy.special import ndtri

    x, y = ndtri(u), ndtri(v)
    exponent = (y * y - (y - rho * x) ** 2 / (1 - rho * rho)) / 2
    return np.exp(np.maximum(exponent, -100)) / np.sqrt(1 - rho * rho)


def _fgm(u: np.ndarray, v: np.ndarray, eta: float) -> np.ndarray:
    return 1 + eta * (2 * u - 1) * (2 * v - 1)


def _frank(u: np.ndarray, v: np.ndarray, theta: float) -> np.ndarray:
    if abs(theta) < 1e-4:
        return _fgm(u, v, theta / 2)
    a, b = np.exp(abs(theta) * u / 2), np.exp(abs(theta) * (v if theta > 0 else 1 - v) / 2)
    tail = np.exp(-abs(theta))
    return abs(theta) * (1 - tail) / ((a - 1 / a) / b + b * (1 / a - tail * a)) ** 2


COPULAS = {
    "normal": Copula(_normal, 0.97, 0.95),
    "fgm": Copula(_fgm, 1.0, 1.0),
    "frank": Copula(_frank, 30.0, 20.0),
}


@lru_cache(maxsize=256)
def _projection(margin: Margin) -> np.ndarray:
    """The mass that each bump puts on each of `_SCORES`, by cubic interpolation."""
    from scipy.interpolate import CubicSpline
    from scipy.special import ndtri

    found = spectrum(*margin)
    scores = np.clip(ndtri(found.levels), _SCORES[0], _SCORES[-1])
    weights = CubicSpline(_SCORES, np.eye(_SCORES.size))(scores)
    weights[np.abs(weights) < 1e-9] = 0.0
    return (found.masses[:, None] * found.sharpen) @ weights


def correlation_by_dependence(
    margins: tuple[Margin, Margin], u: np.ndarray, v: np.ndarray
) -> Callable[[str, float], np.ndarray]:
    """The correlation at fixed offsets as a quick function of copula and dependence, for fitting."""
    from scipy.special import ndtr

    def project(margin: Margin, r: np.ndarray) -> np.ndarray:
        found, projection = spectrum(*margin), _projection(margin)
        waves = found.waves(r, found.zero)
        waves[:, 0] /= 2
        up, down = projection[found.zero :], projection[found.zero :: -1]
        return np.concatenate([waves.real @ (up + down), waves.imag @ (up - down)])

    left, right, levels = project(margins[0], u), project(margins[1], v), ndtr(_SCORES)

    def correlation(copula: str, dependence: float) -> np.ndarray:
        density = COPULAS[copula].density(levels[:, None], levels, dependence)
        parts = np.einsum("ij,ij->i", left @ density, right)
        return parts[: u.size] - parts[u.size :]

    return correlation


def joint_masses(first: Spectrum, second: Spectrum, copula: str, dependence: float) -> np.ndarray:
    """Non-negative masses on the products of bumps, scaled to have the two spectra as margins."""
    density = COPULAS[copula].density(first.levels[:, None], second.levels, dependence)
    density = first.sharpen @ density @ second.sharpen.T
    masses = np.maximum(density, 1e-30) * np.outer(first.masses, second.masses)
    columns = np.ones(second.masses.size)
    for _ in range(200):
        rows = first.masses / (masses @ columns)
        columns = second.masses / (rows @ masses)
    return masses * np.outer(rows, columns)


@lru_cache(maxsize=4)
def copula_tables(
    margins: tuple[Margin, Margin], copula: str, dependence: float
) -> tuple[np.ndarray, np.ndarray]:
    """The correlation as a short sum of products of functions of one offset each.

    The masses fold into a part that is even in each offset and one that is odd in both, and a
    singular value decomposition shortens each.
    """
    spectra = [spectrum(*margin) for margin in margins]
    masses = joint_masses(spectra[0], spectra[1], copula, dependence)
    i, j = (s.zero for s in spectra)
    same, opposite = masses[i:, j:].copy(), masses[i:, j::-1].copy()
    for quadrant in (same, opposite):  # the bumps at zero belong to two quadrants
        quadrant[0] /= 2
        quadrant[:, 0] /= 2
    parts = [np.linalg.svd(2 * m, full_matrices=False) for m in (opposite + same, opposite - same)]
    rank = max(int((part.S > _NEGLIGIBLE).sum()) for part in parts)
    rank = min(-(-rank // 8) * 8, parts[0].S.size)

    def table(s: Spectrum, even: np.ndarray, odd: np.ndarray) -> np.ndarray:
        def terms(r: np.ndarray) -> np.ndarray:
            waves = s.waves(r, s.zero)
            return np.hstack([waves.real @ even[:, :rank], waves.imag @ odd[:, :rank]])

        return tabulate(terms)

    return (
        table(spectra[0], *(part.U * part.S for part in parts)),
        table(spectra[1], *(part.Vh.T for part in parts)),
    )
