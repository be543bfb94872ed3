"""Maps of skewed, bounded and unevenly rough fields, by every predictor."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xrobust
from xrobust import covariance
from xrobust._frk import raster

from ..fields import (
    blobs,
    covered,
    grid,
    lognormal,
    noise,
    points,
    rmse,
    scattered,
    showers,
    terrain,
)

PREDICTORS = {
    "krige": lambda z, target, **options: z.robust.krige(target=target, **options),
    "frk": lambda z, target, **options: z.robust.frk(basis=900, **options).robust.predict(target),
    "veracity_fit": lambda z, target, **options: z.robust.veracity_fit(**options).robust.predict(
        target
    ),
    "predictive_process": lambda z, target, **options: z.robust.predictive_process(
        knots=50, chains=1, draws=150, warmup=150, **options
    ).robust.predict(target),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*(R-hat|level off)")


@pytest.mark.parametrize("name", PREDICTORS)
def test_rain_keeps_its_storms_and_is_never_negative(name):
    rain = showers(700, seed=2)
    data, truth = rain[:200], rain[200:]
    found = PREDICTORS[name](data, truth)
    assert found.rejected == 0
    assert found.prediction.mean() == pytest.approx(truth.mean().item(), rel=0.2)
    assert found.prediction.min() >= 0
    assert found.robust.quantile([0, 0.01], field=True).min() >= 0
    assert covered(found, truth).mean() > 0.88
    wet = found.robust.exceedance(0)
    assert wet[truth > 5].mean() > 0.8
    assert wet[truth == 0].mean() < 0.35


@pytest.mark.parametrize("name", PREDICTORS)
def test_nothing_leaves_given_bounds(name):
    shares = (0.5 + 0.5 * scattered(260)).clip(0, 1)
    found = PREDICTORS[name](shares[:160], shares[160:], bounds=(0, 1))
    for values in (found.prediction, found.robust.quantile([0.001, 0.999])):
        assert 0 <= values.min() < values.max() <= 1
    assert (found.robust.exceedance([-0.1, 1]).mean("station") == [1, 0]).all()


@pytest.mark.parametrize("transform", ["log", "sqrt", "normal_score", 0.25])
def test_any_transform_of_rain_keeps_the_mean(transform):
    rain = showers(300, seed=2)
    found = rain.robust.cross_validate(transform=transform)
    assert found.prediction.mean() == pytest.approx(rain.mean().item(), rel=0.02)
    assert found.rmse < 0.6 * rain.std()


def test_default_bounds_are_declared_or_evident():
    def bounds(data, **attrs):
        found = data.assign_attrs(attrs).robust.krige(covariance("exponential", nugget=0.3))
        return found.lower_bound.item(), found.upper_bound.item()

    data = scattered(100)
    assert bounds(data) == bounds(data + 20) == (-np.inf, np.inf)
    assert bounds(data.clip(0)) == (0, np.inf)
    assert bounds(data.clip(0).where(data.station > 0, -9999)) == (0, np.inf)
    assert bounds(data.clip(0), units="degC") == (-np.inf, np.inf)
    assert bounds(data, valid_range=[-5, 5]) == (-5, 5)
    packed = (100 * data).astype("i2")
    assert bounds(packed, valid_max=np.int16(500), scale_factor=0.01) == (-np.inf, 5)


@pytest.mark.parametrize("transform", [None, "log", "auto", "normal_score"])
def test_a_variogram_its_fit_and_kriging_hold_on_lognormal_fields(transform):
    fields = lognormal(550, 8)
    data, truth = fields[:, :250], fields[:, 250:]
    model = data.robust.variogram(transform=transform).robust.fit("exponential")
    found = data.robust.krige(model, truth)
    assert found.attrs.get("transform") == transform
    assert found.prediction.mean() == pytest.approx(truth.mean().item(), rel=0.07)
    assert 0.92 < covered(found, truth).mean() < 0.98
    assert found.rejected.sum() <= 2


def test_a_variogram_and_mlqe_of_transformed_values_are_those_of_the_transform():
    fields = lognormal(60, 12)
    for transform, function in (("log", np.log), ("sqrt", np.sqrt)):
        for call in (
            lambda z, **o: z.robust.variogram(**o).gamma,
            lambda z, **o: z.robust.mlqe(q=1, **o).variance,
        ):
            np.testing.assert_allclose(
                call(fields, transform=transform), call(function(fields)), 1e-6
            )
    model = fields.robust.mlqe(transform="auto", model="exponential")
    assert fields[0].robust.krige(model).transform_shift == model.transform_shift < np.inf


@settings(max_examples=4)
@given(
    seed=st.integers(0, 3),
    scale=st.sampled_from([1e-7, 1e5]),
    name=st.sampled_from(["krige", "frk"]),
)
def test_units_and_order_do_not_change_a_skewed_map(seed, scale, name):
    data, target = lognormal(120, 4)[seed], scattered(9, 1)
    expected = PREDICTORS[name](data, target)
    moved = [points(1e3 * s.x + 5e5, 1e3 * s.y, scale * s)[::-1] for s in (data, target)]
    found = PREDICTORS[name](*moved).isel(station=slice(None, None, -1))
    for variable in ("prediction", "stderr"):
        np.testing.assert_allclose(found[variable] / scale, expected[variable], rtol=1e-5)


@pytest.mark.parametrize("nugget", [True, False])
def test_simulated_rain_follows_the_predictive_distribution(nugget):
    data, target = showers(120), scattered(12, 5)
    found = data.robust.krige(target=target)
    fields = data.robust.simulate(target=target, replicates=4000, nugget=nugget)
    assert fields.min() >= 0
    assert (abs(fields.mean("replicate") - found.prediction) < 0.1 * found.stderr + 1e-3).all()
    np.testing.assert_allclose(
        (fields > 2).mean("replicate"), found.robust.exceedance(2, field=not nugget), atol=0.03
    )


def test_a_model_with_a_transform_simulates_in_the_datas_units():
    data = 50 * lognormal(300, 1)[0].drop_vars("replicate")
    model = data.robust.variogram(transform="log").robust.fit("exponential")
    fields = xrobust.simulate(model, scattered(50), replicates=200)
    assert fields.min() > 0
    assert fields.median() == pytest.approx(data.median().item(), rel=0.1)
    assert xrobust.simulate(model, scattered(50), bounds=(None, 60)).max() == 60


def test_cross_validation_scores_the_distribution_of_each_fold():
    data = lognormal(150, 1)[0]
    found = data.robust.cross_validate("krige", folds=3)
    assert found.coverage == covered(found, data).mean()
    levels = (np.arange(2000) + 0.5) / 2000
    errors = (found.robust.quantile(levels) - data).values
    assert found.crps == pytest.approx(
        2 * np.mean(errors * ((errors > 0) - levels[:, None])), rel=0.005
    )
    alone = data.where(found.fold != 1).robust.krige()
    np.testing.assert_allclose(found.prediction[found.fold == 1], alone.prediction[found.fold == 1])


@pytest.mark.parametrize("name", ["krige", "frk", "tiles"])
def test_errors_follow_the_roughness_also_from_a_saved_fit(name, monkeypatch, tmp_path):
    if name == "tiles":
        monkeypatch.setattr(raster, "TILE_SIDE", 48)
    truth = grid(
        (terrain(90, 2.2) + 0.1 * noise(90, 90, seed=3)) * np.where(np.arange(90) < 45, 1, 8)
    )
    hidden = xr.DataArray(blobs(truth.shape, width=1.5), dims=truth.dims)
    data = truth.where(~hidden)
    found = data.robust.krige() if name == "krige" else data.robust.frk()
    smooth, rough = (hidden & side for side in (truth.x < 38, truth.x > 52))
    assert 5 < found.stderr.where(rough).median() / found.stderr.where(smooth).median() < 11
    for part in (smooth, rough):
        assert 0.89 < covered(found, truth)[part].mean() < 0.99
    if name != "krige":
        found.to_netcdf(tmp_path / "a.nc")
        again = xr.load_dataset(tmp_path / "a.nc").robust.predict(truth)
        np.testing.assert_allclose(again.stderr, found.stderr, rtol=1e-7)


def test_veracity_fit_is_honest_and_smooths_only_what_needs_it():
    fields = np.log(lognormal(500, 6))
    data, truth = fields[:, :250], fields[:, 250:]
    for smoothing in (3, "auto"):
        fit = data.robust.veracity_fit(smoothing=smoothing)
        assert 0.92 < covered(found := fit.robust.predict(truth), truth).mean() < 0.98
    assert fit.smoothing.max() <= 0.2
    assert rmse(found.prediction, truth) < 1.05 * rmse(
        data.robust.krige(target=truth).prediction, truth
    )
