"""What the two commands share: how options are spelt, and how a run ends."""

import argparse
import logging
import sys
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from .. import __version__
from ..defaults import METHODS, THREADS
from ..errors import InputError
from ..operations.guidance import parse_feature
from ..plugins.interrupts import interruptible

_MOST_PROBLEMS_SHOWN = 200

T = TypeVar("T")


class Parser(argparse.ArgumentParser):
    """Long options take ``_`` as well as ``-``, and are never abbreviated.

    An abbreviation that works today would break when a similar option is added.
    """

    intermixed = False
    """True to let options stand between positional arguments that may be left out."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        def respell(word: str) -> str:
            option, equals, value = word.partition("=")
            return option.replace("_", "-") + equals + value if word.startswith("--") else word

        words = [respell(word) for word in (sys.argv[1:] if args is None else args)]
        if not self.intermixed:
            return super().parse_known_args(words, namespace)
        self.intermixed = False  # it calls this method in turn
        try:
            return self.parse_known_intermixed_args(words, namespace)
        finally:
            self.intermixed = True

    def add_version(self) -> None:
        self.add_argument("--version", action="version", version=f"%(prog)s {__version__}")


def at_least(lowest: int) -> Callable[[str], int]:
    """An option's type: a whole number of ``lowest`` or more."""

    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < lowest:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {lowest} or more")
        return int(text)

    return whole_number


def add_method_options(parser: Any) -> None:
    parser.add_argument(
        "--method",
        choices=METHODS,
        help=f"default: {METHODS[0]}. spectral needs no spheres",
    )
    parser.add_argument(
        "--smoothness",
        type=float,
        metavar="FACTOR",
        help="scales the warp's smoothing: above 1, less distortion; below 1, a closer fit",
    )
    parser.add_argument(
        "--features",
        type=parsed_by(parse_feature),
        metavar="NAME[=WEIGHT]",
        nargs="+",
        action="extend",
        help="further per-vertex maps to register on, such as thickness=0.5; sulc counts 1. "
        "The names sulc, curv and shape scale the built-in features",
    )
    parser.add_argument("--mask", metavar="NAME", help="the vertices to use, such as cortex")
    parser.add_argument(
        "--exclude", metavar="NAME", help="vertices to leave out, in the subjects that have it"
    )


def parsed_by(parse: Callable[[str], T]) -> Callable[[str], T]:
    """An option's type, from a function that raises InputError."""

    def parsed(text: str) -> T:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parsed


def add_threads(parser: argparse.ArgumentParser) -> None:
    help = f"default: {THREADS}"
    parser.add_argument("--threads", metavar="N", type=at_least(1), default=THREADS, help=help)


def given(kind: type[T], options: argparse.Namespace) -> T:
    """A dataclass from the options of its fields' names. Those left out take its own defaults."""
    values = {field.name: getattr(options, field.name, None) for field in fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in values.items() if value is not None})


class _Messages(logging.StreamHandler):
    """Shows each message once, and a warning after the program's name."""

    def __init__(self, program: str) -> None:
        super().__init__()
        self._program, self._shown = program, set[str]()

    def format(self, record: logging.LogRecord) -> str:
        return f"{self._program}: " * (record.levelno >= logging.WARNING) + record.getMessage()

    def emit(self, record: logging.LogRecord) -> None:
        if record.getMessage() not in self._shown:
            self._shown.add(record.getMessage())
            super().emit(record)


def run(program: str, job: Callable[[], None]) -> int:
    """Do a job, and return its exit status. Bad input ends in a message, not a traceback."""
    logger, handler = logging.getLogger("nipype_sd"), _Messages(program)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with interruptible():
            job()
    except InputError as error:
        print(f"{program}: error: {_listed(str(error).splitlines())}", file=sys.stderr)
        return 1
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        cause = error.strerror or error
        print(f"{program}: error: {where}{cause}. Put that right and run again.", file=sys.stderr)
        return 1
    except MemoryError:
        print(f"{program}: error: Memory ran out. Give the job more.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"{program}: interrupted. The same command carries on from here.", file=sys.stderr)
        return 130
    except Exception as error:
        from ..versions import describe_versions  # slow to import, and seldom needed

        error.add_note(f"{program}: this is a fault of ours. Please report it with the text above.")
        error.add_note(describe_versions())
        raise
    finally:
        logger.removeHandler(handler)
    return 0


def _listed(problems: list[str]) -> str:
    if len(problems) == 1:
        return problems[0]
    lines = [f"{len(problems)} problems with the input:", *problems[:_MOST_PROBLEMS_SHOWN]]
    if len(problems) > _MOST_PROBLEMS_SHOWN:
        lines.append(f"and {len(problems) - _MOST_PROBLEMS_SHOWN} more.")
    return "\n  ".join(lines)
