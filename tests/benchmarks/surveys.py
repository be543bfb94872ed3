"""Default kriging beside gstat's usual fit, by leave-one-out error on real surveys.

gstat fits the best of its spherical, exponential and Matérn models to its default variogram, with
its default weights and starting values. Most of the surveys come with the R packages gstat and sp.
"""

import warnings

import numpy as np

import xrobust

from ..fields import points
from .harness import run_r

FROM_R = {
    "meuse, log zinc": "data(meuse, package='sp'); with(meuse, cat(x, y, log(zinc)))",
    "meuse, log copper": "data(meuse, package='sp'); with(meuse, cat(x, y, log(copper)))",
    "meuse, zinc": "data(meuse, package='sp'); with(meuse, cat(x, y, zinc))",
    "meuse, elevation": "data(meuse, package='sp'); with(meuse, cat(x, y, elev))",
    "Jura, cobalt": "data(jura); with(jura.pred, cat(Xloc, Yloc, Co))",
    "Jura, nickel": "data(jura); with(jura.pred, cat(Xloc, Yloc, Ni))",
    "Jura, log cadmium": "data(jura); with(jura.pred, cat(Xloc, Yloc, log(Cd)))",
    "Jura, log lead": "data(jura); with(jura.pred, cat(Xloc, Yloc, log(Pb)))",
    "SIC97, rainfall": "library(sp); data(sic97); cat(coordinates(sic_full), sic_full$rainfall)",
    "SIC2004, dose rate": "data(sic2004); with(sic.val, cat(x, y, dayx))",
    "Walker Lake, V": "library(sp); data(walker); cat(coordinates(walker), walker$V)",
}
GSTAT = """options(warn = -1); d <- data.frame(x, y, z)
m <- fit.variogram(variogram(z ~ 1, ~ x + y, d), vgm(c("Sph", "Exp", "Mat")))
cv <- krige.cv(z ~ 1, ~ x + y, d, model = m, verbose = FALSE, debug.level = 0)
cat(sqrt(mean(cv$residual^2)), mean(abs(cv$zscore) < 1.96))"""


def surveys():
    for name, script in FROM_R.items():
        if numbers := run_r("gstat", script):
            yield name, points(*np.reshape(numbers, (3, -1)))
    yield "coal ash", xrobust.sample("coalash").coalash
    colorado = xrobust.sample("colorado")
    for name, month in [
        ("tmax", "1990-01"),
        ("tmax", "1975-07"),
        ("precip", "1981-05"),
        ("precip", "1993-11"),
    ]:
        data = colorado[name].sel(time=month).squeeze().dropna("station")
        yield (
            f"Colorado, {name} {month}",
            points(86.5 * data.lon, 111 * data.lat, data.astype(float)),
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", xrobust.XRobustWarning)
    ratios = []
    print(f"{'':28} sites  RMSE over gstat's  coverage  gstat's")
    for name, data in surveys():
        ours = data.robust.cross_validate(model=data.robust.variogram().robust.fit("matern"))
        rmse, coverage = run_r("gstat", GSTAT, x=data.x, y=data.y, z=data) or (np.nan, np.nan)
        ratios.append(ours.rmse.item() / rmse)
        print(
            f"{name:28} {data.size:5} {ratios[-1]:18.3f} {ours.coverage.item():9.2f} {coverage:8.2f}"
        )
    print(f"mean ratio {np.mean(ratios):.3f}, worst {np.max(ratios):.3f}")
