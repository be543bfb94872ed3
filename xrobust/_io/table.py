"""Reading a text file of stations into a table."""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from .._core.errors import XRobustError

_DELIMITERS = ";\t,|"
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "?", "."}
_NUMBER = r"[+-]?((\d+[.]?\d*|[.]\d+)([eE][+-]?\d+)?|[iI]nf(inity)?)"


def read_table(path: Path, encoding: str | None) -> pd.DataFrame:
    """A table whose columns are numbers where every entry is one, and text otherwise."""
    text = _decode(path, encoding)
    delimiter = _delimiter(text)
    rows = _rows(text, delimiter, path)
    widths = Counter(len(row) for _, row in rows)
    width = max(widths, key=lambda w: (w > 1, widths[w]), default=0)
    while rows and (len(rows[0][1]) != width or sum(map(bool, rows[0][1])) < 2):
        del rows[0]  # a title or a comment above the header
    if len(rows) < 2:
        raise XRobustError(
            f"{path.name!r} is not NetCDF or GeoTIFF, nor a table with a header, a row of data "
            "and several columns. Separate the columns with commas, semicolons or tabs."
        )
    for line, row in rows:
        if len(row) != width and (len(row) < width or any(row[width:])):
            raise XRobustError(
                f"Line {line} of {path.name!r} has {len(row)} fields, and the header has {width}. "
                "Mend the line, or quote text that holds the separator."
            )
    header = rows[0][1]
    for name, count in Counter(filter(None, header)).items():
        if count > 1:
            raise XRobustError(f"{path.name!r} has {count} columns named {name!r}. Rename them.")
    cells = pd.DataFrame([row[:width] for _, row in rows[1:]], dtype=object)
    columns = {name: _typed(name, cells[i], delimiter) for i, name in enumerate(header) if name}
    return pd.DataFrame(columns)


def _decode(path: Path, encoding: str | None) -> str:
    content = path.read_bytes()
    if encoding is None:
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        encoding = "utf-16" if wide else "utf-8-sig"
    try:
        text = content.decode(encoding)
    except LookupError:
        raise XRobustError(
            f"encoding={encoding!r} is not known. Try 'cp1252' or 'utf-8'."
        ) from None
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise XRobustError(
            f"{path.name!r} is not NetCDF, GeoTIFF or {encoding.removesuffix('-sig')} text. "
            "If it is a table, name its code page, such as encoding='cp1252'."
        )
    return text


def _delimiter(text: str) -> str:
    """The separator that gives the most lines the same number of fields."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[:65536].splitlines()[:200]]

    def agreement(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        return max(counts.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    return best if agreement(best) > 1 else " "


def _rows(text: str, delimiter: str, path: Path) -> list[tuple[int, list[str]]]:
    """The rows that hold something, each with its line number."""
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.splitlines())
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise XRobustError(
            f"Line {reader.line_num} of {path.name!r} is malformed: {error}."
        ) from None
    return [(line, row) for line, row in rows if any(row)]


def _typed(name: str, column: pd.Series, delimiter: str) -> pd.Series:
    present = ~column.str.lower().isin(_MISSING)
    figures = column[present].str.replace("−", "-")
    if delimiter != "," and not figures.str.contains(".", regex=False).any():
        figures = figures.str.replace(",", ".")
    is_code = figures.str.fullmatch(r"\d+").all() and figures.str.fullmatch(r"0\d+|\d{16,}").any()
    if is_code or names_stations(name) or not figures.str.fullmatch(_NUMBER).all():
        return column
    return figures.astype(float).reindex(column.index)


def names_stations(column: object) -> bool:
    """Whether a column's name says that it identifies stations."""
    word = re.sub(r"[\s_-]", "", str(column).lower())
    return bool(re.fullmatch(r"(station|site|source|sensor|gauge)(id|code|name)?|id", word))
