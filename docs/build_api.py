"""Write `api.md` and `reference/` from the docstrings: python docs/build_api.py

Signatures leave out annotations, whose text differs between versions of Python and of JAX.
"""

import dataclasses
import enum
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mtsmc import cli

DOCS = Path(__file__).parent

# Each module's `__all__` is public. Beside it are the pages of the manual that teach it.
MODULES = {
    "mtsmc": "[Writing a model](models.md), [tuning](tuning.md), [results](results.md)",
    "mtsmc.priors": "[Writing a model](models.md#priors)",
    "mtsmc.data": "[Data](data.md)",
    "mtsmc.dsge": "[Model files](model-files.md), [equations in Python](dsge.md)",
    "mtsmc.dsge.analysis": "[Analysis](analysis.md), [volatile shocks](volatility.md)",
    "mtsmc.models": "[VARs](var.md), [the paper's illustrations](paper.md)",
    "mtsmc.plot": "[Analysis](analysis.md), [results](results.md)",
    "mtsmc.examples": "[Coming from Dynare](dynare.md#examples)",
    "mtsmc.filters": "[Filters](filters.md)",
    "mtsmc.smc": "[Tuning](tuning.md)",
    "mtsmc.matlab": "[MATLAB](matlab.md)",
}
# Public too: what functions return, and so need no import. Each is shown with a module.
RETURNED = {
    "mtsmc": [
        "results.table.Table",
        "results.comparison.Replicates",
        "inference.modes.mode.Mode",
        "results.sensitivity.Sensitivity",
    ],
    "mtsmc.data": ["data.sample.Sample"],
    "mtsmc.dsge.analysis": [
        "results.bands.Bands",
        "results.by_shock.ByShock",
        "dsge.roots.Eigenvalues",
        "results.identification.Identification",
        "results.moments.Moments",
        "results.scores.Scores",
        "dsge.analysis.simulation.Simulation",
    ],
}
# A class has more methods than we promise to keep. These are the public ones.
MEMBERS = {
    "Assessment": "time_ratio summary",
    "Bands": "mean quantile band to_frame to_csv",
    "ByShock": "grouped table to_frame to_csv",
    "Dataset": "frequency between require_complete",
    "Eigenvalues": "num_explosive verdict summary",
    "Identification": "warnings summary to_frame",
    "Joint": "sample log_prob",
    "Kernel": "init mutate",
    "Likelihood": "plus resize",
    "Model": "variables states shocks observed summary solve problem with_measurement_error "
    "with_volatility with_fat_tails without_constraints",
    "Moments": "p_values table to_frame to_csv",
    "PiecewiseSolution": "steady_state simulate expected_regimes linearised",
    "Regimes": "unconstrained effects impulse_responses",
    "Replicates": "log_evidence log_evidence_sd log_evidence_se summary",
    "Result": "legs num_stages mean sd summary modes save to_arviz",
    "Sample": "values",
    "Sampler": "init step finish run draws result",
    "Scores": "cumulative dates summary to_frame",
    "Sensitivity": "shifts derivatives summary",
    "Solution": "steady_state simulate",
    "State": "running log_evidence_se",
    "Table": "to_csv to_latex to_html to_frame",
    "Tuning": "paper replace",
}
# Users get these from a function, and never build one.
NOT_BUILT = {"Assessment", "Kernel", "PiecewiseSolution", "Regimes", "Result", "Solution"}

_NOTE = "<!-- Written by docs/build_api.py from the docstrings. Edit those, and run it. -->"
_INTRODUCTION = """# API

These names are public, with the methods that their pages list, and keep working in later releases.
So does `mtsmc.splitmix.to_threefry`, for a sampler that refuses [the filters' keys](filters.md)."""
_WIDTH = 100


def pages() -> dict[Path, str]:
    """The text of every page, by its path."""
    index, written = [_INTRODUCTION], {}
    for module, guides in MODULES.items():
        page = f"reference/{module.rpartition('.')[2]}.md"
        exported, returned = _exported(module), _returned(module)
        rows = [
            f"| [`{name}`]({page}#{name.lower()}) | {_summary(item)} |"
            for name, item in (exported | returned).items()
        ]
        index += [f"## `{module}`", f"In the manual: {guides}.", _table("Name", rows)]
        parts = [f"# `{module}`", _markdown(_docstring(importlib.import_module(module)))]
        for name, item in (exported | returned).items():
            parts += _entry(name, item, is_built=name in exported and name not in NOT_BUILT)
        written[DOCS / page] = parts
    rows = [f"| `mtsmc {name}` | {_summary(command)} |" for name, command in commands().items()]
    index += ["## Commands", "`--help` lists each command's options.", _table("Command", rows)]
    written[DOCS / "api.md"] = index
    return {path: "\n\n".join([_NOTE, *filter(None, x)]) + "\n" for path, x in written.items()}


def _exported(name: str) -> dict[str, Any]:
    module = importlib.import_module(name)
    items = {name: getattr(module, name) for name in module.__all__}
    ordered = sorted(items.items(), key=lambda pair: (inspect.isclass(pair[1]), pair[0]))
    return {name: item for name, item in ordered if not inspect.ismodule(item)}


def _returned(module: str) -> dict[str, Any]:
    paths = [path.rpartition(".") for path in RETURNED.get(module, ())]
    return {
        name: getattr(importlib.import_module(f"mtsmc.{home}"), name) for home, _, name in paths
    }


def commands() -> dict[str, Any]:
    modules = {name: item for name, item in sorted(vars(cli).items()) if inspect.ismodule(item)}
    return {name: item for name, item in modules.items() if hasattr(item, "run")}


def _table(heading: str, rows: list[str]) -> str:
    return "\n".join([f"| {heading} | |", "|---|---|", *rows])


def _entry(name: str, item: Any, is_built: bool) -> Iterator[str]:
    yield f"## `{name}`"
    if not inspect.isclass(item):
        yield from (_signature(name, item), _markdown(_docstring(item)))
        return
    is_plain = not issubclass(item, enum.Enum | BaseException)
    yield _signature(name, item) if is_built and is_plain else ""
    yield _markdown(_docstring(item))
    if issubclass(item, enum.Enum):
        yield _names("Values", [value.name for value in item])
    elif issubclass(item, BaseException):
        yield f"A `{item.__base__.__name__}`."
    members = {member: getattr(item, member) for member in MEMBERS.get(name, "").split()}
    bare = [member for member, found in members.items() if not (callable(found) or found.__doc__)]
    attributes = [*([] if is_built else _fields(item)), *bare]
    if "Attributes:" in (text := _docstring(item)):
        described = re.findall(r"\w+", " ".join(re.findall(r"^    \w.*?:|`\w+`", text, re.M)))
        yield _names("Other attributes", [each for each in attributes if each not in described])
    else:
        yield _names("Attributes", attributes)
    for member, found in members.items():
        if member not in bare:
            yield f"### `{name}.{member}`"
            yield _signature(member, found) if callable(found) else ""
            yield _markdown(_docstring(found))


def _fields(item: Any) -> list[str]:
    if dataclasses.is_dataclass(item):
        return [field.name for field in dataclasses.fields(item)]
    return list(getattr(item, "_fields", ()))


def _names(heading: str, names: list[str]) -> str:
    return f"**{heading}:** {', '.join(f'`{name}`' for name in names)}." if names else ""


def _signature(name: str, item: Any) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty, default=_shown(parameter.default))
        for parameter in inspect.signature(item).parameters.values()
        if parameter.name != "self"
    ]
    text = name + str(inspect.Signature(parameters))
    return f"```text\n{textwrap.fill(text, _WIDTH, subsequent_indent='    ')}\n```"


class _Unshown:
    def __repr__(self) -> str:
        return "..."


def _shown(default: Any) -> Any:
    """A default, unless it is an object whose text says little or varies."""
    plain = default is inspect.Parameter.empty or default is None
    return (
        default if plain or isinstance(default, int | float | str | tuple | slice) else _Unshown()
    )


def _docstring(item: Any) -> str:
    text = inspect.cleandoc(item.__doc__ or "")
    # Python makes one up, from the fields, for a dataclass or named tuple that has none.
    return "" if inspect.isclass(item) and text.startswith(f"{item.__name__}(") else text


def _summary(item: Any) -> str:
    first = " ".join(_docstring(item).partition("\n\n")[0].split())
    return re.sub(":$", " …", first).replace("|", r"\|")


def _markdown(docstring: str) -> str:
    return "\n\n".join(map(_paragraph, docstring.split("\n\n")))


def _paragraph(text: str) -> str:
    """Examples become code, and sections such as "Args:" become lists."""
    if text.lstrip().startswith(">>>"):
        return f"```pycon\n{textwrap.dedent(text)}\n```"
    if not (section := re.fullmatch(r"(\w+):\n(    .*)", text, re.DOTALL)):
        return text
    heading = {"Args": "Arguments"}.get(section[1], section[1])
    entries = re.split(r"\n(?=\S)", textwrap.dedent(section[2]))
    if not re.match(r"[\w*, ]+: ", entries[0]) or heading == "Returns":
        return f"**{heading}:** {' '.join(section[2].split())}"
    items = (re.sub(r"^([\w*, ]+): ", r"`\1`: ", " ".join(entry.split())) for entry in entries)
    return "\n".join([f"**{heading}**", "", *(f"- {item}" for item in items)])


if __name__ == "__main__":
    for old in DOCS.glob("reference/*.md"):
        old.unlink()
    for path, text in pages().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8", newline="\n")
