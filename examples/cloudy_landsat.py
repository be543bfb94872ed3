"""Variograms of a Landsat 8 scene with real clouds, with and without its cloud mask.

    python examples/cloudy_landsat.py [FOLDER]

FOLDER (default $XROBUST_DATA) holds landsat8_cloudy_red.tif and landsat8_cloudy_qa.tif: a USGS
scene from the repository sat-utils/sat-testdata. Writes cloudy_landsat.png.
"""

import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import xrobust

folder = Path(sys.argv[1] if sys.argv[1:] else os.environ.get("XROBUST_DATA", "data"))
if not (folder / "landsat8_cloudy_red.tif").exists():
    sys.exit(__doc__)
red = xrobust.open(folder / "landsat8_cloudy_red.tif").band_data
quality = xrobust.open(folder / "landsat8_cloudy_qa.tif").band_data
cloud = quality.astype(int) >> 14 >= 2  # 3 is cloud, 2 is maybe

scenes = xr.concat([red, red.where(~cloud)], xr.Variable("pixels", ["all", "clear"]))
found = scenes.robust.variogram(estimator=["matheron", "genton", "mcd_diff", "mcd_org"], lags=7)

gamma = found.gamma.mean("direction")
summary = xr.Dataset(
    {
        "all / clear": gamma.sel(pixels="all") / gamma.sel(pixels="clear"),
        "clear / Matheron's clear": (gamma / gamma.sel(estimator="matheron")).sel(
            pixels="clear", drop=True
        ),
        "vectors kept, all": found.inlier_fraction.sel(pixels="all", drop=True).mean("direction"),
    }
).mean("lag")
print(f"{cloud.mean().item():.0%} of the scene is cloud. Means over directions and lags:")
print(summary.reset_coords(drop=True).to_pandas().round(2))

figure, (image, curves) = plt.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
red.plot.imshow(ax=image, cmap="gray", robust=True, add_colorbar=False)
image.set(title="Red band", aspect="equal", xticks=[], yticks=[], xlabel="", ylabel="")
east = found.sel(direction="E-W")
for index, name in enumerate(east.estimator.values):
    for pixels, style in (("all", "o-"), ("clear", "--")):
        curve = east.sel(estimator=name, pixels=pixels)
        label = name if pixels == "all" else None
        curves.semilogy(curve.distance, curve.gamma, style, color=f"C{index}", ms=4, label=label)
curves.set(
    title="With clouds (solid) and masked (dashed)",
    xlabel="distance east (m)",
    ylabel="semivariance",
)
curves.legend(frameon=False, ncols=2)
figure.savefig("cloudy_landsat.png", dpi=100)
