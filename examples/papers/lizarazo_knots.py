"""The comparison of knot designs in Lizarazo Osorio and Fonseca, "Robust predictive process
approximation of spatial fields": 100 sites with two covariates, of which seven are raised by 6 to 12.

    python examples/papers/lizarazo_knots.py [DATA_SETS [DRAWS]]

The paper has 100 data sets. As there, estimates are compared with those that have a knot at every
site, and its proposals split the knots between the two processes. Writes lizarazo_knots.png.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xrobust

SETS = int(sys.argv[1]) if sys.argv[1:] else 5
DRAWS = int(sys.argv[2]) if sys.argv[2:] else 300
DESIGNS = {
    "random": ("random", "same"),
    "Finley": ("greedy", "same"),
    "close pairs": ("close_pairs", "same"),
    "infill": ("infill", "same"),
    "proposal 1": ("random", "separate"),
    "proposal 2": ("random", "high_variance"),
    "proposal 3": ("random", "extreme_variance"),
}
PARAMETERS = ["variance", "range", "nugget"]
warnings.filterwarnings(
    "ignore", ".*not_converged"
)  # the chains are short, and only medians are used

rng = np.random.default_rng(0)
columns = {"x": rng.uniform(0, 10, 400), "y": rng.uniform(0, 10, 400)}
columns |= {"x1": rng.normal(3, 1, 400), "x2": rng.normal(10, 2, 400)}
sites = xr.Dataset(coords={name: ("station", values) for name, values in columns.items()})
model = xrobust.covariance("exponential", variance=2, range=2)
truth = xrobust.simulate(model, sites, replicates=SETS) + 5 * sites.x1 + 3 * sites.x2
truth = truth.rename(replicate="set").transpose("set", "station")
data, truth = truth[:, :100] + rng.normal(0, 0.5**0.5, (SETS, 100)), truth[:, 100:]
data[:, :7] += rng.uniform(6, 12, (SETS, 7))


def fit(knots, design, mixing_design):
    counts = (
        {"knots": knots}
        if mixing_design == "same"
        else {"knots": knots // 2, "mixing_knots": knots // 2}
    )
    options = {"covariates": ["x1", "x2"], "chains": 1, "draws": DRAWS, "warmup": DRAWS // 2}
    return data.robust.predictive_process(
        design=design, mixing_design=mixing_design, **counts, **options
    )


def log_medians(result):
    return np.log(result[PARAMETERS].median(["chain", "draw"]))


full, rows = log_medians(fit(100, "random", "same")), {}
for knots in (20, 40, 60):
    for name, design in DESIGNS.items():
        result = fit(knots, *design)
        errors, flagged = (log_medians(result) - full) ** 2, result.outlier_probability.values > 0.5
        rows[knots, name] = {
            **{f"MSE of log {key}": float(errors[key].mean()) for key in PARAMETERS},
            "RMSE at new sites": float(
                ((result.robust.predict(truth).prediction - truth) ** 2).mean()
            )
            ** 0.5,
            "precision": flagged[:, :7].sum() / max(flagged.sum(), 1),
            "recall": flagged[:, :7].mean(),
        }
table = pd.DataFrame(rows).T.rename_axis(["knots", "design"])
print(table.round(3).to_string())
figure, axes = plt.subplots(2, 3, figsize=(12, 7), sharex=True, layout="constrained")
for axis, name in zip(axes.flat, table, strict=True):
    table[name].unstack()[list(DESIGNS)].plot(ax=axis, title=name, marker="o", legend=False)
figure.legend(axis.lines, DESIGNS, loc="outside right upper")
figure.savefig("lizarazo_knots.png", dpi=100)
