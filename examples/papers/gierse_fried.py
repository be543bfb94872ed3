"""Blocks against isolated outliers: Sections 4.4 and 4.5 of Gierse and Fried, "Nonparametric
directional variogram estimation in the presence of outlier blocks".

    python examples/papers/gierse_fried.py [REPLICATES]

Prints the bias and the root mean squared error of 2γ, as the paper does, and writes
gierse_fried.png.
"""

import math
import sys

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xrobust  # noqa: F401

REPLICATES = int(sys.argv[1]) if sys.argv[1:] else 300
SIDE, SHARES = 15, [0.0, 0.05, 0.15, 0.25]
rng = np.random.default_rng(0)


def true_gamma(dx, dy):
    """Spherical with range 5 and variance 1, turned by 3π/8 and stretched by √2."""
    cos, sin = np.cos(3 * np.pi / 8), np.sin(3 * np.pi / 8)
    r = np.minimum(np.hypot(cos * dx + sin * dy, (cos * dy - sin * dx) / np.sqrt(2)) / 5, 1)
    return 1.5 * r - 0.5 * r**3


row, column = np.divmod(np.arange(SIDE**2), SIDE)
factor = np.linalg.cholesky(1 - true_gamma(column[:, None] - column, row[:, None] - row))


def field(pattern, share):
    """A Gaussian field in which a share of the cells is replaced by N(3, 1)."""
    z = factor @ rng.normal(size=SIDE**2)
    if pattern == "block":
        dx, dy = column - rng.integers(SIDE), row - rng.integers(SIDE)
        order = np.lexsort((np.hypot(dx, dy), np.maximum(abs(dx), abs(dy))))
    else:
        order = rng.permutation(SIDE**2)
    bad = order[: math.ceil(share * SIDE**2)]
    z[bad] = rng.normal(3, 1, bad.size)
    return z.reshape(SIDE, SIDE)


patterns = ["block", "isolated"]
fields = xr.DataArray(
    [[[field(p, s) for _ in range(REPLICATES)] for s in SHARES] for p in patterns],
    {"pattern": patterns, "share": SHARES},
    ("pattern", "share", "replicate", "y", "x"),
)
found = fields.robust.variogram(
    estimator=["matheron", "genton", "mcd_diff", "mcd_org"],
    lags=7,
    directions="E-W",
    correction="simulated",
).squeeze("direction", drop=True)

error = 2 * (found.gamma - true_gamma(found.lag, 0))
scores = xr.Dataset({"bias": error.mean("replicate"), "rmse": (error**2).mean("replicate") ** 0.5})
table = scores.sel(lag=4).reset_coords(drop=True).to_dataframe().unstack("estimator", sort=False)
print("Errors of 2γ at the fourth lag east", table.round(2).to_string(), sep="\n")

scores.bias.sel(share=SHARES[1:]).plot.line(x="lag", row="pattern", col="share", marker="o", ms=4)
plt.savefig("gierse_fried.png", dpi=100)
