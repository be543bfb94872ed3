"""Time and peak memory on data that are larger than memory, and at one and ten times the usual size.

The files go to the temporary folder (TMPDIR), which needs 35 GB for the archive.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import psutil
import xarray as xr

import xrobust
from xrobust._core.field import read_field
from xrobust._frk.raster import Raster

from ..fields import grid, holes, noise, rmse, smooth, terrain
from .harness import in_new_process, versions

PERIOD = 1000


def command(line, folder, **env):
    """Run the command line in a new process. INPUT and OUTPUT are in `folder`."""
    arguments = line.replace("@", f"{folder}/").split()
    seconds, peak = in_new_process(
        f"import sys; from xrobust._cli import main\nsys.argv[1:] = {arguments}; main()", **env
    )
    print(f"{line.replace('@', ''):75} {seconds:6.0f} s {peak:6.0f} MB", flush=True)


def on_workers(line, folder):
    """The same for a command that starts processes, with the greatest sum of their memory."""
    start, peak = time.perf_counter(), 0
    arguments = [sys.executable, "-m", "xrobust", *line.replace("@", f"{folder}/").split()]
    process = psutil.Popen(arguments, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
        time.sleep(0.1)
    assert process.returncode == 0
    print(f"{line.replace('@', ''):75} {time.perf_counter() - start:6.0f} s {peak / 2**20:6.0f} MB")


def landscape(side):
    """Lazy fractal terrain, mirrored to any size, on long waves."""
    ground = np.pad(terrain(PERIOD, 3), (0, PERIOD), "symmetric").astype("f4")
    waves = np.sin(da.arange(side, chunks=2 * PERIOD) / 700).astype("f4")
    return da.tile(da.from_array(ground), (side // (2 * PERIOD),) * 2) + waves[:, None] + waves


def write_scene(values, path):
    scene = grid(values, 30, -30).rio.write_crs(32632)
    scene.rio.to_raster(path, tiled=True, windowed=True, bigtiff="yes")


def raster():
    with tempfile.TemporaryDirectory() as folder:
        write_scene(landscape(20_000), f"{folder}/scene.tif")
        command("variogram @scene.tif -o @vg.nc", folder)
        command("variogram @scene.tif --window 500 --estimator cressie -o @windows.nc", folder)
        command("veracity @scene.tif --float32 -o @scores.nc", folder)
        on_workers("veracity @scene.tif --float32 -o @scores.nc --workers 2", folder)


def scene(side=10_000):
    """15% gaps, 3% clouds 40 to 1,100 cells across, and 1% spikes."""
    rng, truth = np.random.default_rng(0), landscape(side).compute()
    gaps = np.tile(holes((PERIOD, PERIOD)), (side // PERIOD,) * 2)
    cloud, spike = np.zeros(truth.shape, bool), rng.random(truth.shape, "f4") < 0.01
    while cloud[::10, ::10].mean() < 0.03:
        radius = int(20 * 28 ** rng.random() ** 2)
        row, column = rng.integers(side - 2 * radius, size=2)
        disc = np.hypot(*np.ogrid[-radius:radius, -radius:radius]) < radius
        cloud[row : row + 2 * radius, column : column + 2 * radius] |= disc
    with tempfile.TemporaryDirectory() as folder:
        write_scene(
            np.where(gaps, np.nan, truth + 6 * cloud + 3 * spike).astype("f4"), f"{folder}/in.tif"
        )
        for env in list(versions().values())[1:]:
            print("The earlier version:")
            command("frk @in.tif -o @fit.nc", folder, **env)
            Path(folder, "fit.nc").unlink()
        command("frk @in.tif -o @fit.nc", folder)
        Path(folder, "fit.nc").unlink()
        command("frk @in.tif --reject regions -o @fit.nc", folder)
        with xrobust.open(f"{folder}/fit.nc") as fit:
            error, rejected = fit.prediction.values - truth, fit.weight.values < 0.5
            covered = np.abs(error) < 1.96 * fit.stderr.values
    for name, cells in {
        "gaps": gaps,
        "clouds": cloud & ~gaps,
        "spikes": spike & ~cloud & ~gaps,
    }.items():
        shares = f"coverage {covered[cells].mean():.3f}, rejected {rejected[cells].mean():.4f}"
        print(f"  {name}: RMSE {rmse(error[cells], 0):.3f}, {shares}")
    print(f"  clean cells rejected: {rejected[~(cloud | spike | gaps)].mean():.5f}")
    steps = np.abs(np.diff(error + truth, axis=1))
    inside = gaps[:, 1:] & gaps[:, :-1]
    by_column = (steps * inside).sum(axis=0) / np.maximum(inside.sum(axis=0), 1)
    seams = np.cumsum(raster_of(side).tiles[1][:-1]) - 1
    beside = by_column[np.concatenate([seams - 1, seams + 1])].mean()
    print(f"  steps in gaps, at tile edges over beside: {by_column[seams].mean() / beside:.2f}")


def raster_of(side):
    return Raster.of(read_field(grid(np.broadcast_to(0.0, (side, side)))).geometry)


def archive(months=42):
    """Daily global fields at a quarter of a degree, a file a month. Every 50th day is spoiled."""
    rng, shape = np.random.default_rng(0), (721, 1440)
    patterns = smooth(30, *shape).astype("f4")
    coords = {"lat": np.linspace(90, -90, shape[0]), "lon": np.arange(shape[1]) / 4}
    with tempfile.TemporaryDirectory() as folder:
        for month in range(months):
            days = np.arange(30 * month, 30 * month + 30)
            values = 280 + np.roll(patterns, rng.integers(shape[1]), 2)
            values[days % 50 == 7] += 2 * noise(*shape, seed=month).astype("f4")
            dates = pd.Timestamp("2000-01-01") + pd.to_timedelta(days, "D")
            xr.DataArray(values, {"time": dates, **coords}, name="tas").to_netcdf(
                f"{folder}/tas_{month:02}.nc"
            )
        print(
            f"{sum(f.stat().st_size for f in Path(folder).iterdir()) / 1e9:.1f} GB in {months} files"
        )
        command("variogram @tas_*.nc --pool time -o @pooled.nc", folder)
        command("variogram @tas_*.nc --estimator cressie -o @daily.nc", folder)
        command("mlqe @tas_*.nc --nugget -o @model.nc", folder)
        spoiled = np.arange(30 * months) % 50 == 7
        weight = xr.load_dataset(f"{folder}/model.nc").weight.values
        print(f"  spoiled: weight up to {weight[spoiled].max():.2g}")
        print(f"  others: weight from {weight[~spoiled].min():.2g}")
        command("veracity @tas_*.nc --float32 -o @scores.nc", folder)


#: The input of a size, the call, and the usual size.
GROWTH = {
    "variogram, cells": ("square(n)", "data.robust.variogram()", 10**6),
    "variogram, stations": ("scattered(n)", "data.robust.variogram()", 5000),
    "fit, windows": (
        "square(1024 * n).robust.variogram(window=32, estimator='cressie')",
        "data.robust.fit()",
        100,
    ),
    "krige, stations and as many targets": ("scattered(n)", "data.robust.krige(model)", 30_000),
    "simulate, cells": ("square(n)", "xrobust.simulate(model, data)", 10**6),
    "cross_validate, stations": (
        "scattered(n)",
        "data.robust.cross_validate('krige', model=model)",
        30_000,
    ),
    "frk, cells": ("square(n)", "data.robust.frk()", 150_000),
    "frk, stations": ("scattered(n)", "data.robust.frk()", 10_000),
    "mlqe, sites of 50 replicates": ("archive(n, 50)", "data.robust.mlqe()", 1000),
    "veracity, cells": ("square(n)", "data.robust.veracity()", 10**6),
    "veracity, stations": ("scattered(n)", "data.robust.veracity()", 100_000),
    "veracity_fit, stations": ("scattered(n)", "data.robust.veracity_fit()", 2000),
    "predictive_process, sites on 40 knots": (
        "scattered(n)",
        "data.robust.predictive_process(knots=40)",
        200,
    ),
}
_GROWTH_JOB = """
import time, warnings, xrobust
from tests.fields import *
warnings.simplefilter("ignore")
model = xrobust.covariance("exponential", range=3, nugget=0.2)
square = lambda n: grid(smooth(round(n**0.5), round(n**0.5)))
for n in (min({size} // 4, 400), {size}):  # the first loads the kernels
    data = {make}
    start = time.perf_counter()
    {call}
open({path!r}, "w").write(str(time.perf_counter() - start))"""


def growth():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "seconds"
        for name, (make, call, usual) in GROWTH.items():
            found = []
            for size in (usual, 10 * usual):
                peak = in_new_process(
                    _GROWTH_JOB.format(size=size, make=make, call=call, path=str(path))
                )[1]
                found.append(f"{float(path.read_text()):7.2f} s {peak:5.0f} MB")
            print(f"{name:40} {usual:9,} {'   '.join(found)}", flush=True)


#: A lazy or eager call on inputs that are `side` cells across, or have as many values.
THREADED = {
    "veracity, dask": "scene(side).robust.veracity().score.mean().compute()",
    "veracity, eager": "scene(side // 2).load().robust.veracity()",
    "variogram, dask": "scene(side).robust.variogram(max_samples=2**18).compute()",
    "variogram of 16 slices, eager": "stack(side // 8).robust.variogram(directions='E-W')",
    "krige of 16 slices, eager": "stack(side // 32).robust.krige(model, neighbors=8)",
    "krige of 16 slices, dask": (
        "stack(side // 32).chunk(t=1, x=side // 64).robust.krige(model, neighbors=8).compute()"
    ),
    "frk, dask": "scene(side // 2).robust.frk().prediction.mean().compute()",
}
_THREADS_JOB = """
import warnings, xrobust
from tests.benchmarks.scale import grid, landscape, noise, smooth, xr
warnings.simplefilter("ignore")
side, model = {side}, xrobust.covariance("exponential", range=3, nugget=0.2)
scene = lambda n: grid(landscape(-(-n // 2000) * 2000)[:n, :n])
stack = lambda n: xr.concat([grid(smooth(n, n) + noise(n, n, seed=i) / 9) for i in range(16)], "t")
{call}"""


def threads(side=8000, memory="1.5GB", only=""):
    """Peak memory at 2 and at 16 threads under one `xrobust.memory`, and at 16 without it.

    `side` is a multiple of 2,000, and `only` a part of the names of the cases to run.
    """
    limited = {"DASK_XROBUST__MEMORY": memory}
    settings = [{"DASK_NUM_WORKERS": "2", **limited}, {"DASK_NUM_WORKERS": "16", **limited}]
    settings.append({"DASK_NUM_WORKERS": "16"})
    print(
        f"{f'xrobust.memory={memory}':32} {'2 threads':>17} {'16 threads':>17} {'16, no limit':>17}"
    )
    with tempfile.TemporaryDirectory() as folder:
        write_scene(landscape(side), f"{folder}/in.tif")
        line = ["veracity", f"{folder}/in.tif", "--float32", "-o", "scores.nc"]
        jobs = {name: _THREADS_JOB.format(side=side, call=call) for name, call in THREADED.items()}
        jobs["veracity, command line"] = (
            f"import sys; from xrobust._cli import main\nsys.argv[1:] = {line}; main()"
        )
        for name, job in jobs.items():
            if only in name:
                found = ["{:6.0f} s {:5.0f} MB".format(*in_new_process(job, **s)) for s in settings]
                print(f"{name:32}", *found, flush=True)


if __name__ == "__main__":
    for case in (raster, scene, archive, threads, growth):
        if len(sys.argv) == 1 or case.__name__ in sys.argv:
            case()
