"""``sdtool sphere``: map a closed surface onto the sphere."""

import argparse
from pathlib import Path

from ...startup import pause_garbage_collector
from ..numba_setup import start_numba_without_scipy
from ..parsing import SURFACE_FORMATS, Parser

SUMMARY = "map a closed surface onto the sphere"
DESCRIPTION = (
    "Map a white surface onto a sphere of radius 100 that has no folded triangle, and print the "
    "sphere's distortion. On request, also write the inflated surface and the sulcal depth. The "
    "sphere is not yet registered. Each output's ending sets its format, such as .gii for GIFTI, "
    "and an unknown ending gives FreeSurfer's."
)


def add_arguments(parser: Parser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "white",
        metavar="WHITE",
        type=Path,
        help=f"white surface, which must be closed and have no handles, {SURFACE_FORMATS}",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="SPHERE",
        type=Path,
        required=True,
        help="file for the sphere (required)",
    )
    parser.add_argument(
        "--inflated",
        metavar="FILE",
        type=Path,
        help="file for the inflated surface (default: it is not written)",
    )
    parser.add_argument(
        "--sulc",
        metavar="FILE",
        type=Path,
        help="file for the sulcal depth, which is positive in sulci (default: it is not written)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Make and write the sphere and any further files, and print a line on the sphere's quality."""
    output_paths = {"sphere": arguments.output}
    if arguments.inflated:
        output_paths["inflated"] = arguments.inflated
    if arguments.sulc:
        output_paths["sulc"] = arguments.sulc

    with pause_garbage_collector(in_command=True):
        start_numba_without_scipy()
        from ...operations.sphere import write_sphere_files  # slow to import

        shapes = write_sphere_files(arguments.white, output_paths)

    distortion, n_folded_triangles = shapes.quality
    print(f"distortion {distortion:.3f}, {n_folded_triangles} folded triangles")
