"""Variograms beside NumPy, robustbase and gstat, with no sampling."""

import sys
import tempfile
from functools import partial

import numpy as np

from xrobust._variogram.mcd import mcd

from .. import reference
from ..fields import OFFSETS, grid, scattered, smooth
from .harness import best_time, in_new_process, report, run_r


def east_vectors(z, lags=7):
    return np.stack(
        [z[..., :-lags] - z[..., k : z.shape[-1] - lags + k] for k in range(1, lags + 1)], -1
    )


def large_grid():
    z = smooth(1000, 1000)
    ours = partial(grid(z).robust.variogram, lags=7, max_samples=None)
    peer = best_time(lambda: reference.numpy_matheron(z, OFFSETS.values(), 7))
    report(
        "Matheron, 1000 x 1000, 4 x 7 lags",
        best_time(lambda: ours(estimator="matheron"), 20),
        "NumPy nanmean",
        peer,
    )
    peer = run_r("robustbase", "cat(timed(Qn(d)))", d=reference.grid_differences(z, 4, 0))
    report(
        "Genton, the same",
        best_time(lambda: ours(estimator="genton")),
        "robustbase Qn, 28 x one",
        peer and 28 * peer[0],
    )
    vectors = east_vectors(z).reshape(-1, 7)
    script = """w <- t(matrix(w, 7)); time <- timed(m <- covMcd(w, use.correction = FALSE))
    cat(time, determinant(m$raw.cov)$modulus)"""
    peer = run_r("robustbase", script, w=vectors)
    report("MCD, the same", best_time(ours), "covMcd, 4 x one", peer and 4 * peer[0])
    found = np.linalg.slogdet(mcd(vectors.T.copy(), 0).raw)[1]
    print(f"    log-determinant {found:.5f}, covMcd {peer and peer[1]}")


def small_fields():
    z = smooth(1000, 15, 15)
    ours = best_time(lambda: grid(z).robust.variogram(lags=7, directions="E-W"), 2)
    vectors = east_vectors(z).reshape(1000, -1, 7)
    script = """w <- array(w, c(7, 120, 1000))
    fit <- function(i) determinant(covMcd(t(w[, , i]), use.correction = FALSE)$raw.cov)$modulus
    time <- system.time(d <- sapply(1:1000, fit))[['elapsed']]
    cat(time, mean(d))"""
    peer = run_r("robustbase", script, w=vectors)
    report("MCD, 1000 fields of 15 x 15, one direction", ours, "covMcd", peer and peer[0])
    found = np.mean([np.linalg.slogdet(mcd(v.T.copy(), 0).raw)[1] for v in vectors])
    print(f"    mean log-determinant {found:.4f}, covMcd {peer and peer[1]}")


def stations():
    data = scattered(20_000, side=30.0)
    ours = partial(data.robust.variogram, lags=15, max_distance=10)
    script = """d <- data.frame(x, y, z)
    cat(timed(variogram(z ~ 1, ~ x + y, d, cutoff = 10, width = 10 / 15)))"""
    peer = run_r("gstat", script, x=data.x, y=data.y, z=data)
    report(
        "Matheron, 20,000 stations, 15 bins",
        best_time(lambda: ours(estimator="matheron")),
        "gstat",
        peer and peer[0],
    )
    print(f"    Genton with its default sample: {best_time(ours, 2):.2f} s")


def memory():
    for n in (2_000, 20_000, 100_000):
        code = f"""import xrobust; from tests.fields import scattered
scattered({n}, side=30.0).robust.variogram(estimator="matheron", max_distance=10)"""
        print("Matheron, {:,} stations: {:.1f} s, peak {:.0f} MB".format(n, *in_new_process(code)))


def command():
    job = """import sys; from xrobust._cli import main
sys.argv[1:] = "variogram sample:landsat -o out.nc --plot out.png".split(); main()"""
    with tempfile.TemporaryDirectory() as cache:
        times = [in_new_process(job, NUMBA_CACHE_DIR=cache)[0] for _ in range(4)]
    print(f"The README's job: {times[0]:.1f} s with compiling, then {min(times[1:]):.1f} s")


if __name__ == "__main__":
    for case in (large_grid, small_fields, stations, memory, command):
        if len(sys.argv) == 1 or case.__name__ in sys.argv:
            case()
