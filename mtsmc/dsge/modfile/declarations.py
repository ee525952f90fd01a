"""The statements that declare names, or say what kind of variable a name is."""

from mtsmc.dsge.modfile import keywords
from mtsmc.dsge.modfile.brackets import options_of, tags_in
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.scanner import Statement

_OPTIONS = {
    "var": ("deflator", "log_deflator", "log"),
    "trend_var": ("growth_factor",),
    "log_trend_var": ("log_growth_factor",),
}


def read(header: Statement, contents: Contents) -> None:
    (_mark if header.word in keywords.MARKS else _declare)(header, contents)


def _declare(header: Statement, contents: Contents) -> None:
    symbols = [symbol.children for symbol in header.parse("declaration").children[2:]]
    for name, tex, tags in symbols:
        contents.declare(name, keywords.DECLARATIONS[header.word], header)
        _, long_name = tags_in([tags] if tags else []).get("long_name", (name, ""))
        if words := long_name.split():
            contents.long_names[str(name)] = " ".join(words)
        if words := (tex or "").strip("$").split():
            contents.tex_names[str(name)] = " ".join(words)
    given = options_of(header, only=_OPTIONS.get(header.word, ()))
    if given.pop("log", None):
        contents.in_logs.update(str(name) for name, *_ in symbols)
    if len(given) > 1:
        raise header.error("Give a deflator or a log_deflator, but not both.")
    if header.word.endswith("trend_var") and not given:
        raise header.error(f"{header.word} needs the option {_OPTIONS[header.word][0]}.")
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
    if header.word in keywords.UNSUPPORTED:
        raise header.error(f"{header.word} changes the model, and is not supported.")
