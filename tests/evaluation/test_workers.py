"""Workers run the user's code and data as they are now."""

import importlib
import sys

import numpy as np
import pytest

import mtsmc
from benchmarks.problems import targets
from mtsmc.evaluation.batching import Limits
from mtsmc.evaluation.likelihood import likelihood_of
from mtsmc.evaluation.space import NO_KEY, space_of
from mtsmc.evaluation.workers import Workers

POINTS = np.arange(8.0).reshape(4, 2)


def in_workers(function):
    space = space_of(targets.normal().prior, True, Limits())
    return likelihood_of(mtsmc.external(function, workers=2), space, "target")(NO_KEY, POINTS)


def test_changes_to_a_module_and_to_those_it_imports_reach_the_workers(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "users_data.py").write_text("import numpy\nY = numpy.ones(2)")
    source = "import users_data\nSCALE = 1\ndef f(theta): return SCALE * theta['x'] @ users_data.Y"
    (tmp_path / "users_model.py").write_text(source)
    model = importlib.import_module("users_model")
    np.testing.assert_array_equal(in_workers(model.f), POINTS @ [1, 1])
    model.SCALE, model.users_data.Y[0] = 2, 5
    np.testing.assert_array_equal(in_workers(model.f), POINTS @ [10, 2])
    (tmp_path / "users_model.py").write_text(source + " - 1")
    np.testing.assert_array_equal(in_workers(importlib.reload(model).f), POINTS @ [5, 1] - 1)


def test_a_worker_claims_no_gpu_memory_in_advance(monkeypatch):
    monkeypatch.delenv(name := "XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    pool = Workers(lambda name: __import__("os").environ.get(name), 1)
    assert pool.map([name]) == ["false"]


def test_a_change_that_cannot_travel_is_refused(monkeypatch):
    monkeypatch.setattr(np, "euler_gamma", 3.0)
    with pytest.raises(ValueError, match="stale"):
        in_workers(lambda theta: np.euler_gamma * theta["x"].sum())
