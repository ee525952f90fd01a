"""Processes that run a function as it is now, with its module's present code and data.

A worker that imported the user's module would get the file on disk, and not the values that a
notebook has since assigned. So the user's own modules travel by value. Installed libraries travel
by name, and every run starts new workers, so that nothing is left over from the last.
"""

import contextlib
import pickle
import site
import sys
import sysconfig
import weakref
from collections.abc import Callable, Iterable, Iterator
from types import ModuleType
from typing import Any

import cloudpickle
import jax

# JAX would otherwise claim three quarters of a GPU's memory in each worker.
_SHARING = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
# The workers already fill the cores.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_IDLE_SECONDS = 60
# Ours that workers need. By name, they would make each worker import JAX, which takes seconds.
_LIGHT = ("mtsmc.evaluation.rows", "mtsmc.runtime.signature")


class Workers:
    """`count` processes that apply `function`, for as long as this object lives."""

    def __init__(self, function: Callable[[Any], Any], count: int) -> None:
        import loky  # only here, so that the rest of the library runs without it

        # These two travel by value as well, so they meet in a module that every worker has.
        def load(payload: bytes) -> None:
            vars(sys)["_mtsmc_function"] = pickle.loads(payload)

        def apply(task: Any) -> Any:
            return vars(sys)["_mtsmc_function"](task)

        self._apply = apply
        precision = {"JAX_ENABLE_X64": str(int(jax.config.read("jax_enable_x64")))}
        self._pool = loky.ProcessPoolExecutor(
            count,
            timeout=_IDLE_SECONDS,
            initializer=load,
            initargs=(_pack(function),),
            env=_ONE_THREAD | _SHARING | precision,
        )
        weakref.finalize(self, self._pool.shutdown, wait=False)

    def map(self, tasks: Iterable[Any]) -> list[Any]:
        try:
            return list(self._pool.map(self._apply, tasks))
        except BaseException:
            self._pool.shutdown(kill_workers=True)
            raise


def _pack(function: Callable[..., Any]) -> bytes:
    light = [sys.modules[name] for name in _LIGHT]
    # A module may hold what cannot be pickled, such as a handle of compiled code.
    with contextlib.suppress(Exception), _by_value([*light, *_users_modules()]):
        return cloudpickle.dumps(function)
    with _by_value(light):
        return cloudpickle.dumps(function)


def _users_modules() -> Iterator[ModuleType]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    installed = (*folders, *site.getsitepackages(), site.getusersitepackages())
    for name, module in list(sys.modules.items()):
        known = vars(module) if isinstance(module, ModuleType) else {}
        file = known.get("__file__") or ""
        is_source = file.endswith(".py") and known.get("__name__") == name
        if is_source and not file.startswith(installed) and name.split(".")[0] != "mtsmc":
            yield module


@contextlib.contextmanager
def _by_value(modules: list[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as stack:
        for module in (module for module in modules if module.__name__ not in already):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
