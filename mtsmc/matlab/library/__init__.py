"""The built-in functions.

Each takes MATLAB's values, and returns one, a tuple of several, or None. One that has a keyword
`count` is told how many outputs are wanted, and one with `interpreter` is given that.
"""

import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

from mtsmc.matlab import padded, work
from mtsmc.matlab.caller import Caller
from mtsmc.matlab.errors import MatlabError, Refusal
from mtsmc.matlab.library import (
    arrays,
    containers,
    costs,
    files,
    lengths,
    mathematics,
    roots,
    statistics,
    strings,
    workspace,
)
from mtsmc.matlab.values import Handle, Value, is_traced

FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: function
    for module in (arrays, containers, files, mathematics, roots, statistics, strings, workspace)
    for name, function in module.FUNCTIONS.items()
}
# Projects often carry their own copy of a solver, which could not be differentiated.
NEVER_REPLACED = roots.FUNCTIONS.keys()
# These do more than give a value, or may call something that does.
ACTING = frozenset([*workspace.ACTING, *files.ACTING, *containers.CALLING])
_ELEMENTWISE = frozenset([*mathematics.ELEMENTWISE, "normcdf", "normpdf", "logncdf", "lognpdf"])
_TAKE_ANY_VALUE = frozenset(["assert", "deal", "feval", "fzero", "struct"])
# Their results differ from run to run, so they are never known.
CLOCKS = frozenset(
    ["clock", "cputime", "date", "datestr", "datetime", "etime", "now", "tic", "time", "toc"]
)
# These print, draw or pause. As statements they are passed over, with their arguments.
SILENT = frozenset(
    """area axes axis bar beep box clc clf close colorbar colormap contour csvwrite datetick dbstop
    diary disp display dlmwrite drawnow dyntable echo fclose fflush figure fill format fprintf grid
    hist histogram hold legend line loglog mesh mkdir more narginchk orient pause pkg plot plot3
    print printf puts rand randn rng saveas savefig scatter semilogx semilogy set set_dynare_seed
    sgtitle shg skipline stairs stem subplot suptitle surf text tic title toc warning who whos
    writematrix writetable xlabel xlim xline xlswrite xticklabels xticks ylabel ylim yline yticks
    zlabel
    """.split()  # noqa: SIM905
)


def call(interpreter: Caller, name: str, arguments: list[Value], count: int) -> list[Value]:
    function, offered = FUNCTIONS[name], {"interpreter": interpreter, "count": count}
    work.spend(costs.steps_of(name, arguments))
    if name == "find" and count < 2 and any(map(is_traced, arguments[:1])):
        function = lengths.find
    elif padded.is_among(arguments) and name not in _TAKE_ANY_VALUE:
        if name in _ELEMENTWISE or (name in ("max", "min") and len(arguments) == 2):
            return [_on_each(interpreter, name, *arguments)]
        if name in lengths.FUNCTIONS:
            function = lengths.FUNCTIONS[name]
        else:
            arguments = [padded.single(argument, interpreter.require) for argument in arguments]
    try:
        # MATLAB gives the mean of nothing as NaN too, but does not warn.
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            result = function(*arguments, **{key: offered[key] for key in _keywords(function)})
    except MatlabError:
        raise
    except OSError as error:
        raise Refusal(f"{name} cannot use this file: {error.strerror}.") from error
    except (TypeError, ValueError, LookupError, AttributeError, ArithmeticError) as error:
        if not arguments:  # such as `beta`, which is more often a variable
            raise Refusal(f"{name} has no value here.") from error
        raise Refusal(f"{name} is not supported with these arguments.") from error
    if isinstance(result, tuple) and not isinstance(result, Handle):
        return list(result)
    return [] if result is None else [result]


def _on_each(interpreter: Caller, name: str, *arguments: Value) -> Value:
    def function(*columns: Value) -> Value:
        return call(interpreter, name, list(columns), 1)[0]

    return padded.elementwise(function, arguments, interpreter.require)


@functools.cache
def _keywords(function: Callable[..., Any]) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name for p in parameters if p.kind == p.KEYWORD_ONLY} & {"interpreter", "count"}
