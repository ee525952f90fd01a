"""The examples in the manual and in docstrings run, links hold, and the reference is current."""

import doctest
import importlib
import inspect
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import mtsmc
from docs import build_api
from mtsmc import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
OTHER_PAGES = [ROOT / "benchmarks" / "README.md", *sorted(ROOT.glob("docs/reference/*.md"))]
WITH_EXAMPLES = [page for page in PAGES if "```python\n" in page.read_text("utf-8")]
WITH_DOCTESTS = [path for path in sorted(ROOT.glob("mtsmc/**/*.py")) if b">>>" in path.read_bytes()]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
@pytest.mark.slow
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")


@pytest.mark.parametrize("path", WITH_DOCTESTS, ids=lambda path: path.name)
def test_docstrings(path):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed


def anchors(page):
    """Those that a code host gives the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES + OTHER_PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    links = set(re.findall(r"\]\(docs/([\w-]+\.md)", PAGES[0].read_text("utf-8")))
    assert links == {page.name for page in PAGES[1:]}


def test_the_commands_in_the_manual_have_valid_flags(monkeypatch):
    commands, parsed = build_api.commands(), []
    for command in commands.values():
        monkeypatch.setattr(command, "run", parsed.append)
    monkeypatch.setattr(cli, "use_persistent_cache", lambda: None)
    text = "\n".join(page.read_text("utf-8") for page in PAGES).replace("\\\n", "")
    lines = re.findall(rf"^mtsmc ((?:{'|'.join(commands)}) .*)", text, re.MULTILINE)
    for line in lines:
        cli.main(shlex.split(line, comments=True))
    assert len(parsed) == len(lines) > 0


def test_the_reference_is_current():
    files = [ROOT / "docs" / "api.md", *ROOT.glob("docs/reference/*.md")]
    found = {path: path.read_text("utf-8") for path in files}
    assert found == build_api.pages(), "Run: python docs/build_api.py"


def test_the_reference_has_every_public_module():
    modules = [getattr(mtsmc, name) for name in mtsmc.__all__]
    assert {m.__name__ for m in modules if inspect.ismodule(m)} <= set(build_api.MODULES)


def test_the_citation_is_of_this_version():
    assert f"\nversion: {mtsmc.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
