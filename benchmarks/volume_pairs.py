"""Measure the Dice, deformation and cost of sdtool register-volume, against other tools.

DATA, or its folder volumes/, has a folder for each subject. That is a FreeSurfer subject, or holds
a skull-stripped t1*.nii[.gz] and its labels*.nii[.gz]. Every method runs as a command, and is
scored from the field that it wrote.

Run "python -m benchmarks.volume_pairs --data DATA" to compare with greedy, or
"python -m benchmarks --parts volumes" for all peers and the experiment with lesions.
"""

import argparse
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from .measure import Cost, time_command
from .printing import print_table
from .score import Scores
from .volume_score import Field, score

OURS = "ours"

SMOOTHNESSES: dict[str, tuple[float, ...]] = {
    OURS: (1.4, 1, 0.5),
    "greedy": (1, 0.6),
    "SimpleITK": (1.4,),
    "ANTs": (1,),
}
"""The values of our ``--smoothness``, and the factors on each peer's own smoothing widths."""

PUBLISHED_PAIRS = ("sub-07:sub-01", "sub-02:sub-12", "sub-12:sub-07", "sub-01:sub-02")
"""The pairs of Mindboggle's OASIS-TRT-20 in the docs. Our defaults were chosen on the first two."""

_FIRST_HELD_OUT_PAIR = 2
_OUR_DEFAULT = (OURS, 1)
_MAX_DEFAULT_SUBJECTS = 4
_WORKERS = Path(__file__).with_name("volume_workers.py")
_IMAGE_PATTERNS = ("[tT]1*.nii*", "mri/norm.mgz", "mri/brain.mgz")
_LABEL_PATTERNS = ("labels*.nii*", "mri/aparc.DKTatlas+aseg.mgz", "mri/aparc+aseg.mgz")

# Each lesion has a radius in mm, and a brightness relative to white matter's.
_LESIONS = ((10, 0.2), (15, 0.2), (15, 1.6))
_WHITE_QUANTILE = 0.85  # White matter's brightness is taken to be this quantile of the brain's.
_WHITE_THRESHOLD = 0.85  # A voxel is white matter if it has this share of that brightness.


@dataclass(frozen=True)
class Subject:
    """A subject's name, its skull-stripped T1 image, and its label image."""

    name: str
    image: Path
    labels: Path


Pair = tuple[Subject, Subject]
"""A moving subject and a fixed one."""

Setting = tuple[str, float]
"""A method and its smoothness."""


# Finding subjects


def find_pairs(data: Path, names: Sequence[str] = ()) -> list[Pair]:
    """Return the pairs of subjects that are named as ``MOVING:FIXED``.

    With no names, return the published pairs if their subjects are there. Failing that, pair each
    of the first four subjects with the next, and the last of them with the first.
    """
    subjects = find_subjects(data)
    if len(subjects) < 2:
        raise SystemExit(f"{data}: has fewer than two labelled subjects.\n\n{__doc__}")

    if names:
        pairs = _look_up_pairs(names, subjects)
        if pairs is None:
            raise SystemExit(f"Give pairs as MOVING:FIXED, of {', '.join(subjects)}.")
        return pairs

    published_pairs = _look_up_pairs(PUBLISHED_PAIRS, subjects)
    if published_pairs is not None:
        return published_pairs

    moving_subjects = list(subjects.values())[:_MAX_DEFAULT_SUBJECTS]
    fixed_subjects = [*moving_subjects[1:], moving_subjects[0]]
    return list(zip(moving_subjects, fixed_subjects, strict=True))


def _look_up_pairs(names: Sequence[str], subjects: Mapping[str, Subject]) -> list[Pair] | None:
    """Return the pairs named as ``MOVING:FIXED``, or None if any name is not two of `subjects`."""
    pairs = []
    for name in names:
        moving, _, fixed = name.partition(":")
        if moving not in subjects or fixed not in subjects:
            return None
        pairs.append((subjects[moving], subjects[fixed]))
    return pairs


def find_subjects(data: Path) -> dict[str, Subject]:
    """Return the subjects that have both an image and labels, by name."""
    subjects_dir = data / "volumes"
    if not subjects_dir.is_dir():
        subjects_dir = data

    subjects = {}
    for folder in sorted(subjects_dir.glob("*/")):
        image = _find_first(folder, _IMAGE_PATTERNS)
        labels = _find_first(folder, _LABEL_PATTERNS)
        if image and labels and folder.name != "fsaverage":
            subjects[folder.name] = Subject(folder.name, image, labels)
    return subjects


def _find_first(folder: Path, patterns: Sequence[str]) -> Path | None:
    """Return the first file of the first pattern that matches any, or None."""
    for pattern in patterns:
        paths = sorted(folder.glob(pattern))
        if paths:
            return paths[0]
    return None


# Comparing methods


def compare_methods(pairs: Sequence[Pair], peers: Sequence[str], scratch: Path) -> None:
    """Print the scores of our method and of some peers for each pair, and then their means."""
    moving, fixed = pairs[0]
    _register(moving.image, fixed.image, scratch / "ours")  # This run may compile kernels.

    all_runs: dict[Setting, list[Scores]] = {}
    for moving, fixed in pairs:
        runs_of_pair = {}
        for method in (OURS, *peers):
            for smoothness in SMOOTHNESSES[method]:
                scores = _run_and_score(method, smoothness, moving, fixed, scratch)
                runs_of_pair[method, smoothness] = [scores]
                all_runs.setdefault((method, smoothness), []).append(scores)
        _print_runs(f"{moving.name} to {fixed.name}", runs_of_pair)

    if len(pairs) > 1:
        _print_runs(f"Mean of {len(pairs)} pairs", all_runs)


def _register(moving: Path, fixed: Path, output_dir: Path, *options: object) -> Cost:
    """Run ``sdtool register-volume``, and return its cost."""
    return time_command("sdtool", "register-volume", moving, fixed, "-o", output_dir, *options)


def _run_and_score(
    method: str, smoothness: float, moving: Subject, fixed: Subject, scratch: Path
) -> Scores:
    """Return the scores and cost of one registration. Our folds include our inverse field's."""
    if method == OURS:
        output_dir = scratch / "ours"
        field = output_dir / "warp.nii.gz"
        cost = _register(moving.image, fixed.image, output_dir, "--smoothness", smoothness)
        inverse_folds = Field(output_dir / "inverse_warp.nii.gz").folded_cells()
    else:
        field = scratch / "peer.nii"
        arguments = [method, smoothness, moving.image, fixed.image, field]
        cost = time_command("python", _WORKERS, *arguments)
        inverse_folds = 0  # The peers write no inverse.

    scores = score(field, fixed.image, fixed.labels, moving.labels)
    scores["folded cells"] += inverse_folds
    scores["CPU s"] = cost.cpu
    scores["MB"] = cost.megabytes
    return scores


def _print_runs(title: str, runs_of_setting: Mapping[Setting, list[Scores]]) -> None:
    """Print each setting's mean scores and time, total folds, and highest peak of memory."""
    default_seconds = _mean_score(runs_of_setting[_OUR_DEFAULT], "CPU s")
    rows = []
    for (method, smoothness), runs in runs_of_setting.items():
        seconds = _mean_score(runs, "CPU s")
        megabytes = max(scores["MB"] for scores in runs)
        rows.append(
            {
                "method": method,
                "smoothness": smoothness,
                "Dice": f"{_mean_score(runs, 'Dice'):.3f}",
                "deformation": f"{_mean_score(runs, 'deformation'):.3f}",
                "shear": f"{_mean_score(runs, 'shear'):.3f}",
                "folded cells": sum(scores["folded cells"] for scores in runs),
                "CPU s": f"{seconds:.1f}",
                "over our default's": f"{seconds / default_seconds:.1f}",
                "MB": f"{megabytes:.0f}",
            }
        )
    print_table(title, rows)


def _mean_score(runs: list[Scores], name: str) -> float:
    """Return the mean of one score over some runs."""
    return float(np.mean([scores[name] for scores in runs]))


# Lesions


def measure_lesions(pair: Pair, scratch: Path) -> None:
    """Plant balls in the moving brain's white matter, and print their volumes once registered.

    Each volume is relative to that of the same tissue with no lesion, so the ideal is 1.
    """
    moving, fixed = pair
    image = nib.load(moving.image)
    values = image.get_fdata(dtype=np.float32)
    white_brightness = np.quantile(values[values > 0], _WHITE_QUANTILE)
    is_white = values > _WHITE_THRESHOLD * white_brightness
    distances = _distances_from_deepest_voxel(is_white, nib.affines.voxel_sizes(image.affine))

    mask_file = scratch / "lesion.nii"
    lesioned_file = scratch / "lesioned.nii"
    output_dir = scratch / "ours"

    def count_warped_voxels(moving_file: Path, *options: object) -> int:
        _register(moving_file, fixed.image, output_dir, "--apply-labels", mask_file, *options)
        warped_mask = nib.load(output_dir / "labels.nii.gz")
        return int(np.count_nonzero(warped_mask.dataobj))

    rows = []
    for radius, brightness in _LESIONS:
        in_lesion = distances < radius
        lesioned = np.where(in_lesion, np.float32(brightness * white_brightness), values)
        nib.Nifti1Image(in_lesion.astype(np.uint8), image.affine).to_filename(mask_file)
        nib.Nifti1Image(lesioned, image.affine).to_filename(lesioned_file)

        healthy_size = count_warped_voxels(moving.image)
        lesion_size = count_warped_voxels(lesioned_file)
        excluded_size = count_warped_voxels(lesioned_file, "--exclude", mask_file)
        rows.append(
            {
                "radius, mm": radius,
                "brightness": brightness,
                "not excluded": f"{lesion_size / healthy_size:.2f}",
                "--exclude": f"{excluded_size / healthy_size:.2f}",
            }
        )
    title = f"A lesion's volume over the healthy tissue's, {moving.name} to {fixed.name}"
    print_table(title, rows)


def _distances_from_deepest_voxel(mask: np.ndarray, voxel_sizes: np.ndarray) -> np.ndarray:
    """Return each voxel's distance, in mm, from the voxel that lies deepest inside a mask."""
    depth = ndimage.distance_transform_edt(mask, voxel_sizes)
    is_elsewhere = np.ones(mask.shape, bool)
    is_elsewhere.flat[depth.argmax()] = False
    return ndimage.distance_transform_edt(is_elsewhere, voxel_sizes)


# Commands


def run(data: Path, scratch: Path, *, quick: bool = False) -> None:
    """Compare with greedy on all pairs, and use one pair for lesions and for the other peers.

    ANTs takes a quarter of an hour for a pair. If `quick` is true, it and SimpleITK are left out.
    """
    pairs = find_pairs(data)
    compare_methods(pairs, ["greedy"], scratch)

    held_out_pair = pairs[min(_FIRST_HELD_OUT_PAIR, len(pairs) - 1)]
    measure_lesions(held_out_pair, scratch)
    if not quick:
        compare_methods([held_out_pair], ["SimpleITK", "ANTs"], scratch)


def _build_parser() -> argparse.ArgumentParser:
    """Return the parser of the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.volume_pairs", description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        required=True,
        help="folder of labelled subjects, or a folder that holds one named volumes/ (required)",
    )
    parser.add_argument(
        "--pairs",
        nargs="+",
        metavar="MOVING:FIXED",
        default=[],
        help="pairs of subjects to register (default: the pairs in the docs if DATA has them, "
        "or else each of the first four subjects to the next)",
    )
    parser.add_argument(
        "--peers",
        nargs="*",
        choices=[method for method in SMOOTHNESSES if method != OURS],
        default=["greedy"],
        help="tools to compare with, which may be none (default: greedy)",
    )
    parser.add_argument(
        "--lesions",
        action="store_true",
        help="measure how registration resizes planted lesions (default: compare with the peers)",
    )
    return parser


def main() -> None:
    """Compare methods, or measure lesions, on the pairs that the command line names."""
    options = _build_parser().parse_args()
    pairs = find_pairs(options.data, options.pairs)
    with tempfile.TemporaryDirectory() as scratch:
        if options.lesions:
            for pair in pairs:
                measure_lesions(pair, Path(scratch))
        else:
            compare_methods(pairs, options.peers, Path(scratch))


if __name__ == "__main__":
    main()
