"""``sdtool example``: write two small synthetic cohorts to try the commands on."""

import argparse
import shlex
from pathlib import Path

from ..parsing import Parser

SUMMARY = "write two small synthetic cohorts to try the commands on"
DESCRIPTION = (
    "Write two small synthetic cohorts, and print a command to try on them. DIR/freesurfer has "
    "left hemispheres as a FreeSurfer subjects folder, and DIR/bids has both hemispheres of the "
    "same subjects as a BIDS dataset. Each has thickness, labels for all but one subject, and a "
    "participants.tsv with made-up ages, sexes and groups."
)


def add_arguments(parser: Parser) -> None:
    """Add the command's argument."""
    parser.add_argument(
        "folder",
        metavar="DIR",
        type=Path,
        help="folder to write the cohorts in, which must not yet have freesurfer, bids or README",
    )


def run(arguments: argparse.Namespace) -> None:
    """Write the cohorts, and print a command that runs a study on one of them."""
    from ...operations.example.cohorts import PARCELLATION, write_examples  # slow to import

    write_examples(arguments.folder)
    cohort_dir = shlex.quote(str(arguments.folder / "freesurfer"))
    print(f"Try: nipype-sd {cohort_dir} OUT group --labels {PARCELLATION} --leave-out 4")
