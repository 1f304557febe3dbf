"""``sdtool resample``: move maps, labels or a surface from one mesh to another."""

import argparse
from pathlib import Path

from ... import defaults
from ...operations.method_options import normalise_hemi
from ...startup import pause_garbage_collector
from ..numba_setup import start_numba_without_scipy
from ..parsing import Parser

SUMMARY = "move maps, labels or a surface from one registered sphere's mesh to another's"
DESCRIPTION = (
    "Move maps, labels or a surface from the mesh of sphere A to the mesh of sphere B. The two "
    "spheres must be registered to each other; swap them to go the other way. Between fsaverage "
    "and fsLR the mapping is applied for you, also for a sphere whose sidecar, header or name says "
    "its space, as lh.sphere.reg does. Spheres in two other spaces are refused, and an "
    "unregistered one gets a warning. For a CIFTI file, name one hemisphere's files, and the "
    "other's are found beside them."
)

_STANDARD_MESHES = "fsaverage5, fsaverage6, fsaverage or fsLR"


def add_arguments(parser: Parser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "source",
        metavar="FILE",
        type=Path,
        help="maps or labels to resample, in FreeSurfer's formats, MGH, GIFTI or CIFTI; or a "
        "surface",
    )
    parser.add_argument(
        "--from-sphere",
        metavar="A",
        required=True,
        help=f"registered sphere of the mesh that FILE is on: a file, or {_STANDARD_MESHES} "
        "(required)",
    )
    parser.add_argument(
        "--to-sphere",
        metavar="B",
        required=True,
        help=f"registered sphere of the mesh to resample onto: a file, or {_STANDARD_MESHES} "
        "(required)",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        type=Path,
        required=True,
        help="file for the result; its ending sets the format, such as .gii, .mgh, .annot or "
        ".dscalar.nii, and an unknown ending gives FreeSurfer's (required)",
    )
    parser.add_argument(
        "--interpolation",
        choices=defaults.INTERPOLATIONS,
        default=defaults.INTERPOLATIONS[0],
        help="how to resample. barycentric interpolates within the enclosing triangle; area "
        "averages every source vertex by its area, which suits a coarser new mesh "
        f"(default: {defaults.INTERPOLATIONS[0]})",
    )
    parser.add_argument(
        "--area-surface",
        metavar="SURFACE",
        type=Path,
        help="with --interpolation area, an anatomical surface on FILE's mesh to take the "
        "vertices' areas from (default: take them from sphere A)",
    )
    parser.add_argument(
        "--hemi",
        type=normalise_hemi,
        choices=defaults.HEMIS,
        help="hemisphere of the output: give it where no file says which, to take one hemisphere "
        "from a CIFTI file, or to cross to the other hemisphere (default: as the files say)",
    )
    parser.add_argument(
        "--kind",
        choices=defaults.VALUE_KINDS,
        help="what FILE's values are: a map is averaged, labels are voted on, and an amount such "
        "as area keeps its total (default: as the file and its name say)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Resample the file, unless the output would overwrite one of the inputs."""
    with pause_garbage_collector(in_command=True):
        start_numba_without_scipy()
        # These are slow to import.
        from ...io.atomic import check_output_file
        from ...operations.resample.files import resample_file

        check_output_file(
            arguments.output,
            arguments.source,
            arguments.from_sphere,
            arguments.to_sphere,
            arguments.area_surface,
        )
        resample_file(
            arguments.source,
            arguments.from_sphere,
            arguments.to_sphere,
            arguments.output,
            interpolation=arguments.interpolation,
            area_surface=arguments.area_surface,
            hemi=arguments.hemi,
            kind=arguments.kind,
        )
