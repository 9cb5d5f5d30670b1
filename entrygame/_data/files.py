"""Files to raw tables. Nothing here knows what the columns mean."""

import codecs
import csv
import io
from pathlib import Path

import pandas as pd

from entrygame._errors import EntrygameError

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


def read_text(path: Path) -> str:
    """UTF-8, or UTF-16 with a byte-order mark. Code pages cannot be told apart, so are refused."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise EntrygameError(f"Cannot read {path}: {error.strerror}.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise EntrygameError(
            f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise EntrygameError(f"{path} holds zero bytes, so is not UTF-8 text. Save it as UTF-8.")
    return text


def read_frame(path: Path) -> pd.DataFrame:
    """The file's cells, indexed by row number. Cells of a text file stay text."""
    suffix = path.suffix.lower()
    if suffix in TEXT_SUFFIXES:
        return _read_delimited(path)
    if suffix not in (".parquet", ".pq", ".dta"):
        raise EntrygameError(f"{path}: unknown file type. Use .csv, .tsv, .parquet or .dta.")
    try:
        frame = _read_stata(path) if suffix == ".dta" else named_index(pd.read_parquet(path))
    except Exception as error:  # damaged files raise almost anything in these readers
        reason = getattr(error, "strerror", None) or error
        raise EntrygameError(f"Cannot read {path}: {reason}.") from None
    return frame.set_axis(range(1, len(frame) + 1))


def named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn named index levels, such as market and firm, into columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(levels) if levels else frame


def _read_stata(path: Path) -> pd.DataFrame:
    """Labelled values become their labels, except in 0/1 variables, which are indicators."""
    codes = pd.read_stata(path, convert_categoricals=False)
    frame = pd.read_stata(path)
    for name in frame.select_dtypes("category"):
        if codes[name].dropna().isin([0, 1]).all() and name not in ("market", "firm"):
            frame[name] = codes[name]
    return frame


def _read_delimited(path: Path) -> pd.DataFrame:
    text = read_text(path)
    first_line = text.lstrip().partition("\n")[0]
    if first_line.count(";") > first_line.count(","):
        raise EntrygameError(
            f"{path}, row 1: the columns are separated by semicolons. Save the file with commas "
            "between columns and points as decimal marks."
        )
    delimiter = "\t" if first_line.count("\t") > first_line.count(",") else ","
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    rows = {}
    try:
        for row in reader:
            if any(cell.strip() for cell in row):
                rows[reader.line_num] = row
    except csv.Error as error:
        raise EntrygameError(f"{path}, row {reader.line_num}: not valid CSV ({error}).") from None
    if not rows:
        raise EntrygameError(f"{path} is empty.")
    header_row = next(iter(rows))
    header = [name.strip() for name in rows.pop(header_row)]
    for number, row in rows.items():
        if len(row) != len(header):
            raise EntrygameError(
                f"{path}, row {number}: {len(row)} cells, but the header in row {header_row} "
                f"has {len(header)}."
            )
    frame = pd.DataFrame(list(rows.values()), index=list(rows), columns=header, dtype=object)
    blank = [not name and (frame.iloc[:, i] == "").all() for i, name in enumerate(header)]
    if header.count("") - sum(blank) > 1:
        raise EntrygameError(
            f"{path}, row {header_row}: several columns have no name. The file must start with "
            "one header row, and nothing above it."
        )
    return frame.loc[:, [not empty for empty in blank]]
