"""The blocks and commands that change the posterior, but not the solution."""

from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError


def read(
    header: Statement,
    entries: list[Statement],
    contents: Contents,
    uncertainty: ModFileError | None,
) -> None:
    """`uncertainty` is the reason why the statement may or may not be run, if there is one."""
    contents.refuse_estimation(uncertainty or header.error(f"{header.word} is not supported."))
