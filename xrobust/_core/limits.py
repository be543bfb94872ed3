"""Refusing work that cannot fit, before any of it is done."""

import dask
from dask.utils import format_bytes, parse_bytes

from .errors import XRobustError

#: The key in dask's configuration that gives the memory of a worker on another machine.
SETTING = "xrobust.memory"
#: Less than this is taken to fit, without asking the machine.
_SMALL = 2**30


def check_count(option: str, count: int, most: int) -> int:
    """Refuse a count that is over its fixed limit."""
    if count > most:
        raise XRobustError(
            f"{count:,} is over the limit of {most:,} for {option}=. Lower it, or leave it out."
        )
    return count


def check_memory(needed: float, work: str, fix: str) -> None:
    """Refuse `work` that must hold more bytes at once than one machine has."""
    given = dask.config.get(SETTING, None)
    if given is not None:
        limit, source = parse_bytes(given), f"dask's setting {SETTING!r}"
    elif needed > _SMALL:
        from distributed.system import MEMORY_LIMIT

        limit, source = MEMORY_LIMIT, f"this machine's memory, unless dask's {SETTING!r} is set"
    else:
        return
    if needed > limit:
        raise XRobustError(
            f"{work} needs about {format_bytes(int(needed))} at once, and the limit is "
            f"{format_bytes(limit)} ({source}). {fix}"
        )
