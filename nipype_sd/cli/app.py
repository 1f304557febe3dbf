"""``nipype-sd``, the BIDS App: its arguments, and its entry point.

Each option becomes the field of `Options` that has its name. The defaults are that class's, so an
option that is left out is None here.
"""

import argparse
import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from .. import defaults
from ..operations.method_options import normalise_hemi
from ..startup import pause_garbage_collector
from ..study.options import Options, parse_entity, parse_share
from .execution import run_command
from .parsing import (
    Parser,
    add_method_options,
    add_version_option,
    as_argument_type,
    dataclass_from_arguments,
    whole_number_type,
)

_DESCRIPTION = (
    "Register a cohort's cortical surfaces to an atlas, which is built from the cohort or is a "
    "finished one such as fsaverage. Spheres that are missing are made, and the quality of every "
    "registration is judged. On request, also resample measures such as thickness onto the atlas, "
    "fsaverage or fsLR, as GIFTI or CIFTI; label the subjects, from standard parcellations or by "
    "a cross-validated classifier trained on those that have labels; tabulate the measures by "
    "region; map the asymmetry of left and right; or evaluate another tool's registration. The "
    "results are a BIDS derivatives dataset, which at group level has group maps, tables and a "
    "report too. With --method geometric, the cohort's T1-weighted volumes are registered in place "
    "of its surfaces: to a template that is built from them, through which --labels are fused."
)
_EPILOG = (
    "Long options take _ as well as -. An option that would have no effect is refused, but for "
    "--skip-bids-validator and --notrack, which BIDS App launchers pass. To resume a run that was "
    "interrupted, give the same command again. To test the resampled measures, use sdtool glm."
)

# Matches 8000, 8G, 8 GB, 8GiB and 8000B.
_MEMORY_SIZE = re.compile(
    r"(?P<number>\d+\.?\d*) ?(?:(?P<prefix>[KMGT])i?B?|(?P<bytes>B))?", re.IGNORECASE
)
_GIGABYTES_PER_UNIT = {"b": 1e-9, "k": 1e-6, "m": 1e-3, "g": 1.0, "t": 1e3}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``nipype-sd`` with these arguments, or the process's own, and return the exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
    parsed_arguments = build_parser().parse_args(arguments)
    command = shlex.join(["nipype-sd", *arguments])
    return run_command("nipype-sd", lambda: _run_study(parsed_arguments, command))


def _run_study(arguments: argparse.Namespace, command: str) -> None:
    """Run the study that the arguments describe, and print a summary of its results."""
    with pause_garbage_collector(in_command=True):
        # Imported here, to keep --help quick.
        from ..study.run import plan_and_run
        from .summary import summarise_study

    options = dataclass_from_arguments(Options, arguments)
    outcome = plan_and_run(options, command)

    units = "scans" if options.is_for_volumes else "hemispheres"
    if outcome.n_up_to_date:
        print(f"Up to date already: {outcome.n_up_to_date} of the {units}.")
    if outcome.n_gathered:
        n_made = sum(len(plan.subjects) for plan in outcome.plans) - outcome.n_gathered
        taken = f"took {outcome.n_gathered} of the {units} as they were"
        print(f"Gathered: {taken}, and did {n_made}.")
    if outcome.plans:
        print(summarise_study(options.level, outcome.plans))
    else:
        print("This share has no subjects.")


def build_parser() -> Parser:
    """Return the parser of ``nipype-sd``'s arguments."""
    parser = Parser(
        prog="nipype-sd",
        usage="%(prog)s INPUT_DIR OUTPUT_DIR {participant,group} [options]",
        description=_DESCRIPTION,
        epilog=_EPILOG,
    )
    add_version_option(parser)
    _add_positional_arguments(parser)
    _add_data_options(parser)
    _add_registration_options(parser)
    _add_measure_options(parser)
    _add_standard_space_options(parser)
    _add_label_options(parser)
    _add_resource_options(parser)
    _add_ignored_options(parser)
    return parser


def _add_positional_arguments(parser: Parser) -> None:
    """Add the three arguments that every BIDS App takes."""
    parser.add_argument(
        "input_dir",
        metavar="INPUT_DIR",
        type=Path,
        help="folder of the subjects' surfaces, from FreeSurfer, FastSurfer, sMRIPrep, fMRIPrep, "
        "the HCP, the dHCP or CAT12; or a BIDS dataset that holds such a folder. With --method "
        "geometric, a BIDS, fMRIPrep or FreeSurfer folder of their brain images",
    )
    parser.add_argument(
        "output_dir",
        metavar="OUTPUT_DIR",
        type=Path,
        help="folder for the results, which becomes a BIDS derivatives dataset",
    )
    parser.add_argument(
        "level",
        choices=defaults.LEVELS,
        help="analysis level. group builds an atlas, unless --atlas gives one, registers everyone "
        "to it, and writes group maps, tables and a report; with --labels it also trains a "
        "classifier, cross-validates it, and labels the unlabelled subjects; with --atlas and "
        "the options of earlier participant jobs it gathers their results. participant "
        "registers each subject to a finished atlas, and labels it with that atlas's classifiers",
    )


def _add_data_options(parser: Parser) -> None:
    """Add the options that choose the subjects and their files."""
    group = parser.add_argument_group("which data")
    group.add_argument(
        "--participant-label",
        metavar="ID",
        nargs="+",
        action="extend",
        help="participants to use, with or without sub- (default: all)",
    )
    group.add_argument(
        "--participant-list",
        metavar="FILE",
        type=Path,
        help="file of participants to use: one ID a line, or a table with a participant_id "
        "column, such as participants.tsv (default: all participants)",
    )
    group.add_argument(
        "--share",
        metavar="K/N",
        type=as_argument_type(parse_share),
        help="at participant level, use only the K-th of N equal shares of the chosen scans, as in "
        "an array job; K is from 1 to N (default: all of them)",
    )
    group.add_argument(
        "--session-label",
        metavar="ID",
        nargs="+",
        action="extend",
        help="sessions to use, with or without ses- (default: all)",
    )
    group.add_argument(
        "--fs-subjects-dir",
        metavar="DIR",
        type=Path,
        help="folder that holds the subjects' reconstructions (default: searched for in INPUT_DIR)",
    )
    group.add_argument(
        "--bids-filter",
        metavar="KEY=VALUE",
        type=as_argument_type(parse_entity),
        nargs="+",
        action="extend",
        help="BIDS entities that choose between a subject's GIFTI or NIfTI files of one kind, such "
        "as run=1 (default: none)",
    )
    group.add_argument(
        "--bids-filter-file",
        metavar="FILE",
        type=Path,
        help="JSON file of filters as fMRIPrep takes it, whose t1w query chooses the scans "
        "(default: none)",
    )
    group.add_argument(
        "--hcp-mesh",
        choices=defaults.HCP_MESHES,
        help="mesh to read from HCP folders (default: native where there is one, or else 32k)",
    )
    group.add_argument(
        "--skip-bad-subjects",
        action="store_true",
        help="go on without the subjects whose input is faulty, and say why in OUTPUT_DIR/logs "
        "(default: list all problems and stop)",
    )
    group.add_argument(
        "--hemi",
        type=normalise_hemi,
        choices=defaults.HEMIS,
        nargs="+",
        action="extend",
        help="hemispheres to use (default: those that the input has, and any finished atlas too)",
    )
    group.add_argument(
        "--labels",
        metavar="NAME",
        help="at group level, name of the subjects' own parcellation to train a classifier on, "
        "as in ?h.NAME.annot, seg-NAME or mri/NAME.mgz (default: none); at participant level, the "
        "one parcellation to predict (default: all that the atlas has a classifier for)",
    )


def _add_registration_options(parser: Parser) -> None:
    """Add the options that say how the subjects are registered, and to what."""
    group = parser.add_argument_group("registration")
    mask_note = "; for volumes, the mask is of voxels, as in desc-NAME_mask"
    add_method_options(group, mask_note=mask_note, with_volumes=True)
    group.add_argument(
        "--atlas",
        metavar="fsaverage|PATH",
        help="finished atlas to register to: fsaverage, an atlas file, a FreeSurfer .tif template, "
        "or the OUTPUT_DIR of an earlier group run; for volumes, such an OUTPUT_DIR or its "
        "tpl-studyvol folder (default: the group level builds one; the participant level takes "
        "the one in OUTPUT_DIR, or else for surfaces fsaverage)",
    )
    group.add_argument(
        "--rounds",
        metavar="N",
        type=whole_number_type(0),
        help="in building an atlas, how often to register all subjects and average them after the "
        f"first guess, 0 or more (default: {defaults.ROUNDS}; {defaults.SPECTRAL_ROUNDS} with "
        f"--method spectral; {defaults.VOLUME_ROUNDS} with --method geometric)",
    )
    group.add_argument(
        "--use-registration",
        metavar="NAME",
        help="at group level, name of the spheres that another tool registered, such as "
        "sphere.reg, to use and evaluate as they are (default: register the subjects)",
    )
    group.add_argument(
        "--new-spheres",
        action="store_true",
        help="make every subject's sphere from its white surface (default: make only those that "
        "are missing)",
    )
    group.add_argument(
        "--symmetric",
        action="store_true",
        help="use one atlas for the left and the mirrored right hemispheres, map each measure's "
        "asymmetry, and train on both hemispheres' labels (default: an atlas for each hemisphere)",
    )


def _add_measure_options(parser: Parser) -> None:
    """Add the options for the subjects' per-vertex measures, and for the report."""
    group = parser.add_argument_group("measures and the report")
    group.add_argument(
        "--measures",
        metavar="NAME[:KIND]",
        nargs="+",
        action="extend",
        help="per-vertex maps to resample onto the atlas's mesh and to tabulate by region, such "
        "as thickness; NAME:map says that the values are averaged, and NAME:amount that they add "
        "up, as vertex areas do (default: none)",
    )
    group.add_argument(
        "--fwhm",
        metavar="MM",
        type=float,
        help="smooth the measures along each subject's surface by this full width at half maximum, "
        f"from 0 to {defaults.MAX_FWHM} mm (default: 0, no smoothing)",
    )
    group.add_argument(
        "--no-report",
        action="store_true",
        help="do not write the group level's report.html, or the participant level's page for "
        "each subject, such as sub-01.html (default: write them)",
    )


def _add_standard_space_options(parser: Parser) -> None:
    """Add the options for results on fsaverage and fs_LR, and for standard parcellations."""
    group = parser.add_argument_group("standard spaces and parcellations")
    group.add_argument(
        "--output-spaces",
        metavar="SPACE",
        nargs="+",
        action="extend",
        help="standard spaces to write spheres and measures in too: any of fsaverage5, fsaverage6, "
        "fsaverage and fsLR (default: only the atlas's own space)",
    )
    group.add_argument(
        "--cifti-output",
        nargs="?",
        choices=["91k"],
        const="91k",
        help="also write both hemispheres' measures and labels on fsLR as CIFTI files; with no "
        "--measures, these hold curv, sulc and thickness, as far as every subject has them "
        "(default: no CIFTI files)",
    )
    group.add_argument(
        "--parcellations",
        metavar="NAME|FILE",
        nargs="+",
        action="extend",
        help="standard parcellations to put on each subject, with tables by region: a name such as "
        "Desikan2006, Destrieux2009, Schaefer2018:seg-7n:scale-400 or Yeo2011:seg-7n, or a label "
        "file on fsaverage or fsLR (default: none)",
    )
    group.add_argument(
        "--as-msmsulc",
        action="store_true",
        help="also write each subject's fsLR sphere under the name that makes sMRIPrep and "
        "fMRIPrep skip MSMSulc (default: off)",
    )


def _add_label_options(parser: Parser) -> None:
    """Add the options for training a classifier, and for evaluating labels."""
    group = parser.add_argument_group("labels, at group level")
    group.add_argument(
        "--classifier",
        choices=defaults.CLASSIFIERS,
        help="kind of classifier to train on --labels. fusion is a locally weighted vote with a "
        "learned correction; bayes joins a prior, a likelihood and a Markov field; vote takes the "
        f"majority (default: {defaults.CLASSIFIERS[0]})",
    )
    group.add_argument(
        "--leave-out",
        metavar="N",
        type=whole_number_type(0),
        help="number of people in each cross-validation fold of --labels, which must be fewer than "
        f"are labelled; 0 skips cross-validation (default: {defaults.LEAVE_OUT})",
    )
    group.add_argument(
        "--strict-cv",
        action="store_true",
        help="build an atlas without each cross-validation fold, so that its people meet it as new "
        "subjects would (default: one atlas, built from everyone)",
    )
    group.add_argument(
        "--areas",
        metavar="NAME",
        nargs="+",
        action="extend",
        help="labelled areas, as in ?h.NAME.label, whose borders to compare between the subjects "
        "that have them (default: none)",
    )


def _add_resource_options(parser: Parser) -> None:
    """Add the options that say where the work is done, and with how much."""
    group = parser.add_argument_group("resources")
    group.add_argument(
        "--nprocs",
        "--nthreads",
        "--n-cpus",
        metavar="N",
        type=whole_number_type(1),
        help="number of cores to use in all, 1 or more (default: all that are available)",
    )
    group.add_argument(
        "--omp-nthreads",
        metavar="N",
        type=whole_number_type(1),
        help="number of threads in each process, from 1 to --nprocs; more processes use the cores "
        f"better than more threads do (default: {defaults.THREADS})",
    )
    group.add_argument(
        "--mem-gb",
        metavar="GB",
        type=float,
        help="memory to use in all, in GB; each process takes 0.5, or more for meshes of over "
        "200,000 vertices, and up to 2.5 for volumes of 1 mm (default: nine tenths of the "
        "machine's, or a SLURM job's own)",
    )
    group.add_argument(
        "--mem",
        "--mem-mb",
        dest="mem_gb",
        metavar="SIZE",
        type=_parse_gigabytes,
        default=argparse.SUPPRESS,  # It is only another way to spell --mem-gb.
        help="memory to use in all, in MB or with a unit, such as 8000 or 8G (default: as for "
        "--mem-gb)",
    )
    group.add_argument(
        "-w",
        "--work-dir",
        metavar="DIR",
        type=Path,
        help="folder for intermediate files, which a rerun reuses; it must be outside the input, "
        "and have no [ in its path (default: OUTPUT_DIR/.work)",
    )
    group.add_argument(
        "--use-plugin",
        metavar="FILE",
        type=Path,
        help="Nipype plugin file, in YAML or JSON, to run on SLURM, SGE or PBS (default: run on "
        "this machine)",
    )
    group.add_argument(
        "-v",
        "--verbose",
        action="count",
        help="log each step; given twice, log every detail (default: show a progress bar)",
    )


def _add_ignored_options(parser: Parser) -> None:
    """Add the options that BIDS App launchers pass, and that have no effect here.

    The dataset is never validated, since only the files that are used are checked. Nothing is ever
    tracked, or sent anywhere.
    """
    parser.add_argument(
        "--skip-bids-validator",
        "--skip-bids-validation",
        action="store_true",
        help=argparse.SUPPRESS,
    )
    parser.add_argument("--notrack", action="store_true", help=argparse.SUPPRESS)


def _parse_gigabytes(text: str) -> float:
    """Return the GB in a size such as ``8G``. A size with no unit is in MB."""
    size = _MEMORY_SIZE.fullmatch(text)
    if not size:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size, such as 8000 or 8G")
    unit = size["prefix"] or size["bytes"] or "M"
    return float(size["number"]) * _GIGABYTES_PER_UNIT[unit.lower()]
