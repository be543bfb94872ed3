"""Fixed rank kriging beside GPBoost on the MODIS case study, and at every size."""

import sys
import tempfile
import time
import warnings

import numpy as np
import xarray as xr

import xrobust
from xrobust._frk.binned import mad_covariance
from xrobust._frk.prior import forget_prior

from .. import reference
from ..fields import DATA, grid, noise, rmse
from .harness import best_time, gaussian, in_new_process, report, scores, versions


def score_line(truth, result):
    found = scores(truth, result)
    return "RMSE {rmse:.3f}, CRPS {crps:.3f}, coverage {coverage:.3f}".format(**found)


def spiked(train, seed):
    rng = np.random.default_rng(seed)
    return train - (rng.random(train.shape) < 0.1) * rng.uniform(10, 30, train.shape)


def timed(data, *arguments, **options):
    """One warm fit that reuses no other's lattice."""
    forget_prior()
    start = time.perf_counter()
    fit = data.robust.frk(*arguments, **options)
    return time.perf_counter() - start, fit


def modis():
    """Timed once each, because the peer takes minutes."""
    study = xr.load_dataset(DATA / "modis_lst.nc", decode_coords="all")
    truth = study.truth.where(study.train.isnull())
    study.train[100:180, 100:180].robust.frk()
    cases = [(study.train, "clean", ["student", "gaussian"])]
    cases += [(spiked(study.train, 0), "10% lowered", ["student", "gaussian"])]
    cases += [(spiked(study.train, k), f"10% lowered, seed {k}", ["student"]) for k in range(1, 5)]
    for data, name, methods in cases:
        for method in methods:
            seconds, fit = timed(data, method)
            print(f"{method}, {name}: {seconds:.1f} s, {score_line(truth, fit)}", flush=True)
    job = f"import xrobust; xrobust.open('{DATA}/modis_lst.nc').train.load().robust.frk()"
    print("Whole process: {:.1f} s, peak {:.0f} MB".format(*in_new_process(job)))


def sizes():
    """The mirrored sample scene with a tenth of its cells missing, beside the mean of four neighbours.

    Each size is a corner of the next. The step compares the two on the cells that they share.
    """
    scene = xrobust.sample("landsat")["nir"].values.astype(float)
    whole = np.pad(scene, [(0, 2000 - size) for size in scene.shape], "symmetric")
    missing, before = np.random.default_rng(0).random(whole.shape) < 0.1, None
    timed(grid(np.where(missing, np.nan, whole)[:80, :80]))
    print("side  seconds  µs a cell   RMSE  four neighbours  coverage    step")
    for side in (100, 140, 200, 300, 440, 460, 520, 760, 780, 900, 1030, 1100, 1400, 2000):
        truth, cells = whole[:side, :side], missing[:side, :side]
        data = grid(np.where(cells, np.nan, truth), 30, 30)
        beside = [data.shift({dim: step}) for dim in data.dims for step in (-1, 1)]
        mean = xr.concat(beside, "neighbor").mean("neighbor").values
        seconds, fit = timed(data)
        found = scores(truth, fit, cells & np.isfinite(mean))
        errors = np.where(cells, fit.prediction.values - truth, np.nan)
        shared = np.s_[: len(before) - 2, : len(before) - 2] if before is not None else None
        step = rmse(errors[shared], 0) / rmse(before[shared], 0) - 1 if shared else 0.0
        print(
            f"{side:4} {seconds:8.2f} {1e6 * seconds / side**2:10.1f} {found['rmse']:6.2f}",
            f"{rmse(mean[cells], truth[cells]):16.2f} {found['coverage']:9.3f} {step:+7.1%}",
            flush=True,
        )
        before = errors


def stations():
    """With XROBUST_EARLIER naming a checkout of another version, beside that."""
    job = """import time, xrobust; from tests.fields import scattered
scattered(2000).robust.frk(basis=900)
start = time.perf_counter(); scattered(10_000).robust.frk()
print(f"{time.perf_counter() - start:.1f} s", file=__import__("sys").stderr)"""
    for name, place in versions().items():
        print(f"10,000 stations, {name}:", end=" ", flush=True)
        in_new_process(job, **place)


def gpboost():
    import gpboost

    cells = xr.load_dataset(DATA / "modis_lst.nc").stack(cell=["y", "x"])
    known, wanted = (
        cells.train.notnull().values,
        (cells.train.isnull() & cells.truth.notnull()).values,
    )
    places = np.column_stack([cells.x - cells.x.mean(), cells.y - cells.y.mean()]) / 1e5
    design = np.column_stack([np.ones(len(places)), places])
    start = time.perf_counter()
    model = gpboost.GPModel(
        gp_coords=places[known], cov_function="exponential", gp_approx="vecchia", num_neighbors=20
    )
    model.fit(y=cells.train.values[known].astype(float), X=design[known])
    found = model.predict(
        gp_coords_pred=places[wanted],
        X_pred=design[wanted],
        predict_var=True,
        predict_response=True,
    )
    seconds = time.perf_counter() - start
    line = score_line(cells.truth[wanted], gaussian(found["mu"], found["var"] ** 0.5))
    print(f"GPBoost, clean: {seconds:.1f} s, {line}")


def binned():
    residuals, bins = noise(20_000), np.random.default_rng(1).integers(400, size=20_000)
    ours, theirs = (
        best_time(lambda f=f: f(residuals, bins), n)
        for f, n in ((mad_covariance, 5), (reference.mad_covariance, 1))
    )
    report("Binned MAD covariance, 20,000 values, 400 bins", ours, "NumPy pair arrays", theirs)


def scale():
    job = """import xrobust; from tests.fields import scattered
scattered({}, side=100.0).robust.frk(basis={})"""
    for sites in (100_000, 1_000_000):
        seconds, peak = in_new_process(job.format(sites, None))
        print(f"{sites:,} points: {seconds:.1f} s, peak {peak:.0f} MB", flush=True)
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (
            in_new_process(job.format(300, 400), NUMBA_CACHE_DIR=cache)[0] for _ in range(2)
        )
    print(f"Compiling: {cold - warm:.1f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xrobust.XRobustWarning)
    for case in (modis, gpboost, sizes, stations, binned, scale):
        if len(sys.argv) == 1 or case.__name__ in sys.argv:
            case()
