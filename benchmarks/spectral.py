"""Repeat the experiments of the spectral matching paper, to compare with the figures it reports.

They measure whether shared modes agree on noisy disks, whether maps fold, whether a squashed cortex
is matched to itself, and whether maps between subjects are consistent. The tests run small forms.

Usage: python -m benchmarks --parts matching
"""

from dataclasses import replace
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay, KDTree
from scipy.spatial.transform import Rotation

from nipype_sd.geometry import Surface, count_folds
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import find_subject, find_subjects, read_surface
from nipype_sd.registration import Spectral
from nipype_sd.registration.spectral.correspondence import Match
from nipype_sd.registration.spectral.shape import Shape

from .printing import Row, format_decimals, print_table

_TRIALS = 1000
_DISK_VERTICES = 600
_DISK_VERTEX_SD = 0.01  # of the noise in a unit disk's vertices
_DISK_LINK_SD = 0.1  # of the noise in the first map between two disks
_SPHERE_LEVEL = 3
_SQUASHING = (1, 1, 0.5)
_CONSISTENCY_SUBJECTS = 4

Matches = dict[tuple[int, int], Match]
"""The match of each ordered pair of surfaces, by the indices of the moving and the fixed one."""


# Synthetic disks and spheres


def disk(n_vertices: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertices and faces of a unit disk with about that many evenly spread vertices."""
    n_rings = round(np.sqrt(n_vertices / 3))  # Ring k has 6k vertices, so n rings have about 3n².
    rings = [np.zeros(1, complex)]  # This is the centre. Points of the plane are complex numbers.
    for ring in range(1, n_rings + 1):
        n_on_ring = 6 * ring
        unit_circle = np.exp(2j * np.pi * np.arange(n_on_ring) / n_on_ring)
        rings.append(ring / n_rings * unit_circle)

    points = np.concatenate(rings)
    vertices = np.column_stack([points.real, points.imag, np.zeros(len(points))])
    return vertices, Delaunay(vertices[:, :2]).simplices


def noisy_disks(trials: int) -> tuple[float, float]:
    """Return the worst mismatch of two noisy disks' shared modes, and of their separate modes."""
    rng = np.random.default_rng(0)
    vertices, faces = disk(_DISK_VERTICES)

    shared_mismatches = []
    separate_mismatches = []
    for _ in range(trials):
        noise = rng.normal(0, _DISK_VERTEX_SD, (2, *vertices.shape))
        noise[..., 2] = 0  # The disks stay flat.
        moving = _shape_without_folding(vertices + noise[0], faces)
        fixed = _shape_without_folding(vertices + noise[1], faces)
        links = _perturb_identity(vertices, _DISK_LINK_SD, rng)
        match = Match.from_links(moving, fixed, links)
        shared_mismatches.append(_first_mode_mismatch(match.moving_modes, match.fixed_modes))
        separate_mismatches.append(_first_mode_mismatch(moving.modes, fixed.modes))
    return np.max(shared_mismatches), np.max(separate_mismatches)


def perturbed_spheres(trials: int) -> tuple[int, int]:
    """Return the total folds in noisy first maps between spheres, and in the matches from them.

    The matches' folds are counted before any repair.
    """
    rng = np.random.default_rng(0)
    grid = icosphere(_SPHERE_LEVEL)
    vertices = grid.vertices
    faces = grid.sphere.faces

    first_map_folds = 0
    match_folds = 0
    for _ in range(trials):
        moving = _shape_without_folding(_rotate_at_random(vertices, rng), faces)
        fixed = _shape_without_folding(_rotate_at_random(vertices, rng), faces)
        links = _perturb_identity(vertices, grid.spacing, rng)
        match = Match.from_links(moving, fixed, links)
        first_map_folds += count_folds(vertices[links], faces)
        match_folds += count_folds(match.unrepaired.interpolate(vertices), faces)
    return first_map_folds, match_folds


def _shape_without_folding(vertices: np.ndarray, faces: np.ndarray) -> Shape:
    """Return the shape of a mesh whose depth and curvature are 0 everywhere."""
    zeros = np.zeros(len(vertices))
    return Shape.from_surface(Surface(vertices, faces.astype(np.uint32), zeros, zeros))


def _rotate_at_random(vertices: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the vertices under a uniformly random rotation."""
    return Rotation.from_quat(rng.normal(size=4)).apply(vertices)


def _perturb_identity(vertices: np.ndarray, sd: float, rng: np.random.Generator) -> np.ndarray:
    """Return, for each vertex, the index of the vertex that is nearest after a random step."""
    displaced = vertices + rng.normal(0, sd, vertices.shape)
    _, nearest_vertices = KDTree(vertices).query(displaced)
    return nearest_vertices


def _first_mode_mismatch(moving_modes: np.ndarray, fixed_modes: np.ndarray) -> float:
    """Return the squared distance between two first modes of length 1, whatever their signs."""
    u = moving_modes[:, 0] / np.linalg.norm(moving_modes[:, 0])
    v = fixed_modes[:, 0] / np.linalg.norm(fixed_modes[:, 0])
    return float(2 - 2 * abs(u @ v))


# A squashed cortex


def squashed(vertices: np.ndarray, faces: np.ndarray, seed: int = 0) -> dict[str, float]:
    """Return the errors in matching a shuffled copy of a surface, at half its height, to itself."""
    order = np.random.default_rng(seed).permutation(len(vertices))
    shuffled_vertices = vertices[order]
    shuffled_faces = np.argsort(order)[faces]
    moving = Surface.from_mesh(shuffled_vertices * _SQUASHING, shuffled_faces)
    fixed = Surface.from_mesh(vertices, faces)

    match = Spectral().match(moving, fixed)
    jacobian = match.jacobian()
    return {
        "mean error, mm": _mean_distance(match.vertices, shuffled_vertices),
        "median Jacobian": float(np.median(jacobian)),
        "Jacobian not positive": int((jacobian <= 0).sum()),
        "flipped": int(match.flipped().sum()),
    }


def _mean_distance(first: np.ndarray, second: np.ndarray) -> float:
    """Return the mean distance between corresponding points."""
    return float(np.linalg.norm(first - second, axis=1).mean())


# Consistency in a group


def consistency(surfaces: list[Surface]) -> dict[str, dict[str, float]]:
    """Measure how consistent the maps among three or more surfaces are.

    Returns
    -------
    errors : dict
        Two errors in mm, for maps between "direct pairs" and for maps "through the atlas", which
        is the mean shape. "transitivity" is the distance between going from one surface to another
        directly and by way of a third. "reference" is the distance between mean shapes that were
        built on different surfaces' meshes.
    """
    shapes = [Shape.from_surface(surface) for surface in surfaces]
    indices = range(len(shapes))

    direct = {}
    for moving, fixed in permutations(indices, 2):
        direct[moving, fixed] = Spectral().match(shapes[moving], shapes[fixed])
    direct_means = [_mean_shape(shapes, direct, reference) for reference in indices]

    # Each of the first two surfaces is the reference of one atlas.
    through_atlases = []
    atlas_means = []
    for reference in (0, 1):
        mean_surface = Surface.from_mesh(direct_means[reference], surfaces[reference].faces)
        atlas = Shape.from_surface(mean_surface)
        matches = _match_through_atlas(shapes, atlas, direct)
        through_atlases.append(matches)
        atlas_means.append(_mean_shape(shapes, matches, reference))

    return {
        "direct pairs": {
            "transitivity": _transitivity_error(direct, len(shapes)),
            "reference": _reference_dependence(direct_means, [direct] * len(shapes)),
        },
        "through the atlas": {
            "transitivity": _transitivity_error(through_atlases[0], len(shapes)),
            "reference": _reference_dependence(atlas_means, through_atlases),
        },
    }


def _mean_shape(shapes: list[Shape], matches: Matches, reference: int) -> np.ndarray:
    """Return the paper's one-step mean of the surfaces, on the mesh of the reference.

    Each surface is first centred, and rotated to lie as the first surface does.
    """
    resampled = []
    for index, shape in enumerate(shapes):
        vertices = shape.surface.vertices - shape.surface.vertices.mean(axis=0)
        if index != 0:
            on_first_surface = matches[index, 0].pull(shapes[0].vertices)
            rotation = Rotation.align_vectors(on_first_surface, vertices)[0]
            vertices = rotation.apply(vertices)
        if index != reference:
            vertices = matches[reference, index].pull(vertices)
        resampled.append(vertices)
    return np.mean(resampled, axis=0)


def _match_through_atlas(shapes: list[Shape], atlas: Shape, direct: Matches) -> Matches:
    """Return each pair's match, with the atlas's modes in place of the pair's shared modes."""
    atlas_modes = [Spectral().match(shape, atlas).pull(atlas.modes) for shape in shapes]
    matches = {}
    for (moving, fixed), match in direct.items():
        matches[moving, fixed] = replace(
            match, moving_modes=atlas_modes[moving], fixed_modes=atlas_modes[fixed]
        )
    return matches


def _transitivity_error(matches: Matches, n_surfaces: int) -> float:
    """Return the mean distance between mapping directly and by way of a third surface."""
    distances = []
    for start, middle, end in permutations(range(n_surfaces), 3):
        by_way_of_middle = matches[start, middle].pull(matches[middle, end].vertices)
        distances.append(_mean_distance(by_way_of_middle, matches[start, end].vertices))
    return float(np.mean(distances))


def _reference_dependence(means: list[np.ndarray], matches_of_means: list[Matches]) -> float:
    """Return the mean distance between mean shapes, each of which is on its reference's mesh."""
    distances = []
    for first, second in combinations(range(len(means)), 2):
        match = matches_of_means[first][first, second]
        distances.append(_mean_distance(match.pull(means[second]), means[first]))
    return float(np.mean(distances))


# Tables


def run(pair: list[Path], cohort: Path) -> None:
    """Print the table of each experiment, given two subjects' folders and a subjects folder."""
    _print_folds_of_pair(pair)
    _print_synthetic_trials()
    _print_squashed([*pair, cohort / "sub-01"])
    _print_consistency(cohort)


def _print_folds_of_pair(pair: list[Path]) -> None:
    """Print the number of triangles that flip when two white surfaces are matched."""
    moving_files, fixed_files = (find_subject(folder, "L") for folder in pair)
    assert fixed_files.sphere is not None, "the pair was chosen for having spheres"
    moving = Surface.from_mesh(*read_surface(moving_files.white))
    fixed = Surface.from_mesh(*read_surface(fixed_files.white))
    match = Spectral().match(moving, fixed)

    fixed_sphere, _ = read_surface(fixed_files.sphere)
    folds_before_repair = count_folds(match.unrepaired.interpolate(fixed_sphere), moving.faces)
    folds_after_repair = count_folds(match.pull(fixed_sphere), moving.faces)
    row = {
        "triangles": len(moving.faces),
        "flipped on the fixed sphere, before repair": folds_before_repair,
        "after": folds_after_repair,
        "flipped in the fixed embedding": match.flipped().sum(),
    }
    print_table("The native pair as bare meshes", [row])


def _print_synthetic_trials() -> None:
    """Print the results on noisy disks and on spheres with a perturbed first map."""
    shared_mismatch, separate_mismatch = noisy_disks(_TRIALS)
    first_map_folds, match_folds = perturbed_spheres(_TRIALS)
    rows: list[Row] = [
        {
            "experiment": "disks, worst mismatch",
            "separate modes or first map": f"{separate_mismatch:.2f}",
            "shared modes": f"{shared_mismatch:.4f}",
        },
        {
            "experiment": "spheres, folds in all",
            "separate modes or first map": first_map_folds,
            "shared modes": match_folds,
        },
    ]
    print_table("A thousand trials each", rows)


def _print_squashed(subjects: list[Path]) -> None:
    """Print the errors in matching each subject's squashed left white surface to itself."""
    rows = []
    for subject in subjects:
        vertices, faces = read_surface(subject / "surf/lh.white")
        row: Row = {"surface": subject.name}
        for heading, value in squashed(vertices, faces).items():
            row[heading] = round(value, 3)
        rows.append(row)
    print_table("Squashed to half its height", rows)


def _print_consistency(cohort: Path) -> None:
    """Print the consistency of the maps among the cohort's first few subjects."""
    subjects = find_subjects(cohort, "L")[:_CONSISTENCY_SUBJECTS]
    surfaces = [subject.read_bare() for subject in subjects]
    rows = []
    for kind_of_map, errors in consistency(surfaces).items():
        rows.append({"maps": kind_of_map, **format_decimals(errors, 2)})
    print_table("Transitivity, and the mean shape's dependence on its reference, in mm", rows)
