"""The families of correlation functions. A new family is one function under `@family`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

Correlation = Callable[[np.ndarray, float], np.ndarray]
#: The smoothness that the Matérn accepts. Its Bessel function overflows beyond.
SMOOTHNESS = (0.05, 30.0)


@dataclass(frozen=True)
class Family:
    """A correlation as a function of r = distance / range, and of the smoothness."""

    correlation: Correlation
    #: The family's own smoothness, or None if that is a parameter.
    smoothness: float | None
    #: Whether the correlation is zero from r = 1.
    compact: bool


FAMILIES: dict[str, Family] = {}


def family(smoothness: float | None, compact: bool = False) -> Callable[[Correlation], Correlation]:
    """Register a correlation, valid in three dimensions, under its function's name."""

    def register(function: Correlation) -> Correlation:
        FAMILIES[function.__name__] = Family(function, smoothness, compact)
        return function

    return register


@family(smoothness=0.5)
def exponential(r: np.ndarray, _smoothness: float) -> np.ndarray:
    return np.exp(-r)


@family(smoothness=math.inf)
def gaussian(r: np.ndarray, _smoothness: float) -> np.ndarray:
    return np.exp(-r * r)


@family(smoothness=0.5, compact=True)
def spherical(r: np.ndarray, _smoothness: float) -> np.ndarray:
    r = np.minimum(r, 1.0)
    return (1 - r) ** 2 * (1 + r / 2)


@family(smoothness=None)
def matern(r: np.ndarray, smoothness: float) -> np.ndarray:
    """r^ν K_ν(r) / (2^(ν-1) Γ(ν)), which at half-integers is a polynomial times exp(-r)."""
    r = np.minimum(r, 1e3)
    if smoothness % 1 == 0.5:
        n = int(smoothness)
        terms = [2**k * math.comb(n, k) / math.perm(2 * n, k) for k in range(n + 1)]
        return np.polynomial.polynomial.polyval(r, terms) * np.exp(-r)
    from scipy.special import kv

    with np.errstate(all="ignore"):
        value = 2 * (r / 2) ** smoothness * kv(smoothness, r) / math.gamma(smoothness)
    return np.where((r < 1) & ~(np.isfinite(value) & (value > 0)), 1.0, np.minimum(value, 1.0))


@lru_cache(maxsize=4096)
def practical_range(name: str, smoothness: float) -> float:
    """The r at which the correlation has fallen to 0.05, or to zero if the family is compact."""
    from scipy.optimize import brentq

    found = FAMILIES[name]
    if found.compact:
        return 1.0
    return brentq(
        lambda r: found.correlation(np.array(r), smoothness) - 0.05, 1e-6, 1e3, xtol=1e-13
    )
