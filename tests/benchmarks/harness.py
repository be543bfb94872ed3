"""Timing, peak memory and calls to R."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr


def best_time(function, repeats=5):
    """The least wall time of some calls, after one that warms up."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def scores(observed, result, where=True):
    """RMSE, CRPS and the coverage of 95% intervals, from a result's own predictive distribution."""
    observed = np.where(where, observed, np.nan)
    known = np.isfinite(observed + result.prediction.values)
    levels = (np.arange(100) + 0.5) / 100
    low, high, *quantiles = result.robust.quantile([0.025, 0.975, *levels]).values[:, known]
    observed, errors = observed[known], np.array(quantiles) - observed[known]
    return {
        "rmse": np.sqrt(np.mean((result.prediction.values[known] - observed) ** 2)),
        "crps": 2 * np.mean(errors * ((errors > 0) - levels[:, None])),
        "coverage": np.mean((low <= observed) & (observed <= high)),
    }


def gaussian(prediction, stderr):
    """A peer's map as a result that can be scored."""
    maps = {"prediction": prediction, "stderr": stderr, "field_stderr": stderr}
    variables = {name: ("site", np.asarray(values)) for name, values in maps.items()}
    return xr.Dataset(variables, attrs={"xrobust_kind": "prediction"})


def report(case, ours, peer, theirs):
    against = "not installed" if theirs is None else f"{theirs:8.3f} s  {theirs / ours:6.1f} x"
    print(f"{case:52} {ours:8.4f} s   {peer:24} {against}", flush=True)


def run_r(package, script, **arrays):
    """Run R with each array as a flat vector, and return the numbers that it prints.

    `timed(expr)` in the script gives the least of three wall times. None if R or the package is
    missing. BLAS is held to one thread, which makes these peers faster.
    """
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        lines = [
            f"if (!suppressMessages(require({package}))) quit(status = 3)",
            "timed <- function(e) { e <- substitute(e); p <- parent.frame();"
            " min(replicate(3, system.time(eval(e, p))[['elapsed']])) }",
        ]
        for name, values in arrays.items():
            np.ascontiguousarray(values, float).tofile(Path(folder) / name)
            lines.append(f"{name} <- readBin('{name}', 'double', {np.size(values)})")
        (Path(folder) / "run.R").write_text("\n".join([*lines, script]))
        env = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(
            ["Rscript", "run.R"], cwd=folder, env=env, capture_output=True, text=True
        )
    if done.returncode == 3:
        return None
    assert done.returncode == 0, done.stderr
    return [float(word) for word in done.stdout.split()]


def versions():
    """The environments of this version and, if XROBUST_EARLIER names its checkout, of an earlier one."""
    earlier = os.environ.get("XROBUST_EARLIER")
    return {"this version": {}} | ({"earlier version": {"PYTHONPATH": earlier}} if earlier else {})


def in_new_process(code, **env):
    """The wall time and the peak resident megabytes (on Linux) of some Python code."""
    peak = "\nprint(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1])"
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        output = subprocess.check_output(
            [sys.executable, "-c", code + peak],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": str(Path(__file__).parents[2]), **env},
        )
    return time.perf_counter() - start, int(output.split()[-1]) / 1024
