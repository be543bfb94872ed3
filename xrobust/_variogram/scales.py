"""Semivariances from the differences of one lag."""

import numpy as np

from .._kernels.order import select_difference

_QN_CONSISTENCY = 2.21914
#: Finite-sample factors of Qn for n = 2 to 12, as in the R package robustbase.
_QN_SMALL = (
    0.399356,
    0.99365,
    0.51321,
    0.84401,
    0.6122,
    0.85877,
    0.66993,
    0.87344,
    0.72014,
    0.88906,
    0.75743,
)


def qn(values: np.ndarray) -> float:
    """The scale Qn of Rousseeuw and Croux (1993). Sorts `values` in place.

    >>> round(qn(np.array([1.0, 2.0, 4.0, 8.0, 1000.0])), 4)
    5.6189
    """
    n = values.size
    if n < 2:
        return np.nan
    values.sort()
    half = n // 2 + 1
    scale = _QN_CONSISTENCY * select_difference(values, half * (half - 1) // 2)
    if n <= 12:
        return scale * _QN_SMALL[n - 2]
    if n % 2:
        return scale / (1 + (1.60188 + (-2.1284 - 5.172 / n) / n) / n)
    return scale / (1 + (3.67561 + (1.9654 + (6.987 - 77 / n) / n) / n) / n)


def genton(differences: np.ndarray) -> float:
    """Half the squared Qn of signed differences (Genton, 1998)."""
    scale = qn(differences)
    return 0.5 * scale * scale


def dowd(differences: np.ndarray) -> float:
    """1.099 times the squared median of absolute differences (Dowd, 1984)."""
    middle = (
        float(np.median(np.abs(differences), overwrite_input=True)) if differences.size else np.nan
    )
    return 1.099 * middle * middle


def matheron(squares: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Half the mean squared difference."""
    with np.errstate(invalid="ignore"):
        return squares / (2 * pairs)


def cressie(roots: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The fourth power of the mean root difference, made unbiased (Cressie and Hawkins, 1980)."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return 0.5 * (roots / pairs) ** 4 / (0.457 + 0.494 / pairs)
