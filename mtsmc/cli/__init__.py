"""The `mtsmc` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from mtsmc import __version__
from mtsmc.cli import advice, compare, demo, estimate, solve, var
from mtsmc.dsge import SolutionError
from mtsmc.inference.checkpoint.file import CheckpointWarning
from mtsmc.results.diagnosis import SamplerError
from mtsmc.results.result import SamplerWarning
from mtsmc.runtime.activity import NARRATOR
from mtsmc.runtime.config import mend_cache, use_persistent_cache
from mtsmc.runtime.interrupts import interruptible

_COMMANDS = {"compare": compare, "demo": demo, "estimate": estimate, "solve": solve, "var": var}
# These have messages meant for the user. Anything else is a fault of ours, and keeps its traceback.
_EXPLAINED = (ValueError, OSError, MemoryError, ImportError, SamplerError, SolutionError)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    parser = argparse.ArgumentParser(prog="mtsmc", description="SMC with model tempering.")
    parser.add_argument("--version", action="version", version=f"mtsmc {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        module.add_arguments(
            commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        )
    args = parser.parse_args(arguments)
    args.translate = advice.translator(commands.choices[args.command], vars(args).values())
    args.command_line = ["mtsmc", *(sys.argv[1:] if arguments is None else arguments)]

    def show(message: object, *_: Any, **__: Any) -> None:
        if not mend_cache(message):
            print(f"Warning: {args.translate(message)}", file=sys.stderr)

    use_persistent_cache()
    try:
        narrated = NARRATOR.on(getattr(args, "progress", None))
        with interruptible(), warnings.catch_warnings(), narrated:
            warnings.simplefilter("ignore", SamplerWarning)  # The summary lists them.
            warnings.simplefilter("always", CheckpointWarning)
            warnings.showwarning = show
            _COMMANDS[args.command].run(args)
    except _EXPLAINED as error:
        print(f"mtsmc: error: {args.translate(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        without = " without --overwrite" if getattr(args, "overwrite", False) else ""
        resuming = f" Repeat the command{without} to resume." if "overwrite" in args else ""
        print(f"\nInterrupted.{resuming}", file=sys.stderr)
        return 130
    return 0
