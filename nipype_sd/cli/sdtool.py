"""``sdtool``: one job at a time, without Nipype."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import defaults
from ..operations.guidance import hemisphere
from ..startup import starting_up
from .common import Parser, add_method_options, add_threads, at_least, given, run

_MESHES = "in FreeSurfer's format, GIFTI, PLY, OBJ, STL, OFF or VTK"


def build_parser() -> Parser:
    parser = Parser(
        prog="sdtool", description="Registration of surfaces and volumes, one job at a time."
    )
    parser.add_version()
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    summary = "register one hemisphere to another subject's, or to an atlas"
    register = commands.add_parser("register", help=summary, description=summary)
    register.set_defaults(job=_register)
    register.intermixed = True
    register.add_argument(
        "moving",
        metavar="MOVING",
        type=Path,
        nargs="?",
        help="a FreeSurfer subject's folder, or the folder of one subject's GIFTI files",
    )
    register.add_argument(
        "fixed",
        metavar="FIXED",
        nargs="?",
        help="another such folder, fsaverage, an atlas or .tif file, or a group run's output",
    )
    register.add_argument(
        "--hemi", type=hemisphere, choices=defaults.HEMIS, help="needed with folders"
    )
    for start, whose in (("--", "MOVING"), ("--fixed-", "FIXED")):
        file: dict[str, Any] = {"metavar": "FILE", "type": Path}
        register.add_argument(f"{start}white", **file, help=f"a white surface, in place of {whose}")
        register.add_argument(f"{start}sphere", **file, help="its sphere (default: one is made)")
    register.add_argument(
        "-o",
        "--output",
        metavar="SPHERE",
        type=Path,
        required=True,
        help="the registered sphere: GIFTI if its name ends in .gii, else FreeSurfer's format",
    )
    add_method_options(register)
    add_threads(register)

    summary = "map a closed surface onto the sphere"
    sphere = commands.add_parser("sphere", help=summary, description=summary)
    sphere.set_defaults(job=_sphere)
    add = sphere.add_argument
    add("white", metavar="WHITE", type=Path, help=_MESHES)
    add(
        "-o",
        "--output",
        metavar="SPHERE",
        type=Path,
        required=True,
        help="its name sets the format",
    )
    add("--inflated", metavar="FILE", type=Path, help="also write the inflated surface")
    add("--sulc", metavar="FILE", type=Path, help="also write the sulcal depth")

    summary = "add to a FreeSurfer folder the missing files that follow from its white surfaces"
    complete = commands.add_parser("complete", help=summary, description=summary)
    complete.set_defaults(job=_complete)
    add = complete.add_argument
    add("folder", metavar="SUBJECT_DIR", type=Path, help="has surf/lh.white or surf/rh.white")
    add(
        "--parcellations",
        metavar="NAME|FILE",
        nargs="+",
        action="extend",
        default=[],
        help="annotations to write too, such as aparc; as for nipype-sd",
    )
    add("--dry-run", action="store_true", help="only list what would be written")

    summary = "move maps, labels or a surface from one registered sphere's mesh to another's"
    resample = commands.add_parser("resample", help=summary, description=summary)
    resample.set_defaults(job=_resample)
    add = resample.add_argument
    add("source", metavar="FILE", type=Path, help="in FreeSurfer's formats, MGH, GIFTI or CIFTI")
    add(
        "--from-sphere",
        metavar="A",
        required=True,
        help="FILE's registered sphere; or fsaverage5, fsaverage6, fsaverage or fsLR",
    )
    add("--to-sphere", metavar="B", required=True, help="the new mesh's, likewise")
    add("-o", "--output", metavar="FILE", type=Path, required=True, help="its name sets the format")
    add(
        "--interpolation",
        choices=defaults.INTERPOLATIONS,
        default=defaults.INTERPOLATIONS[0],
        help="area averages all the vertices that a coarser mesh skips (default: %(default)s)",
    )
    add(
        "--area-surface",
        metavar="SURFACE",
        type=Path,
        help="FILE's anatomy, to weight by its areas",
    )
    add("--hemi", type=hemisphere, choices=defaults.HEMIS, help="default: as the files say")
    add(
        "--kind",
        choices=defaults.VALUE_KINDS,
        help="a map is averaged, labels are voted on, and an amount such as area keeps its total "
        "(default: as the file and its name say)",
    )

    summary = "match two surfaces of any shape by their spectra; needs no sphere"
    match = commands.add_parser("match", help=summary, description=summary)
    match.set_defaults(job=_match)
    add = match.add_argument
    add("moving", metavar="MOVING_SURFACE", type=Path, help=_MESHES)
    add("fixed", metavar="FIXED_SURFACE", type=Path)
    add(
        "-o",
        "--output",
        metavar="SURFACE",
        type=Path,
        required=True,
        help="the moving mesh, with each vertex at its place on the fixed surface",
    )
    add("--inverse", metavar="SURFACE", type=Path, help="also write the map the other way")
    add("--mirror", action="store_true", help="the two are a left and a right side")
    add("--smoothness", metavar="FACTOR", type=float, help="as for register")
    add_threads(match)

    summary = "register T1 or tensor images, fibre bundles, or both together"
    _add_volume_options(commands.add_parser("register-volume", help=summary, description=summary))

    summary = "test whether one group run labels or aligns the same subjects better than another"
    compare = commands.add_parser("compare", help=summary, description=summary)
    compare.set_defaults(job=_compare)
    compare.add_argument("a", metavar="OUTPUT_DIR_A", type=Path, help="the baseline")
    compare.add_argument("b", metavar="OUTPUT_DIR_B", type=Path)
    compare.add_argument("-o", "--output", metavar="DIR", type=Path, required=True)

    summary = "test a measure against a table of covariates, at every vertex and in every region"
    _add_glm_options(commands.add_parser("glm", help=summary, description=summary))

    summary = "write two small synthetic cohorts, DIR/freesurfer and DIR/bids"
    example = commands.add_parser("example", help=summary, description=summary)
    example.set_defaults(job=_example)
    example.add_argument("folder", metavar="DIR", type=Path)
    return parser


def _add_volume_options(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(job=_register_volume)
    add = parser.add_argument
    add("moving", metavar="MOVING", type=Path, nargs="?", help="NIfTI or MGZ")
    add("fixed", metavar="FIXED", type=Path, nargs="?", help="leave both out for bundles alone")
    add("-o", "--output", metavar="DIR", type=Path, required=True)
    files: dict[str, Any] = {"type": Path, "nargs": "+", "action": "extend", "default": []}
    add("--moving-bundles", metavar="F", **files, help="trk, tck, surfaces or tables of x, y, z")
    add("--fixed-bundles", metavar="F", **files, help="paired with those by name")
    add(
        "--apply-labels", dest="labels", metavar="FILE", type=Path, help="MOVING's, to carry across"
    )
    add("--fixed-labels", metavar="FILE", type=Path, help="FIXED's, only to score those against")
    for side in ("moving", "fixed"):
        add(f"--{side}-mask", metavar="FILE", type=Path, help=f"{side.upper()}'s brain")
    add(
        "--exclude", metavar="FILE", type=Path, help="a lesion in MOVING, which is to guide nothing"
    )
    add("--fixed-exclude", metavar="FILE", type=Path, help="the same in FIXED")
    add(
        "--gamma",
        metavar="VOXELS",
        type=float,
        default=defaults.GAMMA,
        help="how far a bundle overrules the images, in each level's voxels (default: %(default)s)",
    )
    add(
        "--metric",
        choices=defaults.METRICS,
        help="local correlation (default), or the squared difference of matched intensities",
    )
    add(
        "--bundle-metric",
        choices=defaults.BUNDLE_METRICS,
        help=f"default: {defaults.BUNDLE_METRICS[0]}",
    )
    add("--tensors", action="store_true", help="the images hold diffusion tensors")
    add(
        "--tensor-axes",
        choices=defaults.TENSOR_AXES,
        help="what the tensors are along: voxel for ANTs, fsl for FSL and DIPY, scanner for MRtrix "
        "(default: guessed from the order of their values)",
    )
    add("--fixed-tensor-axes", choices=defaults.TENSOR_AXES, help="FIXED's, if they differ")
    add("--ignore-position", action="store_true", help="accept images that do not overlap")
    add(
        "--smoothness",
        metavar="FACTOR",
        type=float,
        help=f"0.5 to 8 (default: {defaults.SMOOTHNESS:g})",
    )
    add_threads(parser)


def _add_glm_options(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(job=_glm)
    add = parser.add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("output_dir", metavar="OUTPUT_DIR", type=Path, help="of a nipype-sd run with --measures")
    add("--table", metavar="FILE", type=Path, required=True, help="CSV or TSV, by participant_id")
    add("--formula", metavar="TEXT", required=True, help='such as "age + sex + group"')
    add(
        "--test",
        metavar="TERM",
        required=True,
        **several,
        help="such as group, age:group, group[patient] or Intercept; several are tested together",
    )
    add("--measure", metavar="NAME", required=True, help="such as thickness")
    add("-o", "--output", metavar="DIR", type=Path, required=True)
    add(
        "--reference",
        metavar="COLUMN=LEVEL",
        type=_reference,
        **several,
        help="the level that a factor's others are compared with (default: the first when sorted)",
    )
    add("--blocks", metavar="COLUMN", help="sites or families, which permutations keep together")
    add = parser.add_argument_group("which maps").add_argument
    add("--space", metavar="S", help="one of the run's output spaces (default: the atlas's own)")
    add("--fwhm", metavar="MM", type=float, help="chooses among maps that the runs smoothed")
    add("--hemi", type=hemisphere, choices=defaults.HEMIS, **several, help="default: all")
    add("--asymmetry", action="store_true", help="test the asymmetry maps of a symmetric run")
    add("--parcellation", metavar="NAME", help="the regions to test, and to name clusters by")
    add = parser.add_argument_group("inference").add_argument
    add(
        "--correction",
        choices=defaults.CORRECTIONS,
        help="tfce (default): threshold-free cluster enhancement; cluster: clusters' areas; "
        "max: each vertex's own statistic",
    )
    add("--permutations", metavar="N", type=at_least(1), help=f"default: {defaults.PERMUTATIONS}")
    add(
        "--cluster-threshold",
        metavar="P",
        type=float,
        help="with --correction cluster, the uncorrected p that forms clusters "
        f"(default: {defaults.CLUSTER_THRESHOLD})",
    )
    add("--alpha", metavar="P", type=float, help=f"for clusters.tsv (default: {defaults.ALPHA})")
    add("--seed", metavar="N", type=at_least(0), help="default: 0")
    add_threads(parser)


def _reference(text: str) -> tuple[str, str]:
    column, _, level = text.partition("=")
    if not level:
        raise argparse.ArgumentTypeError(f"{text!r} is not like group=control")
    return column, level


def _glm(options: argparse.Namespace) -> None:
    from .glm import glm

    glm(options)


def _register_volume(options: argparse.Namespace) -> None:
    with starting_up(command=True):
        _start_numba()
        from .volume import register_volume

    register_volume(options)


def _register(options: argparse.Namespace) -> None:
    with starting_up(command=True):
        _start_numba()
        from ..operations.register import Registration, register

        verdict = register(given(Registration, options))
    print(
        "sulc correlation {r_sulc:.3f}, curv correlation {r_curv:.3f}, distortion "
        "{distortion:.3f}, {folds} folded triangles: {Verdict}".format(
            **verdict.quality, **verdict.record()
        )
    )


def _start_numba() -> None:
    """Stop numba from importing SciPy, a quarter of the run, to look for a BLAS we never call."""
    name = "scipy.linalg.cython_blas"
    if name in sys.modules:
        return
    sys.modules[name] = None  # type: ignore[assignment]
    try:
        from ..geometry.icosphere import icosphere

        icosphere(0)  # it looks when the first kernel loads
    finally:
        del sys.modules[name]


def _sphere(options: argparse.Namespace) -> None:
    with starting_up(command=True):
        _start_numba()
        from ..operations.sphere import make_files

        asked = {"sphere": options.output, "inflated": options.inflated, "sulc": options.sulc}
        shapes = make_files(options.white, {what: path for what, path in asked.items() if path})
    print("distortion {:.3f}, {} folded triangles".format(*shapes.quality))


def _complete(options: argparse.Namespace) -> None:
    with starting_up(command=True):
        from ..operations.complete import complete

    paths = list(complete(options.folder, options.parcellations, dry_run=options.dry_run))
    for path in paths:
        print("would write" if options.dry_run else "wrote", path)
    if not paths:
        print("Nothing is missing.")


def _resample(options: argparse.Namespace) -> None:
    with starting_up(command=True):
        _start_numba()
        from ..io.atomic import protect
        from ..operations.resample.files import resample_file

        files = options.source, options.from_sphere, options.to_sphere
        protect(options.output, *files, options.area_surface)
        resample_file(
            *files,
            options.output,
            interpolation=options.interpolation,
            area_surface=options.area_surface,
            hemi=options.hemi,
            kind=options.kind,
        )


def _match(options: argparse.Namespace) -> None:
    from ..operations.match import Matching, match

    match(given(Matching, options))


def _compare(options: argparse.Namespace) -> None:
    from ..operations.compare import compare

    lines = compare(options.a, options.b, options.output)
    print(
        f"A is {options.a}, B is {options.b}", *lines, f"Results are in {options.output}", sep="\n"
    )


def _example(options: argparse.Namespace) -> None:
    from ..operations.example.cohorts import PARCELLATION, write_examples

    write_examples(options.folder)
    cohort = shlex.quote(str(options.folder / "freesurfer"))
    print(f"Try: nipype-sd {cohort} OUT group --labels {PARCELLATION} --leave-out 4")


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    return run("sdtool", lambda: options.job(options))
