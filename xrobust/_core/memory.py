"""How much memory the process may still take, and making it give back what it has freed."""

import ctypes
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import dask
from dask.utils import parse_bytes

from .errors import XRobustError

#: The key in dask's configuration that gives the memory of the process, or of a worker elsewhere.
SETTING = "xrobust.memory"
#: Address space that is left to BLAS and the compiler, which end the process if they find none.
_SPARE_ADDRESSES = 2**28
#: The numbers of two options of glibc's malloc, and the size of block that is then given back.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _RETURNED_BYTES = -1, -3, 2**21


class Room(NamedTuple):
    """Bytes that are still free: of memory, and of address space under ``ulimit -v``."""

    resident: float
    addresses: float

    @classmethod
    def now(cls, given: int | None) -> "Room":
        """Under a `given` limit, or else the machine's."""
        import psutil

        held = psutil.Process().memory_info()
        limit = machine_memory() if given is None else given
        return cls(limit - held.rss, address_cap() - held.vms - _SPARE_ADDRESSES)


def given_memory() -> int | None:
    """The value of the setting in bytes, if there is one."""
    given = dask.config.get(SETTING, None)
    if given is None:
        return None
    with suppress(ValueError, TypeError, AttributeError, OverflowError):
        if (size := parse_bytes(given)) > 0:
            return size
    raise XRobustError(f"dask's setting {SETTING!r} must be a size such as '8GB', not {given!r}.")


@cache
def machine_memory() -> float:
    """The physical memory, or less if a container or a batch job allows less."""
    import psutil

    return min(psutil.virtual_memory().total, cgroup_limit(Path("/")))


def cgroup_limit(root: Path) -> float:
    """The least limit of the process's control group and of those above it, in version 1 or 2."""
    least, groups = float("inf"), root / "sys/fs/cgroup"
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            top = groups / "memory" if controllers else groups
            files = ["memory.limit_in_bytes"] if controllers else ["memory.max", "memory.high"]
            own = Path(name.lstrip("/"))
            for path in (top / group / file for group in (own, *own.parents) for file in files):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    least = min(least, int(path.read_text()))
    return least


def address_cap() -> float:
    """The limit that ``ulimit -v`` sets. Only Linux enforces it."""
    if sys.platform != "linux":
        return float("inf")
    import resource

    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return float("inf") if cap == resource.RLIM_INFINITY else cap


@cache
def return_freed_blocks() -> None:
    """From now on, have glibc give large freed blocks back at once, at some cost in page faults.

    Left to itself it keeps 64 MB or more for every thread, even for one that only reads chunks.
    """
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # another C library
            library = ctypes.CDLL(None)
            library.mallopt(_M_MMAP_THRESHOLD, _RETURNED_BYTES)
            library.mallopt(_M_TRIM_THRESHOLD, 2 * _RETURNED_BYTES)
            library.malloc_trim(0)
