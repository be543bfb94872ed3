"""What the subcommands share: options, reading the input, progress and writing."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import Any

import click
import xarray as xr

from .._core import threads
from .._core.errors import XRobustError, choice
from .._core.mapping import is_lazy
from .._io import files
from .._io.output import NETCDF, check_outputs, staged, write
from .._io.sample import SAMPLES, sample

#: Input with more bytes than this is read in chunks.
EAGER_BYTES = 2**29
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


class Items(click.ParamType):
    """Values with commas between them. One value alone is passed on as it is, not as a list."""

    name = "list"

    def __init__(self, read: Callable[[str], Any] = str) -> None:
        self.read = read

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            items = [self.read(item.strip()) for item in value.split(",") if item.strip()]
        except ValueError:
            self.fail(f"cannot read {value!r}. See --help.", param, ctx)
        return items if "," in value or not items else items[0]


def stack(*decorators: Decorator) -> Decorator:
    """Several options as one decorator."""

    def apply(command: Callable[..., None]) -> Callable[..., None]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


data_options = stack(
    click.option("--var", help="The variable, if the input has several."),
    click.option("--x", help="The coordinate or column that runs east."),
    click.option("--y", help="The coordinate or column that runs north."),
    click.option("--crs", help="The CRS, such as EPSG:4326, if the input has none or a wrong one."),
    click.option("--time", help="The column of times in a long table."),
    click.option("--encoding", help="The code page of a table, such as cp1252."),
)
trend_options = stack(
    click.option("--trend", help="constant, linear, quadratic or legendre:N."),
    click.option("--covariates", type=Items(), help="Variables or coordinates in the trend."),
)
seed_option = click.option("--seed", type=int, help="Fixes all that is random.  [default: 0]")


@dataclass(frozen=True)
class Job:
    """The files of one run."""

    source: str
    output: Path | None
    plot: Path | None
    progress: bool | None
    var: str | None = None
    x: str | None = None
    y: str | None = None
    crs: str | None = None
    time: str | None = None
    encoding: str | None = None

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.output, self.plot) if path is not None]

    def check(self, *other_inputs: str | None, suffixes: tuple[str, ...] = NETCDF) -> None:
        """Refuse outputs that cannot be written, before any work is done."""
        check_outputs(self.outputs, [_path(s) for s in (self.source, *other_inputs) if s])
        for path, allowed in ((self.output, suffixes), (self.plot, _PICTURES)):
            if path is not None and path.suffix.lower() not in allowed:
                raise XRobustError(
                    f"Cannot write {str(path)!r}. End its name in {' or '.join(allowed)}."
                )

    def read(self) -> tuple[xr.Dataset, dict[str, Any]]:
        """The input, and the arguments that say what to take from it."""
        where = {"x": self.x, "y": self.y, "crs": self.crs}
        if (name := _sample_name(self.source)) is not None:
            return sample(name), {"var": self.var or SAMPLES[name].main, **where}
        dataset = read(self.source, time=self.time, encoding=self.encoding, **where)
        return dataset, {"var": self.var}

    def finish(self, result: xr.Dataset) -> None:
        """Write the outputs of a computed result, all or none."""
        with staged(self.outputs) as drafts:
            if self.output is not None:
                try:
                    write(result, drafts[self.output])
                except RuntimeError as error:  # how the NetCDF library reports a full disk
                    raise XRobustError(f"Cannot write {str(self.output)!r}: {error}.") from None
            if self.plot is not None:
                from .._plot import plot

                plot(result, with_pyplot=False).savefig(drafts[self.plot], dpi=130)

    @contextmanager
    def working(self, label: str) -> Iterator[None]:
        """Show progress on standard error once the work has taken a second."""
        from dask.callbacks import Callback
        from tqdm import tqdm

        shown = sys.stderr.isatty() if self.progress is None else self.progress
        layout = "{l_bar}{bar}| {elapsed}<{remaining}"
        delay = 0 if self.progress else 1
        with tqdm(
            desc=label, total=1, disable=not shown, delay=delay, leave=False, bar_format=layout
        ) as bar:

            def report(done: int, total: int) -> None:
                bar.total = total
                bar.update(done - bar.n)

            def after_task(_key: Any, _result: Any, _graph: Any, state: Any, _worker: Any) -> None:
                pending = sum(len(state[part]) for part in ("ready", "waiting", "running"))
                report(len(state["finished"]), len(state["finished"]) + pending)

            token = threads.progress.set(report)
            try:
                with Callback(posttask=after_task):
                    yield
            finally:
                threads.progress.reset(token)


def job_command(command: Callable[..., None]) -> Callable[..., None]:
    """Add INPUT and the output options, and call `command` with a `Job` and the options given."""

    @click.argument("source", metavar="INPUT")
    @click.option("-o", "--output", type=click.Path(path_type=Path), help="The file to write.")
    @click.option("--plot", type=click.Path(path_type=Path), help="A picture to write.")
    @click.option("--progress/--no-progress", default=None, help="[default: on a terminal]")
    @wraps(command)
    def run(**options: Any) -> None:
        job = Job(**{f.name: options.pop(f.name) for f in fields(Job) if f.name in options})
        command(job, **{name: value for name, value in options.items() if value is not None})

    return run


def read(source: str, **options: Any) -> xr.Dataset:
    """Open a file or a sample, in chunks if it is large."""
    dataset = files.open(_path(source), **options)
    if dataset.nbytes <= EAGER_BYTES or is_lazy(dataset):
        return dataset
    dataset.close()
    return files.open(_path(source), chunks="auto", **options)


def _sample_name(source: str) -> str | None:
    if not source.startswith("sample:") or os.path.exists(source):
        return None
    return choice("sample", source.removeprefix("sample:"), SAMPLES)


def _path(source: str) -> Path:
    name = _sample_name(source)
    return Path(source).expanduser() if name is None else SAMPLES[name].path
