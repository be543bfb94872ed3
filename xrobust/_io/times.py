"""Finding and reading the times of a long table."""

import re
from collections.abc import Hashable
from datetime import datetime
from itertools import takewhile

import numpy as np
import pandas as pd
from dateutil import parser

from .._core.errors import XRobustError, warn
from .._core.names import spelling

_NAMES = (
    r"(obs|observation|valid|local|utc)?(time|date|datetime|timestamp|datum|fecha)(utc|gmt|local)?"
)
_PARTS = ("year", "month", "day", "hour", "minute")
_CLOCK = r"(?i)\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)?"
_TWO_PLACES = re.compile(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:])(.*)")
#: 20240131, with or without a time.
_PACKED = r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}"
#: The numbers that spreadsheets give to the days from 1954 to 2036.
_SERIALS = (20_000, 50_000)
_ZONE = r"(?i).*\d:?\d\d(\.\d+)? ?(z|utc|gmt|[+-]\d\d(:?\d\d)?)"


def names_times(name: Hashable) -> bool:
    return bool(re.fullmatch(_NAMES, spelling(name)))


def time_columns(frame: pd.DataFrame, given: Hashable = None) -> list[Hashable]:
    """The column of times, with that of the time of day, or for a `given` year those of month and so on."""
    if spelling(given) == "year":
        known = {spelling(name): name for name in frame.columns}
        return [given, *map(known.get, takewhile(known.__contains__, _PARTS[1:]))]
    named = [name for name in frame.columns if names_times(name)]
    clocks = [name for name in named if frame[name].astype(str).str.fullmatch(_CLOCK).all()]
    dates = [name for name in named if name not in clocks]
    found = dates[:1] + [name for name in clocks if frame[name].nunique() > 1][:1] or clocks[:1]
    return found if given is None or given in found else [given]


def read_times(frame: pd.DataFrame, names: list[Hashable], dayfirst: bool | None) -> np.ndarray:
    """Dates in UTC if they have a zone, or else the numbers of one column as they are."""
    column = frame[names[0]].infer_objects()
    if len(names) > 1 and spelling(names[0]) == "year":
        parts = {
            p: pd.to_numeric(frame[n], errors="coerce") for p, n in zip(_PARTS, names, strict=False)
        }
        found = pd.to_datetime(pd.DataFrame({"day": 1, **parts}), errors="coerce")
    else:
        found = column
        if column.dtype.kind not in "iufmM" or len(names) > 1:
            text = column.astype(object).where(column.notna(), "").map(str)
            if len(names) > 1:
                text = text.str.removesuffix(" 00:00:00") + " " + frame[names[1]].map(str)
            found = _parsed(text, dayfirst)
        elif column.dtype.kind == "M":
            found = pd.to_datetime(column, utc=True).dt.tz_convert(None)
    if (wrong := np.flatnonzero(found.isna())).size:
        raise XRobustError(
            f"The time column {names[0]!r} holds {str(frame[names[0]].iloc[wrong[0]])!r} in data row "
            f"{wrong[0] + 1}. Write times as numbers or as dates, such as 2024-01-31 12:00."
        )
    return found.to_numpy()


def dates_among(column: pd.Series) -> pd.Series:
    """Dates written as 20240131 become text, and a spreadsheet's day numbers dates. Others stay."""
    values = column.astype(float)
    text = values.map("{:.0f}".format)
    if text.str.fullmatch(_PACKED).all() and (values % 1 == 0).all():
        return text.str.replace(r"^(\d{8})(?=\d)", r"\1T", regex=True)
    if "date" not in spelling(column.name) or not values.between(*_SERIALS).all():
        return column
    found = pd.to_datetime(values, unit="D", origin="1899-12-30").dt.round("s")
    warn(
        f"{values.iloc[0]:g} in the column {column.name!r} is taken for a spreadsheet's number of "
        f"{found.iloc[0]}. To keep such numbers, rename the column 'time'."
    )
    return found


def _parsed(text: pd.Series, dayfirst: bool | None) -> pd.Series:
    entries = pd.Series(text.unique(), dtype=object)
    ordered = _year_first(entries.str.strip().tolist(), dayfirst)
    zoned = ordered.str.fullmatch(_ZONE) & ordered.str.contains(r"\d[T :]\d")
    if zoned.any() and not zoned[ordered != ""].all():
        raise XRobustError(
            f"The time {entries[zoned].iloc[0]!r} has a zone and {entries[~zoned].iloc[0]!r} has none. "
            "Write all with a zone, or none."
        )
    iso = ordered.where(ordered.str.match(r"\d{4}"))
    found = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce").dt.tz_convert(None)
    if found.isna().any():
        pairs = zip(found, ordered, strict=True)
        found = pd.to_datetime(pd.Series([_in_words(e) if pd.isna(t) else t for t, e in pairs]))
    return text.map(pd.Series(found.to_numpy(), pd.Index(entries)))


def _year_first(entries: list[str], dayfirst: bool | None) -> pd.Series:
    """Rewrite dates such as 31/01/2024. Some entry, or `dayfirst`, must say which place is the day."""
    matches = [_TWO_PLACES.fullmatch(entry) for entry in entries]
    found = [match for match in matches if match]
    if dayfirst is None:
        first, second = (any(int(match[place]) > 12 for match in found) for place in (1, 3))
        open_ = [match[0] for match in found if int(match[1]) != int(match[3])]
        if open_ and first == second:
            raise XRobustError(
                f"The date {open_[0]!r} may have the day or the month first, and the others do not "
                "settle it. Give dayfirst=True or dayfirst=False, or write dates year first."
            )
        dayfirst = first

    def rewritten(match: re.Match[str]) -> str:
        day, month = match.group(1, 3) if dayfirst else match.group(3, 1)
        year = match[4] if len(match[4]) == 4 else datetime.strptime(match[4], "%y").year
        return f"{year}-{month:0>2}-{day:0>2}{match[5]}"

    if short := next((match for match in found if len(match[4]) == 2), None):
        warn(
            f"The date {short[0]!r} is read as {rewritten(short)}. If that is wrong, write years in full."
        )
    pairs = zip(entries, matches, strict=True)
    return pd.Series([rewritten(match) if match else entry for entry, match in pairs], dtype=object)


def _in_words(entry: str) -> pd.Timestamp | None:
    """A date such as "31 Jan 2024 3:00 PM", which must state its year and month."""
    if numbers := re.match(r"\d{4}\D(\d\d?)\D", entry):
        if int(numbers[1]) > 12:
            return None
    elif not re.search("[A-Za-z]{3}", entry):
        return None
    try:
        one, other = (
            parser.parse(entry, default=datetime(2000 + k, k, 1), tzinfos=_zone) for k in (1, 2)
        )
    except (ValueError, OverflowError):
        return None
    time = pd.Timestamp(one)
    return None if one != other else time.tz_convert(None) if time.tzinfo else time


def _zone(name: str | None, offset: int | None) -> int | None:
    if name is not None and offset is None:
        raise ValueError("an abbreviation such as CST stands for several zones")
    return offset
