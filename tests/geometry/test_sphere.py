import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from nipype_sd.geometry import Sphere, vertex_areas
from nipype_sd.geometry.icosphere import icosphere, resample_to_level
from nipype_sd.geometry.mesh import edges, vertex_normals

from helpers import directions, folded, mm, random_directions


def irregular_sphere(seed, count=300):
    vertices = random_directions(count, seed)
    faces = ConvexHull(vertices).simplices
    inward = np.linalg.det(vertices[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    return Sphere.from_mesh(vertices, faces)


@given(st.integers(0, 1000))
def test_the_walk_finds_what_trying_every_triangle_finds(seed):
    sphere = irregular_sphere(seed)
    points = random_directions(50, seed + 1)
    corners = sphere.vertices[sphere.faces].transpose(0, 2, 1).astype(float)
    weights = np.einsum("fij,nj->nfi", np.linalg.inv(corners), points)
    face = weights.min(axis=2).argmax(axis=1)
    expected = weights[np.arange(len(points)), face]
    for near in (None, np.zeros(len(points), np.uint32)):
        location = sphere.locate(points, near)
        assert np.array_equal(location.face, face)
        assert np.allclose(location.weights, expected / expected.sum(1, keepdims=True), atol=2e-3)


def test_points_on_vertices_and_edges_are_found():
    sphere = icosphere(4).sphere
    points = icosphere(5).vertices
    assert mm(sphere.locate(points).carry(sphere.vertices), points).max() < 1e-3


def test_the_walk_gets_through_folded_and_collapsed_triangles():
    grid = icosphere(4).sphere
    vertices = grid.vertices + np.random.default_rng(0).normal(0, 0.03, grid.vertices.shape)
    vertices[grid.faces[::50, 0]] = vertices[grid.faces[::50, 1]]
    sphere = grid.moved(directions(vertices))
    points = random_directions(5000)
    assert folded(sphere.vertices, sphere.faces) > 300
    location = sphere.locate(points)
    assert location.weights.min() > -1e-4
    assert mm(location.carry(sphere.vertices), points).max() < 1e-2


def test_a_mesh_with_a_hole_or_a_wild_index_is_refused():
    grid = icosphere(2).sphere
    with pytest.raises(ValueError, match="not a closed surface"):
        Sphere.from_mesh(grid.vertices, grid.faces[1:])
    with pytest.raises(ValueError, match="three indices below 161"):
        Sphere.from_mesh(grid.vertices[:-1], grid.faces)


@pytest.mark.parametrize("level", [0, 3, 6])
def test_grids_are_closed_and_face_outward(level):
    sphere = icosphere(level).sphere
    assert len(sphere.vertices) == 10 * 4**level + 2
    assert len(sphere.vertices) - len(edges(sphere.faces)) + len(sphere.faces) == 2
    assert folded(sphere.vertices, sphere.faces) == 0


def test_the_grid_order_that_stored_files_rely_on_is_unchanged():
    sphere = icosphere(6).sphere
    assert (
        hashlib.sha256(sphere.faces.astype("<u4").tobytes()).hexdigest()[:16] == "c35a8420c63abf83"
    )
    assert np.allclose(
        sphere.vertices[[0, 1000]],
        [[0.0, 0.52573, 0.85065], [0.08331, -0.17267, 0.98145]],
        atol=1e-5,
    )


def test_area_and_normals_of_a_ball():
    sphere = icosphere(5).sphere
    assert vertex_areas(3 * sphere.vertices, sphere.faces).sum() == pytest.approx(36 * np.pi, 1e-3)
    assert np.allclose(
        vertex_normals(3 * sphere.vertices, sphere.faces), sphere.vertices, atol=5e-3
    )


def test_a_smooth_map_survives_a_change_of_grid():
    for source, target in ((6, 4), (4, 6)):
        moved = resample_to_level(icosphere(source).vertices[:, 2], target)
        assert np.allclose(moved, icosphere(target).vertices[:, 2], atol=5e-3)
