"""The long checks that the answers are right: python -m benchmarks.correctness"""

import numpy as np

import mtsmc
from benchmarks.correctness import calibration
from benchmarks.harness import reporting
from benchmarks.harness.measuring import Row
from benchmarks.harness.reporting import check
from benchmarks.problems import reference, targets
from mtsmc.results.summary import scalars

# Stages under the paper's tuning, by ψ, from single runs of an independent NumPy sampler.
_STAGES = {
    "rbc_mild": {0.0: 110, 1.0: 9},
    "rbc_nonlinear": {1.0: 43},
    "var_dgp1": {0.0: 113, 1.0: 20},
    "var_dgp2": {0.0: 115, 1.0: 28},
    "var_dgp3": {0.0: 155, 1.0: 96},
}


def paper_tuning(quick: bool) -> list[Row]:
    """The evidence and every mean, against the reference, in units of their spread over runs."""
    rows = []
    for name, stages in _STAGES.items():
        answers = reference.VALUES[f"{name}.csv"]["target"]["mean"]
        steps = 2 if name in reference.RBC else 1
        options = {"tuning": mtsmc.Tuning.paper(num_mh_steps=steps), "num_particles": 500}
        for psi in (1.0,) if quick else (0.0, 0.2, 1.0):
            runs = reference.repeat(
                reference.second_order(name), 3 if quick else 5, psi=psi, **options
            )
            means = [[scalars(r.mean(), 0)[n] - answers[n] for n in answers] for r in runs.results]
            errors = np.column_stack([runs.errors, means])
            gaps = np.abs(errors.mean(axis=0)) / errors.std(axis=0, ddof=1)
            found = np.mean([result.num_stages for result in runs.results])
            text = (
                f"{found:.0f} stages; evidence off by {runs.errors.mean():+.2f} (spread "
                f"{runs.errors.std(ddof=1):.2f}); means by at most {gaps[1:].max():.1f} spreads"
            )
            target = "within 2 spreads" + (f"; about {stages[psi]} stages" if psi in stages else "")
            like = abs(found / stages.get(psi, found) - 1) < 0.35
            work = f"The paper's tuning, {name}, ψ = {psi:g}"
            rows.append(check(work, text, target, like and gaps.max() < 2, errors=errors))
    return rows


def hard_targets(quick: bool) -> list[Row]:
    rows = []
    for name, make in targets.HARD.items():
        known = make()
        case = reference.Case(mtsmc.Problem(*known[:3]), known.log_evidence)
        runs = reference.repeat(case, 3 if quick else 10)
        worst = max(np.max(np.abs(r.mean()["x"] - known.mean) / known.sd) for r in runs.results)
        text = (
            f"RMSE {runs.rmse:.3f}, means within {worst:.2f} sd, {runs.num_evals:,.0f} evaluations"
        )
        met = runs.rmse <= 0.15 and worst < 0.2
        if name == "two modes":
            gap = max(abs(r.weights @ (r.particles["x"][:, 0] < 0) - 0.3) for r in runs.results)
            text, met = f"{text}, masses within {gap:.3f}", met and gap <= 0.05
        rows.append(check(f"{name}, {len(runs.errors)} seeds", text, "RMSE ≤ 0.15", met))
    return rows


def error_bars(quick: bool) -> list[Row]:
    exact, rows = targets.normal(np.linspace(1, -2, 6), np.geomspace(0.2, 1, 6)), []
    problems = {
        "six normals": exact,
        "six normals, noisy": exact._replace(target=targets.with_noise(exact.target)),
        "banana": targets.banana(),
    }
    tunings = {"defaults": mtsmc.Tuning(), "paper's tuning": mtsmc.Tuning.paper()}
    for name, known in problems.items():
        for label, tuning in tunings.items():
            found = calibration.coverage(known, 20 if quick else 100, tuning=tuning)
            met = all(x >= 0.88 if "covered" in n else 1 / 1.5 < x < 1.5 for n, x in found.items())
            text = ", ".join(f"{n} {x:.2f}" for n, x in found.items())
            rows.append(check(f"Error bars, {name}, {label}", text, "≥ 0.88; within 1.5×", met))
    return rows


def simulation_based(quick: bool) -> list[Row]:
    rows, count = [], 100 if quick else 1000
    for work, power in (("the sampler", 1.0), ("a control that stops at power 0.7", 0.7)):
        ranks = calibration.ranks(count, 200 if quick else 500, power)
        found = {name: calibration.uniformity(values) for name, values in ranks.items()}
        text = "p-values: " + ", ".join(f"{name} {value:.2g}" for name, value in found.items())
        passed, expected = min(found.values()) > 0.01, power == 1
        target = "uniform ranks" if expected else "must fail"
        rows.append(
            check(f"Calibration of {work}, {count} data sets", text, target, passed == expected)
        )
    return rows


if __name__ == "__main__":
    sections = (hard_targets, error_bars, simulation_based, paper_tuning)
    reporting.main("correctness", __doc__, {section.__name__: section for section in sections})
