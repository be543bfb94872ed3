"""The three noise models of Chakraborty (2019), "Contributions to Spatial Statistics and Big Data
Analytics", Section 2.4, mapped with and without reference stations.

    python examples/papers/chakraborty_veracity.py [REPLICATES]

There are 500 crowdsourced sites on a 10 x 10 square, and 100 reference stations on a square twice
as wide. The trend is linear, without the thesis's altitude.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import xrobust

REPLICATES = int(sys.argv[1]) if sys.argv[1:] else 10
#: The additive noise's deviation, the multiplicative noise's beta parameter, and the share that is good.
MODELS = {"a": (5, 2, 0.95), "b": (50, 0.5, 0.9), "c": (100, 0.05, 0.8)}
warnings.filterwarnings("ignore", ".*does not level off")
rng = np.random.default_rng(0)
places = np.hstack([rng.uniform(0, 10, (2, 900)), rng.uniform(-5, 15, (2, 100))])
sites = xr.Dataset(coords={"x": ("station", places[0]), "y": ("station", places[1])})
field = xrobust.covariance("matern", variance=6, range=0.5, smoothness=3)
truth = xrobust.simulate(field, sites, replicates=REPLICATES) + 55 + 1.5 * sites.x - sites.y
clean, new, trusted = truth[:, :500], truth[:, 500:900], truth[:, 900:]


def standard(data):
    model = data.robust.variogram(estimator="matheron", trend="linear").robust.fit("matern")
    return data.robust.krige(model, new, trend="linear", robust=False)


table = {}
for name, (additive, beta, good) in MODELS.items():
    noisy = 2 * rng.beta(beta, beta, clean.shape) * clean + additive * rng.normal(size=clean.shape)
    data = clean.where(rng.random(clean.shape) < good, noisy)
    maps = {
        "standard kriging": standard(data),
        "the reference alone": standard(trusted),
        "veracity": data.robust.veracity_fit().robust.predict(new),
        "veracity, with the reference": data.robust.veracity_fit(reference=trusted).robust.predict(
            new
        ),
        "veracity, unscreened as in the thesis": data.robust.veracity_fit(
            robust=False
        ).robust.predict(new),
    }
    errors = {
        key: ((found.prediction - new) ** 2).mean("station") ** 0.5 for key, found in maps.items()
    }
    table[name] = {key: error.median().item() for key, error in errors.items()}
print("Median RMSE at new sites, by noise model", pd.DataFrame(table).round(2), sep="\n")
