"""Register labelled brains by sdtool and by its peers, and print Dice against deformation.

DATA, or its folder volumes/, has a folder for each subject. That is a FreeSurfer subject, or holds
a skull-stripped t1*.nii[.gz] and its labels*.nii[.gz]. Every method runs as a command, and is
scored from the field that it wrote.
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
from .volume_score import Field, score

OURS = "ours"
SMOOTHNESS = {OURS: (1.4, 1, 0.5), "greedy": (1, 0.6), "SimpleITK": (1.4,), "ANTs": (1,)}
# Of Mindboggle's OASIS-TRT-20. Our settings were chosen on the first two pairs.
PUBLISHED = ("sub-07:sub-01", "sub-02:sub-12", "sub-12:sub-07", "sub-01:sub-02")
_WORKERS = Path(__file__).with_name("volume_workers.py")
_IMAGES = ("[tT]1*.nii*", "mri/norm.mgz", "mri/brain.mgz")
_LABELS = ("labels*.nii*", "mri/aparc.DKTatlas+aseg.mgz", "mri/aparc+aseg.mgz")
_LESIONS = ((10, 0.2), (15, 0.2), (15, 1.6))  # radius in mm, and brightness over white matter's


@dataclass(frozen=True)
class Subject:
    name: str
    image: Path
    labels: Path


Pair = tuple[Subject, Subject]


def find_pairs(data: Path, names: Sequence[str] = ()) -> list[Pair]:
    """Those named as MOVING:FIXED, else the published ones, else the first four in a ring."""
    subjects = {}
    for folder in sorted((data / "volumes" if (data / "volumes").is_dir() else data).glob("*/")):
        image, labels = (
            next((path for pattern in patterns for path in sorted(folder.glob(pattern))), None)
            for patterns in (_IMAGES, _LABELS)
        )
        if image and labels and folder.name != "fsaverage":
            subjects[folder.name] = Subject(folder.name, image, labels)
    if len(subjects) < 2:
        raise SystemExit(f"{data}: has fewer than two labelled subjects.\n\n{__doc__}")
    if not names and subjects.keys() >= {name for p in PUBLISHED for name in p.split(":")}:
        names = PUBLISHED
    if not names:
        ring = list(subjects.values())[:4]
        return list(zip(ring, [*ring[1:], ring[0]], strict=True))
    try:
        return [(subjects[a], subjects[b]) for a, b in (name.split(":") for name in names)]
    except (KeyError, ValueError):
        raise SystemExit(f"Give pairs as MOVING:FIXED, of {', '.join(subjects)}.") from None


def _ours(moving: Path, fixed: Path, folder: Path, *options: object) -> Cost:
    return time_command("sdtool", "register-volume", moving, fixed, "-o", folder, *options)


def _run(method: str, smoothness: float, pair: Pair, scratch: Path) -> dict[str, float]:
    moving, fixed = pair
    if method == OURS:
        field = scratch / "ours/warp.nii.gz"
        cost = _ours(moving.image, fixed.image, field.parent, "--smoothness", smoothness)
    else:
        field = scratch / "peer.nii"
        cost = time_command(
            "python", _WORKERS, method, smoothness, moving.image, fixed.image, field
        )
    figures = score(field, fixed.image, fixed.labels, moving.labels)
    if method == OURS:
        figures["folded cells"] += Field(field.with_name("inverse_warp.nii.gz")).folded_cells()
    return figures | {"CPU s": cost.cpu, "MB": cost.megabytes}


def _row(
    runs: Sequence[Mapping[str, float]], ours: Sequence[Mapping[str, float]]
) -> dict[str, str]:
    mean = {key: np.mean([run[key] for run in runs]) for key in runs[0]}
    return {
        **{key: f"{mean[key]:.3f}" for key in ("Dice", "deformation", "shear")},
        "folded cells": str(sum(run["folded cells"] for run in runs)),
        "CPU s": f"{mean['CPU s']:.1f}",
        "over our default's": f"{mean['CPU s'] / np.mean([run['CPU s'] for run in ours]):.1f}",
        "MB": f"{max(run['MB'] for run in runs):.0f}",
    }


def compare(pairs: Sequence[Pair], peers: Sequence[str], scratch: Path) -> None:
    """A table for each pair, and one of the means. Our folded cells are those of both fields."""
    _ours(pairs[0][0].image, pairs[0][1].image, scratch / "ours")  # it may compile
    settings = [(method, factor) for method in (OURS, *peers) for factor in SMOOTHNESS[method]]
    runs: dict[tuple[str, float], list[dict[str, float]]] = {setting: [] for setting in settings}

    def table(title: str, chosen: slice) -> None:
        rows = [
            {"method": method, "smoothness": factor, **_row(own[chosen], runs[OURS, 1][chosen])}
            for (method, factor), own in runs.items()
        ]
        print_table(title, rows)

    for pair in pairs:
        for setting in settings:
            runs[setting].append(_run(*setting, pair, scratch))
        table(f"{pair[0].name} to {pair[1].name}", slice(-1, None))
    if len(pairs) > 1:
        table(f"Mean of {len(pairs)} pairs", slice(None))


def lesions(pair: Pair, scratch: Path) -> None:
    """Plant a ball in the moving brain's deepest white matter, and see how large it comes out."""
    moving, fixed = pair
    image = nib.load(moving.image)
    values, sides = image.get_fdata(dtype=np.float32), nib.affines.voxel_sizes(image.affine)
    white = np.quantile(values[values > 0], 0.85)
    depth = ndimage.distance_transform_edt(values > 0.85 * white, sides)
    others = np.arange(depth.size).reshape(depth.shape) != depth.argmax()
    distance = ndimage.distance_transform_edt(others, sides)
    mask, sick, rows = scratch / "lesion.nii", scratch / "sick.nii", []

    def volume(source: Path, *options: object) -> int:
        _ours(source, fixed.image, scratch / "ours", "--apply-labels", mask, *options)
        return np.count_nonzero(nib.load(scratch / "ours/labels.nii.gz").dataobj)

    for radius, brightness in _LESIONS:
        ball = distance < radius
        nib.Nifti1Image(ball.astype(np.uint8), image.affine).to_filename(mask)
        planted = np.where(ball, np.float32(brightness * white), values)
        nib.Nifti1Image(planted, image.affine).to_filename(sick)
        healthy = volume(moving.image)
        rows.append(
            {
                "radius, mm": radius,
                "brightness": brightness,
                "not excluded": f"{volume(sick) / healthy:.2f}",
                "--exclude": f"{volume(sick, '--exclude', mask) / healthy:.2f}",
            }
        )
    print_table(f"A lesion's volume over the healthy tissue's, {moving.name} to {fixed.name}", rows)


def everything(data: Path, scratch: Path, *, quick: bool = False) -> None:
    """ANTs takes a quarter of an hour a pair, so it and SimpleITK get one, or none if ``quick``."""
    pairs = find_pairs(data)
    compare(pairs, ["greedy"], scratch)
    held_out = pairs[min(2, len(pairs) - 1)]
    lesions(held_out, scratch)
    if not quick:
        compare([held_out], ["SimpleITK", "ANTs"], scratch)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.volume_pairs", description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--pairs", nargs="+", metavar="MOVING:FIXED", default=[])
    peers = [name for name in SMOOTHNESS if name != OURS]
    parser.add_argument("--peers", nargs="*", choices=peers, default=["greedy"])
    parser.add_argument("--lesions", action="store_true", help="plant lesions in place of that")
    options = parser.parse_args()
    pairs = find_pairs(options.data, options.pairs)
    with tempfile.TemporaryDirectory() as scratch:
        if options.lesions:
            for pair in pairs:
                lesions(pair, Path(scratch))
        else:
            compare(pairs, options.peers, Path(scratch))


if __name__ == "__main__":
    main()
