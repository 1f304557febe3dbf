"""Running a command: showing its messages, and turning its errors into an exit status."""

import logging
import sys
from collections.abc import Callable

from ..errors import InputError
from ..plugins.interrupts import interruptible

_MAX_PROBLEMS_SHOWN = 200

_EXIT_SUCCESS = 0
_EXIT_FAILURE = 1
_EXIT_INTERRUPTED = 130  # as a shell reports an end by SIGINT: 128 plus the signal's number


class _ConsoleHandler(logging.StreamHandler):
    """A log handler that shows each message once, and puts the program's name before a warning."""

    def __init__(self, program: str) -> None:
        """Make a handler that writes to stderr for the command of this name."""
        super().__init__()
        self._program = program
        self._shown_messages: set[str] = set()

    def format(self, record: logging.LogRecord) -> str:
        """Return the line to show for a record."""
        if record.levelno >= logging.WARNING:
            return f"{self._program}: {record.getMessage()}"
        return record.getMessage()

    def emit(self, record: logging.LogRecord) -> None:
        """Show a record, unless the same message has been shown before."""
        message = record.getMessage()
        if message not in self._shown_messages:
            self._shown_messages.add(message)
            super().emit(record)


def run_command(program: str, work: Callable[[], None]) -> int:
    """Call `work` on behalf of the command named `program`, and return the exit status.

    What a user can put right ends in a message, not a traceback. Any other exception is a fault of
    ours, and is raised with the versions that a report of it needs.
    """
    logger = logging.getLogger("nipype_sd")
    handler = _ConsoleHandler(program)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with interruptible():
            work()
    except InputError as error:
        _print_error(program, _format_problems(str(error).splitlines()))
        return _EXIT_FAILURE
    except OSError as error:
        location = f"{error.filename}: " if error.filename else ""
        cause = error.strerror or error
        _print_error(program, f"{location}{cause}. Put that right and run again.")
        return _EXIT_FAILURE
    except MemoryError:
        _print_error(program, "Memory ran out. Give the job more.")
        return _EXIT_FAILURE
    except KeyboardInterrupt:
        resumes = "starts again" if program == "sdtool" else "carries on from here"
        print(f"{program}: interrupted. The same command {resumes}.", file=sys.stderr)
        return _EXIT_INTERRUPTED
    except Exception as error:
        from ..versions import describe_versions  # slow to import, and seldom needed

        error.add_note(f"{program}: this is a fault of ours. Please report it with the text above.")
        error.add_note(describe_versions())
        raise
    finally:
        logger.removeHandler(handler)
    return _EXIT_SUCCESS


def _print_error(program: str, message: str) -> None:
    """Print an error to stderr, in the form that argparse gives its own."""
    print(f"{program}: error: {message}", file=sys.stderr)


def _format_problems(problems: list[str]) -> str:
    """Return one problem as it is, and several as an indented list of bounded length."""
    if len(problems) == 1:
        return problems[0]

    lines = [f"{len(problems)} problems with the input:"]
    lines.extend(problems[:_MAX_PROBLEMS_SHOWN])
    if len(problems) > _MAX_PROBLEMS_SHOWN:
        lines.append(f"and {len(problems) - _MAX_PROBLEMS_SHOWN} more.")
    return "\n  ".join(lines)
