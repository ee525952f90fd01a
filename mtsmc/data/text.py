"""Delimited text files, in any usual encoding and with any usual separator."""

import csv
import re
from dataclasses import replace
from itertools import islice

from mtsmc.runtime.encoding import marked_encoding

from . import headings
from .bulk import complete
from .cells import is_number, to_cell, to_text
from .errors import DataError
from .headings import role
from .layout import to_table
from .options import Options
from .rows import Row, is_value
from .spellings import is_date
from .table import Table

SEPARATORS = ("\t", ";", ",", "|", " ")  # The earlier wins a tie.
NO_SEPARATOR = "\x1f"
LINES_SAMPLED = 200
CHARACTERS_SAMPLED = 20_000
LINES_SKETCHED = 36
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)\b", re.IGNORECASE)


def text_table(content: bytes, options: Options) -> Table:
    text = _decode(content, options.encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise DataError("This is not a text, Excel or .mat file. Save the data as one of those.")
    if _MARKUP.match(text):
        raise DataError("This is a web page or XML, whatever its name. Save it as xlsx or CSV.")
    lines = _lines(text)
    separator = _find_separator(lines, options.decimal)
    if separator == " ":
        lines = _quote_dates([" ".join(line.split()) for line in lines])
    if len(lines) > 3 * LINES_SKETCHED and (table := _long_table(lines, separator, options)):
        return table
    return _table(_split(lines, separator), separator, options)


def _lines(text: str) -> list[str]:
    # With long lines, a search for each end is several times faster than str.split.
    lines: list[str] = []
    start = 0
    while start <= len(text):
        end = text.find("\n", start) % (len(text) + 1)
        line, start = text[start:end].rstrip("\r"), end + 1
        lines += line.split("\r") if "\r" in line else [line]
    return lines


def _table(rows: list[Row], separator: str, options: Options) -> Table:
    return replace(to_table(rows, options), has_semicolons=separator == ";")


def _long_table(lines: list[str], separator: str, options: Options) -> Table | None:
    """The layout from the two ends of the file and the rest in bulk, if the file is so regular."""
    tail = len(lines) - LINES_SKETCHED // 4
    try:
        ends = _split(lines[:LINES_SKETCHED], separator) + _split(lines[tail:], separator, tail + 1)
        sketch = _table(ends, separator, options)
    except DataError:
        return None
    rows = sketch.columns[0].rows
    if not rows or rows[0] > LINES_SKETCHED or rows[-1] <= tail or sketch.dates:
        return None
    return complete(sketch, lines, separator, options)


def _quote_dates(lines: list[str]) -> list[str]:
    """Keep `1984 Q1` or `Jan 1984` whole between spaces, unless the header names both halves."""
    quoted = []
    header_width = 0
    for line in lines:
        line = re.sub("^Series I[Dd]:", '"Series ID"', line)  # in FRED's text files
        first, second, *rest = [*line.split(" ", 2), ""]
        date = f"{first} {second}"
        if not is_date(date) or not rest or (is_number(first) and is_number(second)):
            if line and not any(map(is_value, (first, second))):
                header_width = len(next(csv.reader([line.removeprefix("# ")], delimiter=" "), []))
        elif line.count(" ") + 1 != header_width:
            line = f'"{date}" {rest[0]}'
        quoted.append(line)
    return quoted


def _decode(content: bytes, encoding: str | None) -> str:
    """Only an encoding that the caller or the file has named is blamed for a failure."""
    named, guess = encoding or marked_encoding(content), "utf-8"
    if content[:4000].count(0) > len(content[:4000]) / 4:
        guess = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        return content.decode(named or guess)
    except (UnicodeError, LookupError) as error:
        if named:
            raise DataError(f"The text cannot be decoded as {named}: {error}") from None
    # Code pages agree on digits, so the wrong one can garble a name but never a number.
    return content.decode("cp1252", errors="replace")


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """Of the separators on most lines of data, the one that leaves the fewest broken numbers."""
    # In a long table, titles and codes hold as many digits and separators as the numbers do.
    for separator in SEPARATORS[:-1]:
        names = {role(name.strip('" ')) for name in lines[0].split(separator)}
        if names & headings.VALUE and names & headings.TIME:
            return separator
    sample = [*islice(filter(re.compile(r"\d").search, reversed(lines)), LINES_SAMPLED)][::-1]
    sample = sample[-max(CHARACTERS_SAMPLED // max(map(len, sample), default=1), 8) :]
    numeric = [line for line in sample if not re.search(r"[^\W\d]{2}", line)]
    sample = numeric if len(numeric) >= len(sample) / 3 else sample
    if _is_one_column_with_commas(lines, sample, decimal):
        return NO_SEPARATOR

    present = [separator for separator in SEPARATORS if separator in "".join(sample)]
    if len(present) == 1 and all(present[0] in line.strip() and '"' not in line for line in sample):
        return present[0]
    broken = {}
    for separator in present:
        rows = [_split([line], separator, check_quotes=False)[0].cells for line in sample]
        split = [cells for cells in rows if len(cells) > 1]
        if 2 * len(split) >= max(len(rows), 1):
            broken[separator] = sum(_is_broken(to_text(cell)) for cells in split for cell in cells)
    return min(broken, key=broken.__getitem__, default=NO_SEPARATOR)


def _is_broken(text: str) -> bool:
    """Whether the cell has numbers or dates within it that another separator would free."""
    if is_value(text):
        return False
    pieces = re.split(r'[;,|"]', text)
    return any(map(is_value, pieces)) or sum(is_value(w) for p in pieces for w in p.split()) > 1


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


def _split(
    lines: list[str], separator: str, first: int = 1, check_quotes: bool = True
) -> list[Row]:
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    lines = [*lines, ""]
    # The extra line comes back as an empty row, unless an open quote swallows it.
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, number = [], first
    try:
        for fields in reader:
            cells = [to_cell(field) for field in fields]
            rows.append(
                Row(number, [] if cells == [""] and '"' not in lines[number - first] else cells)
            )
            number = reader.line_num + first
    except csv.Error as error:
        raise DataError(f"row {number}: {error}. Check its quotation marks.") from None
    if check_quotes and rows[-1].cells:
        last = rows[-1]
        raise DataError(f"row {last.number}, column {len(last.cells)}: a quote is never closed.")
    return rows[:-1] or rows
