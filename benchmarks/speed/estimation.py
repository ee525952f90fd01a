"""Whole estimations: their speed and their accuracy."""

import importlib.util
from pathlib import Path

import numpy as np
from scipy import stats

import mtsmc
from benchmarks.harness import isolated
from benchmarks.harness.measuring import Row, first, row, under_vmap
from benchmarks.harness.reporting import check
from benchmarks.peers import textbook
from benchmarks.problems import reference
from mtsmc import examples

_PAPER_GRID = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


def accuracy(quick: bool) -> list[Row]:
    """A bias counts as detected at the 5% level over the five data sets together."""
    rows = []
    for name in reference.RBC + reference.VAR:
        runs, case = reference.with_defaults(name, quick), reference.second_order(name)
        bias, error = runs.errors.mean(), np.hypot(runs.bias_se, case.log_evidence_se)
        critical = stats.t.ppf(1 - 0.025 / 5, len(runs.errors) - 1)
        reported = np.mean([result.log_evidence_se for result in runs.results])
        rows.append(
            check(
                f"Log evidence, {name}, {len(runs.errors)} seeds",
                f"RMSE {runs.rmse:.3f}, bias {bias:+.3f} ± {error:.3f}, se {reported:.3f}; "
                f"{runs.warm_seconds:.1f} s, {runs.num_evals:,.0f} evaluations",
                "RMSE ≤ 0.15, no bias",
                runs.rmse <= 0.15 and abs(bias) < critical * error,
                errors=runs.errors,
                seconds=runs.seconds,
                warnings=[result.warnings for result in runs.results if result.warnings],
            )
        )
    return rows


def whole_rbc(quick: bool) -> list[Row]:
    """The paper's evaluations are counted on the guided filter, whose lower noise needs fewer."""
    rows = []
    for name in reference.RBC:
        case, ours = reference.second_order(name), reference.with_defaults(name, quick)
        tuning, share = mtsmc.Tuning.paper(num_mh_steps=2), 5 if quick else 1
        paper = reference.repeat(case, 1, psi=0, tuning=tuning, num_particles=1000 // share)
        thetas = first(ours.results[0].particles, 32 if quick else 128)
        likelihood = textbook.rbc_likelihood(reference.FOLDER / f"{name}.csv")
        each, count = under_vmap(likelihood, thetas, (1, 4, 16)), share * paper.num_evals
        total = count * each.seconds
        beside = f"{count:,.0f} evaluations × {1e3 * each.seconds:.1f} ms = {total / 60:.0f} min"
        with isolated.Worker("estimation", name) as fresh:
            cold = isolated.together([fresh], 0)[0]["seconds"]
        for label, seconds, target in (("with", cold, 250), ("without", ours.warm_seconds, 600)):
            work = f"RBC estimation, {name}, {label} compilation"
            found = f"{seconds:.1f} s, RMSE {ours.rmse:.3f}"
            rows.append(row(work, found, beside, total / seconds, target, textbook=each.times()))
            rows[-1]["met"] &= ours.rmse <= 0.15
    return rows


def since_the_release(quick: bool) -> list[Row]:
    """Both versions make the same seeds at the same time, and share one core.

    On a shared machine, two cores can differ in speed by half, and one core from second to second.
    """
    rows = []
    with isolated.release(isolated.RELEASE) as old:
        for name in (*reference.RBC, str(examples.path("new_keynesian")), *reference.VAR):
            with (
                isolated.Worker("estimation", name, cores=[0]) as ours,
                isolated.Worker("estimation", name, cores=[0], library=old) as theirs,
            ):
                jobs = [
                    isolated.together([ours, theirs], seed) for seed in range(3 if quick else 7)
                ]
            cold, *others = np.array([[job["cpu_seconds"] for job in pair] for pair in jobs])
            for label, (now, then) in (("with", cold), ("without", np.mean(others, axis=0))):
                work = f"{Path(name).stem}, {label} compilation"
                rows.append(row(work, f"{now:.2f} CPU s", f"{then:.2f} CPU s", then / now, 0.8))
    return rows


def automatic_psi(quick: bool) -> list[Row]:
    rows = []
    for name in reference.RBC + reference.VAR:
        case, automatic = reference.second_order(name), reference.with_defaults(name, quick)
        # One run each finds the contenders, and fresh seeds then measure them without that luck.
        grid = {psi: reference.repeat(case, 1, psi=psi).num_evals for psi in _PAPER_GRID}
        close = [psi for psi, count in grid.items() if count < 1.2 * min(grid.values())]
        again = {psi: reference.repeat(case, 2 if quick else 7, psi=psi).results for psi in close}
        costs = {psi: np.mean([r.num_evals for r in runs[1:]]) for psi, runs in again.items()}
        best = min(costs, key=costs.__getitem__)
        chosen = np.median([result.psi for result in automatic.results])
        ratio = automatic.num_evals / costs[best]
        found = f"{automatic.num_evals:,.0f} evaluations at ψ ≈ {chosen:.2g}"
        beside = f"{costs[best]:,.0f} at ψ = {best}"
        entry = row(f'psi="auto", {name}', found, beside, ratio, None, grid=grid, costs=costs)
        rows.append(entry | {"target": "≤ 1.25×", "met": bool(ratio <= 1.25)})
    return rows


def blackjax(quick: bool) -> list[Row]:
    if importlib.util.find_spec("blackjax") is None:
        return [check("BlackJAX", "not installed: pip install '.[bench]'", "", None)]
    from benchmarks.peers import blackjax_smc

    rows = []
    for work, name in (("homoskedastic VAR", "var_dgp1"), ("RBC Kalman", "rbc_nonlinear")):
        case = reference.first_order(name)
        ours = reference.repeat(case, 4 if quick else 20)
        peers = blackjax_smc.every_setting(case, 3 if quick else 8)
        best = min(peers, key=lambda peer: peer["rmse"] ** 2 * peer["seconds"])
        rows.append(
            row(
                f"Log-evidence MSE × time, {work}",
                f"RMSE {ours.rmse:.3f} in {ours.warm_seconds:.2f} s",
                f"BlackJAX, {best['setting']}: {best['rmse']:.3f} in {best['seconds']:.2f} s",
                best["rmse"] ** 2 * best["seconds"] / (ours.rmse**2 * ours.warm_seconds),
                10,
                compile_seconds=ours.seconds[0] - ours.warm_seconds,
                settings=peers,
            )
        )
    return rows
