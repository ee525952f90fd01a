"""Print a model's steady state, its eigenvalues and its decision rules."""

import argparse
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from mtsmc.cli import model_options
from mtsmc.dsge import PiecewiseSolution, Solution, SolutionError
from mtsmc.dsge.roots import Eigenvalues
from mtsmc.filters.unit_roots import UNIT_FROM

_COLUMN = 13
# Coefficients below this share of a variable's largest are rounding errors.
_NEGLIGIBLE = 1e-11


def add_arguments(parser: argparse.ArgumentParser) -> None:
    model_options.add_arguments(parser)
    parser.add_argument("--order", type=int, choices=(1, 2), default=1, help="default: 1")
    parser.add_argument(
        "--variables", nargs="+", metavar="NAME", help="the variables to show; default: all"
    )


def run(args: argparse.Namespace) -> None:
    """Without a unique stable solution, print what is known, and raise `SolutionError`."""
    model = model_options.load_model(args)
    shown = args.variables or model.variables
    if unknown := [name for name in shown if name not in model.variables]:
        raise ValueError(f"The model has no variable {unknown[0]!r}.")
    try:
        rule: Any = model.solve(args.order)
        solution = rule.linearised() if model.constraints else rule
    except SolutionError as error:
        if error.steady_state:
            print(_steady_state(error.steady_state, shown), end="\n\n", flush=True)
        if error.eigenvalues is not None:
            print(_eigenvalues(error.eigenvalues), end="\n\n", flush=True)
        raise
    # The program that has just solved the model gives its slopes too.
    roots = model.solver.eigenvalues(model.solver(model.settings(args.order))({})[1])
    parts = [_steady_state(solution.steady_state, shown), _eigenvalues(roots), _verdict(solution)]
    print(*parts, *_decision_rules(solution, shown), sep="\n\n")
    if model.constraints:
        print(f"\nThese rules hold while no constraint ({', '.join(model.constraints)}) is near.")
        for number, shocks in enumerate(model.requests.simulations or (), 1):
            print(f"\nSimulation {number}", *_simulation(rule, shocks, shown), sep="\n", flush=True)


def _simulation(rule: PiecewiseSolution, shocks: Mapping, shown: Sequence[str]) -> Iterator[str]:
    """A row for each period, with the constraints that bind in it."""
    paths, regimes = jax.device_get((rule.simulate(shocks), rule.expected_regimes(shocks)))
    column = max(_COLUMN, *map(len, shown))
    yield "  period" + "".join(f" {name:>{column}}" for name in shown) + "  binding"
    for period, row in enumerate(np.column_stack([paths[name] for name in shown])):
        binding = ", ".join(name for name, binds in regimes.items() if binds[period, 0])
        numbers = "".join(f" {value:>{column}.6g}" for value in row)
        yield f"  {period + 1:>6}{numbers}  {binding}".rstrip()


def _steady_state(levels: Mapping, shown: Sequence[str]) -> str:
    width = max(map(len, shown))
    lines = (f"  {name:<{width}} {float(levels[name]) + 0.0:>16.9g}" for name in shown)
    return "\n".join(["Steady state", *lines])


def _eigenvalues(roots: Eigenvalues) -> str:
    columns = roots.summary().columns
    head = "".join(f"{name:>{_COLUMN}}" for name in columns)
    rows = zip(*columns.values(), strict=True)
    lines = ["".join(f"{value:>{_COLUMN}.6g}" for value in row) for row in rows]
    return "\n".join(["Eigenvalues", *[head] * bool(lines), *lines, f"  {roots.verdict}"])


def _verdict(solution: Solution) -> str:
    root = solution.largest_root()
    kind = "a unit root" if root > UNIT_FROM else f"{root:.6g} in modulus"
    return f"Stability\n  There is a unique stable solution. Its largest root is {kind}."


def _decision_rules(solution: Solution, shown: Sequence[str]) -> Iterator[str]:
    """Tables with a column for each variable, as many as the terminal's width needs."""
    terms = _terms(solution)
    table = np.array(list(terms.values()))[:, list(solution.rows(shown))]
    table[np.abs(table) <= _NEGLIGIBLE * np.abs(table).max(axis=0, initial=1e-3)] = 0.0
    width, column = max(map(len, terms)), max(_COLUMN, *map(len, shown))
    step = max(1, (shutil.get_terminal_size((100, 0)).columns - width - 2) // (column + 1))
    heading = ["Decision rules, with lagged variables as deviations from the steady state"]
    for start in range(0, len(shown), step):
        names, block = shown[start : start + step], table[:, start : start + step]
        lines = [f"  {'':<{width}}" + "".join(f" {name:>{column}}" for name in names)]
        lines += [
            f"  {term:<{width}}" + "".join(f" {value:>{column}.6g}" for value in row)
            for term, row in zip(terms, block, strict=True)
            if row.any()
        ]
        yield "\n".join(lines if start else heading + lines)


def _terms(solution: Solution) -> dict[str, np.ndarray]:
    """Every variable's coefficient on each term of the rule."""
    names = [*map(_lagged, solution.states), *solution.shocks]
    terms = {"steady state": np.asarray(solution.levels), "risk": np.asarray(solution.shift)}
    terms.update(zip(names, np.asarray(solution.rule).T, strict=True))
    if solution.hessians is not None:
        hessians = np.asarray(solution.hessians)
        for i, j in zip(*np.triu_indices(len(names)), strict=True):
            terms[f"{names[i]} * {names[j]}"] = hessians[:, i, j] / (2 if i == j else 1)
    return terms


def _lagged(state: str) -> str:
    dated = re.fullmatch(r"(.*)\((-\d+)\)", state)
    return f"{dated[1]}({int(dated[2]) - 1})" if dated else f"{state}(-1)"
