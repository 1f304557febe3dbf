"""The experiments of the spectral matching paper. The tests run small forms of them."""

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

from .printing import print_table


def disk(count: int) -> tuple[np.ndarray, np.ndarray]:
    """A unit disk of evenly spread vertices."""
    rings = round(np.sqrt(count / 3))
    points = np.concatenate(
        [
            k / rings * np.exp(2j * np.pi * np.arange(6 * k or 1) / (6 * k or 1))
            for k in range(rings + 1)
        ]
    )
    flat = np.column_stack([points.real, points.imag])
    return np.column_stack([flat, np.zeros(len(flat))]), Delaunay(flat).simplices


def _bare(vertices: np.ndarray, faces: np.ndarray) -> Shape:
    flat = np.zeros(len(vertices))
    return Shape.from_surface(Surface(vertices, faces.astype(np.uint32), flat, flat))


def _perturbed_links(points: np.ndarray, noise: float, random: np.random.Generator) -> np.ndarray:
    return KDTree(points).query(points + random.normal(0, noise, points.shape))[1]


def _mismatch(first: np.ndarray, second: np.ndarray) -> float:
    """The squared difference of two first modes of length 1, whichever their signs."""
    u, v = (modes[:, 0] / np.linalg.norm(modes[:, 0]) for modes in (first, second))
    return float(2 - 2 * abs(u @ v))


def noisy_disks(trials: int) -> tuple[float, float]:
    """The worst mismatch of shared modes, and of separate ones."""
    random, (points, faces), found = np.random.default_rng(0), disk(600), []
    for _ in range(trials):
        noises = random.normal(0, 0.01, (2, *points.shape)) * [1, 1, 0]
        first, second = (_bare(points + noise, faces) for noise in noises)
        match = Match.from_links(first, second, _perturbed_links(points, 0.1, random))
        found.append(
            [_mismatch(match.moving_modes, match.fixed_modes), _mismatch(first.modes, second.modes)]
        )
    shared, separate = np.max(found, axis=0)
    return shared, separate


def perturbed_spheres(trials: int) -> tuple[int, int]:
    """Folds in all: of the first maps, and of the maps from their graphs, before any repair."""
    random, grid, before, after = np.random.default_rng(0), icosphere(3), 0, 0
    points, faces = grid.vertices, grid.sphere.faces
    for _ in range(trials):
        first, second = (
            _bare(Rotation.from_quat(random.normal(size=4)).apply(points), faces) for _ in "12"
        )
        links = _perturbed_links(points, grid.spacing, random)
        before += count_folds(points[links], faces)
        after += count_folds(
            Match.from_links(first, second, links).unrepaired.interpolate(points), faces
        )
    return before, after


def squashed(vertices: np.ndarray, faces: np.ndarray, seed: int = 0) -> dict[str, float]:
    """Match a surface at half its height, with its vertices shuffled, to itself."""
    order = np.random.default_rng(seed).permutation(len(vertices))
    moving = Surface.from_mesh(vertices[order] * [1, 1, 0.5], np.argsort(order)[faces])
    match = Spectral().match(moving, Surface.from_mesh(vertices, faces))
    jacobian = match.jacobian()
    return {
        "mean error, mm": float(np.linalg.norm(match.vertices - vertices[order], axis=1).mean()),
        "median Jacobian": float(np.median(jacobian)),
        "Jacobian not positive": int((jacobian <= 0).sum()),
        "flipped": int(match.flipped().sum()),
    }


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.linalg.norm(first - second, axis=1).mean())


def _mean_shape(shapes: list[Shape], maps: dict, reference: int) -> np.ndarray:
    """The paper's one-step mean, on the reference's mesh, of surfaces posed like the first."""
    parts = []
    for k, shape in enumerate(shapes):
        posed = shape.surface.vertices - shape.surface.vertices.mean(axis=0)
        if k:
            turn = Rotation.align_vectors(maps[k, 0].pull(shapes[0].vertices), posed)[0]
            posed = turn.apply(posed)
        parts.append(posed if k == reference else maps[reference, k].pull(posed))
    return np.mean(parts, axis=0)


def consistency(surfaces: list[Surface]) -> dict[str, dict[str, float]]:
    """Transitivity, and how far the mean shape depends on its reference, both in mm."""
    shapes, everyone = [Shape.from_surface(surface) for surface in surfaces], range(len(surfaces))
    direct = {(a, b): Spectral().match(shapes[a], shapes[b]) for a, b in permutations(everyone, 2)}
    means = [_mean_shape(shapes, direct, reference) for reference in everyone]

    def through(reference: int) -> dict:
        mean = Shape.from_surface(Surface.from_mesh(means[reference], surfaces[reference].faces))
        matches = [Spectral().match(shape, mean) for shape in shapes]
        places = [match.pull(mean.modes) for match in matches]
        return {
            (a, b): replace(direct[a, b], moving_modes=places[a], fixed_modes=places[b])
            for a, b in permutations(everyone, 2)
        }

    def transitivity(maps: dict) -> float:
        triples = permutations(everyone, 3)
        return np.mean(
            [
                _distance(maps[a, b].pull(maps[b, c].vertices), maps[a, c].vertices)
                for a, b, c in triples
            ]
        )

    def dependence(found: list[np.ndarray], maps: list[dict]) -> float:
        return np.mean(
            [
                _distance(maps[a][a, b].pull(found[b]), found[a])
                for a, b in combinations(range(len(found)), 2)
            ]
        )

    atlases = [through(reference) for reference in (0, 1)]
    again = [_mean_shape(shapes, maps, reference) for reference, maps in enumerate(atlases)]
    return {
        "direct pairs": {
            "transitivity": transitivity(direct),
            "reference": dependence(means, [direct] * len(means)),
        },
        "through the atlas": {
            "transitivity": transitivity(atlases[0]),
            "reference": dependence(again, atlases),
        },
    }


def run(pair: list[Path], cohort: Path) -> None:
    moving, fixed = (find_subject(folder, "L") for folder in pair)
    surfaces = [Surface.from_mesh(*read_surface(files.white)) for files in (moving, fixed)]
    match, sphere, faces = (
        Spectral().match(*surfaces),
        read_surface(fixed.sphere)[0],
        surfaces[0].faces,
    )
    row = {
        "triangles": len(faces),
        "flipped on the fixed sphere, before repair": count_folds(
            match.unrepaired.interpolate(sphere), faces
        ),
        "after": count_folds(match.pull(sphere), faces),
        "flipped in the fixed embedding": match.flipped().sum(),
    }
    print_table("The native pair as bare meshes", [row])
    shared, separate = noisy_disks(1000)
    before, after = perturbed_spheres(1000)
    rows = [
        {
            "experiment": "disks, worst mismatch",
            "separate modes or first map": f"{separate:.2f}",
            "shared modes": f"{shared:.4f}",
        },
        {
            "experiment": "spheres, folds in all",
            "separate modes or first map": before,
            "shared modes": after,
        },
    ]
    print_table("A thousand trials each", rows)
    whites = [folder / "surf/lh.white" for folder in (*pair, cohort / "sub-01")]
    rows = [
        {
            "surface": path.parts[-3],
            **{k: round(v, 3) for k, v in squashed(*read_surface(path)).items()},
        }
        for path in whites
    ]
    print_table("Squashed to half its height", rows)
    found = consistency([files.read_bare() for files in find_subjects(cohort, "L")[:4]])
    rows = [
        {"maps": name, **{k: f"{v:.2f}" for k, v in row.items()}} for name, row in found.items()
    ]
    print_table("Transitivity, and the mean shape's dependence on its reference, in mm", rows)
