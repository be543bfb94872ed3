import numpy as np
import pytest
import xarray as xr
from scipy import integrate, optimize

from xrobust import XRobustWarning
from xrobust._veracity import losses

from .. import reference
from ..fields import crowd, empty_grid, grid, noise, rmse, scattered, smooth


@pytest.mark.parametrize("loss", losses.LOSSES)
def test_each_loss_is_the_integral_of_its_slope_and_95_percent_efficient(loss):
    t = np.linspace(0, 9, 90_001)
    psi, rho = losses.psi_and_rho(loss, t)
    np.testing.assert_allclose(rho, integrate.cumulative_trapezoid(psi, t, initial=0), atol=1e-6)
    mean = [
        2 * integrate.trapezoid(v * np.exp(-t * t / 2), t) / np.sqrt(2 * np.pi)
        for v in (psi * t, psi**2)
    ]
    assert mean[0] ** 2 / mean[1] == pytest.approx(1 if loss == "squared" else 0.95, abs=1e-3)


def test_the_steps_follow_their_equations():
    data = scattered(200)
    data = data.assign_coords(x=data.x.where(data.station > 0, 30))
    fit = data.robust.veracity_fit(
        delta=1.5, loss="squared", smoothing=0.7, model="exponential", robust=False
    )
    score, design = (
        fit.score.fillna(fit.score.median()).values,
        np.transpose([data.x**0, data.x, data.y]),
    )
    beta = optimize.lsq_linear(design * score[:, None] ** 0.5, data.values * score**0.5).x
    np.testing.assert_allclose(fit.beta, beta)
    residual = data.values - design @ beta
    assert fit.r2 == pytest.approx(
        1 - score @ residual**2 / (score @ (data - data.mean()).values ** 2)
    )
    centre, kept = (
        reference.box_statistics(data.x.values, data.y.values, residual[None], 1.5)[0, 0],
        fit.score**0.7,
    )
    np.testing.assert_allclose(
        fit.smoothed_residual[1:], (kept * residual + (1 - kept) * centre)[1:]
    )
    assert fit.score[0].isnull() and fit.smoothed_residual[0] == pytest.approx(residual[0])
    model = fit.smoothed_residual.robust.variogram(estimator="cressie").robust.fit("exponential")
    assert fit["range"] == pytest.approx(model["range"].item(), rel=1e-5)
    kriged = fit.smoothed_residual.robust.krige(fit, robust=False)
    np.testing.assert_allclose(fit.prediction, kriged.prediction + design @ beta)


@pytest.mark.parametrize("with_reference", [False, True])
def test_noise_model_b_is_mapped_well(with_reference):
    errors = []
    for seed in range(3):
        truth, data = crowd("b", 700, seed=seed)
        fit = data[:500].robust.veracity_fit(reference=truth[500:540] if with_reference else None)
        errors.append(rmse(fit.robust.predict(truth[540:]).prediction, truth[540:]))
        assert fit.weight.where(abs(data - truth)[:500] > 20).max() < 0.2
    assert np.median(errors) < 0.7


def test_a_reopened_fit_predicts_and_warns_of_extrapolation(tmp_path, no_compute):
    data = (
        grid(smooth(2, 14, 16, gaps=0.1))
        .assign_coords(w=(("y", "x"), noise(14, 16, seed=2)))
        .transpose("x", "time", "y")
    )
    data = data + 3 * data.w
    options = {"covariates": "w", "smoothing": 0.5}
    with no_compute():
        lazy = data.chunk(time=1, x=5).robust.veracity_fit(**options)
    lazy.to_netcdf(tmp_path / "a.nc")
    fit = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_allclose(fit, data.robust.veracity_fit(**options), atol=1e-7)
    assert fit.score.dims == data.dims and fit.beta.sel(term="w").values == pytest.approx(
        3, abs=0.3
    )
    with pytest.warns(XRobustWarning, match="'w' is extrapolated at 100.0%"):
        fit.robust.predict(empty_grid(2, 2).assign_coords(w=50.0))
    again = fit.robust.predict(data.chunk(y=4))
    np.testing.assert_allclose(again.prediction.transpose(*data.dims), fit.prediction, atol=1e-8)


def test_bad_slices_and_cross_validation():
    data = scattered(100).expand_dims(time=3).copy()
    data[0], data[1] = np.nan, 2.0
    with pytest.warns(XRobustWarning, match="too_few_data in 1 of 3.*degenerate in 1 of 3"):
        found = data.robust.cross_validate("veracity_fit", folds=3, smoothing=0.3)
    assert found.status.values.tolist() == [1, 2, 0] and found.rmse[2] < 0.85 * data[2].std()
