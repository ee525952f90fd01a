"""Keep Ctrl-C from being lost.

Python ignores an exception in a finaliser or in a callback of the garbage collector. JAX has such
a callback, so an interrupt that arrives during a collection would only print a message.
"""

import _thread
import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import Any

# Raised again at once, it would land in the hook, where it is ignored too.
_DELAY = 0.01


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Raise again any `KeyboardInterrupt` that Python ignores. Only the main thread gets them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = sys.unraisablehook

    def hook(ignored: Any) -> None:
        if ignored.exc_type is KeyboardInterrupt:
            threading.Timer(_DELAY, _thread.interrupt_main).start()
        else:
            usual(ignored)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual
