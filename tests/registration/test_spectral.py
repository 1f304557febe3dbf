import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from benchmarks.spectral import consistency, disk, noisy_disks, perturbed_spheres, squashed
from nipype_sd.geometry import Surface, vertex_areas
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.operations.example.phantom import make_phantom
from nipype_sd.registration import Spectral
from nipype_sd.registration.spectral.graph import MeshGraph, divide_into_patches
from nipype_sd.registration.spectral.modes import lowest_modes

from helpers import folded, mm


def bare(phantom):
    return Surface.from_mesh(phantom.hemisphere.white, phantom.hemisphere.sphere.faces)


@pytest.mark.parametrize("multilevel", [False, True])
def test_a_spheres_modes_are_its_harmonics(multilevel):
    mesh = icosphere(5).sphere
    graph = MeshGraph.from_mesh(mesh.vertices, mesh.faces)
    patches = divide_into_patches(graph, mesh.vertices, 500) if multilevel else None
    values, modes = lowest_modes(graph, 8, patches)
    assert values == pytest.approx([2] * 3 + [6] * 5, rel=2e-3)
    fit = modes[:, :3] @ np.linalg.lstsq(modes[:, :3], mesh.vertices)[0]
    assert np.abs(fit - mesh.vertices).max() < 2e-3


def test_noisy_disks_share_their_modes():
    shared, separate = noisy_disks(10)
    assert shared < separate / 10


def test_a_perturbed_first_map_gives_no_fold():
    before, after = perturbed_spheres(10)
    assert (before > 1000, after) == (True, 0)


def test_a_squashed_and_shuffled_surface():
    brain = make_phantom(1, level=5).hemisphere
    found = squashed(brain.white, brain.sphere.faces)
    assert found["mean error, mm"] < 0.5
    assert found["Jacobian not positive"] == found["flipped"] == 0


def test_two_subjects_in_any_pose_and_size_both_ways(phantoms):
    moving, fixed = phantoms[:2]
    points = Rotation.random(random_state=3).apply(moving.hemisphere.white) / 1000 + 5
    inward = moving.hemisphere.sphere.faces[:, ::-1]
    match = Spectral().match(Surface.from_mesh(points, inward), bare(fixed))
    assert mm(match.pull(fixed.truth), moving.truth).mean() < 4  # their warps put them 13 mm apart
    assert folded(match.pull(fixed.truth), moving.hemisphere.sphere.faces) == 0
    back = match.pull(match.inverse().pull(moving.hemisphere.white))
    assert np.linalg.norm(back - moving.hemisphere.white, axis=1).mean() < 0.5
    assert np.median(match.jacobian()) == pytest.approx(1, abs=0.1)


def test_flips_are_counted_as_a_sphere_would_count_them(phantoms):
    match = Spectral().match(*map(bare, phantoms[:2]))
    places, faces = match.places, phantoms[0].hemisphere.sphere.faces
    for a, b in faces[[5, 900, 3000], :2]:
        places.face[[a, b]], places.weights[[a, b]] = places.face[[b, a]], places.weights[[b, a]]
    assert match.flipped().sum() == folded(match.pull(phantoms[1].truth), faces) >= 6


def hippocampus(level, bend):
    """A curved body with a thick head and a thin tail."""
    mesh = icosphere(level).sphere
    x, y, z = mesh.vertices.T
    girth = 6 * (1 + 0.45 * z) * (1 + 0.15 * np.sin(3 * z + 2 * x))
    return np.column_stack([x * girth + bend * z**2, 0.7 * y * girth + 3 * z**3, 22 * z]), mesh


def test_another_shape_on_another_mesh():
    (moving, own), (fixed, theirs) = hippocampus(4, 9), hippocampus(5, 12)
    turned = Rotation.random(random_state=0).apply(moving)
    match = Spectral().match(
        Surface.from_mesh(turned, own.faces), Surface.from_mesh(fixed, theirs.faces)
    )
    assert np.linalg.norm(match.vertices - hippocampus(4, 12)[0], axis=1).mean() < 1
    assert folded(match.pull(theirs.vertices), own.faces) == 0


def test_an_open_surface():
    def patch(count, height):
        points, faces = disk(count)
        x, y, _ = points.T
        bumps = (
            0.5 * (1 - x * x - y * y) + 0.08 * np.sin(5 * x + 1) + 0.08 * np.cos(6 * y + 3 * x * y)
        )
        return 30 * np.column_stack([1.4 * x, y + 0.2 * x * x, height * bumps]), faces

    moving, fixed = Surface.from_mesh(*patch(2000, 1)), Surface.from_mesh(*patch(3000, 1.2))
    match = Spectral().match(moving, fixed)
    assert np.linalg.norm(match.vertices - patch(2000, 1.2)[0], axis=1).mean() < 1
    assert not match.flipped().any()


def test_coincident_vertices_do_no_harm(phantoms):
    surface = bare(phantoms[0])
    vertices = surface.vertices.copy()
    vertices[surface.faces[::500, 0]] = vertices[surface.faces[::500, 1]]
    match = Spectral().match(Surface.from_mesh(vertices, surface.faces), surface)
    assert np.linalg.norm(match.vertices - surface.vertices, axis=1).mean() < 0.5
    assert KDTree(match.vertices).query(match.vertices, 2)[0][:, 1].min() > 0


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda v, f: (np.r_[v, v + 200], np.r_[f, f + len(v)]), "in 2 pieces"),
        (lambda v, f: (np.r_[v, v[:1]], f), "in 2 pieces"),
        (lambda v, f: (v, np.r_[f, [[*f[0, :2], 999]]]), "not a manifold"),
        (
            lambda v, f: (np.r_[v, v[1:] + 9], np.r_[f, np.where(f, f + len(v) - 1, 0)]),
            "touch at 1",
        ),
        (lambda v, f: (0 * v, f), "no area"),
    ],
)
def test_what_is_not_one_surface_is_refused(phantoms, change, expected):
    with pytest.raises(ValueError, match=expected):
        Surface.from_mesh(
            *change(phantoms[0].hemisphere.white, phantoms[0].hemisphere.sphere.faces)
        )


@pytest.mark.slow
def test_maps_through_an_atlas_are_more_transitive_than_direct_ones(phantoms):
    found = consistency([bare(phantom) for phantom in phantoms[:3]])
    assert found["through the atlas"]["transitivity"] < found["direct pairs"]["transitivity"] < 3
    assert found["through the atlas"]["reference"] < 2


def grid_mesh(rows, columns, closed=False):
    u, v = np.mgrid[0 : 1 : rows * 1j, 0 : 1 : columns * 1j]
    index = np.arange(rows * columns).reshape(rows, columns)
    if closed:
        index = np.pad(index, (0, 1), "wrap")
        u, v = u * (rows - 1) / rows, v * (columns - 1) / columns
    a, b, c, d = (
        part.ravel() for part in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:])
    )
    return u.ravel(), v.ravel(), np.r_[np.column_stack([a, b, c]), np.column_stack([a, c, d])]


def square(size):
    u, v, faces = grid_mesh(size, size)
    return Surface.from_mesh(np.column_stack([u, v, 0 * u]), faces)


def torus(size):
    u, v, faces = grid_mesh(3 * size, size, closed=True)
    ring = (4 + np.cos(2 * np.pi * v)) * np.exp(2j * np.pi * u)
    return Surface.from_mesh(np.column_stack([ring.real, ring.imag, np.sin(2 * np.pi * v)]), faces)


@pytest.mark.parametrize("make", [square, torus])
def test_a_featureless_shape_is_covered_whole(make):
    moving, fixed = make(20), make(25)
    match = Spectral().match(moving, fixed)
    covered = vertex_areas(match.vertices, moving.faces).sum()
    assert covered == pytest.approx(vertex_areas(fixed.vertices, fixed.faces).sum(), rel=0.02)
    assert match.flipped().mean() < 0.005
