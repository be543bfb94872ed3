"""Nothing is silent: counts, summaries and warnings."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xrobust
from xrobust import XRobustWarning, covariance

from ..fields import empty_grid, noise, points, rmse, scattered, showers

MODEL = covariance("exponential", range=3, nugget=0.25)


def spoiled(size):
    data = scattered(200).expand_dims(time=pd.to_datetime(["2001-01-01", "2002-02-02"])).copy()
    data[1, [7, 50]] += size * np.array([1, -2])
    return data


@pytest.mark.parametrize(
    "call",
    [
        lambda z: z.robust.krige(MODEL, empty_grid(3, 3)),
        lambda z: z.chunk(time=1).robust.krige(),
        lambda z: z.robust.frk(basis=400).robust.predict(empty_grid(3, 3)),
        lambda z: z.robust.veracity_fit(smoothing=0),
    ],
)
def test_rejected_values_are_counted_and_named(call):
    data = spoiled(8)
    found = call(data)
    assert found.rejected.values.tolist() == [0, 2]
    worst = data[1, 50]
    named = f"{worst.item():.6g} at x = {worst.x.item():.8g}, y = {worst.y.item():.8g}, time = 2002-02-02"
    assert "2 of 400 observations" in found.robust.summary()
    assert f"Furthest from the map: {named}; " in found.robust.summary()


def test_a_map_at_stations_is_still_one_row_a_station():
    assert len(scattered(80).robust.krige(target=scattered(7, 1)).to_dataframe()) == 7


def test_only_rejection_that_matters_is_a_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert spoiled(5).robust.krige(MODEL).rejected.sum() == 2
        assert showers(200).robust.frk(basis=400).rejected == 0
    with pytest.warns(XRobustWarning, match="materially in 1 of 2 slices.*robust=False"):
        spoiled(50).robust.krige(MODEL)
    assert "materially" in spoiled(50).chunk().robust.krige(MODEL).robust.summary()


@pytest.mark.parametrize(
    "call",
    [
        lambda z: z.robust.krige(covariance("exponential", variance=0, nugget=1)),
        lambda z: z.robust.krige(covariance("spherical", range=0.01)),
        lambda z: z.robust.krige(),
        lambda z: z.robust.frk(basis=100),
    ],
)
def test_a_pure_nugget_is_named(call):
    with pytest.warns(XRobustWarning, match="pure nugget"):
        call(scattered(200).copy(data=noise(200, seed=3)))


def test_a_degenerate_variogram_gives_a_degenerate_model_and_map():
    data = showers(200, wet=0.35)
    with pytest.warns(XRobustWarning, match="degenerate") as caught:
        variogram = data.robust.variogram()
        model = variogram.robust.fit()
        found = data.robust.krige(model)
    assert variogram.gamma.notnull().any() or variogram.status == 2
    assert [int(result.status) for result in (variogram, model, found)] == [2, 2, 2]
    assert "krige fits its own" in str(caught[-1].message)


@pytest.mark.filterwarnings("ignore:Model fit")
@pytest.mark.parametrize(
    "call",
    [
        lambda z, target: z.robust.krige(z.robust.variogram().robust.fit(), target),
        lambda z, target: z.robust.krige(target=target),
        lambda z, target: z.robust.frk().robust.predict(target),
    ],
)
def test_a_station_filed_at_zero_is_named_and_spoils_nothing(call):
    data, target = (
        points(5 + s.x / 30, 52 + s.y / 50, s, ("lon", "lat"))
        for s in (scattered(150), scattered(40, 1))
    )
    expected = call(data[1:], target).prediction
    data.lon[0], data.lat[0] = 0, 0
    with pytest.warns(
        XRobustWarning, match="number 0 along 'station', at lon = 0, lat = 0, is far"
    ):
        found = call(data, target).prediction
    assert rmse(found, expected) < 0.03


def test_a_target_far_outside_the_data_is_named():
    with pytest.warns(XRobustWarning, match="100% of the target lies far outside the data.*CRS"):
        scattered(50).robust.krige(MODEL, points([4000], [0], [0]))


@pytest.mark.parametrize(
    ("name", "attrs", "circular"),
    [
        ("z", {"standard_name": "wind_from_direction", "units": "degree"}, True),
        ("aspect", {"units": "degrees"}, True),
        ("wind_dir", {}, True),
        ("slope", {"units": "degrees"}, False),
        ("direction_temperature", {"units": "degrees_C"}, False),
    ],
)
def test_a_direction_is_named_as_circular(name, attrs, circular):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scattered(50).rename(name).assign_attrs(attrs).chunk().robust.krige(MODEL)
    assert any("circular" in str(w.message) for w in caught) == circular


def test_every_kind_has_a_summary():
    data = xr.concat([scattered(60) + noise(60, seed=seed) / 3 for seed in range(6)], "time")
    starts = {
        "Variogram of z (genton), 6 slices\ngamma: ": data.robust.variogram(),
        "Covariance model\nvariance: 1\n": MODEL,
        "Veracity scores of z, 6 slices\nscore: ": data.robust.veracity(),
        "Cross-validation of z (krige)\nrmse: ": data[0].robust.cross_validate(model=MODEL),
        "Simulation\nsimulation: ": xrobust.simulate(MODEL, data[0]),
    }
    for start, result in starts.items():
        assert result.robust.summary().startswith(start)


def test_the_command_fits_its_own_model_and_says_what_it_rejected(command):
    rain = showers(120)
    rain[3] = -500
    rain.to_dataframe().to_csv("rain.csv", index=False)
    code, out, err = command(
        "krige rain.csv --resolution 1 --transform sqrt --bounds 0,none -o a.nc"
    )
    assert code == 0
    assert "Transform: sqrt." in out
    assert "Furthest from the map: -500 at x = " in out
    assert "use --no-robust" in err
    assert xr.load_dataset("a.nc").robust.quantile(0.01).min() == 0
    rain[4:14].to_dataframe().to_csv("ten.csv", index=False)
    assert command("krige ten.csv --resolution 1 -o ten.nc")[0] == 0
    assert xr.load_dataset("ten.nc").prediction.notnull().all()


@pytest.mark.parametrize("line", ["frk in.nc", "variogram in.nc", "frk in.nc --chunks 50"])
def test_a_command_whose_every_slice_fails_writes_nothing(line, command, tmp_path):
    (0 * scattered(60)).to_netcdf("in.nc")
    code, _, err = command(f"{line} -o out.nc")
    assert code == 1
    assert err.startswith("error: No slice has an estimate (status degenerate)")
    assert not (tmp_path / "out.nc").exists()
