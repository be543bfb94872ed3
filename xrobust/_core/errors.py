"""The package's exception and warning, and the checks of options that raise it."""

import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

import numpy as np

_PACKAGE = str(Path(__file__).parent.parent)


class XRobustError(ValueError):
    """A call cannot work. The message names the cause and the fix."""

    __module__ = "xrobust"


class XRobustWarning(UserWarning):
    """A result is incomplete or may mislead."""

    __module__ = "xrobust"


def warn(message: str) -> None:
    """Issue an `XRobustWarning` that points at the user's own line."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, XRobustWarning, stacklevel=level)


def listing(names: Iterable[object]) -> str:
    """Quoted names for a message."""
    return ", ".join(repr(str(name)) for name in names) or "none"


def as_list(value: object) -> list:
    """No items for None, the items of a sequence, and otherwise the value alone."""
    if value is None:
        return []
    if (
        isinstance(value, Iterable)
        and not isinstance(value, str)
        and getattr(value, "ndim", None) != 0
    ):
        return value.tolist() if isinstance(value, np.ndarray) else [scalar(v) for v in value]
    return [scalar(value)]


def scalar(value: object) -> object:
    """The Python value inside a NumPy scalar or a 0-d array. Anything else is returned as it is."""
    return np.asarray(value).item() if getattr(value, "ndim", None) == 0 else value


def choice(option: str, value: object, allowed: Iterable[str]) -> str:
    """Check that `value` is one of the `allowed` names, in any letter case."""
    names = {name.lower(): name for name in allowed}
    if not isinstance(value, str) or value.lower() not in names:
        raise XRobustError(
            f"{option}={value!r} is not known. Use one of {listing(names.values())}."
        )
    return names[value.lower()]


def choices(option: str, value: object, allowed: Iterable[str]) -> tuple[str, ...]:
    """Check one name or a list of them."""
    names = tuple(choice(option, name, allowed) for name in as_list(value))
    if not names or len(set(names)) < len(names):
        raise XRobustError(f"{option} must give at least one name and none twice, not {value!r}.")
    return names


def flag(option: str, value: object) -> bool:
    """Check that `value` is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise XRobustError(f"{option} must be True or False, not {value!r}.")
    return bool(value)


def is_number(value: object) -> bool:
    """Whether `value` is a real number and not a flag."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole(option: str, value: object, least: int = 1) -> int:
    """Check that `value` is a whole number of at least `least`."""
    value = scalar(value)
    if is_number(value) and math.isfinite(value) and int(value) == value >= least:  # type: ignore
        return int(value)  # type: ignore[call-overload]
    raise XRobustError(f"{option} must be a whole number of at least {least}, not {value!r}.")


def number(
    option: str,
    value: object,
    *,
    above: float | None = None,
    least: float | None = None,
    most: float | None = None,
) -> float:
    """Check that `value` is a finite number within the given bounds."""
    value = scalar(value)
    found = float(value) if is_number(value) else math.nan  # type: ignore[arg-type]
    if (
        math.isfinite(found)
        and (above is None or found > above)
        and (least is None or found >= least)
        and (most is None or found <= most)
    ):
        return found
    bounds = {"above": above, "at least": least, "at most": most}
    wanted = " and".join(
        f" {word} {bound:g}" for word, bound in bounds.items() if bound is not None
    )
    raise XRobustError(f"{option} must be a finite number{wanted}, not {value!r}.")
