"""Ctrl-C that is never lost."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_interrupted = threading.Event()


def check_interrupt() -> None:
    """Act on a Ctrl-C that Nipype or traits caught and passed over."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    def stop(*_: Any) -> None:
        _interrupted.set()
        raise KeyboardInterrupt

    ours = threading.current_thread() is threading.main_thread()
    ours &= signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if _interrupted.is_set():  # whatever error it was turned into
            _interrupted.clear()
            raise KeyboardInterrupt
