import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xrobust
from xrobust import XRobustError

from ..fields import grid, noise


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


def cube(steps=6):
    data = grid(noise(steps, 8, 9), 30, -30).rio.write_crs(32632)
    return data.assign_coords(time=pd.date_range("2000", periods=steps))


@pytest.mark.parametrize(
    "form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "strips", "tiles"]
)
@pytest.mark.parametrize("kept", [0.001, 0.5, 0.97])
def test_a_file_that_is_cut_short_is_refused_on_opening(tmp_path, form, kept):
    data, path = grid(noise(4, 64, 64)), tmp_path / ("a.nc" if "NETCDF" in form else "a.tif")
    if "NETCDF" in form:
        data.to_netcdf(path, format=form, engine="netcdf4", unlimited_dims=["time"])
    else:
        data.rio.write_crs(32632).rio.to_raster(
            path, tiled=form == "tiles", blockxsize=16, blockysize=16
        )
    xrobust.open(path).close()
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(XRobustError, match="damaged or cut short"):
        xrobust.open(path)


@pytest.mark.parametrize(
    ("name", "message"), [("a.nc", "No such file"), ("*.nc", "No file matches"), ("", "folder")]
)
def test_missing_files(tmp_path, name, message):
    with pytest.raises(XRobustError, match=message):
        xrobust.open(tmp_path / name)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("chunks", [None, {}, {"time": 2}])
def test_zarr(tmp_path, version, chunks):
    cube().to_dataset().to_zarr(tmp_path / "a.zarr", zarr_format=version, consolidated=False)
    with xrobust.open(tmp_path / "a.zarr", chunks=chunks) as found:
        assert (found.z.chunks is None) == (chunks is None) and found.rio.crs.to_epsg() == 32632
        xr.testing.assert_allclose(found.robust.veracity(), cube().robust.veracity())


@pytest.mark.parametrize(
    "parts",
    [
        [{"time": slice(4, 6)}, {"time": slice(1)}, {"time": slice(1, 4)}],
        [{"time": step} for step in (5, 0, 1, 2, 3, 4)],
        [
            {"y": rows, "x": columns}
            for rows in (slice(5), slice(5, 8))
            for columns in (slice(4), slice(4, 9))
        ],
    ],
)
def test_many_files_are_joined_by_their_coordinates(tmp_path, parts, no_compute):
    for number, part in enumerate(parts):
        cube().isel(part).rio.write_transform().to_netcdf(tmp_path / f"part[{number}].nc")
    with no_compute():
        found = xrobust.open(tmp_path / "part*.nc")
    with found, xrobust.open(tmp_path / "part[0].nc") as single:
        assert found.z.chunks is not None and single.z.chunks is None
        xr.testing.assert_equal(found.z, cube())
        assert found.rio.transform() == cube().rio.transform() and found.rio.crs == cube().rio.crs


def test_scenes_of_one_place_are_stacked(tmp_path):
    for step, name in enumerate(["may", "june"]):
        cube()[step].rename(None).rio.to_raster(tmp_path / f"{name}.tif")
    with xrobust.open([tmp_path / "may.tif", tmp_path / "june.tif"]) as found:
        assert found.file.values.tolist() == ["may", "june"] and found.rio.crs.to_epsg() == 32632
        np.testing.assert_array_equal(found.band_data, cube()[:2])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda z: z[2:], "overlap|do not fit"),
        (lambda z: z[3:, 1:], "do not fit"),
        (lambda z: z[3:].rio.write_crs(32633), "CRS"),
        (lambda z: z[3:].assign_attrs(units="K"), "in 'K'"),
    ],
)
def test_files_that_do_not_belong_together(tmp_path, spoil, message):
    cube()[:3].to_netcdf(tmp_path / "a.nc")
    spoil(cube()).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(XRobustError, match=message):
        xrobust.open(tmp_path / "*.nc")


def test_times_that_cannot_be_decoded_stay_numbers(tmp_path):
    data = cube().assign_coords(time=("time", range(6), {"units": "months since 2000-01-01"}))
    data.assign_attrs(units="seconds").to_netcdf(tmp_path / "a.nc")
    with xrobust.open(tmp_path / "a.nc") as found:
        assert found.time.values.tolist() == list(range(6)) and found.z.dtype == float
