"""The entries `periods 1 3:4; values 0.5 2;`, which several blocks share."""

import re
from collections.abc import Iterator

from mtsmc.dsge.modfile.brackets import split
from mtsmc.dsge.modfile.scanner import Statement

_PERIODS = re.compile(r"([1-9]\d{0,4})(?:\s*:\s*([1-9]\d{0,4}))?(?:\s*,\s*|\s+|\Z)")


def grouped(
    entries: list[Statement], expected: str, *last_words: str
) -> Iterator[tuple[Statement, Statement, Statement]]:
    """Each name after `var`, its `periods`, and the next entry, which has one of these words."""
    for start in range(0, len(entries), 3):
        group = entries[start : start + 3]
        if [entry.word for entry in group] not in (["var", "periods", last] for last in last_words):
            raise group[0].error(f"Expected {expected}.")
        yield group[0].part(len("var")), group[1], group[2]


def paired(periods: Statement, values: Statement, unit: str) -> list[tuple[range, Statement]]:
    """Each period or range of the first entry, with its expression in the second."""
    after = values.part(len(values.word))
    spans, numbers = _spans(periods.part(len(periods.word)), unit), split(after, ", \t\n")
    if len(spans) != len(numbers):
        raise after.error(
            f"There are {len(spans)} periods or ranges, but {len(numbers)} {values.word}. "
            "An expression needs parentheses."
        )
    return list(zip(spans, numbers, strict=True))


def _spans(periods: Statement, unit: str) -> list[range]:
    spans = []
    while periods.code:
        found = _PERIODS.match(periods.code)
        if not found or not (span := range(int(found[1]), int(found[2] or found[1]) + 1)):
            raise periods.error(f"Expected {unit}, from 1, such as `periods 1 3:6;`.")
        spans.append(span)
        periods = periods.part(found.end())
    return spans
