"""The design of Lizarazo Osorio and Fonseca: a 10 x 10 square, variance 2, range 2 and nugget 0.5."""

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from ..fields import detection, rmse


def survey(seed, sites=100, raised=7, new=300):
    """Observed sites, of which the first `raised` are 6 to 12 too high, and the true field at new sites."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 10, (sites + new, 2))
    values = 5 + np.linalg.cholesky(2 * np.exp(-cdist(places, places) / 2)) @ rng.normal(
        size=len(places)
    )
    values[:sites] += np.sqrt(0.5) * rng.normal(size=sites)
    values[:raised] += rng.uniform(6, 12, raised)
    both = xr.DataArray(
        values,
        {"x": ("site", places[:, 0]), "y": ("site", places[:, 1])},
        "site",
        "z",
        {"units": "K"},
    )
    return both[:sites], both[sites:]


def new_site_error(fit, truth):
    return rmse(fit.robust.predict(truth).prediction, truth)


def found_outliers(fit, raised=7):
    """The area under the ROC curve, and precision and recall at a probability of a half."""
    probability = fit.outlier_probability.values
    bad, flagged = np.arange(probability.size) < raised, probability > 0.5
    return (
        detection(-probability, bad)[0],
        flagged[bad].sum() / max(flagged.sum(), 1),
        flagged[bad].mean(),
    )
