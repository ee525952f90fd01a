"""Build a `Model` from a model file."""

import math
import os
import warnings
from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mtsmc.dsge.estimation import Estimation
from mtsmc.dsge.model import Model
from mtsmc.dsge.modfile import likelihood_blocks, options, requested
from mtsmc.dsge.modfile.brackets import options_of
from mtsmc.dsge.modfile.contents import Contents, known_value
from mtsmc.dsge.modfile.dynamics import read_dynamics
from mtsmc.dsge.modfile.estimated import prior_of
from mtsmc.dsge.modfile.macros import expand
from mtsmc.dsge.modfile.notice import listing
from mtsmc.dsge.modfile.records import Moment
from mtsmc.dsge.modfile.shocks import covariances
from mtsmc.dsge.modfile.source import ModFileError, ModFileNotice, Text
from mtsmc.dsge.modfile.statements import read_statements
from mtsmc.dsge.modfile.steady import read_steady_state
from mtsmc.dsge.solver import Formulas
from mtsmc.runtime.activity import doing
from mtsmc.runtime.config import require_float64


class Reading(NamedTuple):
    """A model, the reader's notice about it, and the files that hold its text."""

    model: Model
    notice: str
    files: tuple[Path, ...]


def read_mod(
    path: str | os.PathLike,
    *,
    defines: Mapping[str, Any] | None = None,
    steady_state: Formulas | None = None,
) -> Model:
    """The model in a Dynare file, with its prior and its estimation options.

    The model is the one that Dynare holds at the file's first `estimation` command, or else at
    its end. The arithmetic in its MATLAB is followed. The results that it asks for become
    `model.requests`, and its labels `model.tex_names` and `model.long_names`. Other MATLAB and
    commands are skipped, with one `ModFileNotice`.

    Args:
        path: the .mod file.
        defines: macro variables, like Dynare's `-D` option.
        steady_state: in place of the file's own steady state, a function from the parameters `p`
            to a dict of variables, and of any parameters that follow from the others. It must
            use `jax.numpy`. Variables that it leaves out are found numerically, from `initval`.

    Raises:
        ModFileError: if the file is wrong, or needs something that is not supported. What
            affects only the posterior is raised later, by `Model.problem`.
    """
    model, notice, _ = read(Path(path).expanduser(), defines or {}, steady_state)
    if notice:
        warnings.warn(notice, ModFileNotice, stacklevel=2)
    return model


@doing("reading the model file")
def read(path: Path, defines: Mapping[str, Any], steady_state: Formulas | None) -> Reading:
    """Like `read_mod`, for a caller that keeps a record."""
    require_float64()
    text = None
    try:
        text = expand(path, defines)
        model = _build(text, contents := Contents(path, steady_state))
    except ModFileError:
        # Up to Dynare 4.5, brackets around a macro range had no effect. Some files rely on that.
        if str(older := expand(path, defines, flat_ranges=True)) == str(text):
            raise
        model = _build(text := older, contents := Contents(path, steady_state))
        contents.notice.remark(
            "A macro range in brackets, such as [1:3], is read as 1:3. Dynare 6 needs the latter."
        )
    in_matlab = [contents.steady_file] if not steady_state and contents.steady_file.exists() else []
    return Reading(model, str(contents.notice), (*text.files, *in_matlab))


def _build(text: Text, contents: Contents) -> Model:
    read_statements(text, contents)
    if (header := contents.model_header) is None:
        raise ModFileError(str(contents.path), "The file has no model block.")
    # The second order of a linear model is its first.
    contents.options["order"] = 1 if "linear" in options_of(header) else 2
    options.settle(contents)
    dynamics, prior = read_dynamics(contents, header), prior_of(contents)
    parameters, moments = _starting_values(contents)
    steady = read_steady_state(contents, dynamics, parameters)
    for name, error in dynamics.needs.items():
        if name not in parameters and name not in steady.sets:
            known_value(contents.parameters.get(name, error))
    noise = covariances(contents, moments)
    known = parameters.keys() | steady.sets
    moving = {line.name for line in contents.estimated.values()} | steady.sets
    in_blocks = likelihood_blocks.settle_slopes(contents, known)
    in_blocks |= likelihood_blocks.settle_sizes(contents, known, moving)
    _remark_on_estimation(contents, dynamics.needs.keys() | in_blocks, steady.sets)
    _label_moments(contents, (contents.moments | moments).values(), noise.parameters)
    try:
        return Model(
            dynamics.equations,
            variables=contents.names("variable"),
            shocks=noise.shocks,
            parameters=parameters | noise.parameters,
            steady_state=steady.formulas,
            guess=steady.guess,
            observed=noise.observed,
            correlations=noise.correlations,
            prior=prior,
            auxiliary=list(dynamics.auxiliary),
            estimation=Estimation(**contents.options),
            tex_names=contents.tex_names,
            long_names=contents.long_names,
            requests=requested.settle(contents),
            constraints=dynamics.constraints,
        )
    except ValueError as error:
        raise header.error(str(error)) from None


def _starting_values(contents: Contents) -> tuple[dict[str, float], dict[frozenset[str], Moment]]:
    """The parameters and the estimated moments: as calibrated, or else as first guessed."""
    parameters, moments = contents.known_parameters(), {}
    for key, line in contents.estimated.items():
        if line.moment is None:
            value = parameters.setdefault(line.name, line.start())
        else:
            calibrated = contents.moments.get(key)
            is_same = calibrated and calibrated.kind == line.moment.kind
            value = calibrated.value if calibrated and is_same else line.start()
            moments[key] = line.moment._replace(value=value)
        if math.isnan(value):
            raise line.statement.error(f"{line.name} has no calibration, initial value or prior.")
    return parameters, moments


def _label_moments(contents: Contents, moments: Iterable[Moment], named: Container[str]) -> None:
    """A parameter such as `stderr_e` is declared nowhere, and takes its labels from its shock's."""
    for moment in (m for m in moments if m.parameter in named and m.kind != "covariance"):
        is_sd = moment.kind == "stderr"
        tex = [contents.tex_names.get(name, "") for name in moment.names]
        words = [contents.long_names.get(name, "") for name in moment.names]
        if all(tex):
            symbol = r"\sigma" if is_sd else r"\rho"
            contents.tex_names[moment.parameter] = f"{symbol}_{{{','.join(tex)}}}"
        if all(words):
            is_error = contents.kinds[moment.names[0]] == "variable"
            what = ("sd of " if is_sd else "correlation of ") + "the error in " * is_error
            contents.long_names[moment.parameter] = what + " and ".join(words)


def _remark_on_estimation(contents: Contents, used: set[str], following: set[str]) -> None:
    """Point out the traps that give a plausible posterior of the wrong model."""
    estimated = {line.name for line in contents.estimated.values()}
    frozen = [
        name
        for name, sources in contents.sources.items()
        if estimated
        and sources & (estimated | following)
        and (name in used or not name.isidentifier())
        and name not in estimated | following
    ]
    if frozen:
        contents.notice.remark(
            "As in Dynare, what is computed outside the model does not follow the estimated "
            f"parameters: {listing(frozen)}. Make such a parameter a # variable, or set it in "
            "steady_state_model. For a shock's size, estimate its stderr, or multiply the shock by "
            "the parameter in the model."
        )
    if overwritten := sorted(estimated & following):
        contents.notice.remark(f"The steady state overwrites the estimated {listing(overwritten)}.")
    restrictions = contents.path.with_name(f"{contents.path.stem}_prior_restrictions.m")
    if restrictions.exists():
        message = "Prior restrictions in MATLAB are not run."
        contents.refuse_estimation(ModFileError(str(restrictions), message))
    if refusal := contents.options.get("refusal"):
        contents.notice.remark(f"The model can be solved, but not estimated. {refusal}")
