"""Spheres and inflated surfaces from white surfaces."""

import re

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from nipype_sd.geometry import Sphere, inflate, make_sphere, vertex_areas
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.geometry.strain import strain
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.qc.quality import mean_areal_distortion

from helpers import folded, mm, random_directions, with_handles

BALL = icosphere(4).sphere


def test_an_uneven_mesh_of_a_sphere_maps_onto_itself():
    points = random_directions(3000)
    points = np.vstack([points, points[points[:, 2] > 0.5] @ np.diag([-1, -1, 1])])
    vertices, faces = make_sphere(7 * points + 40, ConvexHull(points).simplices)
    assert folded(vertices, faces) == 0
    assert mm(vertices, points).mean() < 1


def test_a_brain_is_distorted_less_than_by_freesurfer():
    brain = fsaverage5("L")
    ours, faces = make_sphere(brain.white, brain.sphere.faces)
    assert np.array_equal(faces, brain.sphere.faces)
    assert np.allclose(np.linalg.norm(ours, axis=1), 100, atol=1e-3)
    theirs = brain.sphere.vertices
    assert mean_areal_distortion(brain.white, ours, faces) < 0.8 * mean_areal_distortion(
        brain.white, theirs, faces
    )
    assert strain(brain.white, ours, faces)[1].mean() < strain(brain.white, theirs, faces)[1].mean()


def spiky(points, random):
    points[random.choice(len(points), 30)] *= 25
    return points


def collapsed(points, random):
    """Triangles with no area, and whole patches at one point."""
    for a, b, c in BALL.faces[random.choice(len(BALL.faces), 200)]:
        points[a] = (points[b] + points[c]) / 2
    points[points[:, 2] > 0.97] = 0, 0, 1
    return points


@pytest.mark.parametrize(
    "change",
    [
        spiky,
        collapsed,
        lambda points, _: points * [1, 1, 200],
        lambda points, _: points * [1e-6, 1e-6, 1e-9],
        lambda points, random: points + random.normal(0, 0.1, points.shape),
        lambda points, _: points * (1 + 60 * np.exp(-400 * (1 - points[:, :1]))),
    ],
)
def test_hard_shapes_get_a_sphere_with_no_fold(change):
    points = change(BALL.vertices.astype(float), np.random.default_rng(0))
    vertices, faces = make_sphere(points, BALL.faces)
    assert folded(vertices, faces) == 0
    assert 0.7 < vertex_areas(vertices, faces).sum() / (4e4 * np.pi) < 1  # it is covered once
    assert all(
        np.isfinite(each).all() for each in inflate(points, Sphere.from_mesh(vertices, faces))
    )


def test_unused_vertices_keep_their_rows_and_winding_is_mended():
    points = np.vstack([BALL.vertices[7] * 1.01, BALL.vertices])
    vertices, faces = make_sphere(points, BALL.faces[:, ::-1] + 1)
    assert np.array_equal(faces, BALL.faces + 1)
    assert np.array_equal(vertices[0], vertices[8])
    assert mm(vertices[1:], BALL.vertices).max() < 1


def test_holes_and_handles_are_counted_and_placed():
    sites = np.array([[100.0, 0, 0], [0, 60, 80], [0, -100, 0]])
    faces = with_handles(BALL, sites[:2])
    faces = faces[np.linalg.norm(100 * BALL.vertices[faces].mean(axis=1) - sites[2], axis=1) > 12]
    with pytest.raises(ValueError, match=r"1 hole, near .*; and 2 handles, near") as error:
        make_sphere(100 * BALL.vertices, faces)
    found = np.array(
        [place.split(",") for place in re.findall(r"\((.*?)\)", str(error.value))], float
    )
    assert np.linalg.norm(found[:, None] - sites, axis=2).min(axis=0).max() < 25


def test_a_sphere_and_a_torus_are_not_taken_for_one_sphere():
    faces = np.vstack([BALL.faces, with_handles(BALL, [[1, 0, 0]]) + len(BALL.vertices)])
    with pytest.raises(ValueError, match="2 pieces"):
        make_sphere(np.vstack([BALL.vertices, BALL.vertices + 3]), faces)


def test_depth_is_that_of_the_ripples_which_inflation_takes_out():
    mesh = icosphere(5).sphere
    ripples = 3 * np.sin(16 * mesh.vertices[:, 0]) * np.sin(16 * mesh.vertices[:, 1])
    white = mesh.vertices * (80 - ripples)[:, None] + 5
    inflated, depth = inflate(white, mesh)
    assert np.polyfit(ripples, depth, 1)[0] == pytest.approx(1, abs=0.15)
    assert np.corrcoef(ripples, depth)[0, 1] > 0.97
    assert np.linalg.norm(inflated - 5, axis=1).std() < 0.3 * ripples.std()
    assert vertex_areas(inflated, mesh.faces).sum() == pytest.approx(
        vertex_areas(white, mesh.faces).sum(), 1e-4
    )
    assert np.allclose(inflate(white / 10, mesh)[1], depth / 10, atol=1e-3)
