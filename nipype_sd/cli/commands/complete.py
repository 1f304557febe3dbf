"""``sdtool complete``: add to a FreeSurfer folder the files that follow from its white surfaces."""

import argparse
from pathlib import Path

from ...startup import pause_garbage_collector
from ..parsing import Parser

SUMMARY = "add to a FreeSurfer folder the missing files that follow from its white surfaces"
DESCRIPTION = (
    "Add to a FreeSurfer subject's folder those of these files that it lacks, for each hemisphere "
    "that has a white surface: inflated, sulc, curv, sphere, sphere.reg (registered to fsaverage), "
    "jacobian_white, avg_curv, and an annotation for each of --parcellations. No existing file is "
    "changed, and nothing is written if any input is faulty."
)


def add_arguments(parser: Parser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "folder",
        metavar="SUBJECT_DIR",
        type=Path,
        help="folder of one FreeSurfer subject, which has surf/lh.white or surf/rh.white",
    )
    parser.add_argument(
        "--parcellations",
        metavar="NAME|FILE",
        nargs="+",
        action="extend",
        default=[],
        help="standard parcellations to write as annotations: a name such as aparc, aparc.a2009s "
        "or Yeo2011:seg-7n, or a label file on fsaverage or fsLR (default: none)",
    )
    parser.add_argument(
        "--dry-run",
        action="store_true",
        help="only list the files that would be written (default: write them)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Write the missing files, unless this is a dry run, and list them."""
    with pause_garbage_collector(in_command=True):
        from ...operations.complete import complete_subject  # slow to import

    paths = list(
        complete_subject(arguments.folder, arguments.parcellations, dry_run=arguments.dry_run)
    )
    for path in paths:
        print("would write" if arguments.dry_run else "wrote", path)
    if not paths:
        print("Nothing is missing.")
