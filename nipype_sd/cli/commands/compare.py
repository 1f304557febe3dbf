"""``sdtool compare``: test whether one group run is better than another."""

import argparse
from pathlib import Path

from ..parsing import Parser

SUMMARY = "test whether one group run labels or aligns the same subjects better than another"
DESCRIPTION = (
    "Test whether one group run of nipype-sd labels or aligns the same subjects better than "
    "another. Compare their cross-validated Dice, overall and for each structure, and their "
    "boundary error between subjects. Print a summary, and write tables of one-sided tests in both "
    "directions, a map of the gain in Dice, and a page that paints each structure's gain on the "
    "mean shape. Both runs need the same --labels or --areas. To compare with another tool, make "
    "one of the runs with --use-registration."
)


def add_arguments(parser: Parser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "run_a", metavar="OUTPUT_DIR_A", type=Path, help="output folder of the baseline run, A"
    )
    parser.add_argument(
        "run_b",
        metavar="OUTPUT_DIR_B",
        type=Path,
        help="output folder of the run to compare with the baseline, B",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        required=True,
        help="folder for the tables, the map and the page (required)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Compare the two runs, write the tests, and print their summary."""
    from ...operations.compare import PAGE_NAME, compare_runs  # slow to import

    summary_lines = compare_runs(arguments.run_a, arguments.run_b, arguments.output)
    print(f"A is {arguments.run_a}, B is {arguments.run_b}")
    for line in summary_lines:
        print(line)
    print(f"Results are in {arguments.output}; open {PAGE_NAME}")
