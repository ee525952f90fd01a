"""The statements that declare names, or say what kind of variable a name is."""

from mtsmc.dsge.modfile import keywords
from mtsmc.dsge.modfile.brackets import options_of
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.scanner import Statement

_TREND_OPTIONS = {
    "var": ("deflator", "log_deflator"),
    "trend_var": ("growth_factor",),
    "log_trend_var": ("log_growth_factor",),
}


def read(header: Statement, contents: Contents) -> None:
    (_mark if header.word in keywords.MARKS else _declare)(header, contents)


def _declare(header: Statement, contents: Contents) -> None:
    names = [symbol.children[0] for symbol in header.parse("declaration").children[2:]]
    for name in names:
        contents.declare(name, keywords.DECLARATIONS[header.word], header)
    given, allowed = options_of(header), _TREND_OPTIONS.get(header.word, ())
    if header.word == "var" and given.pop("log", None):
        contents.in_logs.update(map(str, names))
    for name, option in given.items():
        if name not in allowed:
            raise option.whole.error(f"{header.word}({name}) is not supported.")
    if len(given) > 1 or (allowed and not given and header.word != "var"):
        raise header.error(f"{header.word} needs one option: {' or '.join(allowed)}.")
    if given:
        contents.trending.append(header)


def _mark(header: Statement, contents: Contents) -> None:
    for token in header.parse("command").children[2:]:
        name = contents.require(token, header, "variable")
        if header.word != "varobs":
            contents.predetermined.add(name)
        elif name in contents.observed:
            raise header.error(f"{name} is observed twice.", token)
        else:
            contents.observed.append(name)


def refuse_other_models(header: Statement) -> None:
    if header.word in keywords.OPTIMAL_POLICY:
        raise header.error(
            f"Optimal policy ({header.word}) is not supported. Write the policy rule, or the "
            "planner's first-order conditions, in the model block."
        )
    if header.word in keywords.OCCBIN:
        raise header.error(
            f"OccBin ({header.word}) is not supported: a perturbation solution cannot honour an "
            "occasionally binding constraint."
        )
    if header.word in keywords.UNSUPPORTED:
        raise header.error(f"{header.word} changes the model, and is not supported.")
