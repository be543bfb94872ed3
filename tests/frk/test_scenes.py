"""Rasters that are fitted tile by tile, with the sizes scaled down."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import xrobust
from xrobust._covariance.model import Model, Shape
from xrobust._frk import scene, survey
from xrobust._frk.detail import Detail
from xrobust._screening.steps import Neighbors, cell_points

from ..fields import grid, holes, noise, rmse, terrain

SIDE = 192


@pytest.fixture(scope="module", autouse=True)
def small_tiles():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scene, "LARGE_CELLS", 5000)
        patch.setattr(survey, "TILE_SIDE", 64)
        yield


@pytest.fixture(scope="module")
def case():
    truth = terrain(SIDE, 3)
    rows, columns = np.indices(truth.shape)
    cloud = np.hypot(rows - 64, columns - 128) < 14  # on the corner of four tiles
    gaps = holes(truth.shape) & ~cloud
    gaps[120:136, 20:170] = True
    spikes = (np.random.default_rng(2).random(truth.shape) < 0.01) & ~cloud & ~gaps
    values = truth + 0.02 * noise(SIDE, SIDE, seed=1) + 6 * cloud + 3 * spikes
    data = grid(np.where(gaps, np.nan, values), 30, 30).rio.write_crs(32632)
    return (
        data,
        data.robust.frk(reject="regions"),
        truth,
        {"cloud": cloud, "spikes": spikes, "gaps": gaps},
    )


def test_bad_values_are_rejected_and_gaps_filled(case):
    data, fit, truth, masks = case
    bad, weight = masks["cloud"] | masks["spikes"], fit.weight.values
    assert fit.block_cells == 8 and fit.status == 0 and fit.rio.crs == data.rio.crs
    assert weight[bad].max() < 0.1 and np.mean(weight[~bad & ~masks["gaps"]] < 0.5) < 0.002
    error, gaps = fit.prediction.values - truth, masks["gaps"]
    assert rmse(error[masks["spikes"]], 0) < 0.15 and rmse(error[masks["cloud"]], 0) < 0.6
    nearest = truth[tuple(ndimage.distance_transform_edt(gaps, return_indices=True)[1])]
    assert rmse(error[gaps], 0) < 0.9 * rmse(nearest[gaps], truth[gaps])
    assert 0.9 < np.mean(np.abs(error[gaps]) < 1.96 * fit.field_stderr.values[gaps]) < 0.99


def test_the_tiles_leave_no_seam(case, monkeypatch):
    data, fit, _, masks = case
    for name in ("prediction", "stderr"):
        steps = np.abs(np.diff(fit[name].values[123:133], axis=1)).mean(axis=0)
        for seam in (63, 127):
            assert steps[seam] <= 1.5 * np.delete(steps[seam - 4 : seam + 5], 4).max()
    monkeypatch.setattr(survey, "TILE_SIDE", SIDE)
    change = (data.robust.frk(reject="regions").prediction - fit.prediction) / fit.stderr
    assert np.abs(change.values[masks["gaps"]]).max() < 0.1
    assert rmse(change[:, [63, 64, 127, 128]], 0) < 1.2 * rmse(change, 0)


def test_chunks_flips_and_slices_change_nothing(case, no_compute):
    data, fit, *_ = case
    stack = xr.concat([data, data * np.nan], "time")[:, ::-1].transpose("x", "time", "y")
    with no_compute():
        lazy = stack.chunk(x=50, y=110).robust.frk(reject="regions")
    assert dask.is_dask_collection(lazy.prediction) and lazy.weight.dims == stack.dims
    found = lazy.compute()
    assert found.status.values.tolist() == [0, 1] and found.prediction[:, 1].isnull().all()
    first = found.isel(time=0).reindex_like(fit)
    for name, expected in fit.items():
        np.testing.assert_allclose(first[name].transpose(*expected.dims), expected, 1e-5, 1e-6)


def test_a_saved_fit_predicts_with_its_detail(case, tmp_path):
    data, fit, *_ = case
    fit.to_netcdf(tmp_path / "fit.nc")
    with xrobust.open(tmp_path / "fit.nc", chunks=100) as saved:
        own = saved.robust.predict(data[::3, ::5]).compute()
    for name in ("prediction", "stderr"):
        np.testing.assert_allclose(own[name], fit[name][::3, ::5], atol=1e-9)
    beyond = fit.robust.predict(
        xr.Dataset(coords={"y": [900.0], "x": [-3000, -300, -30, -0.01, 0]})
    )
    assert (np.diff(beyond.stderr.values[0]) < 0).all()
    np.testing.assert_allclose(beyond.prediction[0, -2], fit.prediction[30, 0], atol=1e-3)


def test_a_cloud_wider_than_a_tile_is_rejected():
    values = terrain(320, 2.5)
    values[70:200, 90:220] += 15
    fit = grid(values).robust.frk(reject="regions")
    cloud = values > 8
    assert fit.weight.values[cloud].max() == 0 and fit.prediction.max() < 5
    assert np.mean(fit.weight.values[~cloud] < 0.5) < 0.002


def test_a_sea_is_not_a_cloud():
    fit = xrobust.sample("landsat")["nir"].robust.frk(basis=250, reject="regions")
    assert fit.block_cells == 23 and (fit.weight < 0.5).mean() < 0.002


@pytest.mark.parametrize("method", ["student", "gaussian"])
def test_covariates_on_a_rotated_lonlat_grid(method):
    height = 3 * noise(96, 96, seed=3)
    data = (
        grid(terrain(96, 3) + 2 * height).rename(x="i", y="j").assign_coords(h=(("j", "i"), height))
    )
    data = data.assign_coords(
        lon=179.5 + 0.01 * data.i + 0.002 * data.j, lat=0.01 * data.j - 0.002 * data.i
    )
    gaps = holes(data.shape)
    fit = data.where(~gaps).robust.frk(method, covariates="h")
    assert fit.beta.sel(term="h") == pytest.approx(2, abs=0.01)
    assert rmse(fit.prediction.values[gaps], data.values[gaps]) < 0.45
    np.testing.assert_allclose(fit.robust.predict(data).prediction, fit.prediction, atol=1e-7)


def test_cross_validation_takes_the_same_path():
    found = grid(terrain(80, 3)).robust.cross_validate("frk", folds=2)
    assert found.block_cells == 8 and found.rmse < 0.2 and 0.9 < found.coverage < 0.99


@pytest.mark.parametrize("leave_out", [False, True])
def test_cells_are_kriged_as_the_equations_say(leave_out):
    model = Model(2.0, 0.3, Shape("matern", 3.0, 1.2, 30.0), 0.5)
    values = np.where(noise(9, 9, seed=1) > -0.9, np.nan, noise(9, 9))
    detail = Detail(model, np.array([[1.0, 0.0], [0.0, 2.0]]), 6)
    mean, variance = detail.krige(values, np.ones((9, 9), bool), leave_out)
    for cell, (row, column) in enumerate(np.ndindex(9, 9)):
        dy, dx = np.transpose(np.argwhere(np.isfinite(values)) - (row, column))
        length, sector = np.hypot(dx, dy), np.floor(np.arctan2(dy, dx) / (np.pi / 4) + 1e-9) % 8
        used = [] if leave_out else list(np.flatnonzero(length == 0))
        for k in range(8):
            inside = np.flatnonzero((sector == k) & (length > 0) & (length <= 6))
            used += list(inside[np.argsort(length[inside], kind="stable")][: 2 if leave_out else 3])
        dx, dy = dx[used], dy[used]
        cross = 2 * model.correlation(dx * 1.0, dy * 2.0)
        system = 2 * model.correlation(dx[:, None] - 1.0 * dx, 2.0 * (dy[:, None] - dy))
        weights = np.linalg.solve(system + 0.3 * np.eye(len(used)), cross)
        assert mean[cell] == pytest.approx(weights @ values[row + dy, column + dx])
        assert variance[cell] == pytest.approx(2 - weights @ cross)


def test_steps_on_cells_are_to_the_nearest_cells():
    values = np.where(holes((40, 50), 0.4), np.nan, noise(40, 50))
    points = cell_points(values)
    found = np.linalg.norm(
        points[Neighbors.of_cells(np.isfinite(values)).index] - points[:, None], axis=2
    )
    expected = np.sort(np.linalg.norm(points - points[:, None], axis=2))[:, 1:9]
    np.testing.assert_allclose(found, expected)
