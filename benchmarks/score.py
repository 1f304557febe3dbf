"""Scoring spheres and labels from their files, with none of nipype_sd's code.

Everything is weighted by area on the white surface, so a sphere gains nothing by shrinking a part
that it aligns badly. Values cross between subjects by the nearest vertex.
"""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

Scores = dict[str, float]
_NOT_CORTEX = {"unknown", "corpuscallosum", "medial_wall", "???"}


def mesh(path: Path) -> tuple[np.ndarray, np.ndarray]:
    gifti = path.name.endswith(".gii")
    points, faces = (
        nib.load(path).agg_data(("pointset", "triangle"))
        if gifti
        else nib.freesurfer.read_geometry(path)
    )
    return points.astype(float), faces


def directions(path: Path) -> np.ndarray:
    points = mesh(path)[0]
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def read_region_names(path: Path) -> np.ndarray:
    """Each vertex's region, or '' where that is not cortex."""
    if path.name.endswith(".gii"):
        image = nib.load(path)
        keys, table = image.agg_data(), image.labeltable.get_labels_as_dict()
    else:
        keys, _, listed = nib.freesurfer.read_annot(path)
        table = {key: name.decode() for key, name in enumerate(listed)}
    used, index = np.unique(keys, return_inverse=True)
    found = [table.get(key, "") for key in used.tolist()]
    return np.array([name * (name.lower() not in _NOT_CORTEX) for name in found])[index]


def _sides(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    return points[faces[:, 1:]] - points[faces[:, :1]]


def _areas(points: np.ndarray, faces: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.cross(*_sides(points, faces).swapaxes(0, 1)), axis=1) / 2 + 1e-15


def _correlation(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    x, y = (values - np.average(values, weights=weights) for values in (x, y))
    return float(weights @ (x * y) / np.sqrt((weights @ x**2) * (weights @ y**2)))


def sphere_distance(first: Path, second: Path) -> Scores:
    """How far two spheres of one mesh put its vertices from each other, at radius 100."""
    distances = 100 * np.linalg.norm(directions(first) - directions(second), axis=1)
    return {"median mm": np.median(distances), "95th percentile": np.percentile(distances, 95)}


@dataclass(frozen=True)
class Brain:
    """One hemisphere of a FreeSurfer subject."""

    folder: Path
    side: str = "lh"

    def surf(self, name: str) -> Path:
        return self.folder / "surf" / f"{self.side}.{name}"

    def values(self, name: str) -> np.ndarray:
        return nib.freesurfer.read_morph_data(self.surf(name)).astype(float)

    def labels(self, name: str) -> np.ndarray:
        return read_region_names(self.folder / "label" / f"{self.side}.{name}.annot")

    @property
    def areas(self) -> np.ndarray:
        white, faces = mesh(self.surf("white"))
        return np.bincount(faces.ravel(), _areas(white, faces).repeat(3) / 3, len(white))

    def deformation(self, sphere: Path, start: Path | None = None) -> Scores:
        """Of a sphere, against ``start``: by default the subject's own unregistered sphere.

        Distortion is the mean |log2| of the change in a triangle's share of the area, and shear
        the mean log2 of its larger stretch over its smaller.
        """
        (white, faces), after = mesh(self.surf("white")), directions(sphere)
        before = mesh(start or self.surf("sphere"))[0]
        old, new, weights = (_areas(points, faces) for points in (before, after, white))
        change = np.log2(new / new.sum() * old.sum() / old)
        first, second = (s @ s.swapaxes(1, 2) for s in (_sides(p, faces) for p in (before, after)))
        mixed = first[:, 0, 0] * second[:, 1, 1] + first[:, 1, 1] * second[:, 0, 0]
        mixed = (mixed - 2 * first[:, 0, 1] * second[:, 0, 1]) / (8 * old * new)
        return {
            "distortion": np.average(np.abs(change), weights=weights),
            "shear": np.average(np.arccosh(mixed.clip(1)), weights=weights) / np.log(2),
            "folds": int((np.linalg.det(after[faces]) <= 0).sum()),
        }

    def fit(self, sphere: Path, target: "Brain") -> Scores:
        """The correlation of its folding with the target's, through its registered sphere."""
        across = KDTree(directions(target.surf("sphere"))).query(directions(sphere))[1]
        return {
            f"r {name}": _correlation(self.values(name), target.values(name)[across], self.areas)
            for name in ("sulc", "curv")
        }


def overlap(truth: np.ndarray, given: np.ndarray, areas: np.ndarray) -> tuple[float, float]:
    """The share of labelled cortex that is given its own label; and the mean of regions' Dice."""
    regions, index = np.unique(np.r_[truth, given], return_inverse=True)
    return _overlap(index[: len(truth)], index[len(truth) :], areas, regions != "")


def _overlap(
    truth: np.ndarray, given: np.ndarray, areas: np.ndarray, cortex: np.ndarray
) -> tuple[float, float]:
    own, other, both = (
        np.bincount(index, weights, len(cortex))
        for index, weights in ((truth, areas), (given, areas), (truth, areas * (truth == given)))
    )
    counted = cortex & (own > 0)
    dice = 2 * both[counted] / (own + other)[counted]
    return float(both[counted].sum() / own[counted].sum()), float(dice.mean())


def alignment(brains: list[Brain], spheres: list[Path], labels: str) -> Scores:
    """How well each subject's labels are guessed from one other's, and from all the others'."""
    own = [brain.labels(labels) for brain in brains]
    regions = np.unique(np.concatenate([np.unique(each) for each in own]))
    own, cortex = [np.searchsorted(regions, each) for each in own], regions != ""
    places = list(map(directions, spheres))
    trees, pairs, votes = list(map(KDTree, places)), [], []
    for i, brain in enumerate(brains):
        areas, tally = brain.areas, np.zeros((len(own[i]), len(regions)), np.int16)
        for j in {*range(len(brains))} - {i}:
            guess = own[j][trees[j].query(places[i])[1]]
            pairs.append(_overlap(own[i], guess, areas, cortex))
            tally[np.arange(len(guess)), guess] += 1
        votes.append(_overlap(own[i], tally.argmax(axis=1), areas, cortex))
    pair, by_region = np.mean(pairs, axis=0)
    return {"pair Dice": pair, "by region": by_region, "vote Dice": np.mean(votes, axis=0)[0]}


def deformation(brains: list[Brain], spheres: list[Path], starts: list[Path] | None) -> Scores:
    each = [
        b.deformation(*paths)
        for b, *paths in zip(brains, spheres, starts or [None] * len(brains), strict=True)
    ]
    return {
        "distortion": np.mean([own["distortion"] for own in each]),
        "folds": sum(own["folds"] for own in each),
    }


def prediction(brains: list[Brain], predicted: list[Path], labels: str) -> Scores:
    pairs = zip(brains, predicted, strict=True)
    each = np.array(
        [overlap(b.labels(labels), read_region_names(path), b.areas) for b, path in pairs]
    )
    return {
        "label Dice": each[:, 0].mean(),
        "label Dice by region": each[:, 1].mean(),
        "worst subject": each[:, 0].min(),
    }
