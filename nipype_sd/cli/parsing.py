"""Parsing arguments: the parser, the types of values, and the options that commands share."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from .. import __version__, defaults
from ..errors import InputError
from ..operations.method_options import check_surface_method, parse_feature

SURFACE_FORMATS = "in FreeSurfer's format, GIFTI, PLY, OBJ, STL, OFF or VTK"
"""The formats that a surface is read from, as a phrase for an argument's help."""

T = TypeVar("T")


class Parser(argparse.ArgumentParser):
    """A parser whose long options take ``_`` as well as ``-``, and are never abbreviated.

    An abbreviation that works today would break when a similar option is added.
    """

    intermixed = False
    """Whether options may stand between positional arguments that can be left out."""

    def __init__(self, **kwargs: Any) -> None:
        """Make a parser from the keywords that `argparse.ArgumentParser` takes."""
        super().__init__(allow_abbrev=False, **kwargs)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Parse as argparse does, once each long option is spelt with hyphens."""
        if args is None:
            args = sys.argv[1:]
        words = [_spell_with_hyphens(word) for word in args]
        if not self.intermixed:
            return super().parse_known_args(words, namespace)

        # Intermixed parsing calls this method in turn, and must then get the plain kind.
        self.intermixed = False
        try:
            return self.parse_known_intermixed_args(words, namespace)
        finally:
            self.intermixed = True


def _spell_with_hyphens(word: str) -> str:
    """Return ``--work_dir=a_b`` as ``--work-dir=a_b``, and any word but a long option as it is."""
    if not word.startswith("--"):
        return word
    flag, equals_sign, value = word.partition("=")
    return flag.replace("_", "-") + equals_sign + value


def whole_number_type(minimum: int) -> Callable[[str], int]:
    """Return an argparse ``type`` for a whole number of `minimum` or more."""

    def whole_number(text: str) -> int:
        """Return the number that the text spells."""
        if not text.isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {minimum} or more")
        return int(text)

    return whole_number


def as_argument_type(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Return an argparse ``type`` that calls `parse`, and shows the message of its InputError."""

    def parse_argument(text: str) -> T:
        """Return the value that the text stands for."""
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parse_argument


def dataclass_from_arguments(dataclass_type: type[T], arguments: argparse.Namespace) -> T:
    """Make a dataclass from the parsed arguments that have its fields' names.

    An option that was left out is None, and its field keeps the dataclass's own default.
    """
    values = {}
    for field in fields(dataclass_type):  # type: ignore[arg-type]
        value = getattr(arguments, field.name, None)
        if value is not None:
            values[field.name] = value
    return dataclass_type(**values)


def add_version_option(parser: argparse.ArgumentParser) -> None:
    """Add ``--version``."""
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")


def add_threads_option(parser: argparse.ArgumentParser) -> None:
    """Add ``--threads``."""
    parser.add_argument(
        "--threads",
        metavar="N",
        type=whole_number_type(1),
        default=defaults.THREADS,
        help=f"number of threads to use, 1 or more (default: {defaults.THREADS})",
    )


def add_method_options(
    group: argparse._ArgumentGroup, *, mask_note: str = "", with_volumes: bool = False
) -> None:
    """Add the options that steer a surface registration, which are the fields of `MethodOptions`.

    `mask_note` is put into the help of the two masks, before their default. With `with_volumes`,
    the method may be the one for volumes.
    """
    volume_method_note = ""
    volume_smoothness_note = ""
    if with_volumes:
        volume_method_note = f"; or {defaults.VOLUME_METHOD}, Geometric Demons on the volumes"
        volume_smoothness_note = " (for volumes, from 0.5)"

    group.add_argument(
        "--method",
        choices=defaults.STUDY_METHODS if with_volumes else defaults.METHODS,
        type=str if with_volumes else as_argument_type(check_surface_method),
        help="registration method: Spherical Demons, DARTEL on the sphere, or spectral matching, "
        f"which matches the white surfaces themselves{volume_method_note} "
        f"(default: {defaults.METHODS[0]})",
    )
    group.add_argument(
        "--smoothness",
        type=float,
        metavar="FACTOR",
        help=f"factor on the warp's smoothing, from 0.25 to 8{volume_smoothness_note}: a higher "
        "one distorts less, and a lower one fits the cortical folding more closely (default: the "
        f"one that the atlas was built with, or else {defaults.SMOOTHNESS:g})",
    )
    group.add_argument(
        "--features",
        type=as_argument_type(parse_feature),
        metavar="NAME[=WEIGHT]",
        nargs="+",
        action="extend",
        help="further per-vertex maps to register on, such as thickness=0.5. A weight is 0 or "
        "more, and is 1, as sulcal depth's is, if left out. The names sulc, curv and shape scale "
        "the built-in features (default: those that the atlas was built with, or else none)",
    )
    group.add_argument(
        "--mask",
        metavar="NAME",
        help="name of the mask of the vertices to use, which every subject must have, such as "
        f"cortex for ?h.cortex.label{mask_note} (default: all vertices are used)",
    )
    group.add_argument(
        "--exclude",
        metavar="NAME",
        help="name of a mask of vertices to leave out, such as a lesion's, in the subjects that "
        f"have such a file{mask_note} (default: none are left out)",
    )
