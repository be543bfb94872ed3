import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

from xrobust import XRobustError, XRobustWarning

from ..fields import empty_grid, grid, noise, points, smooth
from .samples import found_outliers, new_site_error, survey

#: Too short to converge: for tests of layout.
BRIEF = {"chains": 2, "draws": 24, "warmup": 24}
pytestmark = pytest.mark.filterwarnings("ignore:.*not_converged")


def test_the_papers_design():
    data, truth = survey(0)
    fit = data.robust.predictive_process(knots=40)
    assert fit.status == 0 and fit.rhat.max() < 1.05 and fit.ess.min() > 400
    area, precision, recall = found_outliers(fit)
    assert area >= 0.95 and min(precision, recall) > 0.8
    plain = data.robust.predictive_process(
        knots=40, process="gaussian", noise="gaussian", draws=400
    )
    assert new_site_error(fit, truth) < 0.9 * new_site_error(plain, truth)
    new = fit.robust.predict(truth)
    assert 0.88 < ((new.lower < truth) & (truth < new.upper)).mean() < 0.995
    np.testing.assert_allclose(
        (new.upper - new.lower).mean(), 3.92 * new.field_stderr.mean(), rtol=0.05
    )
    assert fit.variance.dims == ("chain", "draw") and "mixing_variance" not in plain


def test_it_converges_where_sites_far_outnumber_knots():
    data = survey(0, sites=1200, raised=40, new=0)[0]
    fit = data.robust.predictive_process(knots=16, chains=2, draws=500, warmup=250)
    assert fit.status == 0


@pytest.mark.parametrize("name", ["variance", "nugget"])
def test_it_converges_with_a_variance_fixed_by_its_prior(name):
    data = survey(2)[0]
    fit = data.robust.predictive_process(knots=20, priors={name: (0.7, 1.001)}, chains=2, draws=500)
    assert fit.status == 0


def test_undeclared_fill_values_are_outliers():
    data, truth = survey(1)
    data[:2] = [-9999, 1e30]
    fit = data.robust.predictive_process(chains=2, draws=200, warmup=200)
    assert found_outliers(fit)[0] == 1 and new_site_error(fit, truth) < 0.8 * truth.std()


def test_local_variance_finds_the_rough_side():
    data = survey(3, sites=200, raised=0)[0]
    data = (data - data.mean()) * xr.where(data.x > 5, 3.0, 0.4)
    fit = data.robust.predictive_process(knots=50, mixing_knots=9, chains=2, draws=150, warmup=150)
    assert fit.local_variance[data.x > 7].mean() > 4 * fit.local_variance[data.x < 3].mean()


@settings(max_examples=4)
@given(st.sampled_from([1e-6, 1e5]), st.floats(-100, 100), st.sampled_from([2.0**-10, 2.0**12]))
def test_units_do_not_matter(scale, shift, stretch):
    data, options = survey(1, 40, 2, 0)[0], {"knots": 8, "chains": 1, "draws": 8, "warmup": 0}
    moved = (scale * (data + shift)).assign_coords(x=data.x * stretch, y=data.y * stretch)
    first, second = (d.robust.predictive_process(**options) for d in (data, moved))
    np.testing.assert_allclose(second.prediction / scale - shift, first.prediction, atol=1e-4)
    np.testing.assert_allclose(second["range"] / stretch, first["range"], rtol=1e-4)
    np.testing.assert_allclose(second.nugget / scale**2, first.nugget, rtol=1e-4)


def test_knot_designs():
    data = survey(2)[0]
    sites, knots = np.transpose([data.x, data.y]), {}
    for design in ("greedy", "random", "regular", "close_pairs", "infill"):
        knots[design] = data.robust.predictive_process(
            knots=25, design=design, **BRIEF
        ).knots.values
        assert abs(len(knots[design]) - 25) <= 5 * (design == "regular")
    spacing = {name: pdist(places).min() for name, places in knots.items()}
    assert spacing["close_pairs"] < spacing["infill"] < spacing["regular"] / 2
    assert cdist(knots["random"], sites).min(axis=1).max() == 0

    def explained(chosen):
        across = np.exp(-cdist(chosen, sites) / 2)
        return np.sum(across * np.linalg.solve(np.exp(-cdist(chosen, chosen) / 2), across))

    options, chosen = {"knots": 6, "priors": {"range": (2, 2)}, **BRIEF}, sites[:0]
    for _ in range(6):
        trials = [
            np.vstack([chosen, site]) for site in sites if not (site == chosen).all(axis=1).any()
        ]
        chosen = max(trials, key=explained)
    for order in (data, data[::-1]):
        np.testing.assert_allclose(order.robust.predictive_process(**options).knots, chosen)


def test_mixing_designs():
    data = survey(3, sites=150, raised=0)[0]
    data = (data - data.mean()) * xr.where(data.x > 5, 3.0, 0.4)
    fits = {
        name: data.robust.predictive_process(knots=24, mixing_design=name, **BRIEF)
        for name in ("same", "separate", "high_variance", "extreme_variance")
    }
    np.testing.assert_array_equal(fits["same"].knots, fits["same"].mixing_knots)
    assert cdist(fits["separate"].knots, fits["separate"].mixing_knots).min() > 0
    assert (fits["high_variance"].mixing_knots[:, 0] > 5).all()
    assert (fits["extreme_variance"].mixing_knots[:, 0] > 5).values.tolist() == [True] * 6 + [
        False
    ] * 6


def test_a_lazy_fit_reopens_and_predicts(tmp_path, no_compute):
    data = grid(smooth(2, 9, 11, gaps=0.1)).assign_coords(w=(("y", "x"), noise(9, 11, seed=2)))
    data = (data + 3 * data.w + 2 * data.x).transpose("x", "time", "y")
    options = {"covariates": "w", "trend": "linear", "knots": 12, **BRIEF}
    with no_compute():
        lazy = data.chunk(time=1, x=5).robust.predictive_process(**options)
    lazy.to_netcdf(tmp_path / "a.nc")
    fit = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_allclose(fit, data.robust.predictive_process(**options), atol=1e-7)
    np.testing.assert_array_equal(fit.outlier_probability.isnull(), data.isnull())
    np.testing.assert_allclose(
        fit.beta.mean(["chain", "draw"]).sel(term=["x", "w"]), [[2, 3]] * 2, atol=0.4
    )
    again = fit.robust.predict(data.chunk(y=4))
    for name in ("prediction", "stderr", "upper", "local_variance"):
        np.testing.assert_allclose(again[name].transpose(*data.dims), fit[name], atol=1e-8)


def test_lon_lat_across_the_date_line():
    data = survey(4, raised=0)[0]
    fits = [
        points(
            (data.x.values + west + 180) % 360 - 180, data.y.values, data.values, ("lon", "lat")
        ).robust.predictive_process(knots=20, design="regular", chains=2, draws=200, warmup=100)
        for west in (20, 175)
    ]
    np.testing.assert_allclose(fits[0].prediction, fits[1].prediction, atol=0.3)
    assert xr.corr(*(fit.prediction.reset_coords(drop=True) for fit in fits)) > 0.98


def test_bad_slices_say_so_and_priors_hold():
    data = survey(5, 50, 0, 0)[0].expand_dims(time=3).copy()
    data[0], data[1] = np.nan, 2.0
    with pytest.warns(
        XRobustWarning, match="too_few_data in 1 of 3.*degenerate in 1 of 3.*not_converged"
    ):
        fit = data.robust.predictive_process(priors={"nugget": (7, 1.01)}, **BRIEF)
    assert fit.status.values.tolist() == [1, 2, 3] and fit.nugget[2].median() == pytest.approx(
        7, rel=0.05
    )
    assert fit.robust.predict(empty_grid(2, 2)).prediction.count(["x", "y"]).values.tolist() == [
        0,
        0,
        4,
    ]
    assert (
        data[2].robust.cross_validate("predictive_process", folds=3, **BRIEF).rmse < data[2].std()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": 31}, "more than the 30 sites"),
        ({"knots": [[1, 1], [2, 2], [1, 1]]}, "coincide"),
        ({"mixing_knots": [[1, 1], [1, 1]]}, "mixing_knots coincide"),
        ({"mixing_knots": "many"}, "mixing_knots"),
        ({"mixing_knots": 4, "process": "gaussian"}, "no mixing process"),
        ({"design": "best"}, "greedy"),
        ({"priors": {"sill": (1, 2)}}, "variance"),
        ({"priors": {"range": 3}}, "median, factor"),
        ({"draws": 2}, "draws"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(XRobustError, match=message):
        survey(0, 30, 0, 0)[0].robust.predictive_process(**options)
