"""Time the multi-country model beside Dynare, as the model grows.

    python -m benchmarks.dynare.scale [--countries 2 4 8 12]

Both programs get one core and the same draws from the prior. Ours evaluates them as the sampler
does, and Dynare in a loop, with its default settings. Times are CPU times, the best of three.
"""

import argparse
import json
import multiprocessing
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.dynare.octave import bundled_example, data_script, run_dynare
from benchmarks.harness import isolated
from benchmarks.harness.measuring import peak_gigabytes
from benchmarks.harness.reporting import environment
from mtsmc import dsge, examples
from mtsmc.evaluation.batching import Batch, Limits

MODEL = examples.path("multicountry")
NUM_PERIODS, NUM_DRAWS, NUM_DYNARE_DRAWS = 100, 512, 32
TARGETS = {"likelihood": 10, "second_order": 5}

SCRIPT = """
  draws = load('draws.txt')';
  [set, set_info, ~, ~, M, options, oo, e, b, bounds] = ...
    dynare_estimation_init({}, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
  second = options; second.order = 2;
  out.likelihood.ms = out.second_order.ms = Inf;
  for repeat = 1:3
    start = cputime;
    for i = 1:columns(draws)
      costs(i) = dsge_likelihood(draws(:, i), set, set_info, options, M, e, b, bounds, oo);
    end
    out.likelihood.ms = min(out.likelihood.ms, 1000*(cputime - start)/columns(draws));
    start = cputime;
    for i = 1:columns(draws)
      dr = resol(0, set_all_parameters(draws(:, i), e, M), second, oo);
      out.second_order.values(i) = sum([dr.ghs2; dr.ghxx(:); 2*dr.ghxu(:); dr.ghuu(:)]);
    end
    out.second_order.ms = min(out.second_order.ms, 1000*(cputime - start)/columns(draws));
  end
  for i = 1:columns(draws)
    out.likelihood.values(i) = -costs(i) - priordens(draws(:, i), b.pshape, b.p6, b.p7, b.p3, b.p4);
  end
"""


def timed(function: Callable[[dict], Any], names: list[str], draws: np.ndarray) -> dict[str, Any]:
    start = time.process_time()
    batch = Batch(lambda row, _: function(dict(zip(names, row, strict=True))), len(names), Limits())
    batch(jax.random.key(0), draws[:1])
    compile_seconds, seconds = time.process_time() - start, []
    for _ in range(3):
        start = time.process_time()
        values = np.asarray(batch(jax.random.key(0), draws))
        seconds.append(time.process_time() - start)
    return {"ms": 1e3 * min(seconds) / len(draws), "compile_s": compile_seconds, "values": values}


def measure(countries: int) -> dict[str, Any]:
    model = dsge.read_mod(MODEL, defines={"N": countries})
    random = np.random.default_rng(0)
    shocks = {name: 0.007 * random.normal(size=NUM_PERIODS) for name in model.shocks}
    paths = model.solve().simulate(shocks)
    data = np.column_stack([paths[name] for name in model.observed])
    data += 0.003 * random.normal(size=data.shape)
    # Dynare puts standard errors first.
    names = sorted(model.prior.names, key=lambda name: not name.startswith("stderr_"))
    theta = jax.jit(model.prior.sample_many)(jax.random.split(jax.random.key(0), NUM_DRAWS))
    draws = np.column_stack([theta[name] for name in names])

    def second_order(theta: dict) -> Any:
        solution = model.solve(2, theta=theta)
        return 2 * jnp.sum(solution.shift) + jnp.sum(solution.hessians)

    likelihood = model.problem(data, order=1, check=False).target
    row: dict[str, Any] = {"variables": len(model.variables), "states": len(model.states)}
    row["likelihood"] = timed(likelihood, names, draws)
    row["second_order"] = timed(second_order, names, draws)
    row["peak_mb"] = 1e3 * peak_gigabytes()

    lines = (" ".join(map(str, draw)) for draw in draws[:NUM_DYNARE_DRAWS])
    files = {"draws.txt": "\n".join(lines), "sample.m": data_script(model.observed, data)}
    files |= bundled_example(MODEL, "datafile=sample, plot_priors=0")
    dynare = run_dynare(MODEL, SCRIPT, {"N": countries}, files)
    for work in TARGETS:
        ours, theirs = row[work], dynare[work]
        # A speed is worth nothing unless the two computed the same thing.
        np.testing.assert_allclose(ours.pop("values")[:NUM_DYNARE_DRAWS], theirs["values"], 1e-4)
        ours.update(dynare_ms=theirs["ms"], speedup=theirs["ms"] / ours["ms"])
    return row | {"dynare": dynare["version"]}


def print_row(row: dict[str, Any]) -> None:
    for work, target in TARGETS.items():
        figures = row[work]
        met = figures["speedup"] >= target and figures["compile_s"] < 60
        print(
            f"{row['variables']:>9} {row['states']:>6}  {work:<12} {figures['ms']:>8.3f} "
            f"{figures['dynare_ms']:>9.2f} {figures['speedup']:>7.1f}x "
            f"{figures['compile_s']:>9.1f} {row['peak_mb']:>7.0f}  "
            f"{target}x {'met' if met else 'MISSED'}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--countries", type=int, nargs="+", default=[2, 4, 8, 12])
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out/dynare_scale.json"))
    args = parser.parse_args()
    args.out.parent.mkdir(parents=True, exist_ok=True)
    isolated.keep_to([-1])
    print("variables states  work          ours ms Dynare ms  speedup compile s peak MB  target")
    rows = []
    # A fresh process for each size, so that its memory and its compilation are its own.
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for countries in args.countries:
            rows.append(pool.submit(measure, countries).result())
            print_row(rows[-1])
    args.out.write_text(json.dumps({**environment(), "rows": rows}, indent=1) + "\n")


if __name__ == "__main__":
    main()
