"""Which data enter a model's likelihood, and how its filters start."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from mtsmc.data import DataError, Dataset, read
from mtsmc.dsge.disturbances import Quantity
from mtsmc.results.bands import Period

ByPeriod = Mapping[str, Mapping[Any, Quantity]]


@dataclasses.dataclass(frozen=True)
class Estimation:
    """The options of Dynare's `estimation` command that change the likelihood.

    Attributes:
        datafile: the data to use when none are passed; `xls_sheet` is its worksheet.
        first_obs: the first row of the sample, from 1, or its date.
        nobs: the number of rows, the presample included. None means all that follow.
        presample: how many rows only train the Kalman filter, and do not count in the likelihood.
        prefilter: subtract each series' sample mean.
        loglinear: observe the logs of the variables. The data are logged too, unless `logdata`.
        lik_init: 1 starts the Kalman filter at the stationary distribution. 2 gives the first
            period's states and observed variables a variance of 10 each, and allows unit roots.
        order, pruning: the defaults of `Model.problem`.
        refusal: why the model cannot be estimated, if it can only be solved.
        xls_range: the cells of the worksheet that hold the data, such as "B1:D200".
        diffuse_filter: start the unit roots from the exact diffuse prior (Dynare's lik_init=3).
        conditional_likelihood: start the state at the steady state, with no uncertainty.
        observation_trends: the slope of a linear trend in each of these observed variables: a
            number, a parameter's name or a function of `p`. The first row of the data is period 1.
        shock_scales: for each of these shocks, the factor on its standard deviation in some
            periods, as in `{"e": {61: 3.0, 62: "surge"}}`. The first row of the data is period 1.
            Dates such as "2020Q2" may stand for periods.
        shock_values: the same, but standard deviations that replace the model's.
        nocheck: accept a steady state from formulas even where the equations do not hold.
        guess: values of estimated parameters near the mode, as in Dynare's `mode_file`. The search
            for modes climbs from there too.
    """

    datafile: str | os.PathLike | None = None
    xls_sheet: str | None = None
    first_obs: Any = 1
    nobs: int | None = None
    presample: int = 0
    prefilter: bool = False
    loglinear: bool = False
    logdata: bool = False
    lik_init: int = 1
    order: int = 2
    pruning: bool = False
    refusal: Exception | None = None
    xls_range: str | None = None
    diffuse_filter: bool = False
    conditional_likelihood: bool = False
    observation_trends: Mapping[str, Quantity] = dataclasses.field(default_factory=dict, hash=False)
    shock_scales: ByPeriod = dataclasses.field(default_factory=dict, hash=False)
    shock_values: ByPeriod = dataclasses.field(default_factory=dict, hash=False)
    nocheck: bool = False
    guess: Mapping[str, Any] = dataclasses.field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        for name, least in (("first_obs", 1), ("nobs", 1), ("presample", 0)):
            if (value := getattr(self, name)) is self.first_obs and _is_date(value):
                continue
            if value is not None and not (hasattr(value, "__index__") and value >= least):
                raise ValueError(f"{name} must be a whole number from {least}, not {value!r}.")
        if self.lik_init not in (1, 2):
            raise ValueError(f"lik_init must be 1 or 2, not {self.lik_init!r}.")
        if self.diffuse_filter and self.lik_init == 2:
            raise ValueError("diffuse_filter and lik_init=2 are two different starts. Choose one.")
        object.__setattr__(self, "observation_trends", dict(self.observation_trends))
        for name in ("shock_scales", "shock_values"):
            object.__setattr__(self, name, _by_period(name, getattr(self, name)))
        for shock, scales in self.shock_scales.items():
            for period in scales.keys() & self.shock_values.get(shock, {}).keys():
                raise ValueError(f"{shock} has both a scale and a value in period {period}.")

    @property
    def is_heteroskedastic(self) -> bool:
        return bool(self.shock_scales or self.shock_values)

    @property
    def allows_unit_roots(self) -> bool:
        return self.diffuse_filter or self.conditional_likelihood or self.lik_init == 2


def _by_period(option: str, table: ByPeriod) -> ByPeriod:
    for shock, numbers in table.items():
        if not isinstance(numbers, Mapping):
            raise TypeError(f"{option} needs a dict from periods to numbers for {shock}.")
        for period, number in numbers.items():
            is_valid = not _is_number(number) or np.isfinite(number)
            is_row = hasattr(period, "__index__") and period >= 1
            if not ((is_row or _is_date(period)) and is_valid):
                raise ValueError(
                    f"{option} needs whole periods from 1 and finite numbers, but {shock} has "
                    f"{number!r} in period {period!r}. A date is written like 2020Q2."
                )
    return {
        shock: {
            period if _is_date(period) else int(period): float(x) if _is_number(x) else x
            for period, x in row.items()
        }
        for shock, row in table.items()
    }


def _is_date(period: Any) -> bool:
    return isinstance(period, str) and str(Period.parse(period)) == period


def in_rows(options: Estimation, dates: Sequence[str] | None) -> Estimation:
    """With a row of the data, which have these dates, in place of each date."""
    first = Period.parse(dates[0]) if dates else None

    def row(period: Any) -> int:
        if not isinstance(period, str):
            return period
        own, named = Period.parse(period), f"The model names the date {period}, but the data"
        if not dates:
            raise DataError(f"{named} have no dates. Give their first one as first_date=.")
        if first is None or own is None or own.frequency != first.frequency or own < first:
            raise DataError(f"{named} start in {dates[0]}.")
        return own.number - first.number + 1

    sizes: Any = {
        name: {
            shock: {row(t): x for t, x in by.items()}
            for shock, by in getattr(options, name).items()
        }
        for name in ("shock_scales", "shock_values")
    }
    return dataclasses.replace(options, first_obs=row(options.first_obs), **sizes)


def _is_number(quantity: Quantity) -> TypeGuard[float]:
    return not (isinstance(quantity, str) or callable(quantity))


def sample_of(
    data: Any, observed: tuple[str, ...], options: Estimation, reading: Mapping[str, Any]
) -> tuple[Dataset, Estimation]:
    """The rows that the filters see, transformed as the options ask, and options that name them.

    They include the presample. `reading` holds options of `mtsmc.data.read`.
    """
    if options.refusal is not None:
        raise options.refusal
    if not observed:
        raise ValueError("The model has no observed variables (`varobs`), so it has no likelihood.")
    reading = {name: value for name, value in reading.items() if value is not None}
    dates: dict[str, Any] = {
        name: reading.pop(name) for name in ("start", "end") if name in reading
    }
    dataset = _load(data, observed, options, reading)
    options = in_rows(options, dataset.dates)
    rows = _rows(dataset, options, dates)
    values = dataset.values[rows]
    if options.loglinear and not options.logdata:
        for row, column in np.argwhere(values <= 0)[:1]:
            raise DataError(
                f"loglinear takes the log of the data, but {observed[column]!r} is "
                f"{values[row, column]} in row {rows.start + row + 1}. If they are logs, add "
                "logdata."
            )
        values = np.log(values)
    if options.prefilter:
        values = values - np.ma.masked_invalid(values).mean(axis=0).filled(0.0)
    options = dataclasses.replace(options, first_obs=rows.start + 1, nobs=len(values))
    return Dataset(values, observed, dataset.dates and dataset.dates[rows]), options


def _rows(dataset: Dataset, options: Estimation, dates: Mapping[str, Any]) -> slice:
    """Each date moves one end of the sample that `first_obs` and `nobs` describe."""
    available, start = len(dataset.values), options.first_obs - 1
    stop = available if options.nobs is None else start + options.nobs
    if "start" in dates:
        start = available - len(dataset.between(start=dates["start"]).values)
    if "end" in dates:
        stop = len(dataset.between(end=dates["end"]).values)
    if stop > available or start + options.presample >= stop:
        chosen = "".join(f"{name}={date!r}, " for name, date in dates.items())
        raise DataError(
            f"The data have {available} rows, which leaves no sample with {chosen}first_obs="
            f"{options.first_obs}, nobs={options.nobs} and presample={options.presample}."
        )
    return slice(start, stop)


def _load(
    data: Any, observed: tuple[str, ...], options: Estimation, reading: dict[str, Any]
) -> Dataset:
    if data is None:
        if (data := options.datafile) is None:
            raise DataError("The model names no data file, so pass it the data.")
        # As in Dynare, the options of a workbook mean nothing for other files.
        if isinstance(data, str | os.PathLike) and Path(data).suffix.lower().startswith(".xls"):
            reading = {"sheet": options.xls_sheet, "cell_range": options.xls_range, **reading}
    columns = reading.pop("columns", {})
    if not isinstance(columns, Mapping):
        raise TypeError(
            f"columns must be a dict from observed variables to columns, not {columns!r}."
        )
    if unknown := [name for name in columns if name not in observed]:
        raise DataError(
            f"columns names {unknown[0]!r}, but the observed variables are {', '.join(observed)}. "
            "Give the variable first, and then its column."
        )
    wanted = {name: columns.get(name, name) for name in observed} if columns else observed
    return read(data, wanted, **reading)
