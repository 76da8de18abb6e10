"""Making Ctrl-C stick: compiled library code can swallow the KeyboardInterrupt that it meets."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def insisting(progress: Callable[..., None]) -> Iterator[Callable[..., None]]:
    """`progress`, which also raises again any Ctrl-C that the job has carried on past."""
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not (ours and threading.current_thread() is threading.main_thread()):
        yield progress
        return
    pressed = False

    def interrupt(*_: Any) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def report(*how_far: Any) -> None:
        if pressed:
            raise KeyboardInterrupt
        progress(*how_far)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield report
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
