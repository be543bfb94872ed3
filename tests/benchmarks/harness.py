"""Timing, peak memory and calls to R."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np


def best_time(function, repeats=5):
    """The least wall time of some calls, after one that warms up."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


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
