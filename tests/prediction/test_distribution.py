"""Transforms, and the distribution that they and the bounds make."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from xrobust import XRobustError, covariance
from xrobust._prediction.distribution import Distribution, Scale, field_given
from xrobust._prediction.skewness import symmetrising
from xrobust._prediction.transforms import ShiftedLog, Transform, fixed_transform
from xrobust._prediction.windows import SiteWindows, Windows

from ..fields import empty_grid, lognormal, noise, scattered, showers

AMOUNTS = np.exp(noise(300)) * (noise(300, seed=1) > -0.5)
KINDS = ["log", "sqrt", "normal_score", 0.3, -0.5, 2.0]
MODEL = covariance("exponential", range=1.5, nugget=0.1)


@pytest.mark.parametrize("kind", [*KINDS, "auto"])
def test_a_transform_rises_and_is_inverted_beyond_the_data_too(kind):
    transform = ShiftedLog(1.0, 0.0, 9.0, 0.5) if kind == "auto" else fixed_transform(kind, AMOUNTS)
    z = np.linspace(0, 3 * AMOUNTS.max(), 999)
    assert (np.diff(transform.forward(z)) > 0).all()
    np.testing.assert_allclose(transform.inverse(transform.forward(z)), z, atol=1e-9)


@pytest.mark.parametrize("power", [0.0, 0.3, -0.5, 2.0])
def test_powers_are_those_of_box_and_cox(power):
    z = np.exp(noise(50))
    np.testing.assert_allclose(fixed_transform(power, z).forward(z), stats.boxcox(z, power))


def test_normal_scores_are_standard_normal():
    z = np.exp(2 * noise(5000))
    assert stats.kstest(fixed_transform("normal_score", z).forward(z), "norm").statistic < 0.01


def choice_for(data):
    places = np.column_stack([data.x, data.y, 0 * data.x])
    return symmetrising(places, data.values, np.ones((data.size, 1)))


@given(seed=st.integers(0, 9), scale=st.sampled_from([1e-9, 1e6]), zero=st.sampled_from([-7, 273]))
def test_auto_is_the_same_in_any_units(seed, scale, zero):
    data = lognormal(200, 10)[seed]
    expected, found = choice_for(data), choice_for(scale * (data + zero))
    assert not expected.is_identity
    np.testing.assert_allclose(
        found.forward(scale * (data.values + zero)) / scale - zero,
        expected.forward(data.values),
        atol=1e-6,
    )


@pytest.mark.parametrize("spike", [0, 8, -8, 1e30])
def test_auto_leaves_symmetric_data_alone_whatever_their_outliers(spike):
    fields = np.log(lognormal(250, 20)) + spike * (noise(20, 250, seed=5) > 1.3)
    assert sum(not choice_for(field).is_identity for field in fields) <= 1


@pytest.mark.parametrize("spike", [-9999, 1e4])
def test_auto_still_finds_skew_among_outliers(spike):
    for field in lognormal(250, 5):
        spoiled = choice_for(field.where(noise(250, seed=5) < 1.6, spike))
        assert abs(stats.skew(spoiled.forward(field.values))) < 0.5 * stats.skew(field.values)


@pytest.mark.parametrize(
    "scale",
    [
        Scale(fixed_transform("log", AMOUNTS + 0.1), 0.0),
        Scale(ShiftedLog(1.0, 0.0, 5.0, 0.5), 0.0),
        Scale(fixed_transform("normal_score", AMOUNTS), 0.0, 4.0),
    ],
)
def test_the_distribution_equals_its_draws(scale):
    found = Distribution(scale, *np.array([[0.4], [0.8], [0.5]]))
    latent, (u, v) = found.latent, noise(2, 400_000)
    w = latent.mean + latent.field_stderr * u
    z, field = scale.to_data(w + latent.noise * v), field_given(scale, w, latent.noise)
    np.testing.assert_allclose(
        np.ravel(list(found.moments().values())), [z.mean(), z.std(), field.std()], rtol=0.015
    )
    assert field.mean() == pytest.approx(z.mean(), rel=0.01)
    for draws, of_field in ((z, False), (field, True)):
        assert found.at_deviate(1.0, of_field) == pytest.approx(
            np.quantile(draws, 0.8413), rel=0.01
        )
        assert found.exceedance(1.2, of_field) == pytest.approx(np.mean(draws > 1.2), abs=0.004)
    crps = np.abs(z - 2).mean() - np.abs(z - z[::-1]).mean() / 2
    assert found.crps(np.array([2.0])) == pytest.approx(crps, rel=0.01)


@pytest.mark.parametrize("mean", [0.05, 0.7, 2.0, 9.3, 9.9])
def test_a_bound_does_not_move_the_mean(mean):
    scale = Scale(Transform(), 0.0, 10.0)
    found = Distribution(scale, *np.array([[mean], [1.0], [1.0]]))
    draws = scale.to_data(found.latent.mean + found.latent.stderr * noise(400_000))
    assert draws.mean() == pytest.approx(mean, abs=0.01)
    assert draws.std() <= 1.01


@pytest.mark.parametrize("axes", [2, 3])
def test_local_means_follow_their_formula(axes):
    rng = np.random.default_rng(0)
    sites, places = (rng.uniform(0, 9, (n, 3)) * (np.arange(3) < axes) for n in (200, 7))
    values, counts = rng.random((2, 200))
    windows = Windows.over(sites, 1.1)

    def plain(at, leave_out):
        mean = np.full(len(at), 2.0)
        for side, prior in zip(windows.sides, windows.prior_counts(3.0), strict=True):
            nodes, kernel = side * np.arange(-12, 13), 1.0
            for a, b in zip(windows.centred(at).T, windows.centred(sites).T, strict=True):
                hats = [np.maximum(1 - np.abs(p[:, None] - nodes) / side, 0) for p in (a, b)]
                kernel = kernel * (hats[0] @ hats[1].T)
            kernel = kernel * (1 - np.eye(200)) if leave_out else kernel
            mean = (kernel @ (counts * values) + prior * mean) / (kernel @ counts + prior)
        return mean

    found, arguments = SiteWindows(windows, sites), (values, counts, 2.0, 3.0)
    np.testing.assert_allclose(found.mean_of_others(*arguments), plain(sites, True))
    np.testing.assert_allclose(found.mean_anywhere(*arguments)(places), plain(places, False))


def test_plain_kriging_under_a_logarithm_is_lognormal_kriging():
    data, target = lognormal(80, 1)[0], scattered(9, 1)
    found = data.robust.krige(MODEL, target, transform="log", robust=False)
    logs = np.log(data).robust.krige(MODEL, target, robust=False)
    exact = stats.lognorm(logs.stderr, scale=np.exp(logs.prediction))
    np.testing.assert_allclose(found.prediction, exact.mean(), rtol=1e-7)
    np.testing.assert_allclose(found.stderr, exact.std(), rtol=1e-6)
    np.testing.assert_allclose(
        found.field_stderr, exact.mean() * np.expm1(logs.field_stderr**2) ** 0.5, 1e-6
    )
    np.testing.assert_allclose(found.robust.quantile(0.9), exact.ppf(0.9))
    np.testing.assert_allclose(found.robust.exceedance(2), exact.sf(2))


@pytest.mark.parametrize("transform", [None, "auto", "normal_score"])
def test_quantiles_are_labelled_lazy_and_survive_saving(transform, no_compute, tmp_path):
    data = xr.concat(
        [showers(90), 3 + scattered(90), np.nan * scattered(90)], "time"
    ).rio.write_crs(32632)
    with no_compute():
        lazy = data.robust.krige(target=empty_grid(5, 6, 2, 2).chunk(3), transform=transform)
        quantiles = lazy.robust.quantile([0.1, 0.5, 0.9])
    assert quantiles.dims == ("quantile", "time", "y", "x")
    assert quantiles.rio.crs.to_epsg() == 32632
    lazy.to_netcdf(tmp_path / "a.nc")
    saved = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_allclose(saved.robust.quantile([0.1, 0.5, 0.9]), quantiles.compute())
    assert saved.robust.exceedance([1, 2])[:, 2].isnull().all()
    for field in (False, True):
        cell = saved.isel(time=1, y=2, x=3)
        level = cell.robust.quantile(0.8, field=field).item()
        assert cell.robust.exceedance(level, field=field).item() == pytest.approx(0.2, abs=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda z: z.robust.krige(transform="cube"), "Box-Cox power.*'normal_score'"),
        (lambda z: z.robust.frk(transform=9), "at most 3"),
        (lambda z: z.robust.variogram(transform="log"), "not negative.*Mask them"),
        (lambda z: z.robust.variogram(transform="auto", dither=True), "Leave one out"),
        (lambda z: z.robust.krige(bounds=(1, 0)), "low under high"),
        (lambda z: z.robust.frk(bounds=0), r"\(low, high\)"),
        (lambda z: z.robust.frk("gaussian", reject="regions"), "rejects nothing"),
        (lambda z: z.robust.krige(MODEL).robust.quantile(50), "at most 1"),
        (lambda z: z.robust.krige(MODEL).robust.exceedance([]), "a number or a list"),
        (lambda z: z.robust.variogram().robust.quantile(0.5), "kind 'prediction', 'fit'"),
        (lambda z: z.robust.krige()[["prediction"]].robust.quantile(0.5), "whole result"),
        (
            lambda z: z.robust.krige(MODEL.assign_attrs(transform="log"), transform=None),
            "cannot serve transform=None",
        ),
    ],
)
def test_bad_calls_are_explained(call, message):
    with pytest.raises(XRobustError, match=message):
        call(scattered(60))
