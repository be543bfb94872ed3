"""The figures on real data, on the part of them that is quick. `benchmarks/real.py` has all."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import xrobust

from ..benchmarks.real import beside_gstat, by_roughness
from ..fields import blobs, data_file, grid

pytestmark = pytest.mark.filterwarnings("ignore::xrobust.XRobustWarning")


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("jura_copper", "krige"),
        ("jura_copper", "frk"),
        ("meuse_zinc", "krige"),
        ("swiss_rain", "veracity_fit"),
    ],
)
def test_a_survey_is_mapped_as_well_as_by_gstat_and_survives_errors(name, method):
    found = beside_gstat(pd.read_csv(data_file(f"surveys/{name}.csv")), method)
    assert found["RMSE / gstat"] < 1.1
    assert found["mean / gstat"] == pytest.approx(1, abs=0.05)
    assert 0.9 <= found["coverage"] <= 0.98
    assert found["least 2.5%"] >= 0
    assert found["spoiled / clean"] < 1.15


def test_the_wettest_station_keeps_its_weight():
    rain = xrobust.sample("colorado")["precip"][-30:]
    found = rain.robust.krige(rain.robust.variogram().robust.fit("exponential"))
    assert (found.weight.isel(station=rain.argmax("station")) >= 0.5).mean() >= 0.9
    assert found.prediction.where(rain.notnull()).sum() == pytest.approx(
        rain.sum().item(), rel=0.015
    )


def test_lakes_stay_and_their_errors_hold():
    scene = xr.load_dataset(data_file("naip_lakes.nc"), decode_coords="all").nir
    hidden = blobs(scene.shape)
    fit = scene.where(~hidden).robust.frk()
    assert fit.rejected < 0.01 * np.sum(~hidden)
    assert np.mean(fit.weight.values[(scene.values < 30) & ~hidden] < 0.5) < 0.01
    for coverage in by_roughness(scene, fit, hidden):
        assert 0.88 <= coverage <= 0.99


@pytest.mark.parametrize("crop", [np.s_[115:175, 100:], np.s_[140:190, 90:]])
def test_clutter_is_rejected_on_any_crop(crop):
    rain = xr.load_dataset(data_file("feldberg_annual.nc")).rain.values
    clutter = (rain > 3 * ndimage.median_filter(rain, 9))[crop]
    assert np.mean(grid(rain[crop]).robust.frk(basis=100).weight.values[clutter] < 0.5) >= 0.98
