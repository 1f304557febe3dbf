"""``nipype-sd``: the BIDS App."""

import argparse
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import defaults
from ..operations.guidance import hemisphere
from ..startup import starting_up
from ..study.options import Options, parse_entity, parse_share
from .common import Parser, add_method_options, at_least, given, parsed_by, run


def build_parser() -> Parser:
    parser = Parser(
        prog="nipype-sd",
        usage="%(prog)s INPUT_DIR OUTPUT_DIR {participant,group} [options]",
        description="Co-register cortical surfaces, carry labels between them, and cross-validate.",
    )
    parser.add_version()
    add = parser.add_argument
    add(
        "input_dir",
        metavar="INPUT_DIR",
        type=Path,
        help="a FreeSurfer, HCP or BIDS derivatives folder, or a BIDS dataset with one",
    )
    add("output_dir", metavar="OUTPUT_DIR", type=Path, help="becomes a BIDS derivatives dataset")
    add(
        "level",
        choices=defaults.LEVELS,
        help="group: build an atlas and register everyone to it; with --labels, also train, "
        "cross-validate, and label the unlabelled. participant: register to a finished atlas, "
        "and label if it carries a classifier",
    )

    add = parser.add_argument_group("which data").add_argument
    add(
        "--participant-label",
        metavar="ID",
        nargs="+",
        action="extend",
        help="default: all",
    )
    add(
        "--participant-list",
        metavar="FILE",
        type=Path,
        help="the same from a file: one ID a line, or a table such as participants.tsv",
    )
    add(
        "--share",
        metavar="K/N",
        type=parsed_by(parse_share),
        help="at participant level, only the K-th of N equal shares of them, as in an array job",
    )
    add("--session-label", metavar="ID", nargs="+", action="extend", help="default: all")
    add("--fs-subjects-dir", metavar="DIR", type=Path, help="where the reconstructions are")
    add(
        "--bids-filter",
        metavar="KEY=VALUE",
        type=parsed_by(parse_entity),
        nargs="+",
        action="extend",
        help="chooses between GIFTI files of one kind, as run=1 does",
    )
    add(
        "--bids-filter-file",
        metavar="FILE",
        type=Path,
        help="fMRIPrep's JSON file of filters, of which the t1w query applies",
    )
    add("--hcp-mesh", choices=defaults.HCP_MESHES, help="in HCP folders (default: native if there)")
    add(
        "--skip-bad-subjects",
        action="store_true",
        help="go on without the subjects whose input is faulty, and record them",
    )
    add(
        "--hemi",
        type=hemisphere,
        choices=defaults.HEMIS,
        nargs="+",
        action="extend",
        help="default: those present",
    )
    add("--labels", metavar="NAME", help="the parcellation: ?h.NAME.annot, or seg-NAME in GIFTI")
    # Accepted because BIDS App launchers pass it. Only the files that are used are checked.
    add(
        "--skip-bids-validator",
        "--skip-bids-validation",
        action="store_true",
        help=argparse.SUPPRESS,
    )

    group = parser.add_argument_group("registration")
    add_method_options(group)
    add = group.add_argument
    add(
        "--atlas",
        metavar="fsaverage|PATH",
        help="a finished atlas: its file, a .tif template or an earlier OUTPUT_DIR. "
        "By default group builds one, and participant takes the one in OUTPUT_DIR, else fsaverage",
    )
    add(
        "--rounds",
        metavar="N",
        type=at_least(0),
        help=f"of register-all, then average (default: {defaults.ROUNDS}; "
        f"spectral, {defaults.SPECTRAL_ROUNDS})",
    )

    add(
        "--use-registration",
        metavar="NAME",
        help="at group level, evaluate another tool's spheres, such as sphere.reg, as they are",
    )
    add(
        "--new-spheres",
        action="store_true",
        help="make every subject's sphere from its white surface, not only those that are missing",
    )
    add(
        "--symmetric",
        action="store_true",
        help="one atlas for both hemispheres, mirrored, with maps of each measure's asymmetry",
    )

    add = parser.add_argument_group("measures").add_argument
    many: dict[str, Any] = {"metavar": "NAME", "nargs": "+", "action": "extend"}
    add("--measures", **many, help="per-vertex maps to bring onto the atlas, such as thickness")
    add("--fwhm", metavar="MM", type=float, help="smooths the measures (default: none)")
    add("--no-report", action="store_true", help="do not draw report.html")

    add = parser.add_argument_group("standard spaces and parcellations").add_argument
    add(
        "--output-spaces",
        **{**many, "metavar": "SPACE"},
        help="beside the atlas's own: fsaverage5, fsaverage6, fsaverage or fsLR",
    )
    add(
        "--cifti-output",
        nargs="?",
        choices=["91k"],
        const="91k",
        help="also both hemispheres on fsLR as CIFTI",
    )
    add(
        "--parcellations",
        **{**many, "metavar": "NAME|FILE"},
        help="to put on each subject, with tables by region: Desikan2006, Destrieux2009, "
        "Schaefer2018:seg-7n:scale-400, Yeo2011:seg-7n, or a label file on fsaverage or fsLR",
    )
    add(
        "--as-msmsulc",
        action="store_true",
        help="also write the fsLR spheres under the name that makes sMRIPrep skip MSMSulc",
    )

    add = parser.add_argument_group("labels, at group level").add_argument
    add(
        "--classifier",
        choices=defaults.CLASSIFIERS,
        help="fusion (default): a locally weighted vote with a learned correction; "
        "bayes: prior, likelihood and Markov field; vote: the majority",
    )
    add(
        "--leave-out",
        metavar="N",
        type=at_least(0),
        help=f"subjects in a fold; 0 skips cross-validation (default: {defaults.LEAVE_OUT})",
    )
    add("--strict-cv", action="store_true", help="leave each fold out of the atlas too")
    add("--areas", **many, help="?h.NAME.label files whose borders to compare between subjects")

    add = parser.add_argument_group("resources").add_argument
    add(
        "--nprocs",
        "--nthreads",
        "--n-cpus",
        metavar="N",
        type=at_least(1),
        help="cores in all (default: those available)",
    )
    add(
        "--omp-nthreads",
        metavar="N",
        type=at_least(1),
        help=f"a process (default: {defaults.THREADS})",
    )
    add("--mem-gb", metavar="GB", type=float, help="memory in all (default: most of the machine's)")
    add(
        "--mem",
        "--mem-mb",
        dest="mem_gb",
        metavar="SIZE",
        type=_gigabytes,
        default=argparse.SUPPRESS,
        help="the same in MB, or with a unit, as in 8G",
    )
    add("-w", "--work-dir", metavar="DIR", type=Path, help="default: OUTPUT_DIR/.work")
    add("--use-plugin", metavar="FILE", type=Path, help="a Nipype plugin file, to run on a queue")
    add("-v", "--verbose", action="count", help="log each step; twice, every detail")
    # Accepted because launchers pass it. Nothing is ever sent anywhere.
    add("--notrack", action="store_true", help=argparse.SUPPRESS)
    return parser


def _gigabytes(text: str) -> float:
    if not (found := re.fullmatch(r"(\d+\.?\d*) ?(?:([KMGT])i?B?|(B))?", text, re.IGNORECASE)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a size, such as 8000 or 8G")
    return float(found[1]) * 1000.0 ** ("BKMGT".index((found[2] or found[3] or "M").upper()) - 3)


def _work(arguments: argparse.Namespace, command: str) -> None:
    with starting_up(command=True):
        from ..study.run import run as run_study
        from .summary import summarise

    outcome = run_study(given(Options, arguments), command)
    if outcome.current:
        print(f"Up to date already: {outcome.current} of the hemispheres.")
    print(
        summarise(arguments.level, outcome.jobs) if outcome.jobs else "This share has no subjects."
    )


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    command = shlex.join(["nipype-sd", *(sys.argv[1:] if arguments is None else arguments)])
    return run("nipype-sd", lambda: _work(options, command))
