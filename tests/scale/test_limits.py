"""Work that cannot fit is refused before anything is computed."""

import dask
import dask.array as da
import numpy as np
import pytest

import xrobust
from xrobust import XRobustError

from ..fields import grid, points, scattered
from .cases import MODEL


def raster(side=2000):
    return grid(da.zeros((side, side), chunks=20_000))


def network(sites=200_000):
    x, y = np.random.default_rng(0).random((2, sites))
    return points(x, y, np.broadcast_to(0.0, (10, sites))).chunk()


REFUSED = {
    "exact": (lambda: network().robust.mlqe(method="exact"), "limit is 10,000.*'vecchia'"),
    "vecchia": (lambda: network().robust.mlqe(neighbors=10**5), "limit of 1,000 for neighbors="),
    "lags": (lambda: raster().robust.variogram(lags=10**7), "limit of 10,000.*lags="),
    "steps": (lambda: raster().robust.variogram(lags=range(1, 10**9)), "limit of 10,000.*lags="),
    "bins": (lambda: network().robust.variogram(bins=np.arange(10**7)), "limit of 10,000.*bins="),
    "windows": (lambda: raster(10**4).robust.variogram(window=3), "limit of 1,000,000.*window="),
    "basis": (lambda: raster().robust.frk(basis=10**9), "limit of 1,000,000 for basis="),
    "knots": (lambda: network().robust.frk("mad_l1", knots=10**6), "limit of 1,000 for knots="),
    "neighbors": (lambda: network().robust.krige(MODEL, neighbors="all"), "limit.*15,000"),
    "process": (lambda: raster(10**4).robust.predictive_process(), "limit.*frk"),
    "samples": (
        lambda: raster(10**5).robust.variogram(max_samples=None),
        "limit is 16.00 GiB.*max_samples=",
    ),
    "replicates": (
        lambda: grid(da.zeros((10**4, 1000, 1000))).robust.mlqe(max_samples=None),
        "limit is 16.00 GiB.*max_samples=",
    ),
    "krige": (lambda: raster(20_000).robust.krige(MODEL), "limit is 16.00 GiB.*frk"),
    "binned": (lambda: raster(20_000).robust.frk("mad_l1"), "limit is 16.00 GiB"),
    "veracity_fit": (lambda: raster(20_000).robust.veracity_fit(), "limit is 16.00 GiB"),
    "validate": (lambda: raster(20_000).robust.cross_validate("frk"), "limit is 16.00 GiB"),
    "boxes": (lambda: raster(20_000).robust.veracity(delta=1e9), "limit is 16.00 GiB.*delta="),
    "points": (
        lambda: (
            grid(da.zeros((18_000, 36_000)), 0.01, 0.005)
            .rename(x="lon", y="lat")
            .robust.variogram(bins=5)
        ),
        "limit is 16.00 GiB.*bins=",
    ),
    "simulate": (
        lambda: xrobust.simulate(MODEL, raster(), replicates=10**4),
        "limit is 16.00 GiB.*replicates=",
    ),
    "draws": (
        lambda: scattered(100).robust.predictive_process(draws=10**8),
        "limit is 16.00 GiB.*draws=",
    ),
    "target": (
        lambda: scattered(50).robust.krige(MODEL, raster(10**5).to_dataset().drop_vars("z")),
        "limit is 16.00 GiB.*chunk",
    ),
}


@pytest.mark.parametrize("name", REFUSED)
def test_the_message_names_the_limit_and_the_option(name, no_compute):
    call, message = REFUSED[name]
    with (
        no_compute(),
        dask.config.set({"xrobust.memory": "16GiB"}),
        pytest.raises(XRobustError, match=message),
    ):
        call()


INSIDE_A_FIXED_LIMIT = {
    "all": (lambda: network(15_000).robust.krige(MODEL, neighbors="all"), "neighbors="),
    "exact": (lambda: network(10_000).robust.mlqe(method="exact"), "'vecchia'"),
    "vecchia": (lambda: network(60_000).robust.mlqe(neighbors=1000), "neighbors="),
    "chunk": (lambda: scattered(50).robust.krige(MODEL, raster(10**4)), "smaller chunks"),
    "values": (lambda: grid(np.zeros((2000, 2000))).robust.krige(MODEL), "4,000,000 values.*frk"),
}


@pytest.mark.parametrize("name", INSIDE_A_FIXED_LIMIT)
def test_work_inside_a_fixed_limit_must_also_fit_in_memory(name):
    call, fix = INSIDE_A_FIXED_LIMIT[name]
    with dask.config.set({"xrobust.memory": "1GiB"}), pytest.raises(XRobustError, match=fix):
        call()


def test_the_default_limit_is_this_machines_memory():
    with pytest.raises(XRobustError, match="this machine's memory"):
        raster(10**6).robust.krige(MODEL)
