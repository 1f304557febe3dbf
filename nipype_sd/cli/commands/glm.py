"""``sdtool glm``: test a measure against covariates, at every vertex and in every region."""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ... import defaults
from ...errors import InputError
from ...operations.method_options import normalise_hemi
from ..parsing import Parser, add_threads_option, dataclass_from_arguments, whole_number_type

if TYPE_CHECKING:
    from ...operations.glm.result import GlmResult

SUMMARY = "test a measure against a table of covariates, at every vertex and in every region"
DESCRIPTION = (
    "Fit a linear model to a measure that nipype-sd has resampled, or to maps that are already on "
    "a standard mesh, at every vertex and in every region, and correct the tests by permutation. "
    "Tests are two-sided, both hemispheres are corrected together, and a person's sessions never "
    "count as independent. Write maps of the effect, the statistic and the p-values, tables of the "
    "clusters and the regions, and report.html; and print a summary."
)

_MAX_CLUSTERS_SHOWN = 10


def add_arguments(parser: Parser) -> None:
    """Add the arguments, which are named as the fields of `GlmOptions` and `Inference` are."""
    parser.add_argument(
        "output_dir",
        metavar="OUTPUT_DIR",
        type=Path,
        nargs="?",
        help="output folder of a nipype-sd run that was given --measures (default: none, so give "
        "--maps)",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        required=True,
        help="folder for the results, which replace those of an earlier test there (required)",
    )
    add_threads_option(parser)
    _add_model_options(parser)
    _add_table_options(parser)
    _add_map_options(parser)
    _add_inference_options(parser)


def _add_model_options(parser: Parser) -> None:
    """Add the options that give the covariates, the model and what to test."""
    group = parser.add_argument_group("the model")
    group.add_argument(
        "--table",
        metavar="FILE",
        type=Path,
        required=True,
        help="table of covariates, with a column of the subjects' IDs and perhaps one of sessions: "
        "CSV, TSV, Excel or qdec.table.dat (required)",
    )
    group.add_argument(
        "--formula",
        metavar="TEXT",
        required=True,
        help='terms of the model, from the table\'s columns, such as "age + sex + group" or '
        '"bs(age, df=4) + sex * group"; there is always an intercept (required)',
    )
    group.add_argument(
        "--test",
        metavar="TERM",
        nargs="+",
        action="extend",
        help="term or level of the formula to test, such as group, age:group, group[patient] or "
        "Intercept; several are tested together, by F (default: none, so give --contrast)",
    )
    group.add_argument(
        "--contrast",
        metavar="TEXT",
        help='difference of adjusted means to test in place of --test, such as "dx[c] - dx[b]"; '
        "it is averaged over the levels of the other factors, with quantities at their means "
        "(default: use --test)",
    )
    group.add_argument(
        "--reference",
        metavar="COLUMN=LEVEL",
        type=_parse_reference,
        nargs="+",
        action="extend",
        help="level of a factor that its other levels are compared with, such as group=control "
        "(default: the first in sorted order)",
    )
    group.add_argument(
        "--blocks",
        metavar="COLUMN",
        help="column that groups people into sites, which each get their own mean, or into "
        "families, whose members do not count as independent. Its heading tells which, or else the "
        "blocks' number and size (default: no blocks)",
    )


def _add_table_options(parser: Parser) -> None:
    """Add the options that settle what the table leaves open."""
    group = parser.add_argument_group("reading the table")
    group.add_argument(
        "--id-column",
        metavar="NAME",
        help="column of the subjects' IDs (default: the one whose values match the subjects)",
    )
    group.add_argument(
        "--session-column",
        metavar="NAME",
        help="column that says which session a row is for (default: one such as session_id or "
        "visit, if its values match the scans' sessions)",
    )
    group.add_argument(
        "--missing",
        metavar="CODE",
        nargs="+",
        action="extend",
        help="codes that stand for a missing value in any of the model's columns, such as -9999 "
        "(default: only empty cells, marks such as n/a, and errors such as #NULL!)",
    )


def _add_map_options(parser: Parser) -> None:
    """Add the options that choose which maps are tested."""
    group = parser.add_argument_group("which maps")
    group.add_argument(
        "--maps",
        metavar="PATTERN",
        help="in place of OUTPUT_DIR, the path of each scan's map on a standard mesh, such as "
        "'maps/{ID}_{hemi}.mgh'. A name in braces is a column of the table, and {hemi} is lh or "
        "rh, or else L or R. It needs --space (default: use OUTPUT_DIR)",
    )
    group.add_argument(
        "--measure",
        metavar="NAME",
        help="measure to test: one of the run's --measures, such as thickness. It is required "
        "with OUTPUT_DIR. With --maps it only says what the maps are (default: what their names "
        "say)",
    )
    group.add_argument(
        "--space",
        metavar="SPACE",
        help="mesh to test on: one of the run's --output-spaces; or with --maps, the mesh that "
        "they are on: fsaverage5, fsaverage6, fsaverage or fsLR (default: the atlas's own)",
    )
    group.add_argument(
        "--fwhm",
        metavar="MM",
        type=float,
        help="test the maps that nipype-sd smoothed by this width; nothing is smoothed here "
        "(default: the last group run's width, or else the only one that there is)",
    )
    group.add_argument(
        "--hemi",
        type=normalise_hemi,
        choices=defaults.HEMIS,
        nargs="+",
        action="extend",
        help="hemispheres to test (default: all that have the measure)",
    )
    group.add_argument(
        "--asymmetry",
        action="store_true",
        help="test the maps of left minus right that a --symmetric run wrote (default: test each "
        "hemisphere's own maps)",
    )
    group.add_argument(
        "--parcellation",
        metavar="NAME",
        help="parcellation whose regions to test, and to name clusters by. With --maps it is a "
        "standard one's name, such as aparc, or a label file, such as '{hemi}.aparc.annot' "
        "(default: the run's --labels, or else the first of its --parcellations by name)",
    )
    group.add_argument(
        "--mask",
        metavar="FILE",
        help="with --maps, the vertices to test: a label, or a map that is 0 elsewhere, such as "
        "'{hemi}.cortex.label' (default: all but a medial wall of zeros)",
    )


def _add_inference_options(parser: Parser) -> None:
    """Add the options that say how the tests are corrected."""
    group = parser.add_argument_group("inference")
    group.add_argument(
        "--variance",
        choices=defaults.VARIANCES,
        help="whether people may differ in how noisy they are. unequal gives the sandwich test, "
        "which also holds for repeat scans and families; equal gives the pooled test, for "
        f"independent people only (default: {defaults.VARIANCES[0]})",
    )
    group.add_argument(
        "--correction",
        choices=defaults.CORRECTIONS,
        help="how to correct for testing many vertices: by threshold-free cluster enhancement, by "
        "the area of each vertex's cluster, or by the maximum of the vertices' own statistics "
        f"(default: {defaults.CORRECTIONS[0]})",
    )
    group.add_argument(
        "--permutations",
        metavar="N",
        type=whole_number_type(1),
        help=f"number of permutations or sign flips, from 1 to {defaults.MAX_PERMUTATIONS:,} "
        f"(default: {defaults.PERMUTATIONS})",
    )
    group.add_argument(
        "--cluster-threshold",
        metavar="P",
        type=float,
        help="with --correction cluster, the uncorrected p below which vertices form clusters, "
        f"between 0 and 1 (default: {defaults.CLUSTER_THRESHOLD})",
    )
    group.add_argument(
        "--alpha",
        metavar="P",
        type=float,
        help="corrected p at or below which a cluster is reported, between 0 and 1 "
        f"(default: {defaults.ALPHA})",
    )
    group.add_argument(
        "--seed",
        metavar="N",
        type=whole_number_type(0),
        help="seed of the random permutations, 0 or more; one seed gives one result on any number "
        "of threads (default: 0)",
    )


def _parse_reference(text: str) -> tuple[str, str]:
    """Return the column and its reference level from ``COLUMN=LEVEL``."""
    column, _, level = text.partition("=")
    if not level:
        raise argparse.ArgumentTypeError(f"{text!r} is not like group=control")
    return column, level


def run(arguments: argparse.Namespace) -> None:
    """Fit and test the model, write the results, and print their summary."""
    # These are slow to import.
    from ...geometry.jit import use_threads
    from ...operations.glm.run import GlmOptions, run_glm
    from ...statistics.inference import Inference

    if arguments.cluster_threshold is not None and arguments.correction != "cluster":
        raise InputError("--cluster-threshold needs --correction cluster. Give both, or neither.")
    arguments.reference = dict(arguments.reference or ())  # from pairs of a column and a level
    glm_options = dataclass_from_arguments(GlmOptions, arguments)
    inference = dataclass_from_arguments(Inference, arguments)

    with use_threads(arguments.threads):
        glm_result, _ = run_glm(glm_options, inference, arguments.output)

    lines = _describe_test(glm_result.record, glm_result.record["Measure"])
    lines.extend(_describe_results(glm_result, glm_options.alpha))
    lines.append(f"Results are in {arguments.output}; open report.html")
    _print_in_any_encoding("\n".join(lines))


def _describe_test(record: Mapping[str, Any], measure: str) -> list[str]:
    """Return lines on what was tested, in whom, and how, from the fields of ``glm.json``."""
    sample = f"{record['People']} people"
    if record["Scans"] != record["People"]:
        sample = f"{record['Scans']} scans of {sample}"
    freedom = f"{record['DegreesOfFreedom']:g}"
    if record["Statistic"] == "F":
        freedom = f"{len(record['Tested'])} and {freedom}"
    lines = [
        f"{record['Statistic']} test of {', '.join(record['Tested'])} on {measure}, in {sample}; "
        f"{freedom} degrees of freedom ({record['Test']} test)"
    ]
    lines.append(record["Question"])
    key_columns = f"Rows were joined to subjects by the column {record['IdColumn']}"
    if record["SessionColumn"]:
        key_columns += f", and to sessions by {record['SessionColumn']}"
    lines.append(f"{key_columns}.")
    if record["Zeros"]:
        lines.append(record["Zeros"])
    for factor, level in record["References"].items():
        lines.append(f"The reference level of {factor} is {level}.")
    lines.append(record["Permutation"])
    return lines


def _describe_results(glm_result: "GlmResult", alpha: float) -> list[str]:
    """Return lines on the clusters and the regions that have a corrected p of `alpha` or less."""
    record = glm_result.record
    lines = [
        f"Clusters with a corrected p of {alpha:g} or less: {len(glm_result.clusters)}. "
        f"The smallest corrected p is {record['SmallestPFWE']:.3g}."
    ]
    for cluster in glm_result.clusters[:_MAX_CLUSTERS_SHOWN]:
        lines.append(_describe_cluster(cluster, record["Statistic"]))
        lines.append(_describe_effect(cluster, record))
    if glm_result.clusters:
        standardised = record["StandardisedEffect"]
        lines.append(f"Here {standardised['Name']} is {standardised['Definition']}.")
        lines.append("A cluster is chosen for its large effect, so its figures overstate it.")

    if glm_result.regions:
        significant = [region for region in glm_result.regions if region["pfwe"] <= alpha]
        lines.append(
            f"Regions of {record['Parcellation']} with such a p: "
            f"{len(significant)} of {len(glm_result.regions)}"
        )
    return lines


def _describe_cluster(cluster: Mapping[str, Any], statistic: str) -> str:
    """Return a line on one row of ``clusters.tsv``, where `statistic` is "t" or "F"."""
    peak_value = cluster[f"peak_{statistic}"]
    line = (
        f"  {cluster['hemi']}: {cluster['size_mm2']:.0f} mm2, p {cluster['pfwe']:.3g}, "
        f"peak {statistic} {peak_value:.2f} at vertex {cluster['peak_vertex']}"
    )
    if "structure" in cluster:
        line += f" in {cluster['structure']}"
    return line


def _describe_effect(cluster: Mapping[str, Any], record: Mapping[str, Any]) -> str:
    """Return a line on the size of a cluster's effect."""
    standardised = record["StandardisedEffect"]
    line = f"{standardised['Name']} {cluster[standardised['Column']]:.2f}"
    if record["Statistic"] == "t":
        interval = f"{cluster['ci_lower']:.3g} to {cluster['ci_upper']:.3g}"
        line = f"effect {cluster['effect']:.3g} (95% CI {interval}), {line}"
    return f"     {line}"


def _print_in_any_encoding(text: str) -> None:
    """Print text, escaping the letters that stdout's encoding lacks, as of a level's name."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
