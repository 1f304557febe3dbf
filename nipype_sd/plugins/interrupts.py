"""Make sure that Ctrl-C stops a run.

Nipype and traits catch exceptions broadly, so they may swallow a KeyboardInterrupt or turn it
into another error. Within `interruptible`, the signal also sets a flag that outlasts that.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_interrupted = threading.Event()


def check_interrupt() -> None:
    """Raise KeyboardInterrupt if there was a Ctrl-C that Nipype or traits passed over."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """End the block with KeyboardInterrupt if Ctrl-C is pressed, whatever else it raises.

    If the caller has its own handler for the signal, or ignores it, that is left in place.
    """
    # Python lets only the main thread set a signal's handler.
    in_main_thread = threading.current_thread() is threading.main_thread()
    has_default_handler = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    replace_handler = in_main_thread and has_default_handler

    if replace_handler:
        signal.signal(signal.SIGINT, _record_and_interrupt)
    try:
        yield
    finally:
        if replace_handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if _interrupted.is_set():
            _interrupted.clear()
            raise KeyboardInterrupt


def _record_and_interrupt(signal_number: int, frame: FrameType | None) -> None:
    """Handle Ctrl-C as Python does, and also remember that it was pressed."""
    _interrupted.set()
    raise KeyboardInterrupt
