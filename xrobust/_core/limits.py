"""Refusing work that cannot fit: before any of it is done or, as a last resort, when memory ends."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from dask.utils import format_bytes

from .errors import XRobustError
from .memory import SETTING, Room, given_memory

P = ParamSpec("P")
R = TypeVar("R")

#: Less than this is taken to fit, without asking the machine.
_SMALL = 2**26


class OutOfMemory(XRobustError, MemoryError):
    """An allocation failed in work that was expected to fit."""


def check_count(option: str, count: int, most: int) -> int:
    """Refuse a count that is over its fixed limit."""
    if count > most:
        raise XRobustError(
            f"{count:,} is over the limit of {most:,} for {option}=. Lower it, or leave it out."
        )
    return count


def check_memory(needed: float, work: str, fix: str) -> None:
    """Refuse `work` that must hold more bytes at once than the setting allows, or than are left here.

    The setting may describe a worker on another machine, so nothing of this process counts against it.
    """
    limit: float | None = given_memory()
    source = f"dask's setting {SETTING!r}"
    if limit is None:
        if needed <= _SMALL:
            return
        room = Room.now(None)
        limit = max(min(room), 0)
        source = "this machine's memory" if room.resident <= room.addresses else "`ulimit -v`"
        source = f"what this process has left of {source}, unless dask's {SETTING!r} is set"
    if needed > limit:
        raise XRobustError(
            f"{work} needs about {format_bytes(int(needed))} at once, and the limit is "
            f"{format_bytes(int(limit))} ({source}). {fix}"
        )


@contextmanager
def explaining_memory() -> Iterator[None]:
    """A context in which a failed allocation is an error that gives the fixes."""
    try:
        yield
    except OutOfMemory:
        raise
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "can't start new thread" not in str(error):
            raise
        raise OutOfMemory(
            f"Memory ran out ({str(error).rstrip('.') or 'an allocation failed'}). Select a part of "
            "the data, use smaller chunks, or lower the options that count things, such as "
            f"neighbours or basis functions. Fewer tasks run at once under a lower {SETTING!r} or "
            "'num_workers' in dask's settings."
        ) from error


def explains_memory(function: Callable[P, R]) -> Callable[P, R]:
    """The same as a decorator. Its frame is the package's, so warnings still point at the user's line."""

    @wraps(function)
    def explaining(*arguments: P.args, **options: P.kwargs) -> R:
        with explaining_memory():
            return function(*arguments, **options)

    return explaining
