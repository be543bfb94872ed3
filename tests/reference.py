"""Plain, slow versions of the estimators, written from their definitions."""

import itertools

import numpy as np
from scipy import linalg, optimize, special, stats

NORMAL_MAD = stats.norm.ppf(0.75)
QN_SMALL = [0.399356, 0.99365, 0.51321, 0.84401, 0.6122, 0.85877]
QN_SMALL += [0.66993, 0.87344, 0.72014, 0.88906, 0.75743]


def pair_gaps(x):
    return np.sort(np.abs(np.subtract.outer(x, x))[np.triu_indices(len(x), 1)])


def qn(x):
    n = len(x)
    if n < 2:
        return np.nan
    half = n // 2 + 1
    scale = 2.21914 * pair_gaps(x)[half * (half - 1) // 2 - 1]
    if n <= 12:
        return scale * QN_SMALL[n - 2]
    terms = [1, 1.60188, -2.1284, -5.172] if n % 2 else [1, 3.67561, 1.9654, 6.987, -77]
    return scale / np.polynomial.polynomial.polyval(1 / n, terms)


def semivariance(estimator, differences):
    d = differences[np.isfinite(differences)]
    if d.size == 0:
        return np.nan
    if estimator == "matheron":
        return np.mean(d**2) / 2
    if estimator == "cressie":
        return np.mean(np.sqrt(np.abs(d))) ** 4 / (0.457 + 0.494 / d.size) / 2
    if estimator == "dowd":
        return 2.198 * np.median(np.abs(d)) ** 2 / 2
    return qn(d) ** 2 / 2


def grid_differences(z, dx, dy):
    """z(s) - z(s + (dx, dy)) for an array (..., y, x), with dx >= 0."""
    ny, nx = z.shape[-2:]
    first = z[..., max(0, -dy) : ny - max(0, dy), : nx - dx]
    return first - z[..., max(0, dy) : ny - max(0, -dy), dx:]


def grid_vectors(z, offset, steps):
    """The complete rows (z(s), z(s + step * offset), ...) of a 2-D array, and their anchors."""
    rows, anchors = [], []
    for j, i in np.ndindex(z.shape):
        cells = [(j + step * offset[1], i + step * offset[0]) for step in (0, *steps)]
        if all(0 <= b < z.shape[0] and 0 <= a < z.shape[1] for b, a in cells):
            row = [z[cell] for cell in cells]
            if np.isfinite(row).all():
                rows.append(row)
                anchors.append((i, j))
    return np.array(rows), np.array(anchors)


def numpy_matheron(z, offsets, lags):
    return np.array(
        [
            [np.nanmean(grid_differences(z, dx * k, dy * k) ** 2) / 2 for k in range(1, lags + 1)]
            for dx, dy in offsets
        ]
    )


def station_pairs(x, y, z, lo, hi, azimuth=None, tolerance=None):
    """The signed differences and the distances of one bin."""
    i, j = np.triu_indices(len(x), 1)
    east, north = x[j] - x[i], y[j] - y[i]
    distance, differences = np.hypot(east, north), z[i] - z[j]
    keep = (distance > lo) & (distance <= hi) & np.isfinite(differences)
    if azimuth is None:
        sign = np.where(east != 0, np.sign(east), np.sign(north))
    else:
        angle = np.degrees(np.arctan2(east, north)) - azimuth
        keep &= np.abs((angle + 90) % 180 - 90) <= tolerance
        sign = np.sign(np.cos(np.radians(angle)))
    return (sign * differences)[keep], distance[keep]


def consistency(p, share):
    return share / stats.chi2.cdf(stats.chi2.ppf(share, p), p + 2)


def exhaustive_mcd(rows):
    """The raw and the reweighted MCD, by trying every subset."""
    n, p = rows.shape
    half = (n + p + 1) // 2
    subsets = rows[list(itertools.combinations(range(n), half))]
    centred = subsets - subsets.mean(axis=1, keepdims=True)
    covs = centred.transpose(0, 2, 1) @ centred / (half - 1)
    best = np.argmin(np.linalg.det(covs))
    raw = covs[best] * consistency(p, half / n)
    away = rows - subsets[best].mean(axis=0)
    kept = np.sum(away @ np.linalg.inv(raw) * away, axis=1) <= stats.chi2.ppf(0.975, p)
    return raw, np.atleast_2d(np.cov(rows[kept].T)) * consistency(p, 0.975), kept.mean()


def correlation(family, r, smoothness=None):
    if family == "matern":
        with np.errstate(invalid="ignore", over="ignore"):
            value = r**smoothness * special.kv(smoothness, r) / 2 ** (smoothness - 1)
        return np.where(r == 0, 1.0, value / special.gamma(smoothness))
    if family == "spherical":
        return np.where(r < 1, 1 - 1.5 * r + 0.5 * r**3, 0.0)
    return np.exp(-(r ** {"exponential": 1, "gaussian": 2}[family]))


def krige(covariance, nugget, sites, values, design, target, target_design):
    """The mean and the field's variance at one target, from the bordered system."""
    terms = design.shape[1]
    offsets = sites[:, None] - sites
    inner = covariance(offsets[..., 0], offsets[..., 1]) + nugget * np.eye(len(sites))
    system = np.block([[inner, design], [design.T, np.zeros((terms, terms))]])
    right = np.append(covariance(*(sites - target).T), target_design)
    solution = np.linalg.solve(system, right)
    return solution[: len(sites)] @ values, covariance(0.0, 0.0) - solution @ right


def copula_correlation(first, second, copula, dependence, u, v):
    """E cos(u ω₁ + v ω₂) by quasi-Monte Carlo, for two SciPy distributions of frequency."""
    a, w = stats.qmc.Sobol(2, seed=0).random(2**17).T
    if copula == "normal":
        b = stats.norm.cdf(
            dependence * stats.norm.ppf(a) + np.sqrt(1 - dependence**2) * stats.norm.ppf(w)
        )
    elif copula == "fgm":
        k = dependence * (1 - 2 * a)
        b = 2 * w / (1 + k + np.sqrt((1 + k) ** 2 - 4 * k * w))
    else:
        b = (
            -np.log1p(w * np.expm1(-dependence) / (w + (1 - w) * np.exp(-dependence * a)))
            / dependence
        )
    return np.cos(np.outer(u, first.ppf(a)) + np.outer(v, second.ppf(b))).mean(axis=1)


def mad_covariance(residuals, bins):
    def squared_mad(values):
        return (np.median(np.abs(values - np.median(values))) / NORMAL_MAD) ** 2

    groups = [residuals[bins == number] for number in range(bins.max() + 1)]
    found = np.diag([squared_mad(group) for group in groups])
    for i, j in itertools.combinations(range(len(groups)), 2):
        sums, gaps = np.add.outer(groups[i], groups[j]), np.subtract.outer(groups[i], groups[j])
        found[i, j] = found[j, i] = (squared_mad(sums) - squared_mad(gaps)) / 4
    return found


def log_densities(values, distances, variance, length, smoothness, nugget=0.0):
    """The Gaussian log-density of what each row has, under a Matérn covariance."""
    matrix = variance * correlation("matern", distances / length, smoothness) + nugget * np.eye(
        len(distances)
    )
    found = []
    for rows in [values] if np.isfinite(values).all() else values[:, None]:
        seen = np.isfinite(rows[0])
        factor = linalg.cholesky(matrix[np.ix_(seen, seen)], lower=True)
        squares = np.sum(linalg.solve_triangular(factor, rows[:, seen].T, lower=True) ** 2, axis=0)
        found.append(
            -squares / 2 - np.log(factor.diagonal()).sum() - seen.sum() * np.log(2 * np.pi) / 2
        )
    return np.concatenate(found)


def maximum_lq(values, distances, q, start, tolerance=1e-7):
    """Variance, range, smoothness and perhaps the nugget, by a search with no derivatives."""

    def loss(logs):
        found = log_densities(values, distances, *np.exp(logs))
        return -found.mean() if q == 1 else -special.logsumexp((1 - q) * found) / (1 - q)

    simplex = np.log(start) + 0.3 * np.eye(len(start) + 1, len(start), -1)
    options = {"xatol": tolerance, "fatol": tolerance, "maxiter": 5000, "initial_simplex": simplex}
    return np.exp(optimize.minimize(loss, np.log(start), method="Nelder-Mead", options=options).x)


def box_statistics(x, y, values, delta, centre=np.median, window=0):
    """The centre, interquartile range and count around each site, for values (step, site)."""
    found = np.full((3, *values.shape), np.nan)
    for step, i in np.ndindex(values.shape):
        inside = (x > x[i] - delta) & (x <= x[i] + delta) & (y > y[i] - delta) & (y <= y[i] + delta)
        box = values[max(step - window, 0) : step + window + 1, inside]
        box = box[np.isfinite(box)]
        found[2, step, i] = box.size
        if box.size >= 3:
            found[:2, step, i] = centre(box), np.subtract(*np.percentile(box, [75, 25]))
    return found


def merged_regions(count, ends, jumps, limit):
    """Each site's label, when in every round each region joins its gentlest neighbour."""
    label = np.arange(count)
    while True:
        boundaries = {}
        for pair, jump in zip(np.sort(label[ends]).tolist(), jumps, strict=True):
            if pair[0] != pair[1]:
                boundaries.setdefault(tuple(pair), []).append(jump)
        gentle = sorted((np.mean(j), pair) for pair, j in boundaries.items() if np.mean(j) < limit)
        if not gentle:
            return label
        for pair in {next((p for _, p in gentle if r in p), None) for r in set(label)} - {None}:
            low, high = sorted(label[list(pair)])
            label[label == high] = low
