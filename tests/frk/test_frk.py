import dask
import numpy as np
import pyproj
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xrobust
from xrobust import XRobustError, XRobustWarning, covariance

from ..fields import (
    data_file,
    empty_grid,
    grid,
    holes,
    noise,
    points,
    rmse,
    scattered,
    smooth,
    terrain,
)

METHODS = ["student", "gaussian", "mad_l1", "moments"]
MAPS = ["prediction", "stderr", "field_stderr"]


@pytest.fixture(scope="module")
def survey():
    model = covariance("matern", range=0.7, smoothness=1, nugget=0.1, azimuth=30, ratio=0.4)
    truth = xrobust.simulate(model, scattered(4000), nugget=False)[0].drop_vars("replicate")
    observed = truth + 0.1**0.5 * noise(4000, seed=9)
    return model, observed[:2500], truth[2500:]


def test_the_default_is_nearly_kriging_with_the_true_model(survey):
    model, data, truth = survey
    fit = data.robust.frk()
    found, best = fit.robust.predict(truth), rmse(data.robust.krige(model, truth).prediction, truth)
    assert rmse(found.prediction, truth) < 1.05 * best
    assert 0.91 < (abs(found.prediction - truth) < 1.96 * found.field_stderr).mean() < 0.98
    assert fit.nugget == pytest.approx(0.1, rel=0.25) and fit.weight.median() > 0.95
    assert fit.detail_azimuth == pytest.approx(30, abs=12) and fit.detail_ratio < 0.65
    bad = np.random.default_rng(3).random(data.size) < 0.1
    for spike in (5 * np.sign(noise(data.size)), -1e30):
        dirty = (data + bad * spike).robust.frk()
        assert rmse(dirty.robust.predict(truth).prediction, truth) < 1.15 * best
        assert dirty.weight[bad].mean() < 0.02 < 0.9 < dirty.weight[~bad].mean()


def test_stations_keep_their_detail_in_a_saved_fit(survey, tmp_path):
    data = survey[1]
    fit = data.robust.frk(basis=600)
    assert fit.detail_variance > 0.3
    fit.to_netcdf(tmp_path / "fit.nc")
    with xrobust.open(tmp_path / "fit.nc") as saved:
        xr.testing.assert_allclose(saved.robust.predict(data)[MAPS], fit[MAPS])
    shuffled = data[np.random.default_rng(0).permutation(data.size)].robust.frk(basis=600)
    np.testing.assert_allclose(np.sort(shuffled.prediction), np.sort(fit.prediction), atol=1e-9)


@pytest.mark.parametrize(("places", "repeats"), [(40, 3), (60, 20)])
def test_repeated_values_give_the_nugget(places, repeats):
    truth = scattered(places)[np.repeat(np.arange(places), repeats)]
    data = truth + 0.1 * noise(truth.size, seed=4)
    fit = data.robust.frk()
    assert fit.nugget == pytest.approx(0.01, rel=0.3)
    assert rmse(fit.prediction, truth) < 0.13 / repeats**0.5


def test_a_basis_that_cannot_fit_is_refused_at_once(no_compute):
    with no_compute(), dask.config.set({"xrobust.memory": "4GB"}):
        with pytest.raises(XRobustError, match=r"basis functions needs about.*Lower basis="):
            scattered(500).chunk().robust.frk(basis=10**6)
        assert empty_grid(10_000, 10_000).chunk(2000).robust.frk().basis < 10**5


@pytest.mark.parametrize("texture", [0, 1])
def test_a_cloud_is_rejected_whole(texture):
    truth = grid(terrain(70, 3.0))
    cloud = np.hypot(truth.y - 30, truth.x - 40) < 14
    data = truth.where(~cloud, 5 + texture * noise(70, 70))
    fit = data.robust.frk(reject="regions" if texture else "values")
    masked = data.where(~cloud).robust.frk()
    assert fit.weight.where(cloud).mean() < 0.02 and fit.weight.where(~cloud).mean() > 0.95
    assert rmse(fit.prediction, truth) < 1.1 * rmse(masked.prediction, truth)


def test_a_bright_cloud_with_a_soft_edge_is_rejected():
    truth = grid(terrain(100, 3.0))
    cover = ((22 - np.hypot(truth.y - 45, truth.x - 55)) / 4).clip(0, 1)
    weight = (truth + 9 * cover).robust.frk(reject="regions").weight
    assert weight.where(cover > 0.5).max() == 0 and weight.where(cover == 0).mean() > 0.95


def test_a_cliff_is_not_an_outlier():
    """A cell of the cliff's top with no other in reach does look like a spike, hence the median."""
    truth = grid(0.3 * smooth(5, 60, 60))
    truth = truth + 8 * (truth.x > 30 + 5 * np.sin(truth.y / 6))
    data = truth.where(~np.array([holes((60, 60), seed=seed) for seed in range(5)]))
    fits = [data.robust.frk(method) for method in ("student", "gaussian")]
    assert (fits[0].weight < 0.5).mean() < 0.001
    errors = [((fit.prediction - truth) ** 2).mean(["x", "y"]) ** 0.5 for fit in fits]
    assert (errors[0] / errors[1]).median() < 1.03


@pytest.mark.parametrize("method", METHODS)
def test_beta_is_in_the_users_units(method):
    data = scattered(3000)
    data = data.assign_coords(
        x=5e5 + 100 * data.x, height=("station", 1000 + 300 * noise(3000, seed=2))
    )
    data = (
        0.01 * noise(3000, seed=1)
        + 7
        + 0.002 * data.x
        - 0.3 * data.y
        + 0.05 * data.y**2
        - 0.0065 * data.height
    )
    fit = data.robust.frk(method, trend="quadratic", covariates="height", basis=100)
    assert fit.term.values.tolist() == ["intercept", "x", "y", "x^2", "x*y", "y^2", "height"]
    assert (abs(fit.beta - [7, 0.002, -0.3, 0, 0, 0.05, -0.0065]) < 4 * fit.beta_stderr).all()
    assert fit.beta[-1] == pytest.approx(-0.0065, rel=1e-3) and fit.nugget == pytest.approx(
        1e-4, rel=0.25
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_reopened_fit_predicts_lazily_in_any_crs(method, tmp_path, no_compute):
    data = grid(smooth(2, 30, 34, gaps=0.1), 30, 30)[:, ::-1].assign_attrs(units="K")
    data = data.assign_coords(
        x=data.x + 5e5, y=data.y + 5e6, w=np.sin(data.x / 99) * data.y / 900
    ).rio.write_crs(32632)
    with no_compute():
        lazy = data.chunk(time=1, x=10).robust.frk(method, covariates="w")
    assert all(map(dask.is_dask_collection, lazy.values()))
    lazy.to_netcdf(tmp_path / "a.nc")
    fit = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_allclose(fit, data.robust.frk(method, covariates="w"), atol=1e-9)
    assert fit.prediction.dims == data.dims and fit.prediction.rio.crs == data.rio.crs
    with no_compute():
        again = fit.robust.predict(data.chunk(y=7))
    assert again.prediction.chunksizes["y"] == data.chunk(y=7).chunksizes["y"]
    xr.testing.assert_allclose(again[MAPS].compute(), fit[MAPS])
    row = data.isel(time=0, y=4)
    degrees = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(
        row.x, row.y + 0 * row.x
    )
    target = points(*degrees, row, ("lon", "lat")).assign_coords(w=("station", row.w.values))
    found = fit.isel(time=1).robust.predict(target)
    np.testing.assert_allclose(found.prediction, fit.prediction[1, 4], atol=1e-6)
    with pytest.raises(XRobustError, match="'w' is missing from the target"):
        fit.robust.predict(target.drop_vars("w"))


@pytest.mark.parametrize("shape", ["circular", "elliptical"])
@pytest.mark.parametrize("method", ["mad_l1", "moments"])
def test_binned_methods_krige_with_their_v(method, shape):
    data, target = scattered(500), scattered(5, seed=1)
    knots = np.stack(np.meshgrid([1.0, 5, 9], [0.0, 2.5, 5, 7.5, 10]), -1).reshape(-1, 2)
    cells = (data.x // 1.5 * 10 + data.y // 1.5).where(data.x > 0.3)
    fit = data.robust.frk(method, knots=knots, bins=cells, shape=shape)
    radii = (8, 5) if shape == "elliptical" else (3.75, 3.75)
    sites = [np.transpose([s.x, s.y]) for s in (data, target)]
    s, s0 = (np.maximum(1 - (((p[:, None] - knots) / radii) ** 2).sum(-1), 0) ** 2 for p in sites)
    x, x0 = (np.insert(p, 0, 1, axis=1) for p in sites)
    v = fit.knot_covariance.values
    system = np.block([[s @ v @ s.T + fit.nugget.item() * np.eye(500), x], [x.T, np.zeros((3, 3))]])
    right = np.hstack([s0 @ v @ s.T, x0])
    weights = np.linalg.solve(system, right.T).T
    found = fit.robust.predict(target)
    np.testing.assert_allclose(found.prediction, weights[:, :500] @ data.values, atol=1e-8)
    np.testing.assert_allclose(
        found.field_stderr**2, np.sum(s0 @ v * s0, 1) - np.sum(weights * right, 1), atol=1e-8
    )


def test_mad_l1_keeps_its_nugget_under_outliers():
    data = scattered(6000)
    data[:] = noise(6000, seed=1) * np.where(np.arange(6000) % 10, 1, 10)
    assert (
        data.robust.frk("mad_l1", knots=[9, 25]).nugget
        < 1.4
        < 9
        < data.robust.frk("moments", knots=[9, 25]).nugget
    )


@pytest.mark.parametrize(
    "options", [{"basis": 2500}, {"method": "moments"}, {"method": "mad_l1", "shape": "elliptical"}]
)
def test_the_globe_has_no_seam(options):
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-180, 180, 5000), np.degrees(np.arcsin(rng.uniform(-1, 1, 5000)))

    def truth(lon, lat):
        return np.sin(4 * np.cos(np.radians(lat)) * np.sin(np.radians(lon))) + np.cos(
            np.radians(2 * lat)
        )

    data = points(lon, lat, truth(lon, lat) + 0.1 * noise(5000), ("lon", "lat"))
    fit = data.where((abs(data.lon) < 170) | (abs(data.lat) > 15)).robust.frk(**options)
    ring = xr.Dataset(coords={"lat": [-90, 0, 89.999], "lon": np.arange(0, 360.1, 0.25)})
    found = fit.robust.predict(ring)
    for name in ("prediction", "stderr"):
        assert (
            abs(found[name].diff("lon")).max() < 0.04
            and found[name].isel(lat=[0, 2]).std("lon").max() < 1e-3
        )
    if "basis" in options:
        assert rmse(found.prediction, truth(found.lon, found.lat)) < 0.1


@settings(max_examples=5)
@given(
    seed=st.integers(0, 99),
    scale=st.sampled_from([1e-6, -1e5]),
    cell=st.sampled_from([1e-3, 30.0]),
    method=st.sampled_from(METHODS),
)
def test_units_flips_and_order_change_nothing(seed, scale, cell, method):
    z = smooth(26, 30, seed=seed, gaps=0.1) + 9 * (noise(26, 30, seed=seed + 1) > 2)
    expected = grid(z).robust.frk(method)
    found = grid(scale * (z + 100), cell, cell)[::-1].T.robust.frk(method)
    np.testing.assert_allclose(
        found.prediction.T[::-1] / scale - 100, expected.prediction, atol=0.02
    )
    data, order = scattered(400, seed), np.random.default_rng(seed).permutation(400)
    first, second = (
        d.robust.frk(method, basis=10 if "m" in method else 400) for d in (data, data[order])
    )
    xr.testing.assert_allclose(first.isel(station=order), second)


def test_far_from_the_data_the_field_is_its_prior():
    fit = grid(smooth(30, 30)).robust.frk(trend="constant")
    with pytest.warns(XRobustWarning, match="far outside the data"):
        far = fit.robust.predict(points([1e5], [0], [0]))
    assert far.prediction.item() == pytest.approx(fit.beta.item())
    assert far.field_stderr.item() ** 2 == pytest.approx(
        (fit.variance.sum() + fit.detail_variance + fit.beta_stderr**2).item()
    )


def test_a_transect_and_cross_validation():
    line = grid(np.sin(np.arange(300) / 9)[None] + 0.1 * noise(1, 300))
    assert rmse(line.robust.frk().prediction[0], np.sin(line.x / 9)) < 0.05
    scores = grid(smooth(30, 30)).robust.cross_validate("frk", folds=3)
    assert 0.92 < scores.coverage < 0.98 and scores.rmse < 0.45
    assert scattered(900).robust.cross_validate("moments", folds=2).attrs["method"] == "moments"


@pytest.mark.parametrize("method", METHODS)
def test_bad_slices_get_a_status(method):
    z = smooth(5, 24, 24)
    z[0], z[1], z[2, 1:], z[2, :, 8:] = np.nan, 3.0, np.nan, np.nan
    data = grid(z)
    data.coords["w"] = (data.dims, noise(*z.shape, seed=5))
    data.w[3] = 2 * data.x - data.y
    with pytest.warns(
        XRobustWarning, match="too_few_data in 2 of 5.*degenerate in 2 of 5.*collinear"
    ):
        fit = data.robust.frk(method, covariates="w")
    assert fit.status.values.tolist() == [1, 2, 1, 2, 0]
    assert fit.robust.predict(data).prediction.notnull().all(["x", "y"]).values.tolist() == [
        0,
        0,
        0,
        0,
        1,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "huber"}, "'mad_l1'"),
        ({"basis": 10**9}, "over the limit"),
        ({"knots": 30}, "set basis="),
        ({"method": "moments", "knots": 500}, "400 sites, too few"),
        ({"method": "moments", "knots": 30, "bins": 20}, "Raise bins="),
        ({"method": "moments", "knots": [[0, 0], [0, 0]]}, "different places"),
        ({"method": "moments", "knots": "many"}, "rows of"),
        ({"method": "moments", "shape": "square"}, "'elliptical'"),
    ],
)
def test_bad_options_fail_at_once(options, message, no_compute):
    with no_compute(), pytest.raises(XRobustError, match=message):
        empty_grid(20, 20).chunk().robust.frk(**options)


def test_the_modis_case_study_with_a_tenth_of_the_cells_lowered():
    study = xr.load_dataset(data_file("modis_lst.nc"), decode_coords="all")
    rng = np.random.default_rng(1)
    fit = (
        study.train - (rng.random(study.train.shape) < 0.1) * rng.uniform(10, 30, study.train.shape)
    ).robust.frk()
    error = (fit.prediction - study.truth).where(study.train.isnull())
    assert (
        rmse(error, 0) < 1.55
        and 0.93 < (abs(error) < 1.96 * fit.stderr).sum() / error.count() < 0.97
    )


@pytest.mark.parametrize("width", [3, 8])
def test_ground_between_stripes_and_a_cloud_is_kept(width):
    values = terrain(72, 3)
    rows, columns = np.indices(values.shape)
    cloud = (np.abs(rows - 36) < 14) & (np.abs(columns - 26) < 6)
    cloud |= (rows < 14) & (columns > 12)  # larger than the ground in its strip
    fit = grid(np.where(rows % 20 >= 20 - width, np.nan, values + 8 * cloud)).robust.frk(
        basis=900, reject="regions"
    )
    weight = fit.weight.values
    assert np.nanmax(weight[cloud]) < 0.01 and np.mean(weight[~cloud] < 0.5) < 0.005
