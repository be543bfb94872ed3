"""The two simulations of Jelsema, Paul and McKean, "Robust estimation of reduced rank models to
large spatial datasets", for all four methods, and again with a signal that matters.

    python examples/papers/jelsema_frk.py [REPLICATES [SITES]]

The paper's field has a variance of about 0.001 against a noise of 1. It scores CRPS on the noisy
values in a central square. RMSE against the true field is added, in the square and at the data.
"""

import sys

import numpy as np
import pandas as pd
import xarray as xr
from scipy import spatial, special, stats

import xrobust  # noqa: F401

REPLICATES = int(sys.argv[1]) if sys.argv[1:] else 3
SITES = int(sys.argv[2]) if sys.argv[2:] else 10_000
rng = np.random.default_rng(0)
knots = np.stack(np.meshgrid(*[np.linspace(0, 100, 35)] * 2), -1).reshape(-1, 2)
apart = spatial.distance.cdist(knots, knots)
#: Each signal's covariance V on the knots, and each noise as a draw and its mean.
SIGNALS = {
    "the paper's": stats.invwishart.rvs(2 * len(knots) + 2, np.exp(-apart), random_state=rng),
    "real": np.exp(-apart / 15),
}
NOISES = {
    "normal": (lambda: rng.normal(size=SITES), 0),
    "10% N(0, 100)": (lambda: rng.normal(size=SITES) * np.where(rng.random(SITES) < 0.1, 10, 1), 0),
    "20% N(0, 100)": (lambda: rng.normal(size=SITES) * np.where(rng.random(SITES) < 0.2, 10, 1), 0),
    "exponential, rate 0.25": (lambda: rng.exponential(4, SITES), 4),
}
BINNED = {"knots": min(100, SITES // 40)}
METHODS = {
    "moments": BINNED,
    "mad_l1": BINNED,
    "gaussian": {"basis": SITES // 2},
    "student": {"basis": SITES // 2},
}


def crps(error, stderr):
    z = error / stderr
    return stderr * (z * special.erf(z / np.sqrt(2)) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))


sites = rng.uniform(0, 100, (SITES, 2))
held = xr.DataArray((np.abs(sites - 50) < 10).all(axis=1), dims="station")
basis = np.maximum(1 - (spatial.distance.cdist(sites, knots) / (1.5 * 100 / 34)) ** 2, 0) ** 2
coords = {"x": ("station", sites[:, 0]), "y": ("station", sites[:, 1])}
rows = []
for signal, v in SIGNALS.items():
    fields = (basis @ np.linalg.cholesky(v) @ rng.normal(size=(len(v), REPLICATES))).T
    truth = xr.DataArray(1 + sites @ [0.01, 0.05] + fields, coords, ("replicate", "station"))
    for noise, (draw, mean) in NOISES.items():
        data = truth + np.array([draw() for _ in range(REPLICATES)])
        for method, options in METHODS.items():
            fit = data.where(~held).robust.frk(method, **options)
            squares = (fit.prediction - truth - mean) ** 2
            scores = {
                "CRPS, square": crps(fit.prediction - data, fit.stderr).where(held).mean("station"),
                "RMSE, square": squares.where(held).mean("station") ** 0.5,
                "RMSE, data": squares.where(~held).mean("station") ** 0.5,
            }
            medians = {name: score.median().item() for name, score in scores.items()}
            rows.append({"signal": signal, "noise": noise, "method": method, **medians})
print("Medians over the replicates")
print(pd.DataFrame(rows).set_index(["signal", "noise", "method"]).round(3).to_string())
