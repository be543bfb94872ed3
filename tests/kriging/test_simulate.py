import numpy as np
import pytest
import xarray as xr

import xrobust
from xrobust import copula_covariance, covariance
from xrobust._covariance import simulation

from ..fields import empty_grid, grid, scattered, smooth

MODELS = {
    "turned": covariance(
        "matern", variance=2, range=3, smoothness=1.2, nugget=0.3, azimuth=30, ratio=0.4
    ),
    "long": covariance("gaussian", range=40),
    "copula": copula_covariance(
        covariance("spherical", range=5), covariance("gaussian", range=4), dependence=-0.7
    ),
}


@pytest.mark.parametrize("layout", ["grid", "exact", "sequence"])
@pytest.mark.parametrize("name", MODELS)
def test_fields_have_the_models_covariance(name, layout, monkeypatch):
    monkeypatch.setattr(simulation, "EXACT_SITES", 0 if layout == "sequence" else 1000)
    like = empty_grid(9, 12, 1, 1.5)[::-1].T if layout == "grid" else scattered(150)
    count = 400 if (name, layout) == ("long", "grid") else 5000
    fields = xrobust.simulate(MODELS[name], like, replicates=count)
    assert fields.dims == ("replicate", *like.dims)
    x, y = (like[axis].broadcast_like(like).values.ravel() for axis in "xy")
    expected = MODELS[name].robust.covariance(x[:, None] - x, y[:, None] - y).values
    values = fields.values.reshape(count, -1)
    np.testing.assert_allclose(
        values.T @ values / count, expected, atol=5.5 * expected.max() / count**0.5
    )


def test_the_globe_has_no_seam():
    globe = xr.Dataset(coords={"lat": np.linspace(-90, 90, 61), "lon": np.arange(0, 360, 3.0)})
    fields = xrobust.simulate(covariance("exponential", range=2e6), globe, replicates=60)
    assert (fields.sel(lat=90).std("lon") < 1e-12).all() and fields.rio.crs.to_epsg() == 4326
    steps = ((fields - fields.roll(lon=1)).sel(lat=slice(-10, 10)) ** 2).mean(
        ["replicate", "lat"]
    ) / 2
    np.testing.assert_allclose([steps[0], steps.mean()], 1 - np.exp(-333 / 2000), rtol=0.15)


def test_seeds_chunks_and_slices(no_compute, tmp_path):
    models = grid(smooth(30, 30)).expand_dims(time=[1, 2]).robust.variogram().robust.fit()
    like = empty_grid(8, 8)
    fields = xrobust.simulate(models, like, replicates=2)
    with no_compute():
        lazy = xrobust.simulate(models, like.chunk(3), replicates=2)
    xr.testing.assert_identical(lazy.compute(), fields)
    assert lazy.chunks[2:] == like.chunk(3).chunks and fields.dims == (
        "time",
        "replicate",
        "y",
        "x",
    )
    assert (fields[0] != fields[1]).all() and (
        xrobust.simulate(models, like, replicates=2, seed=1) != fields
    ).all()
    fields.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "a.nc"), fields)


@pytest.mark.parametrize("nugget", [True, False])
@pytest.mark.parametrize("layout", ["gaps", "stations", "neighbors"])
def test_conditional_fields_have_krigings_mean_and_error(layout, nugget):
    data, target = (
        (grid(smooth(10, 10, gaps=0.4)), None)
        if layout == "gaps"
        else (scattered(70), empty_grid(6, 6, 2, 2))
    )
    data[3] += 20
    options = {"trend": "linear", "neighbors": 15 if layout == "neighbors" else None}
    kriged = data.robust.krige(MODELS["turned"], target, **options)
    fields = data.robust.simulate(
        MODELS["turned"], target, replicates=3000, nugget=nugget, **options
    )
    error = kriged.stderr if nugget else kriged.field_stderr
    assert (abs(fields.mean("replicate") - kriged.prediction) < 0.08 * error).all()
    np.testing.assert_allclose(fields.std("replicate"), error, rtol=0.05)


def test_without_a_nugget_fields_pass_through_the_data(no_compute):
    data = scattered(40)
    with no_compute():
        fields = data.chunk().robust.simulate(covariance("exponential"), replicates=2, robust=False)
    np.testing.assert_allclose(fields, [data, data], atol=1e-5)
