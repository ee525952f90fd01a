"""The files' likelihoods around their modes: their values beside Dynare's, and their speed."""

import dataclasses
import json
import re

import numpy as np

import mtsmc
from benchmarks.dynare.octave import data_script, run_dynare
from benchmarks.harness import measuring, reporting
from benchmarks.published.estimations import JQ, SW, Files, Rows, read
from mtsmc import dsge
from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.space import space_of
from mtsmc.numerics.keys import as_key

_COMPARED, _TIMED = 5, 2048
# Dynare's filter is kept from switching to its steady state, which is an approximation.
_SCRIPT = """
  draws = jsondecode(fileread('draws.json'));
  pkg load io
  options_.plot_priors = 0;
  if exist('as_read.m', 'file'), options_.datafile = 'as_read'; end
  [set, set_info, ~, ~, M, options, oo, e, b, bounds] = ...
    dynare_estimation_init({}, M_.fname, [], M_, options_, oo_, estim_params_, bayestopt_);
  options.riccati_tol = 0;
  names = b.name;
  for i = 1:e.nvx + e.nvn, names{i} = ['stderr_' names{i}]; end
  for i = 1:numel(draws.(names{1}))
    x = cellfun(@(name) draws.(name)(i), names);
    start = cputime;
    cost = dsge_likelihood(x, set, set_info, options, M, e, b, bounds, oo);
    out.ms(i) = 1000*(cputime - start);
    out.values(i) = -cost - priordens(x, b.pshape, b.p6, b.p7, b.p3, b.p4);
  end
"""
# Tables and figures, which need results that are not computed here.
_SHOWS = re.compile(
    r"^(verbatim;|while ).*?^end;?|^(fprintf|figure|plot|\[f,xi\])[^\n]*", re.M | re.S
)


def beside_dynare(files: Files, quick: bool) -> Rows:
    rows = []
    for name, path in files.items():
        prior, target, _ = (model := read(path)).problem(check=False)
        thetas = _near_a_mode(model, 256 if quick else _TIMED)
        ours = measuring.InSampler(prior, target, thetas).time(thetas)
        kept = np.flatnonzero(np.isfinite(ours.values))[:_COMPARED]
        draws = json.dumps({name: values[kept].tolist() for name, values in thetas.items()})
        texts = {"draws.json": draws, path.name: _SHOWS.sub("", path.read_text("latin-1"))}
        if any(path.parent.glob("*.xls")):  # Octave cannot read those.
            texts["as_read.m"] = data_script(model.observed, target.sample.data.values)
        theirs = run_dynare(path, _SCRIPT, files=texts)
        gap = np.abs(ours.values[kept] - theirs["values"]).max()
        text = (
            f"off by {gap:.0e}; {1e3 * ours.cpu_seconds:.2f} ms of CPU, and "
            f"{min(theirs['ms']):.0f} ms in Dynare {theirs['version']} on Octave"
        )
        rows.append(reporting.check(name, text, "off by under 1e-3", gap < 1e-3))
    return rows


def speeds(files: Files, quick: bool) -> Rows:
    def milliseconds(model: dsge.Model, thetas: measuring.Thetas) -> float:
        prior, target, _ = model.problem(check=False)
        return 1e3 * measuring.InSampler(prior, target, thetas).time(thetas).cpu_seconds

    plain, diffuse, wide = read(files[SW]), read(files[JQ]), read(files[JQ])
    wide.estimation = dataclasses.replace(wide.estimation, diffuse_filter=False, lik_init=2)
    own, thetas = milliseconds(plain, _near_a_mode(plain, _TIMED)), _near_a_mode(diffuse, _TIMED)
    slow, fast = milliseconds(diffuse, thetas), milliseconds(wide, thetas)
    text = f"{slow:.2f} ms of CPU, and {fast:.2f} ms with lik_init=2"
    return [
        reporting.check(
            "Smets-Wouters, a likelihood", f"{own:.2f} ms of CPU", "0.5 ms", own <= 0.5
        ),
        reporting.check("Jermann-Quadrini, diffuse", text, "1.5 times", slow <= 1.5 * fast),
    ]


def _near_a_mode(model: dsge.Model, count: int) -> measuring.Thetas:
    """The file's mode or else one that is found, with noise in the sampler's coordinates."""
    prior, target, _ = model.problem(check=False)
    mode, rng = target.guess or mtsmc.find_mode(0, prior, target).theta, np.random.default_rng(0)
    space = space_of(prior, True, Limits())
    centre = np.asarray(space.encode({name: np.array([x]) for name, x in mode.items()}))
    noise = (
        0.02 * np.std(space.draw(as_key(0), 1000), axis=0) * rng.normal(size=(count, space.size))
    )
    return space.decode(centre + noise)[0]


SECTIONS = (beside_dynare, speeds)
