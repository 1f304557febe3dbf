"""``sdtool example``: write three small synthetic cohorts to try the commands on."""

import argparse
import shlex
from pathlib import Path

from ..parsing import Parser

SUMMARY = "write three small synthetic cohorts to try the commands on"
DESCRIPTION = (
    "Write three small synthetic cohorts, and print commands to try on them. DIR/freesurfer has "
    "left hemispheres as a FreeSurfer subjects folder, and DIR/bids has both hemispheres of the "
    "same subjects as a BIDS dataset. Each has thickness, labels for all but one subject, and a "
    "participants.tsv with made-up ages, sexes and groups. DIR/volumes has T1-weighted brains "
    "for --method geometric, most of them labelled."
)


def add_arguments(parser: Parser) -> None:
    """Add the command's argument."""
    parser.add_argument(
        "folder",
        metavar="DIR",
        type=Path,
        help="folder to write in, which must not yet have freesurfer, bids, volumes or README",
    )


def run(arguments: argparse.Namespace) -> None:
    """Write the cohorts, and print commands that run a study of surfaces and one of volumes."""
    from ...operations.example.cohorts import PARCELLATION, write_examples  # slow to import

    write_examples(arguments.folder)
    cohort_dir = shlex.quote(str(arguments.folder / "freesurfer"))
    print(f"Try: nipype-sd {cohort_dir} OUT group --labels {PARCELLATION} --leave-out 4")
    volumes_dir = shlex.quote(str(arguments.folder / "volumes"))
    options = f"--method geometric --labels {PARCELLATION} --leave-out 2"
    print(f"Or:  nipype-sd {volumes_dir} OUT_VOLUMES group {options}")
