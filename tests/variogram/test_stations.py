import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xrobust

from .. import reference
from ..fields import PAIRWISE, data_file, noise, outside_answers, points, scattered


@pytest.mark.parametrize("estimator", PAIRWISE)
@pytest.mark.parametrize("azimuth", [None, 0, 70, 135])
def test_estimators_equal_their_definitions(estimator, azimuth):
    data, edges = scattered(200), [0.2, 0.21, 0.5, 1, 1.6]
    data[::17] = np.nan
    sector = {} if azimuth is None else {"directions": azimuth, "tolerance": 30}
    found = data.robust.variogram(estimator=estimator, bins=edges, **sector).isel(direction=0)
    for lag in range(4):
        d, distance = reference.station_pairs(
            data.x.values, data.y.values, data.values, *edges[lag : lag + 2], azimuth, 30
        )
        assert found.pairs[lag] == d.size
        np.testing.assert_allclose(found.gamma[lag], reference.semivariance(estimator, d))
        np.testing.assert_allclose(found.distance[lag], distance.mean() if d.size else np.nan)


def test_defaults():
    data = scattered(300)
    found = data.robust.variogram()
    assert (found.estimator, found.direction.item(), found.sizes["lag"]) == ("genton", "omni", 15)
    diagonal = np.hypot(np.ptp(data.x.values), np.ptp(data.y.values))
    assert found.lag_upper[-1] == pytest.approx(diagonal / 3)
    assert data.robust.variogram(lags=4, max_distance=2).lag_upper.values.tolist() == [
        0.5,
        1,
        1.5,
        2,
    ]


def test_far_stations_and_empty_bins():
    data = points([0, 1, 2, 100], [0, 0, 0, 0], [1.0, 2, 4, 8])
    found = data.robust.variogram(estimator="matheron", bins=[0, 1.5, 3, 50]).isel(direction=0)
    assert found.pairs.values.tolist() == [2, 1, 0]
    np.testing.assert_equal(found.gamma.values, [1.25, 4.5, np.nan])
    assert found.status == 0


def test_bins_include_their_upper_edge_despite_rounding():
    data = points(0.1 * np.arange(20), np.zeros(20), noise(20))
    found = data.robust.variogram(estimator="matheron", bins=[0, 0.1, 0.2, 0.3])
    assert found.pairs.values.tolist() == [[19, 18, 17]]


def test_the_date_line_and_the_poles():
    options = {"estimator": "matheron", "bins": [0, 3e5], "directions": ["E-W", "S-N"]}
    found = points([359.5, 0.5], [0, 0], [0, 1], ("lon", "lat")).robust.variogram(**options)
    assert found.distance[0].item() == pytest.approx(111_318, abs=0.5)
    assert (found.distance.units, found.pairs[:, 0].values.tolist()) == ("m", [1, 0])
    found = points([0, 180], [89, 89], [0, 1], ("lon", "lat")).robust.variogram(**options)
    assert found.distance[1].item() == pytest.approx(223_376, abs=5)


@pytest.mark.parametrize("azimuth", [20, 100, 160])
def test_azimuths_on_the_ellipsoid(azimuth):
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(
        [10, 10], [60, 60], [azimuth, azimuth + 180], [5e4] * 2
    )
    found = points(lon, lat, [0, 1], ("lon", "lat")).robust.variogram(
        estimator="matheron", bins=[0, 2e5], directions=[azimuth, azimuth + 0.1], tolerance=0.01
    )
    assert found.pairs[:, 0].values.tolist() == [1, 0]


@given(seed=st.integers(0, 999), most=st.sampled_from([200, None]))
def test_station_order_changes_nothing(seed, most):
    data = scattered(250, seed).round(1)
    data = data.assign_coords(x=data.x.round(1), y=data.y.round(1))  # some share a place or an axis
    options = {"estimator": PAIRWISE, "lags": 5, "directions": ["omni", 45], "max_samples": most}
    shuffled = data[np.random.default_rng(seed).permutation(250)]
    xr.testing.assert_allclose(
        *(d.robust.variogram(dither=0.1, **options) for d in (data, shuffled))
    )


def test_many_stations_are_split_over_threads_and_sampled():
    data = scattered(4000)
    data["x"] = data.x**3  # uneven, so that some groups of blocks have many more pairs
    exact = data.robust.variogram(estimator=["matheron", "dowd"], bins=[0, 3, 9], max_samples=None)
    d, _ = reference.station_pairs(data.x.values, data.y.values, data.values, 3, 9)
    expected = [reference.semivariance(name, d) for name in ("matheron", "dowd")]
    np.testing.assert_allclose(exact.gamma[:, 0, 1], expected)
    sampled = data.robust.variogram(estimator="dowd", bins=[0, 3, 9], max_samples=50_000)
    np.testing.assert_allclose(sampled.samples, 50_000, rtol=0.02)
    np.testing.assert_allclose(sampled.gamma, exact.gamma[1], rtol=0.03)


def test_meuse_equals_gstat():
    answers = outside_answers()["meuse"]
    zinc = np.log(xrobust.stations(pd.read_csv(data_file("meuse.csv"))).zinc)
    cases = [({"estimator": name}, answers[name]) for name in ("matheron", "cressie")]
    for azimuth, expected in answers["matheron_by_azimuth_tolerance_22.5"].items():
        cases.append(({"estimator": "matheron", "directions": int(azimuth)}, expected))
    for options, expected in cases:
        found = zinc.robust.variogram(bins=answers["bins"], **options)
        for name, values in expected.items():
            np.testing.assert_allclose(found[name][0], values, rtol=1e-9)
