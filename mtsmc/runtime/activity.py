"""What a run is busy with, and a thread that says so whenever nothing else has been said."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

import jax
from tqdm import tqdm

_PATIENCE, _TICK = 3.0, 0.25  # seconds

_activities: dict[object, str | Callable[[], str]] = {}


def is_watched() -> bool:
    """Whether the output goes to a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def is_shown(progress: bool | None) -> bool:
    return (is_watched() if progress is None else progress) and jax.process_index() == 0


@contextlib.contextmanager
def doing(words: str | Callable[[], str]) -> Iterator[None]:
    """Name an activity. A function is asked for the words each time, from another thread."""
    _activities[mark := object()] = words
    try:
        yield
    finally:
        del _activities[mark]


class Narrator:
    """There is one, since there is one output."""

    def __init__(self) -> None:
        self._bar: tqdm | None = None
        self._last, self._is_on = 0.0, threading.Lock()

    def say(self, line: str) -> None:
        self._last = time.monotonic()
        if (bar := self._bar) is None:
            print(line, file=sys.stderr, flush=True)
        else:
            bar.set_postfix_str(line)

    @contextlib.contextmanager
    def into(self, bar: tqdm) -> Iterator[None]:
        """The words go into this bar, in place of lines of their own. It is closed after."""
        self._bar = bar
        try:
            yield
        finally:
            self._bar = None
            bar.close()

    @contextlib.contextmanager
    def on(self, progress: bool | None) -> Iterator[None]:
        """Unless it is on already."""
        if not (is_shown(progress) and self._is_on.acquire(blocking=False)):
            yield
            return
        self._last, has_ended = time.monotonic(), threading.Event()
        thread = threading.Thread(target=self._narrate, args=(has_ended,), daemon=True)
        try:
            thread.start()
            yield
        finally:
            has_ended.set()
            self._is_on.release()
            thread.join()

    def _narrate(self, has_ended: threading.Event) -> None:
        started = time.monotonic()
        while not has_ended.wait(_TICK):
            if (now := time.monotonic()) - self._last >= _PATIENCE:
                each = (x if isinstance(x, str) else x() for x in list(_activities.values()))
                words = ", ".join(dict.fromkeys(each)) or "working"
                clock = f"[{tqdm.format_interval(now - started)}] " * (self._bar is None)
                self.say(clock + words)


NARRATOR = Narrator()
