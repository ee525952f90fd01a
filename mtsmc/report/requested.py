"""The sections that follow from a DSGE model's posterior, each as its requests ask."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import mtsmc
from mtsmc.dsge import Model, analysis
from mtsmc.dsge.analysis.shock_sizes import outlying
from mtsmc.report.writer import Report
from mtsmc.results.bands import Bands
from mtsmc.results.by_shock import ByShock
from mtsmc.results.result import Result

LEVEL, FORECAST = 0.9, 12
_VARIANCE_PERIODS = (1, 4, 8, 20, 40)
# Paths of the shocks' sizes are dear, and need no more.
_DRAWS_OF_SIZES = 300


def titles_of(model: Model) -> dict[str, str]:
    """A long name goes with the short one, by which tables and files know it."""
    return {name: f"{text} ({name})" for name, text in model.long_names.items() if text != name}


@dataclasses.dataclass
class Requested:
    """`model` has the order, the pruning and the requests of the run."""

    report: Report
    seed: int
    model: Model
    result: Result
    data: Any
    reading: Mapping[str, Any]
    path_particles: int | None = None

    def __post_init__(self) -> None:
        self._asked, self._titles = self.model.requests, titles_of(self.model)
        self._names = self._asked.variables or self.model.observed
        self._level = self._asked.level or LEVEL
        count = self._asked.num_draws
        self._draws: dict[str, Any] = {"num_draws": count} if count else {}

    def add_all(self, announce: Callable[[str], None]) -> None:
        asked, features = self._asked, self.model.features
        for title, is_wanted, add in (
            ("Identification", asked.identification, self._identification),
            ("Impulse responses", asked.responses, self._responses),
            ("Variance decomposition", asked.variance_decomposition, self._variances),
            ("Volatility", asked.shock_sizes and features.volatile, self._volatility),
            ("Outliers", asked.shock_sizes and features.fat_tailed, self._outliers),
            ("Outlying shocks", asked.shock_sizes and not any(features), self._outlying),
            ("Constraints", asked.regimes and self.model.constraints, self._regimes),
            ("Smoothed paths", asked.smoothed, functools.partial(self._paths, "smoothed")),
            ("Filtered paths", asked.filtered, functools.partial(self._paths, "filtered")),
            ("Historical decomposition", asked.historical_decomposition, self._history),
            ("Forecast", asked.forecast, self._forecast),
            ("Conditional forecast", asked.scenario, self._scenario),
            ("Moments", asked.moments, self._moments),
            ("Predictive scores", asked.predictive_scores, self._scores),
        ):
            if is_wanted:
                announce(title)
                with self.report.section(title):
                    add()

    def _identification(self) -> None:
        found = analysis.identification(self.model, self.result, self.data, **self.reading)
        for doubt in found.warnings:
            warnings.warn(doubt, stacklevel=1)
        self.report.table(found.summary(self._level), "identification")
        style = self._style
        self.report.figure("identification", "", lambda plot: plot.identification(found, **style))

    def _responses(self) -> None:
        model = self.model
        units = "in their levels, not logs" if model.estimation.loglinear else "in their own units"
        self.report.text(f"Changes in the model's variables, {units}. Period 0 is the impact.")
        if model.shock_law.correlations:
            self.report.text("Correlated shocks are orthogonalised in the model's order.")
        each = functools.partial(analysis.impulse_responses, model, self.result, **self._draws)
        self._by_shock("responses", " at the steady state" * bool(model.constraints), each)

    def _by_shock(self, stem: str, when: str, responses: Callable[[str, int], Bands]) -> None:
        horizon, shocks = (self._asked.responses or 1) - 1, self._asked.response_shocks
        by_shock = ByShock({})
        for shock in shocks or self.model.shocks:
            by_shock[shock] = _only(responses(shock, horizon), self._names)
        self.report.save(stem, ".csv", by_shock.to_csv(level=self._level))
        for shock, bands in by_shock.items():
            title = f"Responses to one standard deviation of {self._titles.get(shock, shock)}{when}"
            self._fans(f"{stem}_{shock}", title, bands, self._names, is_basic=True)

    def _variances(self) -> None:
        periods = [*sorted(self._asked.variance_periods or _VARIANCE_PERIODS), math.inf]
        shares = analysis.variance_decomposition(
            self.model, self.result, periods, variables=self._names, **self._draws
        )
        shares = shares.grouped(self._asked.shock_groups or {})
        stem, report = "variance_decomposition", self.report
        report.text("Each shock's share of each variable's variance.")
        report.table(table := shares.table(level=self._level))
        report.save(stem, ".csv", shares.to_csv(level=self._level))
        report.save(stem, ".tex", table.to_latex())
        title = "Shares of the forecast error's variance, by horizon"
        report.figure(stem, title, lambda plot: plot.variance_decomposition(shares, **self._style))

    def _volatility(self) -> None:
        shocks = self.model.features.volatile
        bands = self._given_data(analysis.volatility, num_draws=_DRAWS_OF_SIZES)
        self._save("volatility", bands, shocks)
        self._fans("volatility", "Volatility of the shocks", bands, shocks, is_basic=True)

    def _outliers(self) -> None:
        shocks = self.model.features.fat_tailed
        bands = self._given_data(analysis.outliers, num_draws=_DRAWS_OF_SIZES)
        self._save("outliers", bands, shocks)
        self.report.figure(
            "outliers",
            "Probability of a shock beyond three times its scale",
            lambda plot: plot.probabilities(bands, shocks, titles=self._titles),
            is_basic=True,
        )

    def _outlying(self) -> None:
        if found := outlying(self.seed, self.model, self.result, self.data, self.reading):
            warnings.warn(found, stacklevel=1)

    def _regimes(self) -> None:
        found, report, titles = self._given_data(analysis.regimes), self.report, self._titles
        constraints, names = tuple(self.model.constraints), self._names
        report.text(
            "Given all the data. A spell is the periods in a row that agents expect to bind."
        )
        self._save("binds", found.binds, constraints)
        self._save("spells", found.spells, constraints)
        title = "Probability that a constraint binds"
        report.figure("binds", title, lambda plot: plot.probabilities(found.binds), is_basic=True)
        self._fans("spells", "Expected length of the spell", found.spells, constraints)
        self._save("notional", found.smoothed, found.watched)
        self._fans(
            "notional", "Smoothed variables that set the regimes", found.smoothed, found.watched
        )
        self._save("unconstrained", found.unconstrained, names)

        def both(plot: Any) -> Any:
            style = {"levels": [self._level], "titles": titles}
            axes = plot.fans(found.unconstrained, names, label="no constraint", **style)
            return plot.fans(found.smoothed, names, axes, label="history", **style)

        report.figure("unconstrained", "The same shocks without the constraints", both)
        if self._asked.responses:
            longest = np.argmax(sum(found.spells.mean().values()))
            date = self._asked.response_date or found.binds.labels[longest]
            self._by_shock(
                "dated_responses",
                f" in {date}",
                lambda shock, horizon: found.impulse_responses(shock, date, horizon),
            )

    def _paths(self, kind: str) -> None:
        bands = self._given_data(getattr(analysis, kind))
        shocks = [name for name in bands.draws if name not in self.model.variables]
        given = "all the data" if kind == "smoothed" else "the data up to each period"
        self.report.text(
            f"The variables, without measurement error, and the shocks, given {given}."
        )
        self._save(kind, bands, [*self._names, *shocks])
        self._fans(kind, f"{kind.title()} variables", bands, self._names)
        self._fans(f"{kind}_shocks", f"{kind.title()} shocks", bands, shocks)

    def _history(self) -> None:
        names, stem = self._asked.decomposed or self._names, "historical_decomposition"
        parts = self._given_data(analysis.historical_decomposition, variables=names)
        parts = parts.grouped(self._asked.shock_groups or {})
        self.report.text("What each shock has added to the smoothed variables.")
        self.report.save(stem, ".csv", parts.to_csv(level=self._level))
        self.report.figure(
            stem,
            "Historical decomposition",
            lambda plot: plot.historical_decomposition(parts, **self._style),
        )

    def _forecast(self) -> None:
        self.report.text(
            "The bands carry the uncertainty about the parameters, the state and the shocks to "
            "come. The figure starts with smoothed values."
        )
        self._ahead("forecast", self._asked.forecast, self._asked.forecast_level, self._names)

    def _scenario(self) -> None:
        scenario = self._asked.scenario
        assert scenario is not None
        for name, path in scenario.paths.items():
            values = ", ".join(f"{value:g}" for value in path)
            self.report.text(f"From the first period of the forecast, {name} is {values}.")
        movers = f"Only {', '.join(scenario.shocks)}" if scenario.shocks else "All shocks"
        self.report.text(f"{movers} may move to bring this about.")
        if scenario.anticipated:
            self.report.text("Agents know this from the first period.")
        longest = max(self._asked.forecast or FORECAST, *map(len, scenario.paths.values()))
        self._ahead(
            "conditional_forecast",
            scenario.horizon or longest,
            scenario.level or self._asked.forecast_level,
            list(dict.fromkeys([*self._names, *scenario.paths])),
            conditions=scenario.paths,
            controlled=scenario.shocks,
            anticipated=scenario.anticipated,
        )

    def _ahead(
        self, stem: str, horizon: Any, level: float | None, names: Sequence[str], **given: Any
    ) -> None:
        history = max(2 * horizon, FORECAST)
        bands = self._given_data(analysis.forecast, horizon=horizon, history=history, **given)
        self._save(stem, bands, names, level, slice(-horizon, None))
        sample = self.model.with_sample(self.data, self.reading)[1]
        if self.model.estimation.loglinear:
            sample = dataclasses.replace(sample, values=np.exp(sample.values))
        style = {"levels": self._levels(level), "horizon": horizon, "titles": self._titles}
        title = stem.replace("_", " ").capitalize()
        self.report.figure(stem, title, lambda plot: plot.forecasts(bands, sample, names, **style))

    def _moments(self) -> None:
        options = {**self._draws, **self.reading}
        moments = analysis.moments(self.seed, self.model, self.result, self.data, **options)
        title = "The data's moments, and those of samples from the model"
        self.report.figure("moments", title, lambda plot: plot.moments(moments, **self._style))
        self.report.table(moments.table(self._level), "moments")

    def _scores(self) -> None:
        options = {"num_particles": len(self.result.weights), **self.reading}
        scores = mtsmc.predictive_scores(self.seed, self.model, self.data, **options)
        for doubt in scores.warnings:
            warnings.warn(doubt, stacklevel=1)
        self.report.table(scores.summary(self._level), "predictive_scores")
        self.report.figure(
            "predictive_scores", "", lambda plot: plot.predictive_scores(scores, level=self._level)
        )

    @property
    def _style(self) -> dict[str, Any]:
        return {"level": self._level, "titles": self._titles}

    def _given_data(self, function: Callable[..., Any], **options: Any) -> Any:
        if self.path_particles is not None:
            options["num_particles"] = self.path_particles
        options |= self._draws
        return function(self.seed, self.model, self.result, self.data, **options, **self.reading)

    def _save(
        self,
        stem: str,
        bands: Bands,
        names: Sequence[str],
        level: float | None = None,
        periods: slice = slice(None),
    ) -> None:
        text = _only(bands, names, periods).to_csv(level=level or self._level)
        self.report.save(stem, ".csv", text)

    def _levels(self, level: float | None) -> list[float]:
        widest = level or self._level
        return [*(inner for inner in (0.5, 0.7) if inner < widest - 0.15), widest]

    def _fans(
        self,
        stem: str,
        title: str,
        bands: Bands,
        names: Sequence[str],
        level: float | None = None,
        *,
        is_basic: bool = False,
    ) -> None:
        levels = self._levels(level)
        self.report.figure(
            stem,
            title,
            lambda plot: plot.fans(bands, names, levels=levels, titles=self._titles),
            is_basic=is_basic,
        )


def _only(bands: Bands, names: Sequence[str], periods: slice = slice(None)) -> Bands:
    draws = {name: bands[name][:, periods] for name in names}
    return Bands(draws, bands.periods[periods], bands.dates and bands.dates[periods])
