"""The results in the folder of a run that kept no record of its files, as early releases did not.

A file counts only if it has both a name that they used and the form that they gave it. This
describes the past, so new results do not belong here.
"""

import re
from pathlib import Path

_STEMS = re.compile(
    r"(conditional_)?forecast|(filtered|smoothed)(_shocks)?|(historical|variance)_decomposition"
    r"|diagnostics|evidence|identification|marginals|moments|outliers|parameters|predictive_scores"
    r"|report|responses(_.+)?|summary|volatility"
)
_HEADING = rb"(date|model|moment|parameter|period|shock|variable)"
_FORMS = {
    # Every table has quantiles or an evidence.
    ".csv": _HEADING + rb",[^\n]*(\d%|log_evidence).*\r\n",
    ".tex": rb"\\begin\{tabular\}\{[lr]+\}\n\\hline\n" + _HEADING + rb" & .*\\end\{tabular\}\n",
    # By Matplotlib, at 130 dots an inch.
    ".png": rb"\x89PNG.{,50}Software\0Matplotlib.{,100}pHYs\0\0\x13\xfe.*",
    ".html": rb"<!DOCTYPE html>.{,100}content=\"default-src 'none'; img-src data:;.*",
}


def results_in(folder: Path) -> list[Path]:
    """Where there is no run, such files are copies that the user has made."""
    if not any((folder / name).exists() for name in ("result.mtsmc", "checkpoint.mtsmc")):
        return []
    return [
        file
        for file in sorted(folder.iterdir())
        if _STEMS.fullmatch(file.stem) and file.suffix in _FORMS and file.is_file()
        if re.fullmatch(_FORMS[file.suffix], file.read_bytes(), re.DOTALL)
    ]
