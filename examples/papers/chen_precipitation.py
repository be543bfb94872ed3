"""Section 4 of Chen, Chowdhury and Genton, "Robust maximum Lq-likelihood covariance estimation for
replicated spatial data", on Colorado's part of the same archive: each month of the year on its own.

    python examples/papers/chen_precipitation.py [MONTHS]

As in the paper each year is centred. Unlike there, stations with gaps are kept, and a nugget is
fitted. Writes January's diagnostics to chen_precipitation.png.
"""

import sys

import xarray as xr

import xrobust

MONTHS = int(sys.argv[1]) if sys.argv[1:] else 12
rain = xrobust.sample("colorado")["precip"]
cube = rain.assign_coords(year=rain.time.dt.year, month=rain.time.dt.month)
cube = cube.set_index(time=["year", "month"]).unstack("time").isel(month=slice(MONTHS))

robust, plain = (
    cube.robust.mlqe("year", q=q, center="replicate", nugget=True) for q in ("auto", 1)
)
table = xr.Dataset({"q": robust.q, "effective": robust.effective_replicates})
for name, unit in (("variance", 1), ("nugget", 1), ("range", 1000), ("smoothness", 1)):
    table[name], table[f"ML {name}"] = robust[name] / unit, plain[name] / unit
table["outlying"], table["least weight"] = robust.outlying.sum("year"), robust.weight.idxmin("year")
print("Variances in cm², ranges in km")
print(table.reset_coords(drop=True).to_pandas().round(4).to_string())
robust.sel(month=1).robust.plot().savefig("chen_precipitation.png", dpi=100)
