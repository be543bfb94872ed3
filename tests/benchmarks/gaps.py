"""Gap filling by frk with its defaults, beside linear interpolation, and its rejection of clouds."""

import sys
import time
import warnings

import numpy as np
import xarray as xr
from scipy.interpolate import griddata

import xrobust

from ..fields import DATA, grid, holes, rmse, terrain
from .harness import scores


def scenes():
    yield from xrobust.sample("landsat").items()
    yield "rough terrain", grid(terrain(256, 2.6))
    yield "smooth terrain", grid(terrain(256, 3.6))
    if DATA.exists():
        yield "CMIP5", xrobust.open(DATA / "cmip5_tas.nc").tas.isel(time=0).load()
        yield "Landsat 8", xrobust.open(DATA / "landsat8_cloudy_nir.tif").band_data.load()


def linear(data):
    known, wanted = (np.argwhere(mask.values) for mask in (data.notnull(), data.isnull()))
    filled = data.values.copy()
    filled[tuple(wanted.T)] = griddata(known, data.values[tuple(known.T)], wanted)
    return filled


def filling():
    """Square gaps with sides from 1% to 12% of the scene's cover 15% of it."""
    print(f"{'':16}   RMSE  / linear  / gaussian  coverage  rejected  seconds")
    for name, scene in scenes():
        data = scene.where(~holes(scene.shape))
        interpolated = linear(data)
        truth = scene.where(data.isnull() & np.isfinite(interpolated)).values
        start = time.perf_counter()
        fit = data.robust.frk()
        seconds = time.perf_counter() - start
        found = scores(truth, fit)
        others = [
            found["rmse"] / rmse(p, truth)
            for p in (interpolated, data.robust.frk("gaussian").prediction)
        ]
        rejected = (fit.weight < 0.5).sum() / data.count()
        print(
            f"{name:16} {found['rmse']:6.3g} {others[0]:9.3f} {others[1]:11.3f}",
            f"{found['coverage']:9.3f} {rejected:9.2%} {seconds:8.1f}",
            flush=True,
        )


def bases():
    """Coarser lattices over the default one."""
    print(f"{'':16} spacing  time  RMSE in gaps  at single cells  coverage of each")
    for name, full in scenes():
        if not 200**2 < full.size < 400**2:
            continue
        gaps = holes(full.shape)
        single = (np.random.default_rng(0).random(full.shape) < 0.02) & ~gaps
        data, found = full.where(~(gaps | single)), []
        for spacing in (None, 4, 10, 39):
            start = time.perf_counter()
            fit = data.robust.frk(basis=spacing and full.size // spacing**2)
            seconds = time.perf_counter() - start
            both = [scores(full, fit, cells) for cells in (gaps, single)]
            found.append(np.array([seconds, *(s["rmse"] for s in both)]))
            covered = np.round([s["coverage"] for s in both], 3)
            print(f"{name:16} {fit.block_cells:7}", (found[-1] / found[0]).round(2), covered)


def clouds():
    """The share of a round cloud that is rejected, by its share of the scene and its contrast."""
    scene = grid(terrain(100, 3.0))
    step = scene.diff("x").std().item()
    radius = np.hypot(scene.y - 45, scene.x - 55)
    contrasts = [4, 6, 8, 10, 15, 30, 60]
    print(
        f"Contrast in standard deviations of a step ({step / scene.std().item():.2f} of the scene's):",
        contrasts,
    )
    for edge in (0.01, 3):
        for share in (0.0003, 0.003, 0.03, 0.2, 0.3):
            cover = ((np.sqrt(share * scene.size / np.pi) - radius) / edge + 0.5).clip(0, 1)
            weights = (
                (scene + xr.DataArray(contrasts, dims="contrast") * step * cover)
                .robust.frk(reject="regions")
                .weight
            )
            rejected = (weights < 0.5).where(cover > 0.5).mean(["x", "y"])
            print(
                f"edge of {edge:.0f} cells, {share:6.2%} of the scene:",
                rejected.values.round(2),
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("always", xrobust.XRobustWarning)
    for case in (filling, bases, clouds):
        if len(sys.argv) == 1 or case.__name__ in sys.argv:
            case()
