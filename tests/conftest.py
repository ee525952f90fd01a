import importlib.metadata
import os
import tempfile

import pytest

# The tests and their subprocesses compile the same programs again and again.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="mtsmc-tests-", ignore_cleanup_errors=True)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.02"
os.environ["MPLBACKEND"] = "agg"

# Most programs here run once. The library's own keep the options that they have for users.
_QUICK = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
if importlib.metadata.version("jaxlib").startswith("0.10."):  # An unknown flag ends the process.
    _QUICK += " --xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
os.environ.setdefault("XLA_FLAGS", _QUICK)


def pytest_addoption(parser):
    parser.addoption("--as-on-gpu", action="store_true", help="force an accelerator's code paths")


def pytest_runtest_setup(item):
    if item.config.getoption("--as-on-gpu") and item.get_closest_marker("cpu_forms"):
        pytest.skip("It counts the steps of a CPU's search.")


@pytest.fixture(scope="session", autouse=True)
def forms(request):
    from mtsmc.numerics.platforms import ACCELERATOR, forms_for

    with forms_for(ACCELERATOR if request.config.getoption("--as-on-gpu") else None):
        yield


@pytest.fixture(scope="session")
def result():
    """Model tempering on the two-parameter normal problem."""
    import mtsmc
    from benchmarks.problems.targets import normal

    known = normal()
    return mtsmc.sample(0, known.prior, known.target, approx=known.approx, psi=1.0)


@pytest.fixture
def policy(monkeypatch):
    """A function that changes numbers of the frozen policy, for one test."""
    from mtsmc.policy import POLICY

    def change(**numbers):
        for name, value in numbers.items():
            assert name in vars(POLICY)
            monkeypatch.setitem(vars(POLICY), name, value)

    return change
