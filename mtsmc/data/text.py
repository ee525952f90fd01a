"""Delimited text files, in any usual encoding and with any usual separator."""

import csv
import re
from dataclasses import replace

from .cells import to_cell, to_text
from .encoding import marked_encoding
from .errors import DataError
from .layout import to_table
from .options import Options
from .rows import Row, is_value
from .table import Table

SEPARATORS = ("\t", ";", ",", "|", " ")  # The earlier wins a tie.
NO_SEPARATOR = "\x1f"
LINES_SAMPLED = 200


def text_table(content: bytes, options: Options) -> Table:
    text = _decode(content, options.encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise DataError("This is not a text, xlsx or .mat file. Save the data as one of those.")
    lines = re.split(r"\r*\n|\r", text)
    separator = _find_separator(lines, options.decimal)
    table = to_table(_split(lines, separator), options)
    return replace(table, has_semicolons=separator == ";")


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or marked_encoding(content)
    if encoding is None and content.count(0) > len(content) / 4:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise DataError(f"The text cannot be decoded as {encoding}: {error}") from None
    # Code pages agree on digits, so the wrong one can garble a name but never a number.
    return content.decode("cp1252", errors="replace")


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """Of the separators on most lines of data, the one that leaves the fewest broken numbers."""
    sample = [line for line in lines if re.search(r"\d", line)][-LINES_SAMPLED:]
    numeric = [line for line in sample if not re.search(r"[^\W\d]{2}", line)]
    sample = numeric if len(numeric) >= len(sample) / 3 else sample
    if _is_one_column_with_commas(lines, sample, decimal):
        return NO_SEPARATOR

    broken = {}
    for separator in SEPARATORS:
        rows = [_split([line], separator, check_quotes=False)[0].cells for line in sample]
        if 2 * sum(len(cells) > 1 for cells in rows) >= max(len(rows), 1):
            texts = (to_text(cell) for cells in rows for cell in cells)
            broken[separator] = sum(bool(re.search(r"\d", t)) and not is_value(t) for t in texts)
    return min(broken, key=broken.__getitem__, default=NO_SEPARATOR)


def _is_one_column_with_commas(lines: list[str], sample: list[str], decimal: str | None) -> bool:
    """Lines such as 1,5 are one number or two, as the header or the caller says."""
    pairs = [line for line in sample if re.fullmatch(r"\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*", line)]
    if decimal == "." or not pairs or any("." in line or ";" in line for line in sample):
        return False
    first = lines.index(pairs[0])
    above = [line for line in lines[:first] if re.search(r"[^\W\d]", line)]
    if 2 * len(pairs) < len(sample) or (above and "," in above[-1]):
        return False
    if not above and decimal is None:
        raise DataError(
            f"row {first + 1}, column 1: {pairs[0]!r} may be one number or two. "
            "Name the decimal mark with decimal=',' or decimal='.'."
        )
    return True


def _split(lines: list[str], separator: str, check_quotes: bool = True) -> list[Row]:
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    # The extra line comes back as an empty row, unless an open quote swallows it.
    reader = csv.reader(
        (line + "\n" for line in [*lines, ""]), delimiter=separator, skipinitialspace=True
    )
    rows, number = [], 1
    try:
        for fields in reader:
            cells = [to_cell(field) for field in fields]
            rows.append(
                Row(number, [] if cells == [""] and '"' not in lines[number - 1] else cells)
            )
            number = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"row {number}: {error}. Check its quotation marks.") from None
    if check_quotes and rows[-1].cells:
        last = rows[-1]
        raise DataError(f"row {last.number}, column {len(last.cells)}: a quote is never closed.")
    return rows
