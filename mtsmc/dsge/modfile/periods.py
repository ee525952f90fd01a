"""The entries `periods 1 3:4; values 0.5 2;`, which several blocks share."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from mtsmc.dsge.modfile.brackets import split
from mtsmc.dsge.modfile.option_table import DATE
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.results.bands import Period

_PERIODS = re.compile(r"([1-9]\d{0,4})(?:\s*:\s*([1-9]\d{0,4}))?(?:\s*,\s*|\s+|\Z)")
_DATES = re.compile(rf"({DATE})(?:\s*:\s*({DATE}))?(?:\s*,\s*|\s+|\Z)")


def label_of(date: str) -> str:
    """From Dynare's spelling, such as 1984q1, 1984M3 or 1984Y."""
    return str(Period.parse(date.upper().rstrip("AY")))


def grouped(
    entries: list[Statement], expected: str, *last_words: str
) -> Iterator[tuple[Statement, Statement, Statement]]:
    """Each name after `var`, its `periods`, and the next entry, which has one of these words."""
    for start in range(0, len(entries), 3):
        group = entries[start : start + 3]
        if [entry.word for entry in group] not in (["var", "periods", last] for last in last_words):
            raise group[0].error(f"Expected {expected}.")
        yield group[0].part(len("var")), group[1], group[2]


def paired(
    periods: Statement, values: Statement, unit: str, dated: bool = False
) -> list[tuple[Sequence[Any], Statement]]:
    """Each period or range of the first entry, with its expression in the second.

    If `dated`, dates may stand for periods.
    """
    after = values.part(len(values.word))
    spans, numbers = _spans(periods.part(len(periods.word)), unit, dated), split(after, ", \t\n")
    if len(spans) != len(numbers):
        raise after.error(
            f"There are {len(spans)} periods or ranges, but {len(numbers)} {values.word}. "
            "An expression needs parentheses."
        )
    return list(zip(spans, numbers, strict=True))


def _spans(periods: Statement, unit: str, dated: bool) -> list[Sequence[Any]]:
    spans: list[Sequence[Any]] = []
    while periods.code:
        if dated and (dates := _DATES.match(periods.code)):
            first, last = (Period.parse(label_of(x or dates[1])) for x in dates.groups())
            assert first and last
            if first.frequency != last.frequency or first > last:
                raise periods.error("Expected two dates of one frequency, the earlier one first.")
            spans.append([str(first._replace(number=n)) for n in range(first[0], last[0] + 1)])
            periods = periods.part(dates.end())
            continue
        found = _PERIODS.match(periods.code)
        if not found or not (span := range(int(found[1]), int(found[2] or found[1]) + 1)):
            raise periods.error(f"Expected {unit}, from 1, such as `periods 1 3:6;`.")
        spans.append(span)
        periods = periods.part(found.end())
    return spans
