"""OccBin's constraints: the block that names them, and the versions of an equation by regime."""

import functools
import itertools
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from lark import Token

from mtsmc.dsge.constraints import MOST_CONSTRAINTS, Constraint
from mtsmc.dsge.equations import Values
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.expressions import DATED, Node, difference, evaluate, node, number, walk
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.translation import expression_in

_NAME = re.compile(r"""(['"])([A-Za-z_]\w*)\1""")
# The last two only steer Dynare's own search.
_PARTS = ("bind", "relax", "error_bind", "error_relax")


class Version(NamedTuple):
    """Of an equation, for the regimes in which these constraints bind or not."""

    binds: dict[str, bool]
    residual: Node
    entry: Statement


def switch_of(name: str) -> str:
    """Dynare's name for the parameter that says whether a constraint binds."""
    return f"occbin_{name}_bind"


def read_block(header: Statement, entries: list[Statement], contents: Contents) -> None:
    if contents.constraints:
        raise header.error("A file may have only one occbin_constraints block.")
    parts: dict[str, Statement] | None = None
    for entry in entries:
        rest = entry.part(len(entry.word))
        if entry.word == "name":
            if not (found := _NAME.fullmatch(rest.code)) or found[2] in contents.constraints:
                raise entry.error("Expected a new name in quotes, such as `name 'floor';`.")
            if len(contents.constraints) == MOST_CONSTRAINTS:
                raise entry.error(f"A model may have at most {MOST_CONSTRAINTS} constraints.")
            parts = contents.constraints[found[2]] = {"name": entry}
            contents.declare(Token("NAME", switch_of(found[2]), 0), "parameter", entry)
            contents.parameters[switch_of(found[2])] = 0.0
        elif parts is None or entry.word not in _PARTS or entry.word in parts:
            raise entry.error("Expected `name '...'; bind ...;`, and then perhaps `relax ...;`.")
        else:
            parts[entry.word] = rest
    for name, parts in contents.constraints.items():
        if "bind" not in parts:
            raise parts["name"].error(f"The constraint {name} needs a `bind` condition.")


def regimes_in(
    tags: Mapping[str, tuple[Token, str]], entry: Statement, contents: Contents
) -> dict[str, bool]:
    """Whether each constraint that an equation's tags name binds in it."""
    binds: dict[str, bool] = {}
    for key in filter(tags.__contains__, ("bind", "relax")):
        token, names = tags[key]
        for name in map(str.strip, names.split(",")):
            if name not in contents.constraints:
                raise entry.error(f"No occbin_constraints block names {name!r}.", token)
            if binds.setdefault(name, key == "bind") != (key == "bind"):
                raise entry.error(f"{name} cannot both bind and be relaxed.", token)
        if "name" not in tags or tags.keys() & {"static", "dynamic"}:
            message = (
                f"An equation with a {key} tag needs a name tag, and no static or dynamic one."
            )
            raise entry.error(message, token)
    return binds


def combined(name: str, versions: list[Version]) -> Node:
    """One residual, in which the switches choose the version."""
    named = list(dict.fromkeys(key for version in versions for key in version.binds))
    for flags in itertools.product((False, True), repeat=len(named)):
        regime = dict(zip(named, flags, strict=True))
        fitting = [version for version in versions if version.binds.items() <= regime.items()]
        if len(fitting) != 1:
            words = (f"{key} {'binds' if flag else 'is relaxed'}" for key, flag in regime.items())
            raise (fitting or versions)[-1].entry.error(
                f"The equation {name!r} has {len(fitting) or 'no'} versions for the regime in "
                f"which {' and '.join(words)}. It needs one."
            )

    def weighted(version: Version) -> Node:
        product = version.residual
        for key, binds in version.binds.items():
            switch = node("parameter", value=switch_of(key))
            product = node("*", switch if binds else difference(number(1), switch), product)
        return product

    return node("+", *map(weighted, versions))


def constraints_of(
    contents: Contents, graph: Callable[[Any, Statement], Node], used: set[str]
) -> dict[str, Constraint]:
    """`graph` translates an expression as in the model block. The tags have `used` these names."""

    def condition(text: Statement | None) -> Any:
        if text is None:
            return None
        root = graph(expression_in(text), text)
        if root.kind not in ("<", "<=", ">", ">="):
            raise text.error("Expected an inequality.")
        for leaf in (leaf for leaf in walk([root]) if leaf.kind in DATED):
            if leaf.kind != "variable" or leaf.date or isinstance(leaf.value, Node):
                raise text.error(
                    "A constraint may use only parameters and this period's variables. Give a "
                    "shock, a lead or a lag a variable of its own."
                )
        return functools.partial(_is_true, root)

    found = {}
    for name, parts in contents.constraints.items():
        if name not in used:
            raise parts["name"].error(f"No equation has a bind or relax tag for {name}.")
        conditions = condition(parts["bind"]), condition(parts.get("relax"))
        found[name] = Constraint(*conditions, switch_of(name), contents.horizon)
    return found


def _is_true(root: Node, now: Values, p: Any) -> Any:
    places = {"variable": now, "steady": p.steady_state, "parameter": p}
    return evaluate([root], lambda leaf: places[leaf.kind][leaf.value])[0] != 0
