"""Ending the command at once and in one line, whatever it is doing.

A KeyboardInterrupt would wait for every thread's task, and is lost if it arrives during compiling.
This module imports nothing slow, so that the command can use it while the package loads.
"""

import os
import shutil
import signal
import sys
from functools import partial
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
    stop = partial(_stop, os.dup(2))  # standard error is turned off at times
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, stop)


def finish() -> None:
    """Ignore both from here on, because outputs are about to be replaced."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if getattr(signal.getsignal(number), "func", None) is _stop:
            signal.signal(number, signal.SIG_IGN)


def _stop(errors: int, _number: int, _frame: object) -> None:
    finish()
    if processes := sys.modules.get("multiprocessing"):
        for child in getattr(processes, "active_children", list)():
            child.kill()
    for folder in list(scratch) * 2:  # a thread may add a file during the first try
        shutil.rmtree(folder, ignore_errors=True)
    os.write(errors, b"\r\x1b[K" * os.isatty(errors) + f"error: {MESSAGE}\n".encode())
    os._exit(EXIT_CODE)
