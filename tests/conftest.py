import gc
import os

import dask
import matplotlib
import pytest
import threadpoolctl
from hypothesis import HealthCheck, Phase, settings

from xrobust._cli import run

matplotlib.use("Agg")
# Each of pytest's processes has about one core, on which idle BLAS threads would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpoolctl.threadpool_limits(1, "blas")
gc.freeze()  # the imported libraries hold no garbage, and searching them is slow
gc.set_threshold(50_000)
settings.register_profile(
    "quick",
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture
def no_compute():
    """A context in which any dask computation fails."""

    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Run a command line in an empty folder, and return its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        try:
            run(line.split())
        except SystemExit as stop:
            return stop.code, *capfd.readouterr()
        return 0, *capfd.readouterr()

    return call
