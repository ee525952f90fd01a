"""The report's HTML. Every function takes plain text, and escapes it."""

import base64
import struct
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from importlib import resources

from mtsmc.report.figures import DPI
from mtsmc.results.table import Table

# The page needs nothing from elsewhere, and tells the browser to allow nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PIXELS_AN_INCH = 96  # in CSS


def document(title: str, lead: str, opening: str, sections: Sequence[tuple[str, str]]) -> str:
    """The whole page. `opening`, and the second of each section's title and body, are HTML."""
    style = resources.files("mtsmc.report").joinpath("style.css").read_text("utf-8")
    numbered = [(f"section-{n}", escape(name), body) for n, (name, body) in enumerate(sections, 1)]
    links = "\n".join(f'<a href="#{anchor}">{name}</a>' for anchor, name, _ in numbered)
    bodies = "\n".join(
        f'<section id="{anchor}">\n<h2>{name}</h2>\n{body}\n</section>'
        for anchor, name, body in numbered
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(title)}</title>
<style>
{style}</style>
</head>
<body>
<h1>{escape(title)}</h1>
{paragraph(lead)}
{opening}
<nav>
{links}
</nav>
{bodies}
</body>
</html>
"""


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def box(heading: str, items: Iterable[str], *, is_alarm: bool) -> str:
    """A list that stands out."""
    title = f"<h2>{escape(heading)}</h2>" if heading else ""
    lines = "".join(f"<li>{escape(item)}</li>" for item in items)
    return f'<div class="box{" alarm" * is_alarm}">{title}<ul>{lines}</ul></div>'


def table(numbers: Table) -> str:
    return f'<div class="table">{numbers.to_html()}</div>'


def facts(values: Mapping[str, object]) -> str:
    rows = (f"<dt>{escape(name)}</dt><dd>{escape(str(x))}</dd>" for name, x in values.items())
    return "<dl>\n{}\n</dl>".format("\n".join(rows))


def command(text: str) -> str:
    return f'<pre class="wrapped">{escape(text)}</pre>'


def listing(heading: str, text: str) -> str:
    """Folded away, since it may be long. A browser drops a line break that opens a `pre`."""
    return f"<details><summary>{escape(heading)}</summary><pre>\n{escape(text)}</pre></details>"


def files(names: Iterable[str]) -> str:
    return f'<p class="files">Saved as {escape(", ".join(names))}.</p>'


def image(png: bytes, description: str) -> str:
    width, height = struct.unpack(">II", png[16:24])
    return (
        f'<figure><img alt="{escape(description)}" width="{width}" height="{height}" '
        f'style="max-width: {round(width / DPI * _PIXELS_AN_INCH)}px" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}"></figure>'
    )
