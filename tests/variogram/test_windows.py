import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xrobust
from xrobust import XRobustError

from ..fields import empty_grid, grid, noise, scattered, smooth

pytestmark = pytest.mark.filterwarnings("ignore::xrobust.XRobustWarning")

CASES = {
    "default": {"lags": 2},
    "pooled": {"estimator": ["matheron", "genton"], "lags": [1, 3], "pool": "time"},
    "trend": {"estimator": "cressie", "lags": 2, "trend": "linear", "covariates": "height"},
    "bins": {"estimator": "dowd", "bins": [0, 1.5e5, 3e5], "directions": [0, 90]},
}


@pytest.mark.parametrize("case", CASES)
@given(
    lonlat=st.booleans(),
    flipped=st.booleans(),
    chunks=st.sampled_from([None, (1, 7, 30), (2, 20, 13)]),
)
def test_each_window_has_the_variogram_of_its_cells(case, lonlat, flipped, chunks, no_compute):
    data = grid(smooth(2, 27, 34, gaps=0.02), *[1.0 if lonlat else 1e5] * 2)
    data = data.assign_coords(height=(("y", "x"), noise(27, 34)))[:, :: -1 if flipped else 1]
    data = data.rename(x="lon", y="lat") if lonlat else data
    given = data if chunks is None else data.chunk(dict(zip(data.dims, chunks, strict=True)))
    with no_compute():
        found = given.robust.variogram(window=(10, 12), **CASES[case])
    assert dask.is_dask_collection(found.gamma) == (chunks is not None)
    found = found.compute()
    for i, j in [(0, 0), (1, 2), (2, 2)]:
        expected = data[:, 10 * i : 10 * i + 10, 12 * j : 12 * j + 12].robust.variogram(
            **CASES[case]
        )
        own = found.isel({data.dims[1]: i, data.dims[2]: j})
        for name in ("gamma", "pairs", "distance"):
            np.testing.assert_allclose(own[name], expected[name], rtol=1e-5)


def test_the_fit_maps_variance_range_and_anisotropy(tmp_path):
    like = empty_grid(128, 128, 30, 30)
    west = xrobust.covariance("exponential", variance=1, range=60)
    east = xrobust.covariance("exponential", variance=9, range=150, azimuth=45, ratio=0.3)
    halves = [xrobust.simulate(model, like)[0].values for model in (west, east)]
    data = grid(np.hstack(halves), 30, 30)[::-1].rio.write_crs(32632).rio.write_transform()
    data.robust.variogram(window=64, estimator="genton").to_netcdf(tmp_path / "vg.nc")
    with xrobust.open(tmp_path / "vg.nc") as saved:
        model = saved.robust.fit("exponential", anisotropy="geometric", nugget=False)
    assert model["range"].dims == ("y", "x") and model.rio.crs == data.rio.crs
    np.testing.assert_allclose(model.rio.bounds(), data.rio.bounds())
    assert model.rio.transform() == data.rio.transform() * data.rio.transform().scale(64)
    left, right = (model.isel(x=part).mean() for part in (slice(2), slice(2, 4)))
    for half, variance, reach in ((left, 1, 60), (right, 9, 150)):
        assert half.variance == pytest.approx(variance, rel=0.2)
        assert half["range"] == pytest.approx(reach, rel=0.3)
    assert left.ratio > 0.75 and abs(right.ratio - 0.3) < 0.08 and abs(right.azimuth - 45) < 5
    assert [a.get_title() for a in model.robust.plot().axes][:2] == ["variance", "effective range"]
    assert "Covariance model" in model.isel(x=0, y=0).robust.plot().get_suptitle()


def test_windows_of_a_rotated_grid_and_of_the_globe_have_their_own_azimuths():
    data = grid(smooth(20, 30)).rename(x="i", y="j")
    found = data.assign_coords(x=data.i + data.j, y=data.j - data.i).robust.variogram(window=10)
    np.testing.assert_allclose(found.x, [[9, 19, 29], [19, 29, 39]])
    globe = grid(smooth(16, 36), 10, 5).rename(x="lon", y="lat")
    found = globe.robust.variogram(window={"lat": 8}, lags=2, estimator="matheron")
    diagonal = found.local_azimuth.sel(direction="SW-NE").values.ravel()
    np.testing.assert_allclose(
        diagonal, np.degrees(np.arctan(2 * np.cos(np.radians([17.5, 57.5])))), atol=1.5
    )
    assert found.robust.plot().axes


@pytest.mark.parametrize(
    ("data", "window", "message"),
    [
        (scattered(30), 5, "at stations"),
        (empty_grid(9, 9), 2, "at least 3"),
        (empty_grid(9, 9), 4.5, "whole number"),
        (empty_grid(9, 9), (3, 3, 3), "one for each of 'y', 'x'"),
        (empty_grid(9, 9), {"time": 3}, "one for each of 'y', 'x'"),
    ],
)
def test_bad_windows_are_explained(data, window, message):
    with pytest.raises(XRobustError, match=message):
        data.robust.variogram(window=window)
