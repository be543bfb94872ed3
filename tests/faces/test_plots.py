import io

import numpy as np
import pytest
import xarray as xr

from xrobust import XRobustError

from ..fields import grid, smooth


def test_a_variogram_shows_each_direction(tmp_path):
    field = grid(smooth(30, 30)).rename("cost $_$").assign_attrs(units="K").rio.write_crs(32632)
    found = field.robust.variogram(lags=4)
    found.to_netcdf(tmp_path / "a.nc")
    figure = xr.load_dataset(tmp_path / "a.nc").robust.plot()
    (axis,) = figure.axes
    assert [line.get_label() for line in axis.lines] == found.direction.values.tolist()
    np.testing.assert_array_equal([line.get_ydata() for line in axis.lines], found.gamma)
    assert (axis.get_xlabel(), axis.get_ylabel()) == ("distance (m)", "semivariance (K^2)")
    figure.savefig(io.BytesIO())


def test_estimators_get_lines_and_slices_their_median():
    found = grid(smooth(3, 20, 20)).chunk(time=1).robust.variogram(estimator=["matheron", "dowd"])
    figure = found.robust.plot()
    assert len(figure.axes) == 4
    np.testing.assert_allclose(
        figure.axes[2].lines[1].get_ydata(), np.median(found.gamma[:, 1, 2], 0)
    )
    assert len(found.sel(estimator="dowd", direction="E-W").robust.plot().axes[0].lines) == 1


def test_only_results_can_be_plotted():
    with pytest.raises(XRobustError, match="not a result"):
        grid(smooth(5, 5)).robust.plot()
