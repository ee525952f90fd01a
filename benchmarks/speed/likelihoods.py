"""The speed of one likelihood, beside textbook JAX and two packages.

Each section takes `quick` and returns rows of results. Times are for one likelihood in a batch,
without compilation. To include `particles`, which needs NumPy 1, set `PARTICLES_PYTHON` to the
interpreter of an environment that has it.
"""

import importlib.util
import json
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.harness.measuring import (
    InSampler,
    Row,
    Thetas,
    Timing,
    first,
    peak_gigabytes,
    repeated,
    row,
    under_vmap,
)
from benchmarks.peers import textbook
from benchmarks.problems import reference
from benchmarks.speed import filter_ideas
from mtsmc import models
from mtsmc.data import read

RBC_DATA = reference.FOLDER / "rbc_nonlinear.csv"
RBC_ANSWERS = reference.VALUES[RBC_DATA.name]["target"]
LARGEST_SD = 0.85
MOST_GIGABYTES = 2.0


def bootstrap(quick: bool) -> list[Row]:
    """The same algorithm, tuned and not: 2,000 particles, at 1,000 θ around the posterior."""
    count = 96 if quick else 1000
    thetas = reference.near(RBC_ANSWERS, count)
    # A process of its own, so that its peak memory is that of this work alone.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        ours, gigabytes = pool.submit(_tuned_bootstrap, thetas).result()
    likelihood = textbook.rbc_likelihood(RBC_DATA)
    # The peer runs in chunks, so a share of them gives its time.
    peer = under_vmap(likelihood, first(thetas, count // 3), (8,) if quick else (1, 8, 32))
    result = row(
        f"RBC bootstrap likelihood, 2,000 particles, {count:,} θ",
        f"{1e3 * ours.seconds:.3g} ms, {gigabytes:.2f} GB",
        f"textbook JAX: {1e3 * peer.seconds:.3g} ms",
        peer.seconds / ours.seconds,
        5,
        ours_measured=ours.times(),
        beside_measured=peer.times(),
        peak_gigabytes=gigabytes,
        cpu_time_ratio=peer.cpu_seconds / ours.cpu_seconds,
    )
    return [result | {"met": result["met"] and gigabytes < MOST_GIGABYTES}]


def second_order(quick: bool) -> list[Row]:
    """Time to a standard deviation of 0.85 at the true θ.

    The peers run 2,000 particles, which is about what they need. Their variance falls like one
    over that number, so their times are scaled to 0.85 exactly. Ours is the smallest size that
    is quiet enough, and is not scaled.
    """
    truth = _rbc_truth()
    timings = {}
    for size in (1, 8):
        prior, target, _ = models.rbc(RBC_DATA, num_particles=size)
        timings[size] = InSampler(prior, target, truth).time(repeated(truth, 1024))
    size = next((size for size, timing in timings.items() if timing.sd <= LARGEST_SD), 8)
    ours, count = timings[size], 48 if quick else 240
    thetas = repeated(truth, count)
    peers = {
        "textbook JAX": under_vmap(
            textbook.rbc_likelihood(RBC_DATA), thetas, (8,) if quick else (1, 8)
        ),
        "particles": _particles(count // 3),
        "cuthbert": _cuthbert(repeated(truth, count // 3)),
    }
    rows = []
    for name, peer in peers.items():
        if peer is None:
            print(f"Skipping {name}, which is not installed.", file=sys.stderr)
            continue
        seconds = peer.cost / LARGEST_SD**2
        result = row(
            f"RBC second-order likelihood, sd ≤ {LARGEST_SD}",
            f"guided, size {size}: {ours}",
            f"{name}: {peer}",
            seconds / ours.seconds,
            100 if name == "textbook JAX" else None,
            ours_measured=ours.summary(),
            ours_at_default_size=timings[8].summary(),
            beside_measured=peer.summary(),
            ratio_at_default_size=seconds / timings[8].seconds,
            cpu_time_ratio=seconds / peer.seconds * peer.cpu_seconds / ours.cpu_seconds,
            exact=RBC_ANSWERS["loglik_at_truth"],
        )
        rows.append(result | {"met": result["met"] and ours.sd <= LARGEST_SD})
    return rows


def volatility(quick: bool) -> list[Row]:
    """Variance × time of the VAR's likelihood, at the truth of each of the paper's DGPs."""
    rows = []
    for number in (1,) if quick else (1, 2, 3):
        data, truth = _var_case(number)
        prior, target, _ = models.var_sv(data)
        ours = InSampler(prior, target, truth).time(repeated(truth, 2048))
        widths = (32,) if quick else (4, 64)
        peer = under_vmap(textbook.var_sv_likelihood(data), repeated(truth, 512), widths)
        rows.append(
            row(
                f"VAR-SV likelihood, variance × time, DGP {number}",
                str(ours),
                f"textbook JAX, 100 joint particles: {peer}",
                peer.cost / ours.cost,
                20,
                ours_measured=ours.summary(),
                beside_measured=peer.summary(),
                time_ratio=peer.seconds / ours.seconds,
            )
        )
    return rows


def likelihood_ideas(quick: bool) -> list[Row]:
    """What each idea gains over the filter without it."""
    data, truth = _var_case(3)
    ladders = [
        ("RBC", filter_ideas.rbc_ladder(RBC_DATA), models.rbc_model().prior, _rbc_truth()),
        ("VAR-SV", filter_ideas.var_ladder(data), models.var_sv(data).prior, truth),
    ]
    return [result for ladder in ladders for result in filter_ideas.climb(*ladder, quick)]


SECTIONS = (bootstrap, second_order, volatility, likelihood_ideas)


def _rbc_truth() -> Thetas:
    model = models.rbc_model()
    return {name: model.parameters[name][None] for name in model.prior}


def _var_case(number: int) -> tuple[Path, Thetas]:
    truth = {name: value[None] for name, value in models.var_sv_dgp(number).items()}
    return reference.FOLDER / f"var_dgp{number}.csv", truth


def _tuned_bootstrap(thetas: Thetas) -> tuple[Timing, float]:
    prior, target, _ = models.rbc(RBC_DATA, "bootstrap")
    return InSampler(prior, target, thetas).time(thetas, 1), peak_gigabytes()


def _particles(count: int) -> Timing | None:
    if (python := os.environ.get("PARTICLES_PYTHON")) is None:
        return None
    model = textbook.rbc_state_space({})._asdict()
    task = {
        "model": {name: np.asarray(array).tolist() for name, array in model.items()},
        "observations": read(RBC_DATA, textbook.OBSERVED).values.tolist(),
        "num_particles": 2000,
        "count": count,
    }
    command = [python, str(Path(__file__).parents[1] / "peers" / "particles_filter.py")]
    runs = json.loads(subprocess.check_output(command, input=json.dumps(task), text=True))
    timings = (Timing(**run | {"values": np.array(run["values"])}) for run in runs)
    return min(timings, key=lambda timing: timing.cost)


def _cuthbert(thetas: Thetas) -> Timing | None:
    if importlib.util.find_spec("cuthbert") is None:
        return None
    from benchmarks.peers.cuthbert_filter import RESAMPLERS, rbc_likelihood

    timings = (
        under_vmap(rbc_likelihood(RBC_DATA, 2000, name), thetas, (1,))._replace(setting=name)
        for name in RESAMPLERS
    )
    return min(timings, key=lambda timing: timing.cost)
