"""Results that earlier releases wrote open whole, and do all that they did."""

import numpy as np
import pytest
import xarray as xr

import xrobust
from xrobust._plot import _DRAW

from .make import FOLDER, RESULTS, used


@pytest.mark.parametrize("name", RESULTS)
def test_a_saved_result_opens_whole_and_gives_the_answers_that_it_gave(name):
    path = FOLDER / f"{name}.nc"
    with xrobust.open(path) as result:
        xr.testing.assert_identical(result, xr.load_dataset(path))
        if (answer := used(result)) is not None:
            for key, then in xr.load_dataset(path.with_suffix(".used.nc")).items():
                np.testing.assert_allclose(answer[key], then, rtol=1e-8)
        if name.startswith("variogram"):
            assert result.robust.fit("exponential", range=100.0).nugget.notnull().all()
        if result.attrs.get("xrobust_kind") in ("prediction", "fit"):
            low, high = result.robust.quantile([0.001, 0.999])
            assert (low <= result.prediction).all()
            assert (result.prediction <= high).all()
        if name != "simulation":
            assert result.robust.summary().count("\n") >= 1
            assert result.robust.plot().axes


def test_every_kind_has_a_saved_result():
    kinds = {xr.load_dataset(FOLDER / f"{name}.nc").attrs.get("xrobust_kind") for name in RESULTS}
    assert kinds >= set(_DRAW)


def test_a_later_format_is_refused():
    model = xr.load_dataset(FOLDER / "model_fitted.nc").assign_attrs(xrobust_format=2)
    with pytest.raises(xrobust.XRobustError, match="Upgrade"):
        model.robust.covariance(1)
