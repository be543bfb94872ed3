import numpy as np
import pytest
import xarray as xr

import xrobust
from xrobust import XRobustError, XRobustWarning

from .. import reference
from ..fields import ESTIMATORS, PAIRWISE, grid, noise, points, scattered, smooth


@pytest.mark.parametrize("estimator", PAIRWISE)
def test_pooling_joins_the_differences_of_replicates(estimator):
    z = smooth(2, 3, 8, 9, gaps=0.1)
    field = grid(z, leading=("member", "time"))
    options = {"estimator": estimator, "lags": 1, "directions": "E-W"}
    d = reference.grid_differences(z, 1, 0)
    found = field.robust.variogram(pool="member", **options).gamma.squeeze()
    np.testing.assert_allclose(
        found, [reference.semivariance(estimator, d[:, t]) for t in range(3)]
    )
    found = field.robust.variogram(pool=["time", "member"], **options).gamma.item()
    assert found == pytest.approx(reference.semivariance(estimator, d))
    stations = field.stack(station=["y", "x"])
    options = {"estimator": estimator, "bins": [0, 1], "directions": "E-W"}
    assert stations.robust.variogram(pool=["time", "member"], **options).gamma == pytest.approx(
        found
    )


def test_pooled_mcd_is_not_fooled_by_bad_replicates():
    z = noise(100, 10, 10)
    z[:15] *= 20
    found = grid(z).robust.variogram(pool="time", lags=3)
    np.testing.assert_allclose(found.gamma, 1, rtol=0.1)


@pytest.mark.parametrize("stacked", [False, True])
@pytest.mark.parametrize("trend", ["linear", "quadratic"])
def test_the_trend_is_removed_despite_a_block_in_a_corner(trend, stacked):
    field = grid(noise(2, 50, 50))
    slope = xr.DataArray([0.5, -1.0], dims="time")
    field = field + slope * field.x + (0.01 * field.x * field.y if trend == "quadratic" else 0)
    field[:, :22, :22] += 500
    data = field.stack(station=["y", "x"]) if stacked else field
    options = {"bins": [7.9, 8]} if stacked else {"lags": [8]}
    options |= {"estimator": "dowd", "directions": "E-W", "pool": "time"}
    assert data.robust.variogram(**options).gamma > 10
    assert data.robust.variogram(trend=trend, **options).gamma.item() == pytest.approx(
        1.2, abs=0.15
    )


def test_covariates_and_latitude_trends_are_removed():
    rng = np.random.default_rng(0)
    lon, lat, height = rng.uniform([0, -80, 0], [360, 80, 3000], (1500, 3)).T
    z = noise(1500, seed=1) - 0.0065 * height - 40 * np.sin(np.radians(lat)) ** 2
    data = points(lon, lat, z, ("lon", "lat")).to_dataset().assign(height=("station", height))
    for trend in ("legendre:2", "quadratic"):
        found = data.robust.variogram(trend=trend, covariates="height", lags=4)
        np.testing.assert_allclose(found.gamma, 1, rtol=0.1)


def test_dither_mends_the_staircase_of_quantised_values():
    z = 3 * smooth(300, 300)
    options = {"estimator": PAIRWISE, "lags": 4, "directions": "E-W"}
    truth = grid(z + np.random.default_rng(1).uniform(-0.5, 0.5, z.shape)).robust.variogram(
        **options
    )
    rounded = grid(np.round(z) * 0.25)
    with pytest.warns(XRobustWarning, match="ties.*dither=True"):
        plain = rounded.robust.variogram(**options)
    assert abs(plain.gamma * 16 / truth.gamma - 1).max() > 0.15
    found = rounded.robust.variogram(dither=True, **options)
    assert found.dither == 0.25
    np.testing.assert_allclose(found.gamma * 16, truth.gamma, rtol=0.03)
    np.testing.assert_array_equal(found.gamma[0], plain.gamma[0])
    xr.testing.assert_identical(found, rounded.robust.variogram(dither=0.25, **options))


def test_continuous_values_get_no_dither():
    field = grid(np.maximum(smooth(40, 40), -1))
    assert field.robust.variogram(estimator="genton", dither=True).dither == 0


def test_simulated_factors_are_the_papers_and_remove_the_bias():
    fields = grid(smooth(60, 15, 15))
    options = {"estimator": ["matheron", "genton", "mcd_diff"], "lags": 7, "directions": "E-W"}
    found = fields.robust.variogram(correction="simulated", **options)
    np.testing.assert_allclose(found.correction_factor[:, 0], [1, 1.03, 1.17], atol=0.04)  # Table 1
    mean = found.gamma.mean("time")
    assert (mean[2] / mean[0]).mean() == pytest.approx(1, abs=0.08)
    large = grid(noise(250, 250)).robust.variogram(correction="simulated", **options)
    assert (large.correction_factor == 1).all()


@pytest.mark.parametrize("estimator", ["dowd", "genton", "mcd_diff", "mcd_org"])
def test_bad_slices_get_a_status_and_the_others_go_on(estimator):
    z = noise(5, 40, 40)
    z[1], z[2] = 7.0, np.nan
    z[3][np.random.default_rng(1).random((40, 40)) < 0.8] = 0
    with pytest.warns(
        XRobustWarning, match="too_few_data in 1 of 5.*degenerate in 2 of 5"
    ) as caught:
        found = grid(z).robust.variogram(estimator=estimator, lags=3)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert found.status.values.tolist() == [0, 2, 1, 2, 0]
    assert found.gamma[1:4].isnull().all()
    alone = grid(z[4]).robust.variogram(estimator=estimator, lags=3)
    np.testing.assert_array_equal(found.gamma[4], alone.gamma)
    np.testing.assert_allclose(alone.gamma, 1, rtol=0.25)


def test_sampling_starts_above_the_cap_on_the_pairs_present():
    z = smooth(150, 150)
    options = {"estimator": ESTIMATORS, "lags": 2, "directions": "S-N"}
    exact = grid(z).robust.variogram(max_samples=None, **options)
    sampled = grid(z).robust.variogram(max_samples=5000, **options)
    np.testing.assert_array_equal(sampled.gamma[:2], exact.gamma[:2])
    np.testing.assert_array_equal(sampled.pairs, exact.pairs)
    np.testing.assert_allclose(sampled.samples[2:], 5000, rtol=0.05)
    np.testing.assert_allclose(sampled.gamma, exact.gamma, rtol=0.1)
    reseeded = grid(z).robust.variogram(max_samples=5000, seed=1, **options)
    assert (reseeded.gamma[2:] != sampled.gamma[2:]).all()
    z[30:] = np.nan
    few = grid(z).robust.variogram(max_samples=5000, **options)
    np.testing.assert_array_equal(few.samples, few.pairs)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "median"}, "estimator='median'.*'genton'"),
        ({"estimator": []}, "at least one"),
        ({"estimator": ["dowd", "dowd"]}, "none twice"),
        ({"lags": 0}, "at least 1"),
        ({"lags": 2.5}, "whole number"),
        ({"lags": True}, "whole number"),
        ({"lags": [2, 1]}, "increasing"),
        ({"lags": 20}, "does not fit.*Lower lags="),
        ({"lags": 10**7}, "limit of 10,000"),
        ({"directions": "up"}, "'up' is not known"),
        ({"directions": [(0, 0)]}, "not known"),
        ({"directions": (0, 90)}, "ambiguous"),
        ({"directions": 10}, "bins="),
        ({"tolerance": 10}, "bins="),
        ({"bins": [0, 2, 1]}, "increasing"),
        ({"bins": [0, np.nan]}, "finite"),
        ({"bins": [0, 1], "lags": 3}, "not both"),
        ({"bins": [0, 1], "estimator": "mcd_org"}, "'genton'"),
        ({"max_distance": 0.5}, "less than one cell"),
        ({"pool": "x"}, "Cannot pool 'z' over 'x'"),
        ({"trend": "cubic"}, "'quadratic'"),
        ({"trend": "legendre:2"}, "crs="),
        ({"covariates": "height"}, "'height' is missing"),
        ({"independent": 3}, "pair"),
        ({"independent": (9, 9)}, "too few vectors"),
        ({"independent": (1, 1), "estimator": "genton"}, "mcd_diff"),
        ({"correction": "table"}, "'simulated'"),
        ({"reweight": "no"}, "True or False"),
        ({"dither": -1}, "at least 0"),
        ({"max_samples": 0}, "at least"),
        ({"seed": None}, "seed"),
        ({"x": "east"}, "x='east'"),
        ({"crs": "nowhere"}, "crs='nowhere'"),
    ],
)
def test_bad_options_fail_at_once(options, message, no_compute):
    with no_compute(), pytest.raises(XRobustError, match=message):
        grid(noise(20, 20)).chunk(7).robust.variogram(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "mcd_diff"}, "'genton'"),
        ({"lags": [1, 2]}, "bins="),
        ({"directions": [(2, 1)]}, "azimuth"),
        ({"tolerance": 100}, "at most 90"),
        ({"correction": "simulated"}, "grid"),
    ],
)
def test_grid_options_fail_on_stations(options, message):
    with pytest.raises(xrobust.XRobustError, match=message):
        scattered(20).robust.variogram(**options)
