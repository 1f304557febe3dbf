"""``sdtool register``: register one hemisphere to another subject's, or to an atlas."""

import argparse
from pathlib import Path

from ... import defaults
from ...operations.method_options import normalise_hemi
from ...startup import pause_garbage_collector
from ..numba_setup import start_numba_without_scipy
from ..parsing import Parser, add_method_options, add_threads_option, dataclass_from_arguments

SUMMARY = "register one hemisphere to another subject's, or to an atlas"
DESCRIPTION = (
    "Register one hemisphere to another subject's, or to an atlas. Write the moving mesh with each "
    "vertex at its place on the fixed sphere, print the fit, the distortion and a verdict, and "
    "warn of a doubtful result. Give each subject as a folder, or as a white surface with --white "
    "or --fixed-white. A sphere, sulcal depth or curvature that is missing is made."
)


def add_arguments(parser: Parser) -> None:
    """Add the command's arguments, which are named as the fields of `RegisterOptions` are."""
    parser.intermixed = True  # Either folder may be left out, and options may stand between them.
    parser.add_argument(
        "moving",
        metavar="MOVING",
        type=Path,
        nargs="?",
        help="folder of the subject to register: a FreeSurfer or HCP subject's, or that of one "
        "subject's GIFTI files; leave it out with --white",
    )
    parser.add_argument(
        "fixed",
        metavar="FIXED",
        nargs="?",
        help="what to register to: another subject's folder, fsaverage, an atlas file, a "
        "FreeSurfer .tif template, or the OUTPUT_DIR of a nipype-sd group run; leave it out with "
        "--fixed-white",
    )
    parser.add_argument(
        "--hemi",
        type=normalise_hemi,
        choices=defaults.HEMIS,
        help="hemisphere to register (default: the one that the file of --white or --fixed-white "
        "says it is; otherwise this option is required)",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="SPHERE",
        type=Path,
        required=True,
        help="file for the registered sphere; its ending sets the format, such as .gii for GIFTI, "
        "and an unknown ending gives FreeSurfer's (required)",
    )
    add_threads_option(parser)

    files = parser.add_argument_group("plain files, in place of folders")
    files.add_argument(
        "--white",
        metavar="FILE",
        type=Path,
        help="white surface to register (default: the one in MOVING)",
    )
    files.add_argument(
        "--sphere",
        metavar="FILE",
        type=Path,
        help="unregistered sphere of --white (default: one is made, as by sdtool sphere)",
    )
    files.add_argument(
        "--fixed-white",
        metavar="FILE",
        type=Path,
        help="white surface to register to (default: register to FIXED)",
    )
    files.add_argument(
        "--fixed-sphere",
        metavar="FILE",
        type=Path,
        help="sphere of --fixed-white (default: one is made, as by sdtool sphere)",
    )

    add_method_options(
        parser.add_argument_group("registration"),
        mask_note="; with --white, the path of such a mask on that surface",
    )


def run(arguments: argparse.Namespace) -> None:
    """Register, write the sphere, and print a line on the result."""
    with pause_garbage_collector(in_command=True):
        start_numba_without_scipy()
        from ...operations.register import RegisterOptions, register_files  # slow to import

        verdict = register_files(dataclass_from_arguments(RegisterOptions, arguments))

    quality = verdict.quality
    print(
        f"sulc correlation {quality['r_sulc']:.3f}, curv correlation {quality['r_curv']:.3f}, "
        f"distortion {quality['distortion']:.3f}, {quality['folds']} folded triangles: "
        f"{verdict.record()['Verdict']}"
    )
