"""Score registered spheres and predicted labels from their files, with none of nipype_sd's code.

Spheres are scored by the overlap of labels, the correlation of folding, and their distortion. The
surface benchmarks and the tests import this module, which has no command of its own.

Every score is weighted by area on the white surface, so a sphere gains nothing by shrinking a part
that it aligns badly. Values are carried between subjects by the nearest vertex.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

Scores = dict[str, float]
"""Scores, by the headings under which they are printed."""

SPHERE_RADIUS = 100
"""The radius of FreeSurfer's spheres, in mm."""

_NOT_CORTEX = {"unknown", "corpuscallosum", "medial_wall", "???"}
_NO_REGION = ""  # the name that a vertex gets if it is not cortex
_TINY_AREA = 1e-15  # added to every triangle's, so that a collapsed one has a logarithm


# Reading


def mesh(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the vertices and faces of a GIFTI or FreeSurfer surface."""
    if path.name.endswith(".gii"):
        vertices, faces = nib.GiftiImage.from_filename(path).agg_data(("pointset", "triangle"))
    else:
        vertices, faces = nib.freesurfer.read_geometry(path)
    return vertices.astype(float), faces


def read_unit_sphere(path: Path) -> np.ndarray:
    """Return a sphere's vertices, each scaled to length 1."""
    vertices, _ = mesh(path)
    return vertices / np.linalg.norm(vertices, axis=1, keepdims=True)


def read_region_names(path: Path) -> np.ndarray:
    """Return the name of each vertex's region in a GIFTI label file or a FreeSurfer annotation.

    The name is empty where the vertex is not cortex.
    """
    if path.name.endswith(".gii"):
        image = nib.GiftiImage.from_filename(path)
        vertex_keys = image.agg_data()
        name_of_key = image.labeltable.get_labels_as_dict()
    else:
        vertex_keys, _, encoded_names = nib.freesurfer.read_annot(path)
        name_of_key = {key: name.decode() for key, name in enumerate(encoded_names)}

    used_keys, region_of_vertex = np.unique(vertex_keys, return_inverse=True)
    region_names = []
    for key in used_keys.tolist():
        name = name_of_key.get(key, _NO_REGION)
        if name.lower() in _NOT_CORTEX:
            name = _NO_REGION
        region_names.append(name)
    return np.array(region_names)[region_of_vertex]


# One hemisphere


@dataclass(frozen=True)
class Brain:
    """One hemisphere of a FreeSurfer subject.

    Attributes
    ----------
    folder : Path
        The subject's folder, which holds ``surf`` and ``label``.
    side : str
        The hemisphere, "lh" or "rh".
    """

    folder: Path
    side: str = "lh"

    def surf(self, name: str) -> Path:
        """Return the path of one of the hemisphere's files in ``surf``, such as "white"."""
        return self.folder / "surf" / f"{self.side}.{name}"

    def values(self, name: str) -> np.ndarray:
        """Return a per-vertex map, such as "sulc"."""
        return nib.freesurfer.read_morph_data(self.surf(name)).astype(float)

    def labels(self, name: str) -> np.ndarray:
        """Return the name of each vertex's region in an annotation, such as "aparc"."""
        return read_region_names(self.folder / "label" / f"{self.side}.{name}.annot")

    @property
    def areas(self) -> np.ndarray:
        """Each vertex's area on the white surface, which is a third of its triangles' areas."""
        white, faces = mesh(self.surf("white"))
        corner_areas = _triangle_areas(white, faces).repeat(3) / 3
        return np.bincount(faces.ravel(), corner_areas, minlength=len(white))

    def deformation(self, sphere: Path, start: Path | None = None) -> Scores:
        """Measure how much a sphere is deformed from another surface of the same mesh.

        Parameters
        ----------
        sphere : Path
            The sphere to score.
        start : Path, optional
            The surface before the deformation. By default it is the unregistered sphere.

        Returns
        -------
        scores : dict
            "distortion" is the mean absolute log2 of the change in a triangle's share of the area.
            "shear" is the mean log2 of a triangle's larger stretch over its smaller. "folds" is
            the number of triangles that face inwards.
        """
        if start is None:
            start = self.surf("sphere")
        white, faces = mesh(self.surf("white"))
        before, _ = mesh(start)
        after = read_unit_sphere(sphere)

        weights = _triangle_areas(white, faces)
        areas_before = _triangle_areas(before, faces)
        areas_after = _triangle_areas(after, faces)
        share_ratios = areas_after / areas_after.sum() * areas_before.sum() / areas_before
        log_stretch_ratios = _log_stretch_ratios(before, after, faces)
        is_folded = np.linalg.det(after[faces]) <= 0
        return {
            "distortion": np.average(np.abs(np.log2(share_ratios)), weights=weights),
            "shear": np.average(log_stretch_ratios, weights=weights) / np.log(2),
            "folds": int(is_folded.sum()),
        }

    def fit(self, sphere: Path, target: "Brain") -> Scores:
        """Return the correlations of sulc and curv with a target's, through a registered sphere."""
        target_tree = KDTree(read_unit_sphere(target.surf("sphere")))
        _, nearest_vertices = target_tree.query(read_unit_sphere(sphere))
        areas = self.areas

        scores = {}
        for name in ("sulc", "curv"):
            target_values = target.values(name)[nearest_vertices]
            scores[f"r {name}"] = _weighted_correlation(self.values(name), target_values, areas)
        return scores


def sphere_distance(first: Path, second: Path) -> Scores:
    """Return how far apart two spheres of one mesh put its vertices, in mm at radius 100."""
    differences = read_unit_sphere(first) - read_unit_sphere(second)
    distances = SPHERE_RADIUS * np.linalg.norm(differences, axis=1)
    return {"median mm": np.median(distances), "95th percentile": np.percentile(distances, 95)}


def _triangle_edges(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Return the two edges from each triangle's first corner, of shape (n_faces, 2, 3)."""
    return vertices[faces[:, 1:]] - vertices[faces[:, :1]]


def _triangle_areas(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Return the area of each triangle, which is never quite 0."""
    edges = _triangle_edges(vertices, faces)
    normals = np.cross(edges[:, 0], edges[:, 1])
    return np.linalg.norm(normals, axis=1) / 2 + _TINY_AREA


def _metric_tensors(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Return the dot products of each triangle's two edges, of shape (n_faces, 2, 2)."""
    edges = _triangle_edges(vertices, faces)
    return edges @ edges.swapaxes(1, 2)


def _log_stretch_ratios(before: np.ndarray, after: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """Return the natural logarithm of each triangle's larger stretch over its smaller.

    Let a triangle have the metric tensor g and the area A before, and h and B after. Its stretches
    s and t satisfy s² + t² = trace(g⁻¹h) and st = B / A, and det(g) = 4A². Therefore
    cosh(log(s / t)) = (s² + t²) / 2st = trace(adj(g) h) / 8AB.
    """
    g = _metric_tensors(before, faces)
    h = _metric_tensors(after, faces)
    trace = g[:, 0, 0] * h[:, 1, 1] + g[:, 1, 1] * h[:, 0, 0] - 2 * g[:, 0, 1] * h[:, 0, 1]
    cosh = trace / (8 * _triangle_areas(before, faces) * _triangle_areas(after, faces))
    return np.arccosh(cosh.clip(min=1))  # Rounding can take it just below 1.


def _weighted_correlation(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """Return Pearson's correlation of two maps, with a weight for each vertex."""
    x = x - np.average(x, weights=weights)
    y = y - np.average(y, weights=weights)
    return float(weights @ (x * y) / np.sqrt((weights @ x**2) * (weights @ y**2)))


# Overlap of labels


def overlap(truth: np.ndarray, predicted: np.ndarray, areas: np.ndarray) -> tuple[float, float]:
    """Measure the overlap of predicted labels with the true ones.

    Parameters
    ----------
    truth, predicted : ndarray of shape (n_vertices,)
        The name of each vertex's region, which is empty outside the cortex.
    areas : ndarray of shape (n_vertices,)
        The area of each vertex.

    Returns
    -------
    overall_dice : float
        The share of the truly labelled cortex that gets its true label.
    regional_dice : float
        The mean Dice coefficient of the true regions, each of which counts alike.
    """
    all_names = np.concatenate([truth, predicted])
    regions, indices = np.unique(all_names, return_inverse=True)
    true_indices = indices[: len(truth)]
    predicted_indices = indices[len(truth) :]
    return _overlap_of_indices(true_indices, predicted_indices, areas, regions)


def _overlap_of_indices(
    truth: np.ndarray, predicted: np.ndarray, areas: np.ndarray, regions: np.ndarray
) -> tuple[float, float]:
    """Return what `overlap` does, for labels that are indices into the names in `regions`."""
    agreeing_areas = np.where(truth == predicted, areas, 0)
    true_sizes = np.bincount(truth, areas, minlength=len(regions))
    predicted_sizes = np.bincount(predicted, areas, minlength=len(regions))
    shared_sizes = np.bincount(truth, agreeing_areas, minlength=len(regions))

    is_scored = (regions != _NO_REGION) & (true_sizes > 0)
    true_sizes = true_sizes[is_scored]
    predicted_sizes = predicted_sizes[is_scored]
    shared_sizes = shared_sizes[is_scored]

    overall_dice = shared_sizes.sum() / true_sizes.sum()
    dice_of_regions = 2 * shared_sizes / (true_sizes + predicted_sizes)
    return float(overall_dice), float(dice_of_regions.mean())


# A cohort


def alignment(brains: list[Brain], spheres: list[Path], parcellation: str) -> Scores:
    """Measure how well registered spheres carry labels from subject to subject.

    Parameters
    ----------
    brains : list of Brain
        The subjects' hemispheres.
    spheres : list of Path
        Each subject's sphere, registered to a common space.
    parcellation : str
        The name of the subjects' annotation.

    Returns
    -------
    scores : dict
        "pair Dice" and "by region" are the two values of `overlap` for labels that come from one
        other subject, averaged over all ordered pairs. "vote Dice" is the first of those values
        for the majority vote of all other subjects, averaged over subjects.
    """
    vertex_names = [brain.labels(parcellation) for brain in brains]
    used_names = [np.unique(names) for names in vertex_names]
    regions = np.unique(np.concatenate(used_names))
    labels = [np.searchsorted(regions, names) for names in vertex_names]
    positions = [read_unit_sphere(sphere) for sphere in spheres]
    trees = [KDTree(vertices) for vertices in positions]

    pair_overlaps = []
    vote_overlaps = []
    for target, brain in enumerate(brains):
        truth = labels[target]
        areas = brain.areas
        votes = np.zeros((len(truth), len(regions)), np.int16)
        for source in range(len(brains)):
            if source == target:
                continue
            _, nearest_vertices = trees[source].query(positions[target])
            carried = labels[source][nearest_vertices]
            pair_overlaps.append(_overlap_of_indices(truth, carried, areas, regions))
            votes[np.arange(len(carried)), carried] += 1

        majority = votes.argmax(axis=1)
        vote_overlaps.append(_overlap_of_indices(truth, majority, areas, regions))

    pair_dice, regional_pair_dice = np.mean(pair_overlaps, axis=0)
    vote_dice, _ = np.mean(vote_overlaps, axis=0)
    return {"pair Dice": pair_dice, "by region": regional_pair_dice, "vote Dice": vote_dice}


def deformation(
    brains: list[Brain], spheres: list[Path], starts: Sequence[Path | None] | None
) -> Scores:
    """Return the mean distortion of a cohort's spheres, and their total number of folds.

    Each is measured from its surface in `starts`. If that is None or empty, each is measured from
    its subject's unregistered sphere.
    """
    if not starts:
        starts = [None] * len(brains)

    distortions = []
    folds = []
    for brain, sphere, start in zip(brains, spheres, starts, strict=True):
        scores = brain.deformation(sphere, start)
        distortions.append(scores["distortion"])
        folds.append(scores["folds"])
    return {"distortion": float(np.mean(distortions)), "folds": sum(folds)}


def prediction(brains: list[Brain], label_files: list[Path], parcellation: str) -> Scores:
    """Return the mean and the worst `overlap` of each subject's predicted labels with its own."""
    overlaps = []
    for brain, label_file in zip(brains, label_files, strict=True):
        truth = brain.labels(parcellation)
        predicted = read_region_names(label_file)
        overlaps.append(overlap(truth, predicted, brain.areas))

    overall_dice, regional_dice = np.transpose(overlaps)
    return {
        "label Dice": overall_dice.mean(),
        "label Dice by region": regional_dice.mean(),
        "worst subject": overall_dice.min(),
    }
