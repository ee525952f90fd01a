"""The paper's three illustrations, with its tuning and its bootstrap filter.

Every run is stored as it ends, so repeating the command goes on where it stopped.
"""

import argparse
import json
import warnings
from pathlib import Path

import matplotlib

import mtsmc
from benchmarks.harness.reporting import environment
from benchmarks.paper import figures, normal, report, state_space
from benchmarks.paper.plan import SIZES, Store

parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
parser.add_argument("--size", choices=list(SIZES), default="default")
parser.add_argument("--out", type=Path, help="default: benchmarks/out/paper-SIZE")
args = parser.parse_args()
size, out = SIZES[args.size], args.out or Path(f"benchmarks/out/paper-{args.size}")
store = Store(out / "runs", {"size": list(size), **environment()})
matplotlib.use("agg")
warnings.simplefilter("ignore", mtsmc.SamplerWarning)  # The paper's tuning earns a few.

pairs = normal.experiment(size, store)
normal.draw(pairs, out)
vars_ = {dgp: state_space.var_experiment(dgp, size, store) for dgp in (1, 2, 3)}
figures.draw_var(vars_, out)
rbc = state_space.rbc_experiment(size, store)
mild = state_space.mild_rbc_experiment(size, store)
figures.draw_rbc([mild, *rbc], out)

rows = report.beside_the_paper(pairs, vars_, rbc, mild)
(out / "summary.json").write_text(json.dumps({**store.setting, "figures": rows}, indent=1))
print(report.as_markdown(rows), f"\nFigures and JSON are in {out}.", sep="\n")
