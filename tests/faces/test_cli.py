import shutil
import subprocess
import sys

import pytest
import xarray as xr
from matplotlib.figure import Figure

import xrobust
from xrobust._cli import common, run
from xrobust._io.sample import SAMPLES


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, and return its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(line):
        try:
            run(line.split())
        except SystemExit as stop:
            return stop.code, *capsys.readouterr()
        return 0, *capsys.readouterr()

    return call


def test_the_readme_job(tmp_path):
    line = "-m xrobust variogram sample:landsat -o out.nc --plot out.png"
    done = subprocess.run(
        [sys.executable, *line.split()], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "SW-NE" in done.stdout and len(done.stdout.splitlines()) < 20
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.nc", "out.png"]
    expected = xrobust.sample("landsat").nir.robust.variogram()
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), expected)


@pytest.mark.parametrize(
    ("name", "flags", "options"),
    [
        (
            "landsat",
            "--var red --lags 1,4 --directions 2:1 --estimator genton,dowd --dither",
            {
                "var": "red",
                "lags": [1, 4],
                "directions": (2, 1),
                "estimator": ["genton", "dowd"],
                "dither": True,
            },
        ),
        (
            "landsat",
            "--var nir --lags 2 --directions E-W,1:-2 --no-reweight --max-samples 900 --seed 3",
            {
                "var": "nir",
                "lags": 2,
                "directions": ["E-W", (1, -2)],
                "reweight": False,
                "max_samples": 900,
                "seed": 3,
            },
        ),
        (
            "coalash",
            "--bins 0,2,4 --directions 0,90 --tolerance 10 --trend linear --max-samples none",
            {
                "bins": [0, 2, 4],
                "directions": [0, 90],
                "tolerance": 10,
                "trend": "linear",
                "max_samples": None,
            },
        ),
    ],
)
@pytest.mark.parametrize("chunked", [False, True])
def test_flags_are_the_options(command, name, flags, options, chunked, monkeypatch):
    monkeypatch.setattr(common, "EAGER_BYTES", 0 if chunked else 10**9)
    shutil.copy(SAMPLES[name].path, "input")
    assert command(f"variogram input -o out.nc {flags}")[0] == 0
    expected = xrobust.sample(name).robust.variogram(**options)
    xr.testing.assert_identical(xr.load_dataset("out.nc"), expected)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("missing.nc", "No such file"),
        ("sample:moon", "'landsat'"),
        ("scene.tif", "Choose one with --var"),
        ("sample:coalash --estimator mcd_diff", "--estimator 'genton'"),
        ("sample:coalash --lags many", "--lags"),
        ("sample:coalash --colour red", "--colour"),
        ("sample:coalash --plot nowhere/a.png", "folder"),
        ("sample:coalash --plot a.doc", ".png"),
        ("sample:coalash --plot ./old.nc", "overwrite"),
        ("old.nc", "overwrite"),
        ("link.nc", "overwrite"),
    ],
)
def test_bad_input_gives_one_line_and_changes_no_file(command, tmp_path, line, reason):
    shutil.copy(SAMPLES["landsat"].path, "scene.tif")
    (tmp_path / "old.nc").write_text("earlier")
    (tmp_path / "link.nc").symlink_to("old.nc")
    code, out, err = command(f"variogram {line} -o old.nc")
    assert code != 0 and out == "" and err.count("\n") == 1 and reason in err
    assert (tmp_path / "old.nc").read_text() == "earlier" and len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("trouble", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_while_writing_leaves_the_earlier_output(command, tmp_path, monkeypatch, trouble):
    def fail(*args, **kwargs):
        raise trouble

    monkeypatch.setattr(Figure, "savefig", fail)
    (tmp_path / "old.nc").write_text("earlier")
    code, _, err = command("variogram sample:coalash -o old.nc --plot new.png")
    assert code != 0 and len(err.strip().splitlines()) == 1
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_progress_and_warnings_go_to_standard_error(command):
    code, out, err = command("variogram sample:landsat --estimator genton --lags 2 --progress")
    assert code == 0 and "%|" in err and "give --dither." in err and "warning" not in out
