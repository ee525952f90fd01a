"""Keep Dynare's global structs, such as `M_` and `options_`, in step with the model."""

import math
from typing import Any

import numpy as np

from mtsmc.dsge.modfile import options
from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.scanner import Statement
from mtsmc.dsge.modfile.session import COVARIANCES, STRUCTS, model_struct
from mtsmc.matlab import values, work
from mtsmc.matlab.errors import MatlabError
from mtsmc.matlab.values import Deferred, Unknown, Value, column, resolved

# Only an estimation sets these fields of `oo_`, so those that were loaded stay true.
_ESTIMATES = ("posterior_mode", "posterior_mean", "posterior_median", "mle_mode")
_STEPS_A_STRUCT = 20  # to build or compare one, beside its names


class Structs:
    def __init__(self, workspace: dict[str, Value], contents: Contents) -> None:
        self._workspace, self._contents = workspace, contents
        self._scratch: dict[str, Value] = {}  # fields that the code added to `M_`
        self.publish()

    def publish(self) -> None:
        """Let `M_` and `oo_` say what the model is now. Few statements read them."""
        now, doubts = self._contents.snapshot(), set(self._contents.doubts)

        def model() -> Value:
            work.spend(_STEPS_A_STRUCT + len(now.kinds))
            certain = {k: v for k, v in now.known_parameters().items() if k not in doubts}
            return self._scratch | model_struct(now.path, now.kinds, certain)

        def levels(kind: str) -> Deferred:
            return Deferred(lambda: column(map(now.level, now.names(kind))))

        held = self._workspace["oo_"]
        results = {name: held[name] for name in _ESTIMATES if type(held) is dict and name in held}
        results |= {"exo_steady_state": levels("shock"), "steady_state": levels("variable")}
        if solved := now.solved_levels:
            results["dr"] = {"ys": Deferred(lambda: column(solved().values()))}
        self._workspace |= {"M_": Deferred(model), "oo_": results}
        self._seen = {name: self._workspace[name] for name in STRUCTS}

    def pass_on(self, here: Statement) -> list[str]:
        """Hand a statement's changes to the model. Returns the parameters that it has set."""
        contents, parameters = self._contents, []
        changed = [name for name in STRUCTS if self._workspace[name] is not self._seen[name]]
        for name in changed:
            work.spend(_STEPS_A_STRUCT + 2 * len(contents.kinds))
            old = resolved(self._seen[name])
            for field, value in _changes(old, self._workspace[name]):
                if name == "options_":
                    options.assign(field, _setting(value, here), here, contents)
                elif name == "M_":
                    parameters += self._change_model(field, value, old, here)
                elif name == "oo_":
                    self._change_results(field, value, here)
                else:
                    message = "This MATLAB changes the estimation, which is not supported."
                    contents.refuse_estimation(here.error(message))
        if changed:
            self.publish()
        return parameters

    def _change_model(self, field: str, value: Value, old: dict, here: Statement) -> list[str]:
        contents, top, changed = self._contents, field.partition(".")[0], []
        if field == "params" and values.is_numeric(value) and value.size == old["params"].size:
            pairs = zip(contents.names("parameter"), old["params"].flat, value.flat, strict=True)
            for name, before, after in pairs:
                if not np.array_equal(before, after, equal_nan=True):
                    error = here.error("This is not a real number.")
                    contents.set_parameter(name, error if math.isnan(after) else float(after))
                    changed.append(name)
        elif top in ("", *COVARIANCES, *old.keys() - {*self._scratch, "fname", "dname"}):
            reason = f" {value.error}" if isinstance(value, Unknown) else ""
            message = f"This MATLAB changes the model in a way that is not supported.{reason}"
            contents.doubt(here.error(message))
        else:
            self._scratch[top] = resolved(self._workspace["M_"]).get(top, values.EMPTY)
        return changed

    def _change_results(self, field: str, value: Value, here: Statement) -> None:
        contents, variables = self._contents, self._contents.names("variable")

        def unknown() -> dict[str, float]:
            raise MatlabError(here.place, "The steady state that this sets is not known.")

        if field == "exo_steady_state" and not self._are_means(value):
            contents.doubt(here.error("This MATLAB changes the model. Use initval."))
        elif field == "steady_state" and values.is_numeric(value):
            for name, level in zip(variables, value.flat, strict=False):
                contents.set_initial(name, float(level))
        elif field in ("", "steady_state"):
            contents.computed = dict.fromkeys(variables, unknown)
        if field in ("", "dr", "dr.ys"):
            contents.solved_levels = unknown

    def _are_means(self, value: Value) -> bool:
        """Whether these are the shocks' means already, as in the saved results of the model."""
        means = [self._contents.initial.get(name, 0.0) for name in self._contents.names("shock")]
        return values.is_numeric(value) and list(value.flat) == means


def _changes(old: Value, new: Value, path: str = "") -> list[tuple[str, Value]]:
    """The fields that differ, such as "particle.pruning", and their new values."""
    if new is old:
        return []
    if not isinstance(new, dict):
        return [(path, new)]
    old = old if isinstance(old, dict) else {}
    work.spend(len(new) / 2)
    fields = ((name, f"{path}.{name}".lstrip(".")) for name in old | new)
    return [change for name, at in fields for change in _changes(old.get(name), new.get(name), at)]


def _setting(value: Value, statement: Statement) -> Any:
    if values.is_text(value) and len(value) < 2:
        return values.text(value)
    if values.is_numeric(value) and value.size < 2:
        return values.number(value) if value.size else ""
    reason = str(value.error) if isinstance(value, Unknown) else "It is not one number or text."
    return statement.error(reason)
