import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

from xrobust import XRobustError, covariance

from ..fields import grid, scattered, smooth

MODEL = covariance("exponential", range=3, nugget=0.2)


@pytest.mark.parametrize("neighbors", [None, 8])
@pytest.mark.parametrize("scheme", [{}, {"folds": 4}, {"block": 4, "folds": 3}])
def test_each_fold_is_kriged_from_the_others(scheme, neighbors):
    data = scattered(30)
    data[3] = np.nan
    options = {"trend": "linear", "neighbors": neighbors, "robust": False}
    found = data.robust.cross_validate("krige", model=MODEL, **scheme, **options)
    assert np.unique(found.fold).size == found.folds == scheme.get("folds", 30)
    for fold in np.unique(found.fold):
        held = (found.fold == fold) & data.notnull()
        expected = data.where(~held).robust.krige(MODEL, **options)
        for name in ("prediction", "stderr"):
            np.testing.assert_allclose(found[name][held], expected[name][held], rtol=1e-8)
    assert found.prediction.isnull().sum() == 1


def test_scores_follow_their_definitions():
    data = scattered(25)
    data[0] += 9
    found = data.robust.cross_validate(model=MODEL)
    error = data - found.prediction
    assert found.rmse == pytest.approx((error**2).mean() ** 0.5) and found.mae == pytest.approx(
        abs(error).mean()
    )
    assert found.coverage == (abs(error) < 1.96 * found.stderr).mean() < 1
    t = np.linspace(-12, 12, 48_001)[:, None]
    squares = (stats.norm.cdf(t, scale=found.stderr) - (t >= error.values)) ** 2
    assert found.crps == pytest.approx(integrate.trapezoid(squares, t, axis=0).mean(), rel=1e-3)
    assert abs(error[1:]).max() < 2.5  # the spike spoils only its own prediction


def test_blocks_are_whole_and_results_are_lazy(no_compute, tmp_path):
    data = grid(smooth(2, 12, 16), 0.1, 0.1)
    with no_compute():
        lazy = data.chunk(time=1, x=5).robust.cross_validate(model=MODEL, block=0.4)
    assert (lazy.fold.coarsen(x=4, y=4).std() == 0).all() and lazy.rmse.dims == ("time",)
    lazy.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "a.nc"), data.robust.cross_validate(model=MODEL, block=0.4)
    )


def test_station_order_does_not_change_the_folds():
    data = scattered(50)
    first, second = (d.robust.cross_validate(model=MODEL, folds=5) for d in (data, data[::-1]))
    xr.testing.assert_allclose(first, second.isel(station=slice(None, None, -1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "spline"}, "'krige'"),
        ({"model": 3}, "needs a covariance model"),
        ({"folds": 1}, "at least 2"),
        ({"block": 100}, "smaller block="),
        ({"neighbours": 5}, "no option 'neighbours'.*'neighbors'"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(XRobustError, match=message):
        scattered(20).robust.cross_validate(**{"model": MODEL, **options})
