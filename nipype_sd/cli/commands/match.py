"""``sdtool match``: match two surfaces of any shape by their spectra."""

import argparse
from pathlib import Path

from ... import defaults
from ..parsing import SURFACE_FORMATS, Parser, add_threads_option, dataclass_from_arguments

SUMMARY = "match two surfaces of any shape by their spectra, with no need of a sphere"
DESCRIPTION = (
    "Match two surfaces by their spectra, and write the moving mesh with each vertex at its place "
    "on the fixed surface. Warn of flipped triangles, and of a doubtful match. Each surface is one "
    "connected mesh of 100 vertices or more. It may be open or closed, and have any position, "
    "orientation and size. Each output's ending sets its format, such as .gii for GIFTI, and an "
    "unknown ending gives FreeSurfer's."
)


def add_arguments(parser: Parser) -> None:
    """Add the command's arguments, which are named as the fields of `MatchOptions` are."""
    parser.add_argument(
        "moving", metavar="MOVING_SURFACE", type=Path, help=f"surface to move, {SURFACE_FORMATS}"
    )
    parser.add_argument(
        "fixed", metavar="FIXED_SURFACE", type=Path, help=f"surface to match to, {SURFACE_FORMATS}"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="SURFACE",
        type=Path,
        required=True,
        help="file for the moving mesh, with each vertex at its place on the fixed surface "
        "(required)",
    )
    parser.add_argument(
        "--inverse",
        metavar="SURFACE",
        type=Path,
        help="file for the fixed mesh, with each vertex at its place on the moving surface "
        "(default: it is not written)",
    )
    parser.add_argument(
        "--mirror",
        action="store_true",
        help="match the moving surface's mirror image, as for a left and a right hemisphere "
        "(default: match it as it is)",
    )
    parser.add_argument(
        "--smoothness",
        metavar="FACTOR",
        type=float,
        help="factor on the match's smoothing, from 0.25 to 8: a higher one distorts less, and a "
        f"lower one fits more closely (default: {defaults.SMOOTHNESS:g})",
    )
    add_threads_option(parser)


def run(arguments: argparse.Namespace) -> None:
    """Match the two surfaces, and write the results."""
    from ...operations.match import MatchOptions, match_files  # slow to import

    match_files(dataclass_from_arguments(MatchOptions, arguments))
