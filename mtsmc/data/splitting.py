"""Split a sample into the rows that are known at first, and those that are predicted."""

import dataclasses
import numbers
from typing import Any

from mtsmc.data.dataset import Dataset
from mtsmc.data.periods import rows_between
from mtsmc.data.sample import Sample


def rows_before(first: Any, sample: Sample) -> int:
    """How many precede `first`: a date, or a row from 1. By default, half of those explained."""
    count, dates = len(sample.data.values), sample.data.dates
    if first is None:
        before = (sample.presample + count) // 2
    elif isinstance(first, numbers.Integral) and (dates is None or int(first) <= count):
        before = int(first) - 1
    else:
        try:
            before = rows_between(dates, first, None).start
        except ValueError as error:
            raise ValueError(str(error).replace("start=", "first=")) from None
    if not sample.presample < before < count:
        raise ValueError(
            f"first={first!r} must leave a period to estimate from, and one to score. The sample "
            f"has {count} rows, of which {sample.presample} are the presample."
        )
    return before


def first_rows(sample: Sample, count: int) -> Sample:
    """The presample is among them."""
    data = sample.data
    rows = Dataset(data.values[:count], data.names, data.dates and data.dates[:count])
    return dataclasses.replace(sample, data=rows)
