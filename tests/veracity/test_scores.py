import dask
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xrobust
from xrobust import XRobustError, XRobustWarning
from xrobust._veracity import passes, scorer

from .. import reference
from ..fields import (
    data_file,
    detection,
    empty_grid,
    grid,
    noise,
    outside_answers,
    points,
    rmse,
    scattered,
    smooth,
)


@pytest.mark.parametrize(("delta", "window"), [(0.4, 0), (1, 1), (6, 0)])
@pytest.mark.parametrize("statistic", ["median", "mean"])
def test_scores_equal_their_definition(statistic, delta, window):
    sites = scattered(150)
    x, y = (
        np.round(2 * sites.x.values) / 2,
        np.round(2 * sites.y.values) / 2,
    )  # on box edges, and shared
    values = np.where(noise(3, 150, seed=1) > 1, np.nan, noise(3, 150).round(1))
    options = {"delta": delta, "alpha": 0.3, "statistic": statistic, "time_window": window}
    found = points(x, y, values).T.robust.veracity(**options)
    assert found.score.dims == ("station", "time")
    centre, spread, count = reference.box_statistics(
        x, y, values, delta, getattr(np, statistic), window
    )
    for name, expected in {"benchmark": centre, "spread": spread, "neighbors": count}.items():
        np.testing.assert_allclose(found[name].T, expected, atol=1e-12)
    np.testing.assert_allclose(found.score.T, np.exp(-abs(values - centre) / (0.3 + spread)))


def test_the_other_veracity_functions():
    data = scattered(100)
    x = -np.log(data.robust.veracity().score)
    expected = {
        "exponential": np.exp(-2 * x),
        "polynomial": 9 / (x + 3) ** 2,
        "log": (np.log(4) / np.log(4 + x)) ** 2,
    }
    for phi, values in expected.items():
        np.testing.assert_allclose(data.robust.veracity(phi=phi, decay=2, shift=3).score, values)


def test_boxes_on_the_globe_are_in_metres_and_cross_the_date_line():
    geod = pyproj.Geod(ellps="WGS84")
    lon, lat, _ = geod.fwd(
        [179.99] * 6, [60] * 6, [0, 90, 270, 0, 90, 180], [0, 9900, 9900, 9900, 10100, 10100]
    )
    assert points(lon, lat, noise(6), ("lon", "lat")).robust.veracity(delta=1e4).neighbors[0] == 4


@given(
    chunks=st.tuples(st.integers(1, 4), st.integers(4, 14), st.integers(5, 18)),
    kind=st.sampled_from(["plane", "region", "globe", "stations", "rotated"]),
    window=st.sampled_from([None, "1D"]),
    most=st.sampled_from([150, 600, 10**6]),
)
def test_chunks_change_nothing(chunks, kind, window, most, no_compute):
    step = {"globe": 20}.get(kind, 0.1)
    data = grid(smooth(4, 14, 18, gaps=0.1), step, step / 4)[:, ::-1].assign_coords(
        time=pd.date_range("2000", periods=4)
    )
    data.coords["w"] = (("y", "x"), noise(14, 18, seed=3))
    if kind == "rotated":
        data = data.rename(x="i", y="j")
        data = data.assign_coords(x=data.i + 0.3 * data.j, y=data.j - 0.1 * data.i)
    elif kind != "plane":
        data = data.rename(x="lon", y="lat")
    data = data.stack(station=["lat", "lon"]) if kind == "stations" else data
    options = {"time_window": window, "covariates": "w"}
    with no_compute(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(passes, "TILE_VALUES", most)
        lazy = data.chunk(dict(zip(data.dims, chunks, strict=False))).robust.veracity(**options)
        tiled = data.robust.veracity(**options)
    assert dask.is_dask_collection(lazy.score)
    for found in (lazy.compute(), tiled):
        xr.testing.assert_identical(found, data.robust.veracity(**options))


@pytest.mark.parametrize("with_reference", [False, True])
def test_tiles_take_the_same_sample_and_reference(with_reference, monkeypatch):
    monkeypatch.setattr(scorer, "_SURVEY_SITES", 150)
    data = grid(smooth(40, 44, gaps=0.1))
    trusted = data[::6, ::6].fillna(0) if with_reference else None
    expected = data.robust.veracity(reference=trusted)
    monkeypatch.setattr(passes, "TILE_VALUES", 400)
    xr.testing.assert_allclose(
        data.chunk(17).robust.veracity(reference=trusted).compute(), expected
    )


@pytest.mark.parametrize(
    ("names", "steps", "delta"),
    [
        (("x", "y"), (1, 1), 2),
        (("x", "y"), (-1, 0.5), 2.5),
        (("x", "y"), (1, -1), 9),
        (("x", "y"), (1, 1), 99),
        (("lon", "lat"), (0.5, 4), 5e5),
        (("lon", "lat"), (5, 4.5), 1.2e6),
        (("lon", "lat"), (-5, -4.5), 3e6),
    ],
)
@pytest.mark.parametrize(("statistic", "window"), [("median", 0), ("mean", 1)])
def test_cells_are_scored_as_stations_are(names, steps, delta, statistic, window):
    values = np.where(noise(3, 21, 72, seed=1) > 1, np.nan, noise(3, 21, 72).round(1))
    data = grid(values, *steps).rename(x=names[0], y=names[1])
    options = {"delta": delta, "alpha": 0.3, "statistic": statistic, "time_window": window}
    expected = data.stack(station=names[::-1]).robust.veracity(**options)
    for name, found in data.robust.veracity(**options).items():
        np.testing.assert_allclose(found.values.ravel(), expected[name].values.ravel(), atol=1e-12)


@given(
    seed=st.integers(0, 99), scale=st.sampled_from([1e-6, -1e4]), cell=st.sampled_from([1e-3, 1e3])
)
def test_defaults_are_free_of_units_and_order(seed, scale, cell):
    data, order = scattered(200, seed), np.random.default_rng(seed).permutation(200)
    other = points(cell * data.x, cell * data.y, scale * (data + 50))[order]
    np.testing.assert_allclose(
        other.robust.veracity().score, data.robust.veracity().score[order], rtol=1e-8
    )


@pytest.mark.parametrize("alpha", [None, 0])
def test_dry_days_and_lonely_stations(alpha):
    data = scattered(200).expand_dims(time=3).copy()
    data = data.assign_coords(x=data.x.where(data.station > 0, 99))
    data[0], data[1], data[2] = 0, 0, np.nan
    data[1, 1:11] = [0.2] * 5 + [0.4] * 4 + [50]
    with pytest.warns(XRobustWarning, match="too_few_data in 1 of 3"):
        found = data.robust.veracity(alpha=alpha)
    assert found.score[:, 0].isnull().all() and (found.score[0, 1:] == 1).all()
    assert (found.score[1, 1:10] > 0.05).all() and found.score[1, 10] < 1e-6


def test_mountain_stations_are_not_punished():
    data = scattered(400)
    data = data.assign_coords(height=("station", np.where(np.arange(400) % 20, 100.0, 2500.0)))
    data = data - 0.0065 * data.height
    assert data.robust.veracity().score[::20].max() < 0.05
    found = data.robust.veracity(covariates="height")
    assert found.score[::20].median() > 0.6 and abs(found.benchmark - data)[::20].max() < 2


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("layout", ["grid", "stations"])
def test_a_reference_exposes_a_whole_district_of_bad_sensors(layout, lazy):
    def truth(x, y):
        return xr.DataArray([0, 9], {"time": [5, 6]}) + (x - 5e5) / 2e3 + np.sin((y - 5e6) / 3e3)

    sites, trusted = scattered(400), (empty_grid(11, 11) if layout == "grid" else scattered(80, 1))
    sites, trusted = (
        s.assign_coords(x=5e5 + 1e3 * s.x, y=5e6 + 1e3 * s.y) for s in (sites, trusted)
    )
    indoors = (sites.x < 5.04e5) & (sites.y < 5.004e6)
    data = (truth(sites.x, sites.y) + 0.1 * noise(400) + 8 * indoors).rio.write_crs(32632)
    trusted = truth(trusted.x, trusted.y)[::-1]
    if layout == "stations":
        degrees = pyproj.Transformer.from_crs(32632, 4326, always_xy=True).transform(
            trusted.x, trusted.y
        )
        trusted = points(*degrees, trusted, ("lon", "lat")).assign_coords(time=[6, 5])
    assert data.robust.veracity().score.where(indoors).median() > 0.4
    data = data.chunk(time=1) if lazy else data
    pure, mixed = (data.robust.veracity(reference=trusted, mixing=m).compute() for m in (1, "auto"))
    assert rmse(pure.benchmark, truth(sites.x, sites.y)) < 0.1
    assert mixed.score.where(indoors).median() < 0.1 < 0.7 < mixed.score.where(~indoors).median()
    with pytest.raises(XRobustError, match="no single entry for time=5"):
        data.robust.veracity(reference=trusted[:1])


def test_the_automatic_mixing_is_the_thesis_formula():
    data, trusted = scattered(120), scattered(60, seed=1)
    trusted = trusted + 0.3 * trusted.x
    pure, mixed = (data.robust.veracity(delta=2, reference=trusted, mixing=m) for m in (1, "auto"))
    design = np.transpose([trusted.x**0, trusted.x, trusted.y])
    unexplained = np.linalg.lstsq(design, trusted.values)[1][0] / 57 / trusted.var(ddof=1).item()
    x, y, kriged = data.x.values, data.y.values, pure.benchmark.values
    offset, _, count = reference.box_statistics(x, y, (data.values - kriged)[None], 2)[:, 0]
    np.testing.assert_allclose(
        mixed.benchmark, kriged + np.exp(-1 / (unexplained * count**0.5)) * offset
    )
    np.testing.assert_allclose(
        mixed.spread, reference.box_statistics(x, y, mixed.benchmark.values[None], 2)[1, 0]
    )


def test_coal_ash_equals_the_outside_scores_and_the_thesis():
    ash = xrobust.sample("coalash").coalash
    options = {"delta": 1.5, "alpha": 0, "trend": "constant", "covariates": ["x"]}
    squared, mm = (ash.robust.veracity_fit(loss=loss, **options) for loss in ("squared", "mm"))
    np.testing.assert_allclose(squared.beta, [11.071, -0.188], atol=5e-4)
    assert (squared.score < 0.22).mean() == pytest.approx(0.12, abs=0.006)
    answers = outside_answers()["coalash_delta_1.5_alpha_0"]
    np.testing.assert_allclose(squared.score, np.array(answers["score"], float), rtol=1e-9)
    np.testing.assert_allclose(squared.beta, answers["beta_squared"], rtol=1e-9)
    np.testing.assert_allclose(mm.beta, answers["beta_mm_lqq"], rtol=0.01)


def test_gross_errors_among_temperatures():
    table = xrobust.open(data_file("titan_gross_errors.txt"))
    area, recall = detection(table.val.robust.veracity().score, table.ge.values > 0)
    assert area >= 0.96 and recall >= 0.89


def test_results_survive_netcdf_and_are_plotted(tmp_path):
    data = grid(smooth(2, 12, 12)).rio.write_crs(32632)
    found = data.robust.veracity()
    found.to_netcdf(tmp_path / "a.nc")
    again = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_identical(again, found)
    assert again.score.rio.crs == data.rio.crs and again.neighbors.max() == 25
    assert sum(bar.get_height() for bar in again.robust.plot().axes[1].patches) == 144


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delta": 0}, "above 0"),
        ({"alpha": -1}, "at least 0"),
        ({"phi": "linear"}, "'log'"),
        ({"mixing": 0.5}, "reference="),
        ({"reference": [1, 2]}, "DataArray"),
        ({"reference": scattered(9).expand_dims(band=2)}, "'band'"),
        ({"time_window": 1}, "dimension of time"),
    ],
)
def test_bad_options_fail_at_once(options, message, no_compute):
    with no_compute(), pytest.raises(XRobustError, match=message):
        scattered(20).chunk().robust.veracity(**options)
