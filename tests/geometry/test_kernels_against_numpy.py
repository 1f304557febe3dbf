"""The kernels for smoothing and resampling, against plain NumPy on small irregular meshes."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial import ConvexHull

from nipype_sd.geometry import Resampler, Sphere, smooth_map, vertex_areas
from nipype_sd.geometry.arrays import as_float, unit_vectors
from nipype_sd.geometry.closest import closest_points
from nipype_sd.geometry.diffusion import Laplacian, cotangent_weights
from nipype_sd.geometry.icosphere import blur, icosphere
from nipype_sd.geometry.mesh import faces_across


def random_sphere(n_vertices):
    """Return a sphere that has slivers, and vertices with anything from 3 to 10 neighbours."""
    points = unit_vectors(np.random.default_rng(n_vertices).normal(size=(n_vertices, 3)))
    return Sphere.from_mesh(points, ConvexHull(points).simplices)


def plain_cotangent_weights(points, faces):
    weights = np.zeros((len(points), len(points)))
    for face in faces:
        corners = points[face].astype(float)
        least_area = 1e-3 * np.sum((corners - np.roll(corners, 1, axis=0)) ** 2)
        for k in range(3):
            apex, a, b = np.roll(face, k)
            u, v = points[[a, b]].astype(float) - points[apex]
            area = max(np.linalg.norm(np.cross(u, v)) / 2, least_area)
            weights[a, b] += u @ v / (4 * area)
    return weights + weights.T


def plain_interpolation(sphere, points):
    location = sphere.locate(points)
    matrix = np.zeros((len(points), len(sphere.vertices)))
    np.put_along_axis(matrix, sphere.faces[location.face], location.weights, axis=1)
    return np.where(matrix < 1e-5, 0, matrix)


@pytest.mark.parametrize("n_faces", [196, 120], ids=["closed", "with holes"])
def test_cotangent_weights_and_areas_are_sums_over_the_triangles(n_faces):
    sphere = random_sphere(100)
    points = as_float(sphere.vertices * [30, 20, 10])
    faces = sphere.faces[:n_faces]

    weights = cotangent_weights(points, faces)
    assert np.allclose(weights.toarray(), plain_cotangent_weights(points, faces))
    assert weights.nnz == np.count_nonzero(weights.toarray())  # Each edge is entered once.

    a, b, c = points[faces.T].astype(float)
    thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
    expected = np.bincount(faces.ravel(), np.repeat(thirds, 3), minlength=100)
    assert np.allclose(vertex_areas(points, faces), expected)


@pytest.mark.parametrize("fwhm", [0, 3, 40])
def test_smoothing_is_the_heat_kernel_of_the_dense_laplacian(fwhm):
    sphere = random_sphere(100)
    points = 20 * sphere.vertices
    weights = plain_cotangent_weights(points, sphere.faces)
    root_mass = np.sqrt(Laplacian.from_mesh(points, sphere.faces).mass)
    symmetric = (np.diag(weights.sum(axis=1)) - weights) / np.outer(root_mass, root_mass)
    eigenvalues, modes = np.linalg.eigh(symmetric)
    gains = np.exp(-eigenvalues * fwhm**2 / (16 * np.log(2)))
    heat = (modes * gains) @ modes.T * root_mass / root_mass[:, None]

    maps = np.random.default_rng(0).normal(size=(100, 3))
    assert np.allclose(smooth_map(maps, points, sphere.faces, fwhm), heat @ maps, atol=1e-6)

    maps[:10, 1] = np.nan
    is_known = np.isfinite(maps)
    expected = (heat @ np.nan_to_num(maps))[is_known] / (heat @ is_known)[is_known]
    smoothed = smooth_map(maps, points, sphere.faces, fwhm)
    assert np.allclose(smoothed[is_known], expected, atol=1e-6)
    assert np.isnan(smoothed[~is_known]).all()


def test_a_map_of_another_length_is_not_smoothed():
    sphere = random_sphere(100)
    with pytest.raises(ValueError, match="99 values for 100 vertices"):
        Laplacian.from_mesh(sphere.vertices, sphere.faces).smooth(np.ones(99), 1)


def test_the_triangle_across_an_edge_has_both_its_ends():
    faces = random_sphere(100).faces
    across = faces_across(faces, 100)
    for f, k in np.ndindex(faces.shape):
        assert set(faces[f]) - set(faces[across[f, k]]) == {faces[f, k]}

    with pytest.raises(ValueError, match="3 edges lack a single twin"):
        faces_across(faces[1:], 100)
    with pytest.raises(ValueError, match="3 edges lack a single twin"):
        faces_across(np.vstack([faces, faces[:1]]), 100)


@pytest.mark.parametrize("sizes", [(300, 100), (100, 300), (100, 101)])
def test_area_preserving_weights_scatter_where_gathering_would_miss_a_vertex(sizes):
    source, target = (random_sphere(size) for size in sizes)
    gather = plain_interpolation(source, target.vertices)
    scatter = plain_interpolation(target, source.vertices).T
    is_coarser = ((scatter > 0) & (gather == 0)).any(axis=1)

    weights = np.where(is_coarser[:, None], scatter, gather)
    weights *= (vertex_areas(target.vertices, target.faces) / weights.sum(axis=1))[:, None]
    weights *= vertex_areas(source.vertices, source.faces) / weights.sum(axis=0)
    assert np.allclose(Resampler.area_preserving(source, target).matrix.toarray(), weights)


def test_the_lowest_label_wins_a_tied_vote():
    rng = np.random.default_rng(0)
    weights = rng.integers(3, size=(200, 12))
    names = np.array([-1, 4, 7, 1000])
    choices = rng.integers(4, size=12)
    expected = names[(weights @ np.eye(4)[choices]).argmax(axis=1)]
    assert np.array_equal(Resampler(csr_array(weights)).labels(names[choices]), expected)


def test_no_point_of_a_coarse_mesh_is_closer_than_the_closest():
    sphere = random_sphere(40)
    points = random_sphere(200).vertices
    closest = closest_points(sphere, points).interpolate(sphere.vertices)

    weights = np.random.default_rng(0).dirichlet([0.5] * 3, size=300)
    samples = (weights @ sphere.vertices[sphere.faces]).reshape(-1, 3)
    squared_distances = 1 - 2 * points @ samples.T + np.sum(samples**2, axis=1)
    assert (np.sum((closest - points) ** 2, axis=1) < squared_distances.min(axis=1) + 1e-6).all()


def test_a_points_weights_solve_for_it_whatever_other_points_are_located():
    sphere = random_sphere(300)
    points = as_float(unit_vectors(np.random.default_rng(0).normal(size=(700, 3))))
    location = sphere.locate(points)

    corners = sphere.vertices[sphere.faces[location.face]].astype(float)
    weights = np.linalg.solve(corners.transpose(0, 2, 1), points[:, :, None])[:, :, 0]
    assert weights.min() > -1e-4
    assert np.allclose(location.weights, weights / weights.sum(axis=1)[:, None], atol=1e-4)

    one_by_one = [sphere.locate(point[None]).weights[0] for point in points]
    assert np.array_equal(location.weights, one_by_one)


@pytest.mark.parametrize("n_columns", [1, 3, 7, 8, 20])
def test_every_column_is_interpolated_and_blurred(n_columns):
    grid = icosphere(2)
    values = np.random.default_rng(0).normal(size=(162, n_columns))
    points = random_sphere(100).vertices

    interpolated = grid.sphere.locate(points).interpolate(values)
    assert np.allclose(interpolated, plain_interpolation(grid.sphere, points) @ values, atol=1e-4)

    expected = values / 4 + values[grid.ring].sum(axis=1) / 8
    assert np.allclose(blur(grid.ring, values, 1), expected, atol=1e-6)
