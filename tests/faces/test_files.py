import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xrobust
from xrobust import XRobustError

from ..fields import grid, noise

CLEAN = "id,lon,lat,rain\n007,5.5,52.1,0.25\n010,5.75,52.3,\n011,6,52.2,3\n"


def opened(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return xrobust.open(path, **options)


def test_samples():
    scene, climate, ash = map(xrobust.sample, ["landsat", "colorado", "coalash"])
    assert scene.nir.sizes == {"y": 352, "x": 349} and scene.nir.rio.crs.to_epsg() == 31985
    assert climate.tmax.sizes == {"time": 576, "station": 297}
    assert ash.coalash.sizes == {"station": 208} and "Gomez" in ash.credit
    with pytest.raises(XRobustError, match="'coalash'"):
        xrobust.sample("meuse")


@pytest.mark.parametrize("chunks", [None, 4])
@pytest.mark.parametrize("bands", [1, 2])
def test_geotiff_nodata_and_bands(tmp_path, bands, chunks):
    values = np.arange(bands * 30, dtype=np.int16).reshape(bands, 5, 6)
    grid(values, leading=("band",)).rename(None).rio.write_crs(32632).rio.write_nodata(
        7
    ).rio.to_raster(tmp_path / "a.tif")
    with xrobust.open(tmp_path / "a.tif", chunks=chunks) as dataset:
        np.testing.assert_equal(
            dataset.band_data.values, np.where(values == 7, np.nan, values).squeeze()
        )
        assert (dataset.band_data.chunks is None) == (chunks is None)
        assert dataset.rio.crs.to_epsg() == 32632


def test_open_records_the_coordinates_and_crs(tmp_path):
    field = grid(noise(5, 5)).assign_coords(u=("x", np.arange(5) * 7), v=("y", np.arange(5) * 7))
    field.to_netcdf(tmp_path / "a.nc")
    with xrobust.open(tmp_path / "a.nc", x="u", y="v", crs=32632) as dataset:
        found = dataset.z.robust.variogram(estimator="matheron")
    assert found.distance[0, 0] == 7 and found.rio.crs.to_epsg() == 32632


def test_a_table_keeps_its_identifiers_as_text(tmp_path):
    dataset = opened(tmp_path, CLEAN)
    assert list(dataset) == ["rain"] and dataset.station.values.tolist() == ["007", "010", "011"]
    np.testing.assert_equal(dataset.rain.values, [0.25, np.nan, 3])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",\n", ",NA\n").replace(",", "  "),
        "Rain gauges\n\n" + CLEAN + ",,,\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    xr.testing.assert_identical(opened(tmp_path, content), opened(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "header"),
        (CLEAN + "012,6,52\n", "Line 5.*3 fields"),
        (CLEAN.replace("5.75", "east"), "'lon' holds 'east' in data row 2"),
        (CLEAN.replace("lon", "a"), "x= and y="),
        (CLEAN.replace("rain", "lat"), "2 columns named 'lat'"),
        (CLEAN.replace("007", "Zürich").encode("cp1252"), "encoding="),
    ],
)
def test_bad_tables_are_explained(tmp_path, content, message):
    with pytest.raises(XRobustError, match=message):
        opened(tmp_path, content)


def test_missing_and_damaged_files(tmp_path):
    with pytest.raises(XRobustError, match="No such file"):
        xrobust.open(tmp_path / "a.nc")
    grid(noise(50, 50)).to_netcdf(tmp_path / "a.nc")
    (tmp_path / "b.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:3000])
    with pytest.raises(XRobustError, match="damaged"):
        xrobust.open(tmp_path / "b.nc")


def test_a_long_table_becomes_time_by_station(tmp_path):
    table = pd.DataFrame(
        {
            "station": ["b", "a", "b"],
            "date": ["2020-01-02", "2020-01-01", "2020-01-01"],
            "e": [1, 2, 1],
            "n": [5, 6, 5],
            "height": [10, 20, 10],
            "rain": [1, 2, 3],
        }
    )
    before = table.copy()
    dataset = xrobust.stations(table, x="e", y="n", crs=32632, time="date")
    assert list(dataset) == ["rain"] and dataset.height.dims == ("station",)
    np.testing.assert_equal(dataset.rain.sel(station=["a", "b"]).values, [[2, 3], [np.nan, 1]])
    dataset.to_netcdf(tmp_path / "a.nc")
    pd.testing.assert_frame_equal(table, before)
    with pytest.raises(XRobustError, match="row 4 repeats"):
        xrobust.stations(pd.concat([table, table]), x="e", y="n")
    with pytest.raises(XRobustError, match="year first"):
        xrobust.stations(table.assign(date="01/02/2020"), x="e", y="n")


@pytest.mark.parametrize("var", [None, "rain"])
def test_a_stray_word_in_a_column_is_named(tmp_path, var):
    with pytest.raises(XRobustError, match="'rain' is text because entry 3 is '#REF!'"):
        opened(tmp_path, CLEAN.replace(",3\n", ",#REF!\n")).robust.variogram(var=var)
