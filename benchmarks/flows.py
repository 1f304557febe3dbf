"""DARTEL's own claims: the negated velocity inverts, and a pole is like any other place."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from nipype_sd.geometry import Hemisphere
from nipype_sd.geometry.arrays import unit_vectors as directions
from nipype_sd.io import find_subject
from nipype_sd.registration import Dartel, Target, extract_features

from .printing import print_table


def mm(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return 100 * np.linalg.norm(first - second, axis=1)


def error_of_local_warp(brain: Hemisphere, place: list[int]) -> float:
    """DARTEL's mean error in mm within one known warp of one patch, turned to lie at ``place``."""
    points = brain.sphere.vertices.astype(float)
    centre = directions(np.array([-1, 0.2, 0.3]))
    bump = np.exp(-np.sum((points - centre) ** 2, axis=1) / (2 * 0.3**2))[:, None]
    moved = directions(points + 0.1 * bump * np.cross(centre, [0, 0, 1]))
    turn = Rotation.align_vectors([place], [centre])[0].apply
    moving, fixed = (replace(brain, sphere=brain.sphere.moved(turn(p))) for p in (moved, points))
    warp = Dartel().register(extract_features(moving), Target(extract_features(fixed)))
    return mm(warp(turn(moved)), turn(points))[bump[:, 0] > 0.3].mean()


def run(pair: list[Path]) -> None:
    moving, fixed = (find_subject(folder, "L").read() for folder in pair)
    flow = Dartel().flow(extract_features(moving), Target(extract_features(fixed)))
    errors = mm(flow.inverse().warp()(flow.warp()(moving.sphere.vertices)), moving.sphere.vertices)
    row = {"there and back, mean": errors.mean(), "largest": errors.max()}
    for name, place in (
        ("a pole", [0, 0, 1]),
        ("the equator", [1, 0, 0]),
        ("the second chart's pole", [0, 1, 0]),
    ):
        row[f"a known warp on {name}"] = error_of_local_warp(moving, place)
    print_table("DARTEL's errors, in mm", [{key: f"{value:.3f}" for key, value in row.items()}])
