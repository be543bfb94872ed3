"""From scattered values to a kriging predictor in one step, for one slice."""

import numpy as np

from .._core.frame import Frame
from .._core.geometry import Geometry
from .._core.tiles import Tile
from .._core.trend import Trend
from .._covariance.fitting import FitPlan, fit_slice
from .._covariance.model import Model, Shape
from .._covariance.parameters import GEOMETRIC, from_values
from .._kriging.kriger import Kriger
from .._prediction.predictor import Fitted, Sites
from .._variogram.lags import choose_lags
from .._variogram.pairing import DISTANCE, PAIRS, ROOTS
from .._variogram.scales import cressie

#: A variogram uses at most this many sites.
_MOST_SITES = 4000
_FEWEST_SITES = 30


class Modeller:
    """Fits a model to the Cressie variogram of values at fixed sites."""

    def __init__(self, sites: Sites, frame: Frame, families: tuple[str, ...]) -> None:
        self._chosen = np.sort(np.random.default_rng(0).permutation(sites.x.size)[:_MOST_SITES])
        geometry = Geometry(("site",), sites.x[self._chosen], sites.y[self._chosen], frame)
        self._diameter = geometry.diameter
        enough = sites.x.size >= _FEWEST_SITES and self._diameter > 0
        self._pairing = (
            choose_lags(geometry, 1, None, None, None, None, None).pairing if enough else None
        )
        self._plan = FitPlan(
            families,
            "cressie",
            "bic",
            {"azimuth": 0.0, "ratio": 1.0},
            None,
            np.array([np.nan]),
            0.0,
        )

    def __call__(self, values: np.ndarray) -> Model:
        """The fit, or a cautious exponential model where the values are too few or too alike for one."""
        if self._pairing is not None:
            row = values[self._chosen][None]
            sums = self._pairing.sums(row, Tile.whole([row]), True)[None]
            pairs = sums[..., PAIRS]
            found = fit_slice(
                self._plan,
                cressie(sums[..., ROOTS], pairs),
                pairs,
                sums[..., DISTANCE] / np.maximum(pairs, 1),
            )
            if (model := from_values({name: found[name] for name in GEOMETRIC})) is not None:
                return model
        variance = max(float(np.var(values)), 1e-200)
        return Model(
            0.9 * variance, 0.1 * variance, Shape("exponential", self._diameter / 3 or 1.0, 0.5)
        )


def fit_reference(trend: Trend, flat: Trend, sites: Sites, values: np.ndarray) -> Fitted:
    """The kriging of trusted values, and the adjusted R² of their trend, which few values do without."""
    used = sites.observed(values)
    if used.size == 0:
        return Fitted(None, {"r2": np.nan})
    own, values = sites.take(used), values[used]
    if used.size < 5 * trend.size:
        trend = flat
    design = trend.design(own.x, own.y, *own.covariates)
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    spare = used.size - design.shape[1]
    r2 = (
        1 - (residuals @ residuals / spare) / np.var(values, ddof=1)
        if spare > 0 and np.ptp(values) > 0
        else 0.0
    )
    model = Modeller(own, trend.frame, ("matern",))(residuals)
    return Fitted(Kriger.of(trend, model, own, values, None), {"r2": float(np.clip(r2, 0, 1))})
