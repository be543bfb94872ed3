"""Are the private rain gauges with low veracity scores those that disagree with the radar?

    python examples/amsterdam_gauges.py [FOLDER]

FOLDER (default $XROBUST_DATA) holds amsterdam_rain_crowd.nc and amsterdam_rain_radar.nc, of de Vos
et al. (2019), KNMI and OpenSense, under CC BY 4.0. The radar plays no part in the scores.
"""

import os
import sys
from pathlib import Path

import xarray as xr
from scipy import stats

import xrobust

folder = Path(sys.argv[1] if sys.argv[1:] else os.environ.get("XROBUST_DATA", "data"))
if not (folder / "amsterdam_rain_crowd.nc").exists():
    sys.exit(__doc__)


def daily(name, steps):
    """Totals of the days on which nine in ten of the steps were reported."""
    rain = xrobust.open(folder / name).rainfall.load()
    return rain.resample(time="1D", closed="right").sum(min_count=int(0.9 * steps))


gauges = daily("amsterdam_rain_crowd.nc", 288)
radar = daily("amsterdam_rain_radar.nc", 24).rename(id="cell")
wet = radar.time[radar.mean("cell") > 1]
gauges, radar = (
    rain.sel(time=wet[wet.isin(gauges.dropna("time", thresh=30).time)]) for rain in (gauges, radar)
)

score = gauges.robust.veracity().score
at_gauges = radar.robust.krige(
    xrobust.covariance("exponential", range=10_000), gauges, robust=False
)
miss = (abs(gauges - at_gauges.prediction) / (1 + at_gauges.prediction)).where(score.notnull())

print(f"{score.count().item():,} daily totals on {score.sizes['time']} wet days")
by_score = miss.groupby_bins(score, [0, 0.1, 0.3, 0.6, 1], include_lowest=True)
table = xr.Dataset(
    {"totals": by_score.count(), "median |gauge - radar| / (1 mm + radar)": by_score.median()}
)
print(table.reset_coords(drop=True).to_pandas().round(2))
each = (
    xr.Dataset({"score": score, "miss": miss})
    .where(score.count("time") >= 10)
    .mean("time")
    .dropna("id")
)
worst = [set(each.sortby(order).id.values[:10]) for order in (each.score, -each.miss)]
rank = stats.spearmanr(each.score, each.miss).statistic
print(
    f"Over {each.sizes['id']} gauges, mean score and mean disagreement have rank correlation {rank:.2f}."
)
print(f"{len(worst[0] & worst[1])} of the 10 lowest scorers are among the 10 that disagree most.")
