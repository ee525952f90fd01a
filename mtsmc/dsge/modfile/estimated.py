"""`estimated_params` and its companion blocks, and the prior that they describe."""

import math
from typing import Any

from mtsmc.dsge.modfile import prior_shapes
from mtsmc.dsge.modfile.brackets import options_of
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.notice import listing
from mtsmc.dsge.modfile.records import Estimated, Moment
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.shocks import check_pair
from mtsmc.dsge.modfile.source import ModFileError
from mtsmc.priors import Joint
from mtsmc.priors.distributions import Distribution

_FORMS = "name [, initial [, lower, upper]] [, shape, mean, sd [, third [, fourth [, scale]]]]"


def read_block(header: Statement, entries: list[Statement], contents: Contents) -> None:
    if "overwrite" in options_of(header, only=("overwrite", "use_calibration")):
        contents.estimated.clear()
    for entry in entries:
        target, *rest = entry.parse("estimated").children
        fields = [field.children[0] for field in rest]
        if target.children[0] == "dsge_prior_weight":
            contents.refuse_estimation(entry.error("A DSGE-VAR is not supported."))
            continue
        key, line = _target(target, entry, contents)
        if header.word == "estimated_params":
            if contents.estimated.setdefault(key, line) is not line:
                raise entry.error(f"{line.name} is estimated twice.")
            _read_fields(line, fields, contents)
            continue
        if key not in contents.estimated:
            raise entry.error(f"{line.name} is not in estimated_params.")
        line = contents.estimated[key]
        match header.word.removeprefix("estimated_params_"), _numbers(fields, entry, contents):
            case "init", [initial]:
                line.initial = initial
            case "bounds", [low, high]:
                line.low, line.high = low, high
            case "remove", []:
                del contents.estimated[key]
            case _:
                raise entry.error(f"This has the wrong number of fields for {header.word}.")


def _target(target: Any, entry: Statement, contents: Contents) -> tuple[frozenset[str], Estimated]:
    kinds = ("parameter",) if target.data == "parameter" else ("shock", "variable")
    names = tuple(contents.require(token, entry, *kinds) for token in target.children)
    check_pair(names, entry, contents)
    moment = None if target.data == "parameter" else Moment(str(target.data), names, 0.0, entry)
    return frozenset(names), Estimated(moment.parameter if moment else names[0], moment, entry)


def _read_fields(line: Estimated, fields: list[Any], contents: Contents) -> None:
    words = [f.children[0].lower() if f and f.data == "name" else "" for f in fields]
    split = next((i for i, word in enumerate(words) if word.endswith("_pdf")), len(fields))
    before, after = (
        _numbers(part, line.statement, contents) for part in (fields[:split], fields[split + 1 :])
    )
    if len(before) not in (0, 1, 3) or (split < len(fields) and not 2 <= len(after) <= 5):
        raise line.statement.error(f"Expected `{_FORMS}`.")
    line.initial, line.low, line.high = (*before, *[math.nan] * 3)[:3]
    if after:
        line.shape, line.arguments = words[split], (*after, math.nan, math.nan)[:4]


def _numbers(fields: list[Any], entry: Statement, contents: Contents) -> list[float]:
    return [contents.value(field, entry) if field else math.nan for field in fields]


def prior_of(contents: Contents) -> Distribution | Joint | None:
    if error := contents.switched_off:
        advice = "For the likelihood alone, set model.prior = None."
        return prior_shapes.Missing(ModFileError(error.place, f"{error.message} {advice}"))
    parts = {line.name: _distribution(line, contents) for line in contents.estimated.values()}
    cut = {
        n: p for n, p in parts.items() if isinstance(p, prior_shapes.Reshaped) and p.mass < 0.999
    }
    if cut:
        log_mass = sum(math.log(getattr(part, "mass", 1.0)) for part in parts.values())
        contents.notice.remark(
            f"Bounds truncate the priors of {listing(cut)}. The evidence is that of the "
            f"renormalised prior: add {log_mass:.4f} to compare it with Dynare's."
        )
    lines = (line for line in contents.estimated.values() if line.name in cut)
    if any(math.isfinite(line.low) or math.isfinite(line.high) for line in lines):
        contents.notice.remark(
            "Dynare keeps to the bounds before a prior's shape only while it seeks the mode. To "
            "get the posterior of its MCMC, remove them."
        )
    return Joint(dict(parts.items())) if parts else None


def _distribution(line: Estimated, contents: Contents) -> Distribution:
    (low, high), shape, arguments = line.bounds(), line.shape, line.arguments
    if shape is None:
        if not math.isfinite(high - low):
            message = f"{line.name} needs a prior, or two finite bounds for a uniform one."
            contents.notice.remark(f"{line.statement.place.brief()}: {message}")
            return prior_shapes.Missing(line.statement.error(message))
        contents.notice.remark("Parameters with no prior are uniform between their bounds.")
        shape, arguments = "uniform_pdf", (math.nan, math.nan, low, high)
    if caveat := prior_shapes.caveat(shape, arguments):
        contents.notice.remark(f"The prior of {line.name}: {caveat}")
    try:
        return prior_shapes.distribution(shape, arguments, low, high, contents.prior_trunc)
    except (ValueError, ArithmeticError) as error:
        raise line.statement.error(f"The prior of {line.name} is invalid. {error}") from None
