"""What the two commands share: how options are spelt, and how a run ends."""

import argparse
import gc
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import __version__
from ..errors import InputError

if TYPE_CHECKING:
    from ..registration.settings import Settings

_MOST_PROBLEMS_SHOWN = 200


class Parser(argparse.ArgumentParser):
    """Long options take ``_`` as well as ``-``, and are never abbreviated.

    An abbreviation that works today would break when a similar option is added.
    """

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(allow_abbrev=False, **kwargs)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        def respell(word: str) -> str:
            option, equals, value = word.partition("=")
            return option.replace("_", "-") + equals + value if word.startswith("--") else word

        words = sys.argv[1:] if args is None else args
        return super().parse_known_args([respell(word) for word in words], namespace)

    def add_version(self) -> None:
        self.add_argument("--version", action="version", version=f"%(prog)s {__version__}")


def at_least(lowest: int) -> Callable[[str], int]:
    """An option's type: a whole number of ``lowest`` or more."""

    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < lowest:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {lowest} or more")
        return int(text)

    return whole_number


def hemisphere(text: str) -> str:
    """An option's type: L or R, also in FreeSurfer's spelling."""
    return {"lh": "L", "rh": "R", "l": "L", "r": "R"}.get(text, text)


def add_method_options(parser: Any) -> None:
    parser.add_argument(
        "--method",
        choices=["demons", "dartel", "spectral"],
        default="demons",
        help="default: demons. spectral needs no spheres",
    )
    parser.add_argument(
        "--smoothness",
        type=float,
        metavar="FACTOR",
        help="scales the warp's smoothing: above 1, less distortion; below 1, a closer fit",
    )
    parser.add_argument(
        "--features",
        type=_weighted,
        metavar="NAME[=WEIGHT]",
        nargs="+",
        action="extend",
        default=[],
        help="further per-vertex maps to register on, such as thickness=0.5; sulc counts 1. "
        "The names sulc, curv and shape scale the built-in features",
    )
    parser.add_argument("--mask", metavar="NAME", help="the vertices to use, such as cortex")
    parser.add_argument(
        "--exclude", metavar="NAME", help="vertices to leave out, in the subjects that have it"
    )


def _weighted(text: str) -> tuple[str, float]:
    name, given, weight = text.partition("=")
    try:
        return name, float(weight) if given else 1.0
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME or NAME=NUMBER") from None


def for_atlas(options: argparse.Namespace, atlas: str | None) -> argparse.Namespace:
    """The options, with the settings of the atlas's own subjects where the user gave none."""
    from ..io.atlas import atlas_settings

    settings = atlas_settings(atlas) if atlas else {}
    features = list((settings.get("weights", {}) | dict(options.features)).items())
    smoothness = settings.get("smoothness") if options.smoothness is None else options.smoothness
    return argparse.Namespace(**vars(options) | {"features": features, "smoothness": smoothness})


def file_names(options: argparse.Namespace) -> dict[str, Any]:
    """The names of the files that guide registration, as ``find_subjects`` takes them."""
    features = [name for name, weight in options.features if weight]
    return {"features": features, "mask": options.mask, "exclude": options.exclude}


def protect(output: Path, *inputs: Path | str | None) -> None:
    """Refuse an output file that cannot be written, or that is an input."""
    from ..io.atomic import check_writable

    check_writable(output.parent)
    if output.is_dir():
        raise InputError(f"{output}: is a folder. Give -o a file's name.")
    if output.resolve() in [Path(path).resolve() for path in inputs if path]:
        raise InputError(f"{output}: is one of the inputs. Give -o another name.")


def chosen_method(options: argparse.Namespace) -> "Settings":
    """The method, with those of its settings that the user gave."""
    from ..registration.method import METHODS

    method = METHODS[options.method]
    values = vars(options) | {"weights": dict(options.features)}
    given: dict[str, Any] = {field.name: values[field.name] for field in fields(method)}
    return method(**{name: value for name, value in given.items() if value is not None})


@contextmanager
def starting_up() -> Iterator[None]:
    """For imports and kernel loading, whose objects live for ever: collecting them is a waste."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


_interrupted = threading.Event()


def check_interrupt() -> None:
    """Act on a Ctrl-C that Nipype or traits caught and passed over."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


@contextmanager
def _interruptible() -> Iterator[None]:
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
        with _interruptible():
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
