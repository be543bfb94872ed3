"""The defaults on real data: surveys beside gstat, Colorado's rain, lakes, and a radar's clutter.

Each survey's file has its folds, and gstat's ordinary kriging of what each fold holds out.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

import xrobust

from ..fields import DATA, blobs, covered, grid, lognormal, points, rmse
from .harness import gaussian, scores

METHODS = {
    "krige": lambda data, target: data.robust.krige(target=target),
    "frk": lambda data, target: data.robust.frk().robust.predict(target),
    "veracity_fit": lambda data, target: data.robust.veracity_fit().robust.predict(target),
}


def held_out(table, method, spoiled=0.0):
    """The scores of all folds together, with a share of the training values multiplied by ten."""
    parts, data = [], points(table.x, table.y, table.value.astype(float))
    for fold in sorted(set(table.fold) - {-1}):
        train, test = (data[mask.values] for mask in (table.fold != fold, table.fold == fold))
        bad = np.random.default_rng(fold).permutation(train.size) < round(spoiled * train.size)
        found = METHODS[method](train * np.where(bad, 10, 1), test)
        ours = scores(test.values, found)
        parts.append(
            {"squares": ours["rmse"] ** 2, "crps": ours["crps"], "coverage": ours["coverage"]}
            | {"mean": float(found.prediction.mean()), "sites": test.size}
            | {"least": float(found.robust.quantile(0.025).min()), "rejected": int(found.rejected)}
        )
    parts = pd.DataFrame(parts)
    found = parts.mul(parts.sites, axis=0).sum() / parts.sites.sum()
    return {**found, "rmse": found.squares**0.5, "least": parts.least.min()}


def beside_gstat(table, method):
    tested, ours = table[table.fold >= 0], held_out(table, method)
    theirs = scores(tested.value, gaussian(tested.gstat_prediction, tested.gstat_stderr))
    return {
        "RMSE / gstat": ours["rmse"] / theirs["rmse"],
        "CRPS / gstat": ours["crps"] / theirs["crps"],
        "mean / gstat": ours["mean"] / tested.gstat_prediction.mean(),
        "coverage": ours["coverage"],
        "least 2.5%": ours["least"],
        "rejected": ours["rejected"],
        "spoiled / clean": held_out(table, method, 0.05)["rmse"] / ours["rmse"],
    }


def surveys():
    tables = {path.stem: pd.read_csv(path) for path in sorted((DATA / "surveys").glob("*.csv"))}
    for method in METHODS:
        found = pd.DataFrame({name: beside_gstat(t, method) for name, t in tables.items()}).T
        means = found.mean()
        means.iloc[:3] = np.exp(np.log(found.iloc[:, :3]).mean())
        found.loc["mean (geometric for ratios)"] = means
        print(method, found.round(3).to_string(), "", sep="\n", flush=True)


def three_calls():
    for deviation in (0.5, 1.0, 1.5):
        fields = lognormal(700, 20, deviation)
        data, truth = fields[:, :300], fields[:, 300:]
        found = data.robust.krige(data.robust.variogram().robust.fit("matern"), truth)
        share = (found.prediction.mean("station") / truth.mean("station")).mean().item()
        print(
            f"Lognormal of deviation {deviation}, variogram, fit and krige: mean {share:.3f} of the "
            f"truth, coverage {covered(found, truth).mean():.3f}"
        )


def colorado():
    rain = xrobust.sample("colorado")["precip"][-60:]
    for name, model in (
        ("its own model", None),
        ("a fitted variogram", rain.robust.variogram().robust.fit()),
    ):
        found, plain = (rain.robust.krige(model, robust=robust) for robust in (True, False))
        kept = (found.weight.isel(station=rain.argmax("station")) >= 0.5).sum().item()
        moved = abs(found.prediction.sum("station") / plain.prediction.sum("station") - 1)
        print(
            f"Colorado rain, krige with {name}: the wettest station is kept in {kept} of 60 months; "
            f"totals move by {moved.mean():.2%} on average, and {moved.max():.2%} at most"
        )


def by_roughness(scene, fit, hidden):
    """The coverage in the smoothest and in the roughest third of the hidden cells."""
    values = scene.values.astype(float)
    roughness = ndimage.uniform_filter(values**2, 5) - ndimage.uniform_filter(values, 5) ** 2
    inside, roughness = covered(fit, scene)[hidden], roughness[hidden]
    low, high = np.quantile(roughness, [1 / 3, 2 / 3])
    return inside[roughness <= low].mean(), inside[roughness >= high].mean()


def lakes():
    """A fifth of each scene is hidden, in blobs of three sizes."""
    rows = {}
    for name in ("naip_lakes", "landsat5_reservoir"):
        scene = xr.load_dataset(DATA / f"{name}.nc", decode_coords="all").nir
        for width in (2, 3, 5):
            hidden = blobs(scene.shape, width=width, seed=width)
            fit, plain = (scene.where(~hidden).robust.frk(m) for m in ("student", "gaussian"))
            errors = [rmse(f.prediction.values[hidden], scene.values[hidden]) for f in (fit, plain)]
            rows[name, width] = [
                100 * int(fit.rejected) / np.sum(~hidden),
                errors[0] / errors[1],
                *by_roughness(scene, fit, hidden),
            ]
    columns = ["rejected, %", "RMSE / gaussian", "coverage, smooth", "coverage, rough"]
    print(pd.DataFrame(rows, columns).T.round(3).to_string(), flush=True)


def radar():
    """Clutter is taken to be whatever is over three times, or twice, the median of the 9 x 9 cells around."""
    rain = xr.load_dataset(DATA / "feldberg_annual.nc").rain.values
    ratio = rain / ndimage.median_filter(rain, 9)
    for crop in (
        np.s_[0:360, 0:128],
        np.s_[100:200, 64:128],
        np.s_[115:175, 100:128],
        np.s_[140:190, 90:128],
    ):
        rejected = grid(rain[crop]).robust.frk().weight.values < 0.5
        strong, weak = (rejected[ratio[crop] > factor].mean() for factor in (3, 2))
        print(
            f"Feldberg, {rejected.shape}: rejected are {strong:.1%} of the cells over three times their "
            f"median, {weak:.1%} of those over twice, and "
            f"{rejected[np.abs(ratio[crop] - 1) < 0.15].mean():.2%} of those within 15% of it"
        )
    fit = xr.load_dataset(DATA / "radolan_disc.nc").rain.robust.frk()
    print(
        f"RADOLAN, 0 to 5.4 mm: mapped as {fit.prediction.min():.2f} to {fit.prediction.max():.2f}, "
        f"{int(fit.rejected)} rejected"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", xrobust.XRobustWarning)
    for case in (surveys, three_calls, colorado, lakes, radar):
        if len(sys.argv) == 1 or case.__name__ in sys.argv:
            case()
