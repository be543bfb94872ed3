"""What is rejected, and what is not."""

import numpy as np
import pytest
from scipy import stats

import xrobust
from xrobust import covariance
from xrobust._frk import raster
from xrobust._screening.mixture import inlier_probability

from ..fields import grid, lognormal, noise, scattered, showers, terrain

ROWS, COLUMNS = np.indices((72, 72))
DISC = np.hypot(ROWS - 30, COLUMNS - 40) < 11


@pytest.fixture(params=["krige", "frk", "tiles"])
def rejected(request, monkeypatch):
    """The mask of what a predictor rejects on a grid. All share one rule."""
    if request.param == "tiles":
        monkeypatch.setattr(raster, "TILE_SIDE", 36)

    def call(values):
        data = grid(values)
        if request.param == "krige":
            found = data.robust.krige(covariance("matern", range=20, smoothness=1), neighbors=8)
        else:
            found = data.robust.frk(basis=330)
        assert found.rejected == (found.weight < 0.5).sum()
        return found.weight.values < 0.5

    return call


def test_spikes_clutter_and_thin_stripes_are_rejected(rejected):
    bad = (noise(72, 72, seed=4) > 2) | (ROWS == 12) | (abs(COLUMNS - 55) < 2)
    bad[40:43, 20:23] = True
    found = rejected(terrain(72, 3) + 3 * bad)
    assert found[bad].mean() > 0.99
    assert found[~bad].mean() < 0.002


@pytest.mark.parametrize("fill", [-9999, 0, 255])
@pytest.mark.parametrize("region", [DISC, COLUMNS > 28], ids=["a patch", "the majority"])
def test_a_flat_region_far_outside_the_other_values_is_rejected(rejected, region, fill):
    found = rejected(np.where(region, fill, 100 + 10 * terrain(72, 3)))
    assert found[region].all()
    assert found[~region].mean() < 0.002


@pytest.mark.parametrize(
    "values",
    [
        terrain(72, 3) - 12 * DISC,
        np.where(DISC, -1.0, terrain(72, 3)),
        np.round(4 * terrain(72, 3.4).clip(0.5) ** 2 - 1, 1),
        terrain(72, 3) * np.where(COLUMNS < 36, 1, 10),
        np.round(2 * terrain(72, 4)),
    ],
    ids=["a deep lake", "a flat lake", "rain", "sea and land", "coarse levels"],
)
def test_real_features_stay(rejected, values):
    assert rejected(values).mean() < 0.002


def test_a_pond_stays_where_there_are_lakes_like_it(rejected):
    pond = (abs(ROWS - 60) < 2) & (abs(COLUMNS - 10) < 2)
    assert not rejected(terrain(72, 3) / 3 - 12 * (DISC | pond))[pond].any()
    assert rejected(terrain(72, 3) / 3 - 12 * pond)[pond].all()


def test_clean_stations_lose_almost_nothing():
    for fields in (lognormal(300, 10, 1.5), np.log(lognormal(300, 10))):
        assert (
            fields.robust.krige(covariance("exponential", range=1.5, nugget=0.05)).rejected.sum()
            <= 3
        )


def test_a_lone_shower_and_a_hot_spot_stay_and_lone_errors_of_that_size_go():
    rain = showers(200)
    rain[int(np.argmin(rain.robust.veracity(delta=2).spread.values))] = 3.0
    assert rain.robust.krige().rejected == 0
    field = xrobust.simulate(
        covariance("matern", range=2, smoothness=1.5, nugget=0.01), scattered(300)
    )[0]
    near = np.argsort(np.hypot(field.x - field.x[0], field.y - field.y[0]).values)
    hot, lone = (
        field + 2.5 * np.isin(np.arange(300), sites) for sites in (near[:3], near[[0, 99, 199]])
    )
    assert hot.robust.krige().rejected == 0
    assert lone.robust.krige().weight[near[[0, 99, 199]]].max() < 0.5


def test_values_are_judged_on_the_symmetric_scale_though_the_model_is_not():
    data = lognormal(400, 1, 0.8)[0]
    low = int(np.argmin(abs(data.values - np.quantile(data, 0.1))))
    data[low] *= 25  # far under the greatest value, and far over its neighbours
    assert data[low] < data.max() * 1.5
    found = data.robust.krige(covariance("exponential", range=1.5, nugget=0.05))
    assert found.weight[low] < 0.05
    assert (np.delete(found.weight.values, low) > 0.3).all()


@pytest.mark.parametrize("share", [0, 0.1])
def test_the_data_say_how_contaminated_they_are(share):
    rng = np.random.default_rng(0)
    t = np.where(
        rng.random(5000) < share, abs(10 * rng.standard_cauchy(5000)), rng.standard_t(15, 5000)
    )
    t[:2] = 4.0, -4.0
    high, low = inlier_probability(t, np.zeros(t.size, bool))[:2]
    clean, broad = (1 - share) * stats.t(15).pdf(4), share * stats.halfcauchy(scale=10).pdf(4)
    assert high == pytest.approx(clean / (clean + broad), abs=0.05)
    assert low > 0.95
