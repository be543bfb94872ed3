"""The predictive process on the paper's design, beside a plain NumPy sampler."""

import sys
import time
import warnings

import numpy as np

from xrobust._bayes.diagnostics import diagnose
from xrobust._core.threads import serial_blas

from ..bayes.plain import metropolis_within_gibbs
from ..bayes.samples import found_outliers, new_site_error, survey
from ..fields import points


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def speed():
    data = survey(0)[0]
    priors = {"variance": (2, 3), "range": (2, 3), "nugget": (0.5, 3), "mixing_variance": (0.2, 2)}
    first, (fit, ours) = (
        timed(lambda: data.robust.predictive_process(knots=40, priors=priors)) for _ in range(2)
    )
    arguments = (np.transpose([data.x, data.y]), fit.knots.values, fit.mixing_knots.values)
    arguments += (
        data.values - np.median(data),
        np.log(list(priors.values())).T,
    )
    rng = np.random.default_rng(0)
    with serial_blas:
        draws, theirs = timed(
            lambda: np.array([metropolis_within_gibbs(*arguments, 7000, rng) for _ in range(2)])
        )
    sizes = fit.ess.values[:4], np.array([diagnose(draws[..., k])[1] for k in range(4)])
    print(f"First call {first[1]:.1f} s, then {ours:.1f} s: ESS {sizes[0].round()}")
    print(f"NumPy {theirs:.1f} s: ESS {sizes[1].round()}")
    print(
        "Medians", [float(fit[name].median()) for name in priors], np.exp(np.median(draws, (0, 1)))
    )
    print(f"Least ESS a second: {sizes[0].min() / ours:.0f} against {sizes[1].min() / theirs:.1f}")


def accuracy():
    rows = []
    for seed in range(8):
        data, truth = survey(seed)
        fit = data.robust.predictive_process(knots=40)
        plain = data.robust.predictive_process(
            knots=40, process="gaussian", noise="gaussian", draws=300
        )
        ratio = new_site_error(fit, truth) / new_site_error(plain, truth)
        rows.append([fit.rhat.max(), fit.ess.min(), *found_outliers(fit), ratio])
    print("R-hat, ESS, area, precision, recall, RMSE over the Gaussian's")
    for summary in (np.min, np.mean, np.max):
        print(summary.__name__, summary(rows, axis=0).round(3))


def large():
    rng = np.random.default_rng(0)
    for size in (2500, 10_000):
        x, y = rng.uniform(0, 10, (2, size))
        waves = (
            rng.normal(size=(2, 300)) / rng.normal(size=300) / 2
        )  # an exponential model's spectrum
        field = np.cos(np.transpose([x, y]) @ waves + rng.uniform(0, 7, 300)).sum(axis=1) / 75**0.5
        data = points(x, y, field + 0.7 * rng.normal(size=size) + 9 * (rng.random(size) < 0.07))
        fit, took = timed(lambda data=data: data.robust.predictive_process(knots=100))
        print(
            f"{size} sites: {took:.0f} s, R-hat {fit.rhat.values.round(3)}, ESS {fit.ess.values.round()}"
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*Rejection changes")
    warnings.filterwarnings("ignore", ".*not_converged")
    for case in (speed, accuracy, large):
        if len(sys.argv) == 1 or case.__name__ in sys.argv:
            case()
