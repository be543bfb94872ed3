"""Kriging with no model, with a model's own terms, and along survey lines."""

import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import xrobust
from xrobust import XRobustWarning, covariance
from xrobust._core.frame import Frame
from xrobust._covariance import reml
from xrobust._covariance.model import Model, Shape

from ..fields import covered, empty_grid, noise, points, rmse, scattered

TRUE = covariance("matern", variance=4, range=1.2, smoothness=1, nugget=0.2, azimuth=60, ratio=0.4)


@pytest.mark.parametrize("approximate", [False, True])
def test_the_loss_is_the_restricted_likelihood(approximate):
    data = scattered(40)
    places, terms = (
        np.column_stack([data.x, data.y, 0 * data.x]),
        np.column_stack([data.x**0, data.x]),
    )
    arguments = Frame(), places, np.column_stack([terms, data.values])
    whiten = (
        reml._Vecchia(*arguments, reml.Effort(39, 40, False))
        if approximate
        else reml._Exact(*arguments)
    )
    found = reml._evaluate(whiten, Model(1.0, 0.3, Shape("exponential", 2.0, 0.5)))
    matrix = np.exp(-cdist(places, places) / 2) + 0.3 * np.eye(40)
    gram = terms.T @ np.linalg.solve(matrix, terms)
    beta = np.linalg.solve(gram, terms.T @ np.linalg.solve(matrix, data.values))
    residual = data.values - terms @ beta
    variance = residual @ np.linalg.solve(matrix, residual) / 38
    loss = 38 * np.log(variance) + np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(gram)[1]
    np.testing.assert_allclose(
        [found.loss, found.variance, *found.beta], [loss / 2, variance, *beta], 1e-8
    )


@pytest.mark.parametrize("sites", [600, 2500])
def test_the_model_is_found_among_outliers(sites):
    fields = xrobust.simulate(TRUE, scattered(sites + 300, side=sites**0.5 / 2))[0]
    data, truth = fields[:sites], fields[sites:]
    found = (data + 15 * (noise(sites, seed=7) > 1.64)).robust.krige(target=truth)
    assert found.azimuth == pytest.approx(60, abs=8)
    assert found.ratio == pytest.approx(0.4, abs=0.1)
    assert found.nugget == pytest.approx(0.2, abs=0.1)
    assert rmse(found.prediction, truth) < 1.06 * rmse(
        data.robust.krige(TRUE, truth).prediction, truth
    )
    assert 0.92 < covered(found, truth).mean() < 0.985


@pytest.mark.filterwarnings("ignore:.*(pure nugget|far outside)")
@pytest.mark.parametrize(("sites", "loss"), [(10, 1.2), (20, 1.15)])
def test_few_stations_make_a_map(sites, loss):
    model = covariance("matern", range=1.5, smoothness=1.5, nugget=0.01)
    fields = xrobust.simulate(model, scattered(sites + 100), replicates=20)
    data, truth = fields[:, :sites], fields[:, sites:]
    found, best = data.robust.krige(target=truth), data.robust.krige(model, truth, robust=False)
    assert (found.status == 0).all()
    assert rmse(found.prediction, truth) < loss * rmse(best.prediction, truth)
    assert covered(found, truth).mean() > 0.88


def test_a_named_family_is_fitted_and_the_map_serves_as_a_model():
    data = scattered(100)
    found = data.robust.krige("spherical", robust=False)
    assert found.attrs["model"] == "spherical"
    np.testing.assert_allclose(data.robust.krige(found, robust=False).prediction, found.prediction)


def test_a_dry_day_is_dry_and_three_values_are_too_few():
    data = xr.concat([0 * scattered(30), scattered(30).where(np.arange(30) < 3)], "time")
    with pytest.warns(XRobustWarning, match="too_few_data in 1 of 2"):
        found = data.robust.krige()
    assert (found.prediction[0] == 0).all()


def test_a_model_carries_its_trend_and_covariates(tmp_path):
    data = scattered(150)
    data = data.assign_coords({"height (m)": ("station", noise(150, seed=4))})
    data = data + 5 * data["height (m)"] + 2 * data.x
    terms = {"trend": "linear", "covariates": "height (m)"}
    data.robust.variogram(**terms).robust.fit("gaussian").to_netcdf(tmp_path / "model.nc")
    model = xr.load_dataset(tmp_path / "model.nc")
    xr.testing.assert_allclose(data.robust.krige(model), data.robust.krige(model, **terms))
    assert data.robust.cross_validate(model=model).rmse < 0.7
    with pytest.warns(
        XRobustWarning, match=r"without the effect of 'height \(m\)', 'linear trend'"
    ):
        data.robust.krige(model, trend="constant", covariates=[])


@pytest.mark.parametrize("layout", ["lines", "clusters"])
@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_neighbourhoods_reach_across_lines_and_clusters(layout, trend):
    rng, target = np.random.default_rng(0), empty_grid(15, 15, 7, 7)
    x, y = np.repeat(np.arange(0, 101, 20.0), 220), np.tile(np.linspace(0, 100, 220), 6)
    if layout == "clusters":
        x, y = np.repeat(rng.uniform(0, 100, (2, 30)), 44, axis=1) + rng.normal(0, 0.7, (2, 1320))
    model = covariance("matern", range=12, smoothness=1.5, nugget=1e-3)
    data = xrobust.simulate(model, points(x, y, x))[0]
    best, nearest, found = (
        data.robust.krige(model, target, trend=trend, neighbors=count, robust=False)
        for count in ("all", 32, None)
    )
    assert rmse(found.prediction, best.prediction) < 0.45 * best.stderr.mean()  # 10% more error
    assert rmse(nearest.prediction, best.prediction) > 0.6 * best.stderr.mean()
