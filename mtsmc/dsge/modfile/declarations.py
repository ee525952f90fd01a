"""The statements that declare names, or say what kind of variable a name is."""

from mtsmc.dsge.modfile import keywords
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.scanner import Statement


def read(header: Statement, contents: Contents) -> None:
    (_mark if header.word in keywords.MARKS else _declare)(header, contents)


def _declare(header: Statement, contents: Contents) -> None:
    _, given, *symbols = header.parse("declaration").children
    if given and given.children:
        option = given.children[0].children[0]
        raise header.error(f"{header.word}({option}) is not supported.", option)
    for symbol in symbols:
        contents.declare(symbol.children[0], keywords.DECLARATIONS[header.word], header)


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
