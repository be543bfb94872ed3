"""Large 2-D coordinates stay lazy and out of the graph."""

import cloudpickle
import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import xrobust
from xrobust._cli import job
from xrobust._core import mesh, planes
from xrobust._core.field import read_field
from xrobust._variogram import passes as variogram_passes
from xrobust._veracity import passes as veracity_passes

from ..fields import noise, points, smooth
from .cases import swath

pytestmark = pytest.mark.filterwarnings("ignore::xrobust.XRobustWarning")

MODEL = xrobust.covariance("exponential", range=20_000, nugget=0.1)
STATIONS = points(*(noise(2, 30) / 5 + [[10.3], [45.2]]), noise(30, seed=1), ("lon", "lat"))
CALLS = {
    "variogram": lambda z: z.robust.variogram(trend="linear", lags=2),
    "bins": lambda z: z.robust.variogram(bins=[0, 1500, 3000]),
    "windows": lambda z: z.robust.variogram(
        estimator="cressie", lags=2, window=max(z.shape) * 2 // 5
    ),
    "veracity": lambda z: z.robust.veracity(),
    "krige": lambda z: z.robust.krige(MODEL, STATIONS, robust=False, neighbors=8),
    "frk": lambda z: z.robust.frk(basis=50),
    "target": lambda z: STATIONS.robust.krige(MODEL, z),
    "simulate": lambda z: xrobust.simulate(MODEL, z).to_dataset(),
    "conditional": lambda z: STATIONS.robust.simulate(MODEL, z).to_dataset(),
    "predict": lambda z: z.robust.veracity_fit(smoothing=1, robust=False).robust.predict(z),
}


class Stored:
    """A coordinate in a file, which counts the cells that are read of it."""

    dtype, ndim = np.dtype(float), 2

    def __init__(self, side, origin, down, along):
        self.shape, self.terms, self.reads = (side, side), (origin, down, along), []

    def __getitem__(self, index):
        rows, columns = (np.arange(n)[i] / n for n, i in zip(self.shape, index, strict=True))
        self.reads.append(rows.size * columns.size)
        origin, down, along = self.terms
        return np.add.outer(origin + down * rows * (1 + rows), along * columns)


def stored_swath(side, chunks):
    files = {"lon": Stored(side, 10, 0.1, 1), "lat": Stored(side, 46, -0.5, 0.1)}
    coords = {
        name: (("row", "column"), da.from_array(file, chunks, name=False, meta=np.empty((0, 0))))
        for name, file in files.items()
    }
    values = da.random.default_rng(0).normal(size=(side, side), chunks=chunks)
    return xr.DataArray(values, coords, ("row", "column"), "z"), files["lon"].reads


@pytest.fixture
def all_are_large(monkeypatch):
    monkeypatch.setattr(planes, "LARGE_CELLS", 200)
    monkeypatch.setattr(mesh, "MESH_SIDE", 9)


@pytest.mark.parametrize("name", CALLS)
def test_building_reads_a_sample_and_the_graph_holds_no_cells(name, no_compute):
    data, reads = stored_swath(4000, 2000)
    with no_compute(), dask.config.set({"xrobust.memory": "1TB"}):
        result = CALLS[name](data)
    assert 0 < sum(reads) < 20_000
    assert len(cloudpickle.dumps(result.__dask_graph__())) < 1e6
    if "row" in result.dims:
        assert result.lon.chunks and result.lat.chunks and result.chunks


def test_what_describes_a_grid_comes_from_one_sample():
    data, reads = stored_swath(4000, 1000)
    geometry = read_field(data).geometry
    northward, index = geometry.northward()
    assert index["row"] == slice(None, None, -1) and not northward.is_even
    assert northward.diameter > 0 and northward.steps[1, 1] > 0 and northward.outline().size < 5000
    thinned = northward.take(slice(None, None, 2), slice(None, None, -1))
    assert thinned.shape == (2000, 4000) and sum(reads) < 5000
    x, y = thinned.take(slice(3, 5), slice(10, 13)).coordinates()
    assert type(x) is np.ndarray
    np.testing.assert_array_equal(y, data.lat[3993:3990:-2, 3989:3986:-1].values.ravel())


@pytest.mark.parametrize("name", ["variogram", "windows", "target"])
def test_a_task_reads_its_own_part_once(name, all_are_large, monkeypatch):
    monkeypatch.setattr(variogram_passes, "WHOLE_SLICE_VALUES", 0)
    data, reads = stored_swath(60, 20)
    result = {
        "variogram": lambda: data.robust.variogram(estimator="cressie", lags=2).gamma,
        "windows": lambda: data.robust.variogram(estimator="cressie", lags=2, window=10).gamma,
        "target": lambda: CALLS["target"](data).prediction,
    }[name]()
    reads.clear()
    seen = []
    with Callback(start=seen.append):
        result.data.compute()
    assert data.size <= sum(reads) < 1.3 * data.size and len(seen) == 1


@pytest.mark.parametrize("name", CALLS)
def test_the_answer_is_that_for_data_in_memory(name, all_are_large, monkeypatch):
    monkeypatch.setattr(variogram_passes, "WHOLE_SLICE_VALUES", 0)
    data = swath(24, 19)
    lazy = data.chunk(row=10, column=8)
    assert read_field(lazy).geometry.is_lazy
    xr.testing.assert_allclose(CALLS[name](lazy).compute(), CALLS[name](data), rtol=1e-6)


def test_slices_turned_axes_and_a_sample_of_sites(all_are_large):
    data = swath(24, 19)
    data = data.expand_dims(time=8).copy(data=smooth(8, 24, 19))
    lazy = data.chunk(time=3, row=10, column=8)
    lazy = lazy.assign_coords(lon=lazy.lon.variable.T, lat=data.lat.variable.T)
    data = data.assign_coords(lat=data.lat.variable.T)
    for call in (
        lambda z: z[2:4].robust.variogram(estimator="cressie", trend="linear", lags=2),
        lambda z: z[2:4].robust.variogram(estimator="cressie", lags=2, window=12),
        lambda z: z.robust.mlqe(
            "time", q=1, model="exponential", method="vecchia", neighbors=4, max_samples=100
        ),
    ):
        xr.testing.assert_allclose(call(lazy).compute(), call(data), rtol=1e-6)


def test_the_sample_gives_the_steps_of_all_cells(monkeypatch):
    data = xr.decode_cf(swath(140, 150).to_dataset()).z
    exact = read_field(data).geometry.steps
    data["lat"] = data.lat + (data.row >= 67)  # a second granule, a degree away
    monkeypatch.setattr(planes, "LARGE_CELLS", 200)
    np.testing.assert_allclose(read_field(data).geometry.steps, exact, atol=0.03 * abs(exact).max())


def test_an_even_grid_may_lack_a_coordinate_off_the_sample(all_are_large):
    rows, columns = np.mgrid[:24, :19] * 5000.0
    x, y = columns + rows / 4, rows - columns / 4
    x[4, 4] = np.nan
    dims = ("row", "column")
    data = xr.DataArray(smooth(24, 19), {"x": (dims, x), "y": (dims, y)}, dims)
    assert read_field(data).geometry.is_regular
    assert np.argwhere(
        CALLS["simulate"](data.chunk(10)).simulation[0].isnull().values
    ).tolist() == [[4, 4]]
    masked = CALLS["variogram"](data.where(data.x.notnull()))
    xr.testing.assert_allclose(CALLS["variogram"](data.chunk(10)).compute(), masked)


def test_missing_and_impossible_coordinates(all_are_large):
    data = swath(24, 19)
    with pytest.warns(xrobust.XRobustWarning, match=r"About [\d.]+% of the 456 sites"):
        read_field(data.chunk(10))
    nowhere = data.assign_coords(lon=data.lon * np.nan)
    with pytest.raises(xrobust.XRobustError, match="No site"):
        read_field(nowhere.chunk(10))
    data.lat[4, 4] = -99_900_000
    lazy = data.chunk(10).robust.veracity()
    with pytest.raises(xrobust.XRobustError, match=r"'lat' of 'z' .* reaches 999. .*_FillValue"):
        lazy.compute()


def rotated(values):
    data = xr.DataArray(values, dims=("y", "x"), name="z").rio.write_crs(32632)
    data.spatial_ref.attrs["GeoTransform"] = "500000 30 10 5000000 10 -30"
    return data


@pytest.mark.parametrize("name", ["variogram", "windows", "veracity"])
def test_a_rotated_raster(name, monkeypatch, no_compute):
    with no_compute():
        result = CALLS[name](rotated(da.zeros((8000, 8000), chunks=2000)))
    assert len(cloudpickle.dumps(result.__dask_graph__())) < 1e6
    data = rotated(smooth(24, 19))
    expected = CALLS[name](data)
    monkeypatch.setattr(planes, "LARGE_CELLS", 200)
    monkeypatch.setattr(mesh, "MESH_SIDE", 9)
    monkeypatch.setattr(veracity_passes, "TILE_VALUES", 100)
    found = CALLS[name](data.chunk(10)).compute()
    xr.testing.assert_allclose(found, expected)
    assert found.spatial_ref.attrs == expected.spatial_ref.attrs


@pytest.mark.parametrize(
    "line", ["veracity in.nc", "variogram in.nc --window 10", "krige in.nc --resolution 0.05"]
)
def test_the_command_line(line, command, all_are_large, monkeypatch):
    swath(24, 19).to_netcdf("in.nc")
    assert command(f"{line} -o eager.nc")[0] == 0
    monkeypatch.setattr(job, "EAGER_BYTES", 0)
    assert command(f"{line} -o lazy.nc --chunks row=10")[0] == 0
    xr.testing.assert_allclose(xr.load_dataset("lazy.nc"), xr.load_dataset("eager.nc"))
