"""Measure registration where the initial rotation is hard to find.

A small patch of cortex is registered alone, and compared with its whole hemisphere's result. A
macaque template is registered to copies of itself whose medial wall has another shape.

Usage: python -m benchmarks --parts starts
"""

from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from scipy.spatial.transform import Rotation

from nipype_sd.geometry import Hemisphere, Surface, make_sphere, smooth_map, vertex_areas
from nipype_sd.geometry.arrays import unit_vectors
from nipype_sd.io import find_subjects, read_atlas, read_hemisphere, read_surface
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.example.phantom import random_warp
from nipype_sd.operations.verdicts import make_judge, register_and_judge
from nipype_sd.registration import Demons, Target, extract_features

from .printing import Row, print_table

_MAX_CORRECT_DEGREES = 15  # A patch that lands further off than this, on average, is wrong.
_PATCH_SHARES = (0.33, 0.2, 0.1)
_PATCHES_PER_SUBJECT = 10

_SWELLING_FWHM = 8  # mm
_SWELLING_DIRECTION = (1, 0, -0.3)  # medial and a little inferior, for a left hemisphere
_CUT_FLATTENING = 0.95  # A cut stops short of flat, so that no triangle collapses.
_SCALE_RANGE = (0.9, 1.1)  # of the random stretch of a copy along each axis
_WARP_SIZE = 0.07


def run(data: Path, cohort: Path, output_dir: Path) -> None:
    """Print the table of patches, and that of macaques if `data` has the template.

    `output_dir` holds the results of the group level on `cohort`.
    """
    rows = []
    for share in _PATCH_SHARES:
        trials = masks(cohort, output_dir, share, repeats=_PATCHES_PER_SUBJECT)
        rows.append({"kept": share, **_summarise_trials(trials)})
    print_table("Patches", rows)

    if (data / "others/macaque").is_dir():
        print_table("Macaques", macaques(data))


def masks(cohort: Path, output_dir: Path, share: float, repeats: int) -> list[dict[str, Any]]:
    """Register randomly rotated subjects to their atlas, each by one random round patch.

    Parameters
    ----------
    cohort : Path
        The subjects folder.
    output_dir : Path
        The group level's results for the cohort, with its atlas and its registered spheres.
    share : float
        The share of a hemisphere's vertices that a patch holds.
    repeats : int
        The number of patches of each subject.

    Returns
    -------
    trials : list of dict
        For each patch, "degrees" is its mean distance from where the whole hemisphere's
        registration put it. "wrong" is whether that is too far, and "warned" is whether the
        registration gave a warning.
    """
    atlas = read_atlas(next(output_dir.glob("tpl-*/*-L_atlas.npz")))
    judge = make_judge(atlas.target, Demons(), "L")
    rng = np.random.default_rng(round(100 * share))

    trials = []
    for subject in find_subjects(cohort, "L"):
        sphere_file = next(output_dir.glob(f"{subject.name}/anat/*hemi-L*sphere.surf.gii"))
        expected, _ = read_surface(sphere_file)
        for _ in range(repeats):
            in_patch = _draw_round_patch(expected, share, rng)
            with collect_warnings() as warnings:
                rotated = _rotate_at_random(subject.read(), rng)
                registered, _ = register_and_judge("", replace(rotated, mask=in_patch), judge)

            error = _degrees_between(registered, expected)[in_patch].mean()
            is_wrong = error > _MAX_CORRECT_DEGREES
            trials.append({"degrees": error, "wrong": is_wrong, "warned": bool(warnings)})
    return trials


def _draw_round_patch(sphere: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Return the mask of the share of a sphere's vertices that is nearest to a random point."""
    direction = rng.normal(size=3)
    heights = sphere @ direction
    return heights > np.quantile(heights, 1 - share)


def _summarise_trials(trials: list[dict[str, Any]]) -> Row:
    """Return the numbers of wrong results and of mistaken warnings, and the size of the errors."""
    errors = [trial["degrees"] for trial in trials]
    is_wrong = np.array([trial["wrong"] for trial in trials])
    is_warned = np.array([trial["warned"] for trial in trials])
    return {
        "trials": len(trials),
        "wrong": np.count_nonzero(is_wrong),
        "wrong, unwarned": np.count_nonzero(is_wrong & ~is_warned),
        "right, warned": np.count_nonzero(~is_wrong & is_warned),
        "median degrees": f"{np.median(errors):.1f}",
        "worst": f"{max(errors):.1f}",
    }


def macaques(data: Path, amounts: tuple[int, ...] = (10, 20, 30)) -> list[dict[str, Any]]:
    """Register altered copies of the Yerkes19 template to the template itself.

    A copy's medial wall is swollen by each amount in mm, or that percentage of its vertices is cut
    off on the medial side. Each row has the wall's share of the copy's area, and the mean error of
    the cortex in degrees.
    """
    sphere_file = next(data.glob("others/macaque/*.sphere.*"))
    white_file = next(data.glob("others/macaque/*.white.*"))
    cortex_file = next(data.glob("templateflow/tpl-fsLR/*hemi-L*dparc*"))
    template = read_hemisphere(sphere_file, None, None, white_file)
    is_wall = nib.GiftiImage.from_filename(cortex_file).agg_data() == 0
    faces = template.sphere.faces
    target = Target(extract_features(template))
    rng = np.random.default_rng(0)

    rows = []
    for alteration, amount in product(("swollen", "cut"), amounts):
        if alteration == "swollen":
            white = _swell_wall(template.white, faces, is_wall, millimetres=amount)
        else:
            white = _cut_medial_side(template.white, percent=amount)

        copy = _make_random_copy(template, white, rng)
        warp = Demons().register(extract_features(copy), target)
        errors = _degrees_between(warp(copy.sphere.vertices), template.sphere.vertices)
        wall_share = np.average(is_wall, weights=vertex_areas(white, faces))
        rows.append(
            {
                "wall": f"{alteration} by {amount}",
                "its share": round(wall_share, 2),
                "degrees": round(float(errors[~is_wall].mean()), 1),
            }
        )
    return rows


def _swell_wall(
    white: np.ndarray, faces: np.ndarray, is_wall: np.ndarray, millimetres: float
) -> np.ndarray:
    """Return a left white surface whose medial wall bulges outwards smoothly."""
    smooth_wall = smooth_map(is_wall.astype(float), white, faces, _SWELLING_FWHM).clip(min=0)
    bulge = smooth_wall[:, None] ** 2 * _SWELLING_DIRECTION
    return white + millimetres * bulge


def _cut_medial_side(white: np.ndarray, percent: float) -> np.ndarray:
    """Return a left white surface whose most medial vertices are pressed almost into a plane."""
    x = white[:, 0]
    plane = np.quantile(x, 1 - percent / 100)
    overhang = (x - plane).clip(min=0)
    return white - _CUT_FLATTENING * overhang[:, None] * [1, 0, 0]


def _make_random_copy(
    template: Hemisphere, white: np.ndarray, rng: np.random.Generator
) -> Hemisphere:
    """Return a hemisphere of a stretched white surface, with a new, warped and rotated sphere."""
    scales = rng.uniform(*_SCALE_RANGE, size=3)
    surface = Surface.from_mesh(white * scales, template.sphere.faces)
    warp = random_warp(rng, size=_WARP_SIZE)
    new_sphere = make_sphere(surface.vertices, surface.faces)[0]
    copy = surface.on(template.sphere.moved(warp(new_sphere)))
    return _rotate_at_random(copy, rng)


def _rotate_at_random(brain: Hemisphere, rng: np.random.Generator) -> Hemisphere:
    """Return a hemisphere whose sphere and white surface each have a random rotation."""
    sphere_rotation, white_rotation = Rotation.random(2, random_state=rng)
    sphere = brain.sphere.moved(sphere_rotation.apply(brain.sphere.vertices))
    return replace(brain, sphere=sphere, white=white_rotation.apply(brain.white))


def _degrees_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the angle between the corresponding vertices of two spheres."""
    cosines = (unit_vectors(first) * unit_vectors(second)).sum(axis=1)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))
