"""Imports run one way."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def imports(package: Path) -> dict[str, set[str]]:
    """The modules that each one names, at any depth: in functions and under TYPE_CHECKING too."""
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }
    modules = {name.removesuffix(".__init__") for name in paths}
    graph = {}
    for name, path in paths.items():
        named = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                parents = name.split(".")[: -node.level] if node.level else []
                source = ".".join(filter(None, [*parents, node.module]))
                children = (f"{source}.{alias.name}" for alias in node.names)
                named |= {child if child in modules else source for child in children}
        graph[name.removesuffix(".__init__")] = named & modules
    return graph


def test_no_modules_import_each_other():
    graphlib.TopologicalSorter(imports(ROOT / "mtsmc")).prepare()


def test_a_circle_would_be_found(tmp_path):
    (package := tmp_path / "p").mkdir()
    (package / "a.py").write_text("from p import b")
    (package / "b.py").write_text("if TYPE_CHECKING:\n    from .a import A")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports(package)).prepare()


def layers() -> list[list[str]]:
    """The rows of the manual's table, from the top."""
    lines = (ROOT / "docs/architecture.md").read_text("utf-8").splitlines()
    cells = [line.split("|")[1] for line in lines if line.startswith("| `")]
    return [parts for cell in cells if (parts := re.findall(r"`(\w+)(?:/|\.py)`", cell))]


def test_imports_run_down_the_manuals_table():
    depth = {part: row for row, parts in enumerate(layers()) for part in parts}
    for module, named in imports(ROOT / "mtsmc").items():
        if module not in ("mtsmc", "mtsmc.__main__", "mtsmc._aliases"):
            own = module.split(".")[1]
            # The commands and the report use the library as any program does.
            others = {name.split(".")[1] for name in named - {"mtsmc"}} - {own}
            assert "mtsmc" not in named or own in ("cli", "report"), module
            assert all(depth[other] > depth[own] for other in others), (module, others)


def test_the_sampler_knows_no_model_and_no_filter():
    for module, named in imports(ROOT / "mtsmc").items():
        if module.startswith(("mtsmc.inference", "mtsmc.sampler", "mtsmc.smc", "mtsmc.evaluation")):
            assert not {name.split(".")[1] for name in named} & {"dsge", "models", "filters"}, (
                module
            )
