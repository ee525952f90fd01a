"""The results that a model file asks for, beside the posterior."""

import dataclasses
from collections.abc import Mapping

# In periods. Beyond it, a slip of the hand could fill the memory with draws.
LONGEST_HORIZON = 1000


@dataclasses.dataclass(frozen=True)
class Scenario:
    """A forecast given the paths of some variables.

    Attributes:
        paths: each variable's values, from the first period of the forecast.
        shocks: those that move to meet the paths. None means all.
        horizon: the number of periods. None means those of the plain forecast.
        level: the share of the draws that its band holds, if it has one of its own.
        anticipated: whether agents know the paths from the first period.
    """

    paths: Mapping[str, tuple[float, ...]] = dataclasses.field(hash=False)
    shocks: tuple[str, ...] | None = None
    horizon: int | None = None
    level: float | None = None
    anticipated: bool = False


@dataclasses.dataclass(frozen=True)
class Requests:
    """What `mtsmc estimate` computes from a posterior. None leaves the choice to the command.

    Attributes:
        variables: those to show.
        responses: the number of periods of the impulse responses, the impact included, or 0.
        response_shocks: the shocks that get impulse responses.
        forecast: the number of periods to forecast, or 0.
        smoothed, filtered: whether to give the variables and shocks that the data imply.
        shock_sizes: whether to give the volatilities and outliers, if the model has them.
        moments: whether to compare the model's moments with the data's.
        variance_decomposition: whether to split the variances by shock.
        variance_periods: the forecast horizons for that, where 1 is the impact.
        historical_decomposition: whether to split the smoothed variables by shock.
        decomposed: the variables for that, if they are others than `variables`.
        identification: whether to check which parameters the data can tell apart.
        predictive_scores: whether to score forecasts over an expanding sample.
        regimes: whether to give when the constraints bound and what they did, if there are any.
        response_date: from whose state those responses start; by default, of the longest spell.
        shock_groups: the shocks whose parts the decompositions add up, by a name for each group.
        prior_sensitivity: whether to give how the posterior moves with each prior.
        recursive: the first origin of recursive forecasts: a date, or a number of rows.
        scenario: a conditional forecast.
        level: the share of the draws that intervals and bands hold.
        forecast_level: the same for forecasts, if it is another.
        num_draws: how many draws from the posterior the bands are made of.
        figures: False leaves out the figures that not every run has.
        simulations: for `mtsmc solve`, the surprises of each OccBin simulation, by shock.
    """

    variables: tuple[str, ...] | None = None
    responses: int | None = None
    response_shocks: tuple[str, ...] | None = None
    forecast: int | None = None
    smoothed: bool | None = None
    filtered: bool | None = None
    shock_sizes: bool | None = None
    moments: bool | None = None
    variance_decomposition: bool | None = None
    variance_periods: tuple[int, ...] | None = None
    historical_decomposition: bool | None = None
    decomposed: tuple[str, ...] | None = None
    identification: bool | None = None
    predictive_scores: bool | None = None
    scenario: Scenario | None = None
    level: float | None = None
    forecast_level: float | None = None
    num_draws: int | None = None
    figures: bool | None = None
    simulations: tuple[Mapping[str, tuple[float, ...]], ...] | None = dataclasses.field(
        default=None, hash=False
    )
    regimes: bool | None = None
    response_date: str | None = None
    shock_groups: Mapping[str, tuple[str, ...]] | None = dataclasses.field(default=None, hash=False)
    prior_sensitivity: bool | None = None
    recursive: int | str | None = None

    def over(self, others: "Requests") -> "Requests":
        """These requests, and those of `others` where these leave the choice open."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return dataclasses.replace(others, **given)
