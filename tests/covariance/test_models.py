import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import xrobust
from xrobust import XRobustError, copula_covariance, covariance
from xrobust._covariance import families, tables

from .. import reference
from ..fields import empty_grid, noise

R = np.append(0, np.geomspace(1e-8, 200, 30_000))
MARGINS = [
    covariance("exponential", range=2),
    covariance("gaussian", range=4),
    covariance("spherical", range=3),
    covariance("matern", range=1, smoothness=1.3),
]


@pytest.mark.parametrize(
    ("family", "smoothness"),
    [(name, None) for name in ("exponential", "gaussian", "spherical")]
    + [("matern", value) for value in (0.05, 0.3, 0.5, 1, 1.5, 2.2, 2.5, 7.5, 12.3)],
)
def test_formulas_and_tables(family, smoothness):
    model = covariance(family, variance=3, range=2, smoothness=smoothness)
    expected = reference.correlation(family, R, smoothness)
    for part in (slice(None), slice(None, None, 100)):  # by table, and directly
        np.testing.assert_allclose(
            model.robust.covariance(2 * R[part], 0), 3 * expected[part], atol=1e-12
        )
    table = tables.radial_table(family, model.smoothness.item())
    np.testing.assert_allclose(tables.read(table, R**2), expected, atol=1e-12)
    at_end = model.robust.covariance(0, model.effective_range.item())
    assert at_end == pytest.approx(0 if family == "spherical" else 0.15)


def test_tables_hold_beyond_their_ends():
    r = np.array([1e-12, 1e-30, 1e4, np.inf, np.nan])
    found = tables.read(tables.radial_table("matern", 0.1), r**2)
    np.testing.assert_allclose(
        found, [*reference.correlation("matern", r[:2], 0.1), 0, 0, np.nan], rtol=1e-12
    )


@pytest.mark.parametrize("nu", [0.2, 0.5, 1.0, 2.7])
def test_derivatives_of_the_matern(nu):
    r = R[1::50]
    by_range = r ** (nu + 1) * special.kv(nu - 1, r) / 2 ** (nu - 1) / special.gamma(nu)
    np.testing.assert_allclose(
        tables.read(tables.range_derivative_table("matern", nu), r**2), by_range, atol=1e-9
    )
    steps = [reference.correlation("matern", r, nu * np.exp(0.005 * k)) for k in (-2, -1, 1, 2)]
    by_smoothness = np.dot([1, -8, 8, -1], steps) / 0.06
    found = tables.read(tables.smoothness_derivative_table("matern", nu), r**2)
    np.testing.assert_allclose(found, by_smoothness, atol=1e-8)


def test_nugget_anisotropy_and_labelled_offsets():
    model = covariance("exponential", variance=2, range=10, nugget=0.5, azimuth=30, ratio=0.25)
    east, north = np.sin(np.radians([30, 120])), np.cos(np.radians([30, 120]))
    np.testing.assert_allclose(
        model.robust.covariance(east * [10, 2.5], north * [10, 2.5]), 2 / np.e
    )
    assert (model.robust.covariance(0, 0), model.robust.covariance(0, 0, nugget=False)) == (2.5, 2)
    cells = empty_grid(3, 4)
    found = model.robust.covariance(cells.x, cells.y)
    assert found.sizes == {"x": 4, "y": 3} and found.sel(x=3, y=1) == model.robust.covariance(3, 1)
    with pytest.raises(XRobustError, match="matching shapes"):
        model.robust.covariance([1, 2], [1, 2, 3])


def test_a_new_family_is_one_function(monkeypatch):
    monkeypatch.setitem(families.FAMILIES, "cauchy", None)

    @families.family(smoothness=np.inf)
    def cauchy(r, smoothness):
        return (1 + r * r) ** -3.0

    field = xrobust.simulate(covariance("cauchy", range=5, nugget=0.1), empty_grid(200, 200))[0]
    model = field.robust.variogram(estimator="matheron").robust.fit(["cauchy", "exponential"])
    assert model["model"] == "cauchy" and model["range"] == pytest.approx(5, rel=0.1)
    assert field[:20, :20].robust.cross_validate(model=model).coverage > 0.9
    joined = copula_covariance(covariance("cauchy"), MARGINS[0])
    assert joined.robust.covariance(1, 0) == pytest.approx(1 / 8, abs=1e-5)


def test_the_exponential_gaussian_values():
    model = copula_covariance(*MARGINS[:2], azimuths=(90, 0), copula="normal", dependence=0.5)
    found = model.robust.covariance([1, 1, 2, -2], [1, -1, 3, 3])
    np.testing.assert_allclose(found, [0.5219, 0.6333, 0.1591, 0.3350], atol=1e-4)


@pytest.mark.parametrize("rho", [-0.97, -0.6, 0, 0.9])
def test_two_gaussians_give_the_closed_form(rho):
    dx, dy = 3 * noise(2, 500)
    model = copula_covariance(covariance("gaussian", range=2), MARGINS[1], dependence=rho)
    expected = np.exp(-(dx**2 / 4 + 2 * rho * dx * dy / 8 + dy**2 / 16))
    np.testing.assert_allclose(model.robust.covariance(dx, dy), expected, atol=5e-4)


@pytest.mark.parametrize(
    ("copula", "dependence"), [("normal", -0.8), ("fgm", 1), ("frank", 6), ("frank", -25)]
)
def test_copulas_equal_integration_along_oblique_axes(copula, dependence):
    model = copula_covariance(
        MARGINS[0], MARGINS[3], azimuths=(100, 20), copula=copula, dependence=dependence
    )
    u, v = 1.5 * noise(2, 20)
    spectra = stats.cauchy(scale=1 / 2), stats.t(2.6, scale=2.6**-0.5)
    dx, dy = (u * f(np.radians(100)) + v * f(np.radians(20)) for f in (np.sin, np.cos))
    expected = reference.copula_correlation(*spectra, copula, dependence, u, v)
    np.testing.assert_allclose(model.robust.covariance(dx, dy), expected, atol=1e-3)


@pytest.mark.parametrize("first", MARGINS)
@pytest.mark.parametrize(("copula", "dependence"), [("normal", 0.95), ("frank", -10)])
def test_copulas_keep_their_margins_and_are_positive_definite(first, copula, dependence):
    model = copula_covariance(first, MARGINS[1], copula=copula, dependence=dependence)
    h = np.linspace(0, 12, 100)
    np.testing.assert_allclose(model.robust.covariance(h, 0), first.robust.covariance(h), atol=5e-4)
    np.testing.assert_allclose(
        model.robust.covariance(0, h), MARGINS[1].robust.covariance(h), atol=1e-6
    )
    x, y = noise(2, 300) * np.geomspace(1e-3, 30, 300)
    matrix = model.robust.covariance(x[:, None] - x, y[:, None] - y).values
    assert np.linalg.eigvalsh(matrix)[0] > -1e-11


@pytest.mark.parametrize("model", [MARGINS[3], copula_covariance(*MARGINS[1:3], copula="fgm")])
def test_models_survive_netcdf(model, tmp_path):
    model.to_netcdf(tmp_path / "a.nc")
    again = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_identical(again, model)
    assert again.robust.covariance(1, 1) == model.robust.covariance(1, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: covariance("linear"), "'matern'"),
        (lambda: covariance("matern", range=0), "range must be.*above 0"),
        (lambda: covariance("matern", variance=np.nan), "variance must be"),
        (lambda: covariance("matern", smoothness=100), "at most 30"),
        (lambda: covariance("gaussian", smoothness=2), "no smoothness"),
        (lambda: covariance("gaussian", ratio=2), "ratio"),
        (lambda: copula_covariance(*MARGINS[:2], dependence=1), "normal copula"),
        (lambda: copula_covariance(*MARGINS[:2], azimuths=(0, 180)), "one line"),
        (lambda: copula_covariance(*MARGINS[:2], copula="clayton"), "'frank'"),
        (lambda: copula_covariance(MARGINS[0], covariance("gaussian", variance=2)), "variance="),
        (lambda: copula_covariance(MARGINS[0], covariance("gaussian", ratio=0.5)), "isotropic"),
        (lambda: copula_covariance("exponential", "gaussian"), "xrobust.covariance"),
        (lambda: MARGINS[0].assign(nugget=-1).robust.covariance(1, 1), "nugget"),
        (lambda: MARGINS[0].assign_attrs(xrobust_format=99).robust.covariance(1, 1), "Upgrade"),
    ],
)
def test_bad_models_are_explained(build, message):
    with pytest.raises(XRobustError, match=message):
        build()
