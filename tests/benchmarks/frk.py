"""Fixed rank kriging beside GPBoost on the MODIS case study, and its time and memory at scale."""

import sys
import tempfile
import time

import numpy as np
import xarray as xr

from xrobust._frk.binned import mad_covariance
from xrobust._frk.prior import _build

from .. import reference
from ..fields import DATA, noise
from .harness import best_time, gaussian, in_new_process, report, scores


def score_line(truth, result):
    found = scores(truth, result)
    return "RMSE {rmse:.3f}, CRPS {crps:.3f}, coverage {coverage:.3f}".format(**found)


def modis():
    """Timed once each, because the peer takes minutes. No run reuses another's lattice."""
    study = xr.load_dataset(DATA / "modis_lst.nc", decode_coords="all")
    truth, rng = study.truth.where(study.train.isnull()), np.random.default_rng(0)
    dirty = study.train - (rng.random(truth.shape) < 0.1) * rng.uniform(10, 30, truth.shape)
    study.train[100:140, 100:140].robust.frk()
    for data, name in ((study.train, "clean"), (dirty, "10% lowered")):
        for method in ("student", "gaussian"):
            _build.cache_clear()
            start = time.perf_counter()
            fit = data.robust.frk(method)
            seconds = time.perf_counter() - start
            print(
                f"{method}, {name}: {seconds:.1f} s, {score_line(truth, fit)}",
                flush=True,
            )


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
    for sites, basis in (
        (100_000, 40_000),
        (300_000, 40_000),
        (1_000_000, 40_000),
        (1_000_000, None),
    ):
        seconds, peak = in_new_process(job.format(sites, basis))
        print(f"{sites:,} points, basis={basis}: {seconds:.1f} s, peak {peak:.0f} MB", flush=True)
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (
            in_new_process(job.format(300, 400), NUMBA_CACHE_DIR=cache)[0] for _ in range(2)
        )
    print(f"Compiling: {cold - warm:.1f} s")


if __name__ == "__main__":
    for case in (modis, gpboost, binned, scale):
        if len(sys.argv) == 1 or case.__name__ in sys.argv:
            case()
