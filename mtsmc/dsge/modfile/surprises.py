"""OccBin's simulations: `shocks(surprise)`, and the `occbin_` commands with their options."""

import dataclasses

import numpy as np

from mtsmc.dsge.modfile import option_table as table
from mtsmc.dsge.modfile.brackets import Option, options_of
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.periods import grouped, paired
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.source import ModFileError
from mtsmc.dsge.modfile.spelling import suggestion
from mtsmc.dsge.modfile.translation import expression_in
from mtsmc.dsge.requests import LONGEST_HORIZON

_LONGEST_SIMULATION = 100_000


def read_block(overwrites: bool, entries: list[Statement], contents: Contents) -> None:
    """A simulation changes no model, so one that cannot be read is only left out."""
    earlier = {} if overwrites else contents.surprises
    try:
        if isinstance(earlier, ModFileError):
            return
        paths = {shock: dict(path) for shock, path in earlier.items()}
        expected = "`var shock; periods ...; values ...;`"
        for shock, periods, sizes in grouped(entries, expected, "values"):
            if contents.kinds.get(shock.code) != "shock":
                raise shock.error(f"{shock.code} is not a declared shock.")
            for span, text in paired(periods, sizes, "periods of the simulation"):
                values = contents.values(expression_in(text), text)
                if len(values) not in (1, len(span)) or not np.isfinite(values).all():
                    raise text.error(f"Expected one finite number, or one for each of {len(span)}.")
                each = np.broadcast_to(values, len(span)).tolist()
                paths.setdefault(shock.code, {}).update(zip(span, each, strict=True))
        contents.surprises = paths
    except ModFileError as error:
        contents.surprises = error


def read_command(command: Statement, contents: Contents) -> None:
    if not contents.constraints:
        raise command.error(f"{command.word} needs an occbin_constraints block.")
    if command.word not in ("occbin_setup", "occbin_solver"):
        contents.notice.skip(command.word, command.place)
        return
    for option in options_of(command).values():
        _read_option(option, contents)
    if command.word == "occbin_setup":
        contents.set_up = contents.surprises
    elif isinstance(paths := contents.set_up, ModFileError):
        contents.notice.remark(f"Left out a simulation. {paths}")
    elif paths:
        periods = range(1, max(contents.simulated_periods, *map(max, paths.values())) + 1)
        new = {shock: tuple(path.get(t, 0.0) for t in periods) for shock, path in paths.items()}
        simulations = (*(contents.requests.simulations or ()), new)
        contents.requests = dataclasses.replace(contents.requests, simulations=simulations)


def _read_option(option: Option, contents: Contents) -> None:
    name = option.name
    if name in table.OCCBIN_REFUSED:
        error = option.whole.error(f"{name} is not supported. {table.OCCBIN_REFUSED[name]}")
        if name.startswith("simul_"):
            raise error
        contents.refuse_estimation(error)
    elif name in table.OCCBIN_HARMLESS:
        contents.notice.skip("options for Dynare's own algorithms", option.whole.place)
    elif name not in table.OCCBIN_HONOURED:
        known = table.OCCBIN_HONOURED | table.OCCBIN_HARMLESS | table.OCCBIN_REFUSED.keys()
        raise option.whole.error(f"Dynare 6 has no OccBin option {name}.{suggestion(name, known)}")
    elif name == "simul_periods":
        contents.simulated_periods = _count(option, _LONGEST_SIMULATION)
    else:
        # Dynare looks further whenever it needs to, so a short horizon changes nothing.
        contents.horizon = max(contents.horizon, _count(option, LONGEST_HORIZON))


def _count(option: Option, most: int) -> int:
    if not (option.text.isdecimal() and len(option.text) < 10 and 1 <= int(option.text) <= most):
        raise option.whole.error(f"Expected a whole number from 1 to {most:,}.")
    return int(option.text)
