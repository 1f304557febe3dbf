"""Make sure that Ctrl-C stops a run.

Nipype and traits catch exceptions broadly, so they may swallow a KeyboardInterrupt or turn it
into another error. Within `interruptible`, the signal also sets a flag that outlasts that.
"""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any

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

    earlier_hook = sys.unraisablehook
    if replace_handler:
        signal.signal(signal.SIGINT, partial(_record_and_interrupt, os.getpid()))
        sys.unraisablehook = partial(_report_unless_interrupt, earlier_hook)
    try:
        yield
    finally:
        if replace_handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            sys.unraisablehook = earlier_hook
        if _interrupted.is_set():
            _interrupted.clear()
            raise KeyboardInterrupt


def _record_and_interrupt(main_pid: int, signal_number: int, frame: FrameType | None) -> None:
    """Handle Ctrl-C as Python does, and also remember that it was pressed."""
    if os.getpid() != main_pid:
        # A worker that has just been forked has this handler still. It ends as it later would.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    _interrupted.set()
    raise KeyboardInterrupt


def _report_unless_interrupt(report: Callable[[Any], object], unraisable: Any) -> None:
    """Print no traceback for a Ctrl-C that came where Python cannot raise it, as during a fork.

    The flag is set, so the run still stops.
    """
    if not issubclass(unraisable.exc_type, KeyboardInterrupt):
        report(unraisable)
