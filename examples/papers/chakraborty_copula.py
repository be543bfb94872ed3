"""Tables 4.1 and 4.2 of Chakraborty (2019), "Contributions to Spatial Statistics and Big Data
Analytics": the errors of copula fits on ever larger grids.

    python examples/papers/chakraborty_copula.py [REPLICATES]

The thesis compares with a geometric Matérn fitted by maximum likelihood. Here both models are
fitted to the same variogram by least squares.
"""

import math
import sys
import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import xrobust

REPLICATES = int(sys.argv[1]) if sys.argv[1:] else 50
#: Cells a side, the length of the side, and the number of directions.
DESIGNS = [(22, 8, 4), (31, 10, 8), (70, 13, 12), (100, 23, 16)]
OFFSETS = [(dx, dy) for dx in range(4) for dy in range(-3, 4) if math.gcd(dx, dy) == 1]
OFFSETS = sorted((o for o in OFFSETS if o > (0, 0)), key=lambda o: math.hypot(*o))
warnings.filterwarnings("ignore", ".*does not level off")  # common on fields of two ranges a side


def truth(first, dependence):
    along_x, along_y = xrobust.covariance(first, range=2), xrobust.covariance("gaussian", range=4)
    return xrobust.copula_covariance(along_x, along_y, dependence=dependence, variance=3)


def variograms(model, cells, side, directions):
    axis = np.linspace(0, side, cells)
    fields = xrobust.simulate(
        model, xr.Dataset(coords={"y": axis, "x": axis}), replicates=REPLICATES
    )
    options = {"estimator": "matheron", "max_distance": min(side / 2, 7), "lags": 20}
    return fields.robust.variogram(directions=OFFSETS[:directions], **options)


def timed_fit(variogram, model, **options):
    """The fits, and the seconds that one takes alone."""
    fits = variogram.robust.fit(model, nugget=0, **options)
    start = time.perf_counter()
    variogram.isel(replicate=0).robust.fit(model, nugget=0, **options)
    return fits, time.perf_counter() - start


rows, model = [], truth("exponential", 0.5)
for design in DESIGNS:
    found = variograms(model, *design)
    fits, seconds = timed_fit(
        found, ["exponential", "gaussian"], anisotropy="copula", azimuths=(90, 0)
    )
    right = (fits["model"] == "exponential") & (fits.second_model == "gaussian")
    squares = {
        name: (fits[name] - model[name]) ** 2
        for name in ("range", "second_range", "dependence", "variance")
    }
    errors = {
        name: f"{s.mean().item():.3g} ({s.median().item():.2g})" for name, s in squares.items()
    }
    rows.append(
        {
            "n": design[0] ** 2,
            "L": design[2],
            **errors,
            "families right": right.mean().item(),
            "s a fit": seconds,
        }
    )
print("Table 4.1: mean (median) squared errors, exponential-Gaussian model")
print(pd.DataFrame(rows).round(2).to_string(index=False))

rows, model = [], truth("spherical", -0.7)
dx, dy = np.meshgrid(np.linspace(-6, 6, 31), np.linspace(0, 6, 16))
for design in DESIGNS[:3]:
    found, row = variograms(model, *design), {"n": design[0] ** 2}
    for kind, families in (("copula", ["spherical", "gaussian"]), ("geometric", "matern")):
        fits, row[f"s, {kind}"] = timed_fit(found, families, anisotropy=kind)
        gap = ((fits.robust.covariance(dx, dy) - model.robust.covariance(dx, dy)) ** 2).mean(
            ["dim_0", "dim_1"]
        )
        row[kind] = f"{gap.mean().item():.3g} ({gap.median().item():.2g})"
    rows.append(row)
print("\nTable 4.2: mean (median) squared distance from the spherical-Gaussian covariance")
print(pd.DataFrame(rows).round(2).to_string(index=False))
