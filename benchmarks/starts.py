"""Starts that are hard to find: a small patch of cortex, and a medial wall of another shape."""

from dataclasses import replace
from itertools import product
from pathlib import Path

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

from .printing import print_table

WRONG = 15  # degrees, on average inside the mask, from the same subject's unmasked result


def degrees(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.degrees(
        np.arccos((unit_vectors(first) * unit_vectors(second)).sum(axis=1).clip(-1, 1))
    )


def turned(brain: Hemisphere, random: np.random.Generator) -> Hemisphere:
    sphere, head = Rotation.random(2, random_state=random)
    moved = brain.sphere.moved(sphere.apply(brain.sphere.vertices))
    return replace(brain, sphere=moved, white=head.apply(brain.white))


def masks(cohort: Path, output: Path, share: float, repeats: int) -> list[dict]:
    """Each subject against the atlas in ``output``, by one round patch, turned at random."""
    judge, rows = (
        make_judge(read_atlas(next(output.glob("tpl-*/*-L_atlas.npz"))).target, Demons(), "L"),
        [],
    )
    random = np.random.default_rng(round(100 * share))
    for files in find_subjects(cohort, "L"):
        truth = read_surface(next(output.glob(f"{files.name}/anat/*hemi-L*sphere.surf.gii")))[0]
        for _ in range(repeats):
            height = truth @ random.normal(size=3)
            keep = height > np.quantile(height, 1 - share)
            with collect_warnings() as doubts:
                found, _ = register_and_judge(
                    "", replace(turned(files.read(), random), mask=keep), judge
                )
            error = degrees(found, truth)[keep].mean()
            rows.append({"degrees": error, "wrong": error > WRONG, "warned": bool(doubts)})
    return rows


def macaques(data: Path, amounts: tuple[int, ...] = (10, 20, 30)) -> list[dict]:
    """Yerkes19 against itself with another wall, a sphere made anew, and a random warp of that."""
    sphere, white = (next(data.glob(f"others/macaque/*.{part}.*")) for part in ("sphere", "white"))
    brain, random, rows = read_hemisphere(sphere, None, None, white), np.random.default_rng(0), []
    wall = nib.load(next(data.glob("templateflow/tpl-fsLR/*hemi-L*dparc*"))).agg_data() == 0
    points, faces, target = brain.white, brain.sphere.faces, Target(extract_features(brain))
    swelling = smooth_map(1.0 * wall, points, faces, 8).clip(0)[:, None] ** 2 * [1, 0, -0.3]
    for kind, amount in product(("swollen", "cut"), amounts):
        changed = points + amount * swelling  # by so many mm, or so many per cent of the vertices
        if kind == "cut":
            beyond = (points[:, :1] - np.quantile(points[:, 0], 1 - amount / 100)).clip(0)
            changed = points - 0.95 * beyond * [1, 0, 0]
        surface = Surface.from_mesh(changed * random.uniform(0.9, 1.1, 3), faces)
        places = random_warp(random, size=0.07)(make_sphere(surface.vertices, surface.faces)[0])
        copy = turned(surface.on(brain.sphere.moved(places)), random)
        found = Demons().register(extract_features(copy), target)(copy.sphere.vertices)
        share = np.average(wall, weights=vertex_areas(changed, faces))
        error = degrees(found, brain.sphere.vertices)[~wall].mean()
        rows.append(
            {
                "wall": f"{kind} by {amount}",
                "its share": round(share, 2),
                "degrees": round(float(error), 1),
            }
        )
    return rows


def run(data: Path, cohort: Path, output: Path) -> None:
    table = []
    for share in (0.33, 0.2, 0.1):
        rows = masks(cohort, output, share, repeats=10)
        table.append(
            {
                "kept": share,
                "trials": len(rows),
                "wrong": sum(row["wrong"] for row in rows),
                "wrong, unwarned": sum(row["wrong"] and not row["warned"] for row in rows),
                "right, warned": sum(row["warned"] and not row["wrong"] for row in rows),
                "median degrees": f"{np.median([row['degrees'] for row in rows]):.1f}",
                "worst": f"{max(row['degrees'] for row in rows):.1f}",
            }
        )
    print_table("Patches", table)
    if (data / "others/macaque").is_dir():
        print_table("Macaques", macaques(data))
