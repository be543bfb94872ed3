"""Ending the command at once and in one line, whatever it is doing.

A KeyboardInterrupt would wait for every thread's task, and is lost if it arrives during compiling.
This module imports nothing slow, so that the command can use it while the package loads.
"""

import os
import shutil
import signal
import sys
from pathlib import Path

MESSAGE, EXIT_CODE = "interrupted, and no output was changed.", 130
#: The folders that go when the command is interrupted.
scratch: set[Path] = set()


def is_command() -> bool:
    """Whether this process is ``xrobust`` or ``python -m xrobust``."""
    first, second, *_ = (*sys.orig_argv[1:], "", "")
    return Path(first).name in ("xrobust", "xrobust.exe") or (first, second) == ("-m", "xrobust")


def install() -> None:
    """Take over Ctrl-C and the request to terminate."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)


def finish() -> None:
    """Ignore both from here on, because outputs are about to be replaced."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is _stop:
            signal.signal(number, signal.SIG_IGN)


def _stop(_number: int, _frame: object) -> None:
    finish()
    if processes := sys.modules.get("multiprocessing"):
        for child in getattr(processes, "active_children", list)():
            child.kill()
    for folder in list(scratch) * 2:  # a thread may add a file during the first try
        shutil.rmtree(folder, ignore_errors=True)
    os.write(2, b"\r\x1b[K" * os.isatty(2) + f"error: {MESSAGE}\n".encode())
    os._exit(EXIT_CODE)
