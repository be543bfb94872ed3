"""Kriging beside PyKrige and gstat, and the Matérn beside SciPy's Bessel function."""

import sys
import tempfile
from functools import partial

import numpy as np

import xrobust
from xrobust._covariance import tables

from .. import reference
from ..fields import empty_grid, scattered
from .harness import best_time, in_new_process, report, run_r

MODEL = xrobust.covariance("exponential", range=2, nugget=0.25)


def pykrige_time(data, target, repeats, **options):
    try:
        from pykrige import OrdinaryKriging
    except ImportError:
        return None
    parameters = {"psill": 1.0, "range": 6.0, "nugget": 0.25}
    built = OrdinaryKriging(data.x, data.y, data, "exponential", parameters)
    return best_time(
        lambda: built.execute("grid", target.x.values, target.y.values, **options), repeats
    )


def local():
    data, target = scattered(2000), empty_grid(200, 200, 0.05, 0.05)
    ours = partial(data.robust.krige, MODEL, target, neighbors=32)
    script = """d <- data.frame(x, y, z); new <- expand.grid(x = axis, y = axis)
    cat(timed(krige(z ~ 1, ~ x + y, d, new, vgm(1, "Exp", 2, 0.25), nmax = 32, debug.level = 0)))"""
    gstat = run_r("gstat", script, x=data.x, y=data.y, z=data, axis=target.x)
    peer = pykrige_time(data, target, 3, backend="C", n_closest_points=32)
    for robust in (False, True):
        time = best_time(partial(ours, robust=robust), 10)
        report(f"2,000 to 40,000, 32 neighbours, robust={robust}", time, "PyKrige C", peer)
        report("", time, "gstat", gstat and gstat[0])
    joined = xrobust.copula_covariance(MODEL, xrobust.covariance("gaussian", range=3, nugget=0.25))
    print(
        f"    with a copula model: {best_time(lambda: data.robust.krige(joined, target), 2):.2f} s"
    )


def unshared():
    """Targets that share few of their sites, and the default neighbourhoods."""
    data, plain = scattered(20_000), {"neighbors": 32, "robust": False}
    cases = {
        "20,000 to 500 scattered": partial(data.robust.krige, MODEL, scattered(500, 1), **plain),
        "20,000 left out singly": partial(
            data.robust.cross_validate, "krige", model=MODEL, **plain
        ),
        "2,000 to 40,000, default neighbours": partial(
            scattered(2000).robust.krige, MODEL, empty_grid(200, 200, 0.05, 0.05)
        ),
    }
    for name, call in cases.items():
        print(f"{name:52} {best_time(call):8.4f} s")


def everywhere():
    data, target = scattered(2000), empty_grid(200, 200, 0.05, 0.05)
    ours = best_time(lambda: data.robust.krige(MODEL, target, neighbors="all"), 3)
    report(
        "2,000 to 40,000, all neighbours, robust=True",
        ours,
        "PyKrige",
        pykrige_time(data, target, 1),
    )


def matern():
    r = np.random.default_rng(0).uniform(0, 10, 2_000_000)

    def ours():
        tables.radial_table.cache_clear()
        return tables.read(tables.radial_table("matern", 1.3), r * r)

    theirs = partial(reference.correlation, "matern", r, 1.3)
    report(
        "Matérn 1.3, 2 million values, table built anew",
        best_time(ours),
        "scipy.special.kv",
        best_time(theirs, 2),
    )
    print(f"    largest error {np.abs(ours() - theirs()).max():.1e}")


def memory():
    job = """import xrobust; from tests.fields import scattered, empty_grid
model = xrobust.covariance("exponential", range=2, nugget=0.25)
scattered({}).robust.krige(model, empty_grid({side}, {side}, 0.01, 0.01), neighbors=32)"""
    print(
        "600,000 stations to a million cells: {:.1f} s, peak {:.0f} MB".format(
            *in_new_process(job.format(600_000, side=1000))
        )
    )
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (
            in_new_process(job.format(100, side=9), NUMBA_CACHE_DIR=cache)[0] for _ in range(2)
        )
    print(f"Compiling: {cold - warm:.1f} s")


if __name__ == "__main__":
    for case in (local, unshared, everywhere, matern, memory):
        if len(sys.argv) == 1 or case.__name__ in sys.argv:
            case()
