"""Reading the numbers in a table's cells, however they are spelled."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._core.errors import XRobustError, warn

_BLANKS = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "."])
#: These are missing values among numbers, and the blanks are even where they stand alone.
MISSING = _BLANKS | {
    *("n.a.", "n.a", "#na", "#nv", "<na>", "-nan", "nil", "missing", "nodata", "no data"),
    *("nd", "n.d.", "m", "---", "\N{EN DASH}", "\N{EM DASH}", "..", "\\n"),
}
#: Numbers that stand for a missing value, where they lie far from all others.
_FILLS = r"-?9{3,}(\.9+|\.0)?|-99(\.9+|\.0)?|-32767\.0|-32768\.0"
_GROUPS = {".": r"[, '’]", ",": r"[. '’]"}  # noqa: RUF001
_ANGLE = re.compile(
    r"([NSEW]?) *([+-]?)(\d+(?:[.,]\d+)?) *[°º]?(?: *(\d+(?:[.,]\d+)?) *['′’])?"  # noqa: RUF001
    r"(?: *(\d+(?:[.,]\d+)?) *(?:[\"″”]|''))? *([NSEW]?)",
    re.IGNORECASE,
)


def _pattern(mark: str) -> str:
    """A number with this decimal mark, and with the other one or spaces between thousands."""
    point = re.escape(mark)
    whole = rf"(\d+|[1-9]\d{{0,2}}({_GROUPS[mark]}\d{{3}})+)"
    return rf"[+-]?(({whole}({point}\d*)?|{point}\d+)([eE][+-]?\d+)?|(?i:inf(inity)?))"


@dataclass(frozen=True)
class _Column:
    """A column's distinct entries that are not missing, and which decimal marks read each."""

    figures: pd.Series
    fits: dict[str, pd.Series]

    @classmethod
    def of(cls, cells: pd.Series, missing: frozenset[str]) -> "_Column":
        entries = pd.Series(cells.unique(), dtype=object)
        entries.index = pd.Index(entries)
        figures = entries[~entries.str.lower().isin(missing)]
        if figures.empty:
            figures = entries[~entries.str.lower().isin(_BLANKS | (missing - MISSING))]
        for pattern, plain in (
            (r"\s", " "),
            ("[−\N{EN DASH}]", "-"),
            (r"(?<=\d)[dD](?=[+-]\d)", "e"),
        ):
            figures = figures.str.replace(pattern, plain, regex=True)
        return cls(figures, {m: figures.str.fullmatch(_pattern(m)).astype(bool) for m in ".,"})

    @cached_property
    def marks(self) -> list[str]:
        """The marks with which all entries are numbers. Codes such as 007 have none."""
        digits = self.figures.str.fullmatch(r"\d+").all()
        is_code = digits and self.figures.str.fullmatch(r"0\d+|\d{16,}").any()
        return [mark for mark, fits in self.fits.items() if fits.all() and not is_code]

    def read(self, mark: str) -> pd.Series:
        plain = self.figures.str.replace(_GROUPS[mark], "", regex=True).str.replace(",", ".")
        return plain.astype(float)


def typed_columns(
    cells: Mapping[str, pd.Series],
    delimiter: str,
    decimal: str | None,
    missing: Iterable[str] | None,
) -> dict[str, pd.Series]:
    """The columns in which every entry is a number or missing, as floats."""
    words = MISSING | {word.strip().lower() for word in missing or ()}
    columns = {name: _Column.of(column, words) for name, column in cells.items()}
    shown = {marks[0] for column in columns.values() if len(marks := column.marks) == 1}
    found = {}
    for name, column in columns.items():
        if column.marks:
            values = column.read(_mark(name, column, shown, delimiter, decimal))
            values = cells[name].map(values).astype(float)
            found[name] = (
                _without_fills(name, values) if missing is None else _without(values, words)
            )
    return found


def _mark(name: str, column: _Column, shown: set[str], delimiter: str, decimal: str | None) -> str:
    """The decimal mark of a column. `shown` are those that other columns prove."""
    marked = column.figures.str.contains("[.,]").astype(bool)
    if len(column.marks) == 1 or not marked.any():
        return column.marks[0]
    if decimal is not None:
        return decimal
    example = column.figures[marked].iloc[0]
    own, other = (",", ".") if "," in example else (".", ",")
    if other not in shown and (own in shown or own == "." or delimiter == ";"):
        return own
    if own not in shown and other in shown and not marked.all():  # 987 beside 1.234
        return other
    raise XRobustError(
        f"{example!r} in the column {name!r} may have decimals or thousands. "
        "Give the decimal mark with decimal='.' or decimal=','."
    )


def _without(values: pd.Series, words: frozenset[str]) -> pd.Series:
    numbers = pd.to_numeric(pd.Series([word.replace(",", ".") for word in words]), errors="coerce")
    return values.mask(values.isin(numbers.dropna()))


def _without_fills(name: str, values: pd.Series) -> pd.Series:
    levels = np.unique(values[np.isfinite(values)])
    ends = {float(level) for level in (*levels[:2], *levels[-2:])}
    fills = [level for level in ends if re.fullmatch(_FILLS, repr(level))]
    others = levels[~np.isin(levels, fills)]
    for fill in fills if others.size else ():
        if _lies_apart(fill, others):
            count, values = int((values == fill).sum()), values.mask(values == fill)
            warn(
                f"{fill:.8g} stands {count} times in the column {name!r}, far from the other values, and "
                "is taken for a missing value. To keep it, give missing=''."
            )
    return values


def _lies_apart(fill: float, others: np.ndarray) -> bool:
    """999 may be a pressure or a height, and -999 a depth, if the other values are of that size."""
    if fill > 0:
        return bool(fill > (10 if fill == 999 else 3) * np.abs(others).max())
    return bool(others.min() > fill / 2 and others.min() - fill > np.ptp(others) / 20)


def degrees(entry: object) -> float:
    """An angle such as "52.5° N", or NaN for other text.

    >>> degrees("4°30'W")
    -4.5
    """
    match = _ANGLE.fullmatch(str(entry).strip().replace("−", "-"))
    if match is None or sum(map(bool, match.group(1, 2, 6))) > 1:
        return np.nan
    whole, minutes, seconds = (
        float((part or "0").replace(",", ".")) for part in match.group(3, 4, 5)
    )
    negative = "".join(match.group(1, 2, 6)).upper() in ("-", "S", "W")
    value = whole + minutes / 60 + seconds / 3600 if max(minutes, seconds) < 60 else np.nan
    return -value if negative else value
