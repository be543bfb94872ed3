"""One run of a command: reading its input, computing, and writing its outputs."""

import math
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from .._core.errors import XRobustError, choice, listing
from .._core.mapping import is_lazy
from .._core.results import Status
from .._io import files
from .._io.archive import expand
from .._io.output import NETCDF, check_outputs, scratch_folder, staged, write
from .._io.sample import SAMPLES, sample
from .._io.spool import spooled
from .running import (
    Compute,
    Report,
    fitting_threads,
    noting_tasks,
    on_cluster,
    on_threads,
    progress_bar,
)

#: Input with more bytes than this is read in chunks, and such a result is not held in memory.
EAGER_BYTES = 2**27
#: The figures of a larger result come from about this many of its values.
_SUMMARY_VALUES = 2**21
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


class NoEstimate(XRobustError):
    """Every slice of a result failed."""


@dataclass
class Job:
    """`reading` holds the options of `xrobust.open`."""

    sources: tuple[str, ...]
    output: Path | None
    plot: Path | None
    progress: bool | None
    float32: bool
    chunks: Any
    workers: int | None
    scheduler: str | None
    var: str | None
    reading: dict[str, Any]
    _stack: ExitStack = field(default_factory=ExitStack)
    _report: Report = field(init=False)

    @property
    def outputs(self) -> list[Path]:
        return [path for path in (self.output, self.plot) if path is not None]

    @property
    def clustered(self) -> bool:
        return self.workers is not None or self.scheduler is not None

    @contextmanager
    def running(
        self, label: str, *other_inputs: str | None, suffixes: tuple[str, ...] = NETCDF
    ) -> Iterator[None]:
        """Refuse outputs that cannot be written, and then show progress and keep any cluster."""
        check_outputs(self.outputs, _paths(*self.sources, *filter(None, other_inputs)))
        for path, allowed in ((self.output, suffixes), (self.plot, _PICTURES)):
            if path is not None and path.suffix.lower() not in allowed:
                raise XRobustError(
                    f"Cannot write {str(path)!r}. End its name in {' or '.join(allowed)}."
                )
        if self.workers is not None and self.scheduler is not None:
            raise XRobustError("Give workers= or scheduler=, not both.")
        with noting_tasks(), self._stack:
            self._report = self._stack.enter_context(progress_bar(label, self.progress))
            yield

    @cached_property
    def _compute(self) -> Compute:
        """A cluster starts on first use, so that bad input ends the command at once."""
        if not self.clustered:
            return on_threads
        return self._stack.enter_context(on_cluster(self.workers, self.scheduler, self._report))

    def read(self) -> tuple[xr.Dataset, dict[str, Any]]:
        """The input, and the arguments that say what to take from it."""
        where = {name: self.reading.get(name) for name in ("x", "y", "crs")}
        if len(self.sources) == 1 and (name := _sample_name(self.sources[0])) is not None:
            dataset, where = sample(name), {"var": self.var or SAMPLES[name].main, **where}
        else:
            dataset, where = self._open(self.sources, self.reading), {"var": self.var}
        if isinstance(self.chunks, dict) and (unknown := set(self.chunks) - set(dataset.dims)):
            raise XRobustError(
                f"chunks= names {listing(sorted(unknown))}, and the input has {listing(dataset.dims)}."
            )
        if self.chunks is not None or self.clustered:
            return files.chunked(dataset, None if self.chunks == "auto" else self.chunks), where
        return _by_size(dataset), where

    def read_other(self, source: str) -> xr.Dataset:
        """A model, a target or a reference, which is spelled as the input is."""
        shared = ("encoding", "decimal", "missing", "dayfirst", "duplicates")
        return _by_size(
            self._open([source], {k: v for k, v in self.reading.items() if k in shared})
        )

    def _open(self, sources: Any, options: dict[str, Any]) -> xr.Dataset:
        return self._stack.enter_context(files.open(_paths(*sources), **options))

    def computed(self, result: xr.Dataset) -> xr.Dataset:
        """The result in memory or, if it is large, in temporary files beside the output."""
        if not is_lazy(result):
            return result
        folder = None
        if result.nbytes > EAGER_BYTES:
            folder = self._stack.enter_context(scratch_folder(self.output))
            _check_room(folder, result.nbytes)
        return spooled(result, folder, self._compute)

    def deliver(self, result: xr.Dataset) -> xr.Dataset:
        """Write the outputs, all or none, and return the result or a sample of it to print from."""
        direct = self.output is not None and self.output.suffix.lower() in NETCDF
        direct &= is_lazy(result) and result.nbytes > EAGER_BYTES and not self.clustered
        result = result if direct else self.computed(result)
        if not direct:
            _check_any_estimate(result)
        with staged(self.outputs) as drafts, ExitStack() as stack:
            if self.output is not None:
                if direct:
                    _check_room(
                        drafts[self.output].parent, result.nbytes // (2 if self.float32 else 1)
                    )
                try:
                    with fitting_threads():
                        write(result, drafts[self.output], self.float32)
                except (RuntimeError, OSError) as error:
                    raise _explained(error, self.output, direct) from None
                if direct:
                    written = xr.open_dataset(drafts[self.output], decode_timedelta=False)
                    _check_any_estimate(result := stack.enter_context(written))
            if self.plot is not None:
                from .._plot import plot

                figure = plot(result, with_pyplot=False)
                try:
                    figure.savefig(drafts[self.plot], dpi=130)
                except OSError as error:
                    raise _explained(error, self.plot, False) from None
            return _summary(result)


def _by_size(dataset: xr.Dataset) -> xr.Dataset:
    if dataset.nbytes <= EAGER_BYTES:
        return dataset.load() if is_lazy(dataset) else dataset
    return dataset if is_lazy(dataset) else files.chunked(dataset)


def _check_any_estimate(result: xr.Dataset) -> None:
    """Refuse a result in which every slice failed."""
    status = result["status"].values if "status" in result else np.zeros(1)
    if np.isin(status, (Status.too_few_data, Status.degenerate)).all():
        names = " or ".join(Status(flag).name for flag in np.unique(status))
        raise NoEstimate(f"No slice has an estimate (status {names}), so nothing is written.")


def _check_room(folder: Path, needed: int) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise XRobustError(
            f"The result takes {format_bytes(needed)}, and {str(folder.parent)!r} has "
            f"{format_bytes(free)} free. Make room on the disk, or write to another."
        )


def _explained(error: Exception, path: Path, also_reading: bool) -> XRobustError:
    """The NetCDF library has one message for a full disk and for a damaged input."""
    reason = getattr(error, "strerror", None) or error
    advice = "Check that the disk has room" + (
        ", and that the input is whole." if also_reading else "."
    )
    return XRobustError(f"Cannot write {str(path)!r}: {reason}. {advice}")


def _summary(result: xr.Dataset) -> xr.Dataset:
    """The result in memory. Its `sampled` attribute says if its maps are thinned."""
    name = next((name for name in ("score", "prediction") if name in result), None)
    if name is None or result[name].size <= 8 * _SUMMARY_VALUES:
        return result.compute()
    sizes, steps = result[name].sizes, dict.fromkeys(result[name].dims, 1)
    while math.prod(-(-sizes[dim] // step) for dim, step in steps.items()) > _SUMMARY_VALUES:
        longest = max(steps, key=lambda dim: sizes[dim] / steps[dim])
        steps[longest] += 1 + steps[longest] // 8
    small = [n for n, v in result.data_vars.items() if set(v.dims) <= set(result["status"].dims)]
    kept = [
        n for n, v in result.data_vars.items() if v.dims == result[name].dims and n not in small
    ]
    thinned = result[kept].thin(steps).compute()
    # What there is one of for each slice is kept whole, on dimensions of its own.
    dims = {dim: f"all_{dim}" for dim in result["status"].dims}
    whole = result[small].reset_coords(drop=True).rename(dims).compute()
    return thinned.assign(whole).assign_attrs(sampled=thinned[name].size)


def _sample_name(source: str) -> str | None:
    if not source.startswith("sample:") or os.path.exists(source):
        return None
    return choice("sample", source.removeprefix("sample:"), SAMPLES)


def _paths(*sources: str) -> list[Path]:
    names = ((source, _sample_name(source)) for source in sources)
    return expand([source if name is None else SAMPLES[name].path for source, name in names])
