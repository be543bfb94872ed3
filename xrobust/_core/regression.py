"""Medians, and linear regression that resists outliers, clustered ones included."""

import numpy as np

#: The standard deviation of a normal variable over its median absolute deviation.
MAD_TO_SD = 1.482602218505602
_BISQUARE = 4.685  # 95% efficiency at the normal
_STARTS = 40
_SEARCH_ROWS = 500


def medians(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The medians of what is not NaN, or NaN where all is. On short rows, sorting is the quickest way.

    >>> medians(np.array([[4.0, 1.0, 2.0], [np.nan, 1.0, 2.0]]))
    array([2. , 1.5])
    """
    ordered = np.moveaxis(np.sort(values, axis), axis, -1)
    count = ordered.shape[-1]
    if not np.isnan(ordered[..., -1]).any():
        return (ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2
    counts = count - np.isnan(ordered).sum(axis=-1)
    middle = np.stack([counts // 2, np.maximum(counts - 1, 0) // 2], axis=-1)
    return np.take_along_axis(ordered, middle, -1).sum(axis=-1) / 2


def robust_regression(design: np.ndarray, values: np.ndarray, seed: int) -> np.ndarray:
    """Coefficients by least trimmed squares, refined with Tukey's bisquare at a fixed scale.

    The trimmed start ignores up to half of the rows wherever they lie, which an L1 start does not
    do for a block in a corner. Column 0 is the intercept. Collinear columns are allowed.
    """
    centre = np.median(design, axis=0)
    centre[0] = 0.0
    spread = np.abs(design - centre).mean(axis=0)
    spread[spread == 0] = 1.0
    level = np.median(values)
    design, values = (design - centre) / spread, values - level
    beta = _trimmed_start(design, values, np.random.default_rng(seed))
    n, terms = design.shape
    scale = MAD_TO_SD * np.median(np.abs(values - design @ beta)) * (1 + 5 / max(n - terms, 1))
    for _ in range(50 if scale > 0 else 0):
        ratio = np.minimum(np.abs(values - design @ beta) / (_BISQUARE * scale), 1.0)
        before, beta = beta, weighted_least_squares(design, values, (1 - ratio**2) ** 2)
        if np.abs(beta - before).max() <= 1e-7 * scale:
            break
    beta = beta / spread
    beta[0] += level - beta @ centre
    return beta


def _trimmed_start(design: np.ndarray, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    terms = design.shape[1]
    rows = rng.permutation(values.size)[: max(_SEARCH_ROWS, 20 * terms)]
    design, values = design[rows], values[rows]
    half = min((values.size + terms + 1) // 2, values.size)
    weights = rng.permuted(np.tile(np.arange(values.size) <= terms, (_STARTS, 1)), axis=1)
    weights[0] = np.abs(values) <= np.median(np.abs(values))
    for step in range(8):
        betas = weighted_least_squares(design, values, weights)
        sizes = np.abs(values - betas @ design.T)
        smallest = np.partition(sizes, half - 1, axis=1)[:, :half]
        best = np.argsort(np.hypot.reduce(smallest, axis=1), kind="stable")[: 5 if step else None]
        weights = (sizes <= smallest[:, -1:])[best]
    return betas[best[0]]


def weighted_least_squares(
    design: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The coefficients of one regression or of a stack. Column 0 is the intercept."""
    weighted = np.swapaxes(design, -1, -2) * weights[..., None, :]
    gram = weighted @ design
    gram += 1e-13 * gram[..., :1, :1] * np.eye(design.shape[-1])
    return np.linalg.solve(gram, weighted @ values[..., None])[..., 0]


def orthonormalising(design: np.ndarray, covariates: int) -> np.ndarray | None:
    """A matrix that turns the design into orthogonal columns of mean square one, the first constant.

    Terms of position that repeat earlier ones, as on a transect, are dropped. None if one of the
    last `covariates` columns does.
    """
    n, terms = design.shape
    centring = np.eye(terms)
    centring[0, 1:] = -design[:, 1:].mean(axis=0)
    r = _upper(design @ centring) / np.sqrt(n)
    scale = np.sqrt(np.mean(design**2, axis=0))
    kept: list[int] = []
    for term in range(terms):
        new = abs(_upper(r[:, [*kept, term]])[-1, -1])
        if new > max(1e-6 * np.linalg.norm(r[:, term]), 1e-12 * scale[term]):
            kept.append(term)
        elif term >= terms - covariates:
            return None
    upper = _upper(r[:, kept])
    return centring[:, kept] @ np.linalg.inv(upper * np.sign(upper.diagonal())[:, None])


def _upper(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))
