"""``sdtool register-volume``: register images, fibre bundles, or both together."""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ... import defaults
from ...startup import pause_garbage_collector
from ..numba_setup import start_numba_without_scipy
from ..parsing import Parser, add_threads_option, dataclass_from_arguments

SUMMARY = "register T1 or tensor images, fibre bundles, or both together"
DESCRIPTION = (
    "Warp a moving image onto a fixed one of the same contrast, by an affine start and then "
    "Geometric Demons. Fibre bundles can guide the warp, with the images or alone. Write the "
    "warped image, labels and bundles, the displacement fields in both directions as ITK and ANTs "
    "take them, the Jacobian, a table of errors and a picture to check; and print the errors."
)

# By the name of a measure in errors.tsv, its title in the printed summary.
_MEASURE_TITLES = {"image_error": "Image error", "fibre_error": "Fibre error (mm)", "dice": "Dice"}


def add_arguments(parser: Parser) -> None:
    """Add the arguments, which are named as the fields of `VolumeFiles` and `VolumeDemons` are."""
    parser.add_argument(
        "moving",
        metavar="MOVING",
        type=Path,
        nargs="?",
        help="image to warp, in NIfTI or MGZ; leave both images out to register bundles alone",
    )
    parser.add_argument(
        "fixed", metavar="FIXED", type=Path, nargs="?", help="image to register to, in NIfTI or MGZ"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=Path,
        required=True,
        help="folder for the results (required)",
    )
    parser.add_argument(
        "--smoothness",
        metavar="FACTOR",
        type=float,
        help="factor on the warp's smoothing, from 0.5 to 8; a higher one deforms less "
        f"(default: {defaults.SMOOTHNESS:g})",
    )
    add_threads_option(parser)
    _add_image_options(parser)
    _add_label_options(parser)
    _add_bundle_options(parser)
    _add_tensor_options(parser)


def _add_image_options(parser: Parser) -> None:
    """Add the options that say how the images are compared, and where."""
    group = parser.add_argument_group("images")
    group.add_argument(
        "--metric",
        choices=defaults.METRICS,
        help="how to compare the images: by local correlation, or by the squared difference of "
        f"matched intensities, which tensors always use (default: {defaults.METRICS[0]})",
    )
    group.add_argument(
        "--moving-mask",
        metavar="FILE",
        type=Path,
        help="mask of the brain in MOVING, which is needed if only that image has a skull "
        "(default: the whole image is used)",
    )
    group.add_argument(
        "--fixed-mask",
        metavar="FILE",
        type=Path,
        help="mask of the brain in FIXED, which is needed if only that image has a skull "
        "(default: the whole image is used)",
    )
    group.add_argument(
        "--exclude",
        metavar="FILE",
        type=Path,
        help="mask of a lesion in MOVING, which then guides nothing and moves with the tissue "
        "round it (default: none)",
    )
    group.add_argument(
        "--fixed-exclude",
        metavar="FILE",
        type=Path,
        help="mask of a lesion in FIXED, which then guides nothing (default: none)",
    )
    group.add_argument(
        "--ignore-position",
        action="store_true",
        help="accept images that do not overlap in scanner space (default: refuse them)",
    )


def _add_label_options(parser: Parser) -> None:
    """Add the options for labels, which are carried across and scored but guide nothing."""
    group = parser.add_argument_group("labels")
    group.add_argument(
        "--apply-labels",
        dest="labels",
        metavar="FILE",
        type=Path,
        help="image of MOVING's labels, to carry onto FIXED's grid (default: none)",
    )
    group.add_argument(
        "--fixed-labels",
        metavar="FILE",
        type=Path,
        help="image of FIXED's labels, used only to score those of --apply-labels by Dice "
        "(default: none)",
    )


def _add_bundle_options(parser: Parser) -> None:
    """Add the options for fibre bundles, and for other sets of points."""
    group = parser.add_argument_group("fibre bundles")
    group.add_argument(
        "--moving-bundles",
        metavar="FILE",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        help="bundles to warp: .trk or .tck streamlines, surfaces, or tables of x, y and z. One "
        "that has no partner in --fixed-bundles guides nothing, but is still carried across "
        "(default: none)",
    )
    group.add_argument(
        "--fixed-bundles",
        metavar="FILE",
        type=Path,
        nargs="+",
        action="extend",
        default=[],
        help="bundles to register to, each of which is paired with the file of the same name in "
        "--moving-bundles (default: none)",
    )
    group.add_argument(
        "--bundle-metric",
        choices=defaults.BUNDLE_METRICS,
        help="how to compare the bundles: by closest points, or as currents, which weigh a "
        f"bundle's dense core most (default: {defaults.BUNDLE_METRICS[0]})",
    )
    group.add_argument(
        "--gamma",
        metavar="VOXELS",
        type=float,
        default=defaults.GAMMA,
        help="how far from a bundle it overrules the images, from 0 to 10 voxels of each level of "
        f"resolution; 0 ignores the bundles (default: {defaults.GAMMA})",
    )


def _add_tensor_options(parser: Parser) -> None:
    """Add the options for images of diffusion tensors."""
    group = parser.add_argument_group("diffusion tensors")
    group.add_argument(
        "--tensors",
        action="store_true",
        help="the images hold diffusion tensors, with six values a voxel (default: one value)",
    )
    group.add_argument(
        "--tensor-axes",
        choices=defaults.TENSOR_AXES,
        help="axes that both images' tensors are along: voxel for ANTs, fsl for FSL and DIPY, "
        "scanner for MRtrix (default: guessed from the order of their values)",
    )
    group.add_argument(
        "--fixed-tensor-axes",
        choices=defaults.TENSOR_AXES,
        help="axes that FIXED's tensors are along, if they differ from MOVING's (default: as for "
        "--tensor-axes)",
    )


def run(arguments: argparse.Namespace) -> None:
    """Register, write the results, and print the errors."""
    with pause_garbage_collector(in_command=True):
        start_numba_without_scipy()
        # These are slow to import.
        from ...geometry.jit import use_threads
        from ...io.formats.tables import read_table
        from ...operations.volume import VolumeFiles, VolumeJob
        from ...registration.volume import VolumeDemons
        from ...reports.volume import draw_registration

    method = dataclass_from_arguments(VolumeDemons, arguments)
    files = dataclass_from_arguments(VolumeFiles, arguments)
    with use_threads(arguments.threads):
        written = VolumeJob.read(files, arguments.output).run(
            method, arguments.output, draw_registration
        )

    _print_errors(read_table(written["errors"]))
    print(f"Results are in {arguments.output}")


def _print_errors(rows: Sequence[Mapping[str, Any]]) -> None:
    """Print the mean of each measure that the table of errors has, before and after the warp."""
    import numpy as np  # imported here, to keep --help quick

    for measure, title in _MEASURE_TITLES.items():
        scores = [[row["affine"], row["registered"]] for row in rows if row["measure"] == measure]
        if scores:
            after_affine, after_warp = np.mean(scores, axis=0)
            print(
                f"{title}: {after_affine:.3f} after the affine start, {after_warp:.3f} in the end"
            )
