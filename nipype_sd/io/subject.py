"""One hemisphere's files, and reading them as one consistent whole."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array, unit
from ..geometry.folds import count_folds, unfold
from ..geometry.hemisphere import Hemisphere
from ..geometry.sphere import Sphere
from ..labels.parcellation import Parcellation, is_cortex
from .files import PathLike, blaming, read_labels, read_map, read_surface

HEMIS = ("L", "R")
PARTS = ("sphere", "sulc", "curv", "white")
"""The files that registration needs."""

_MOST_OUT_OF_ROUND = 0.1  # SD of the radius over its mean; a white surface has about 0.3


@dataclass(frozen=True, kw_only=True)
class SubjectFiles:
    """One hemisphere of one scan. ``participant`` and ``session`` are BIDS labels, unprefixed."""

    participant: str
    hemi: str
    sphere: Path
    sulc: Path
    curv: Path
    white: Path
    labels: Path | None = None
    session: str | None = None

    def read(self) -> Hemisphere:
        """The geometry, checked."""
        return read_hemisphere(self.sphere, self.sulc, self.curv, self.white)


def bids_label(text: str) -> str:
    """The text with all but its ASCII letters and digits left out."""
    return re.sub("[^A-Za-z0-9]", "", text)


@contextmanager
def collecting(problems: list[str]) -> Iterator[None]:
    """Note an input problem and go on, so that all can be listed at once."""
    try:
        yield
    except InputError as error:
        problems.extend(str(error).splitlines())


def raise_all(problems: Sequence[str]) -> None:
    """Raise one error that has a line for each problem, if there is any."""
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))


def read_sphere(path: PathLike) -> Sphere:
    """A sphere of any radius, centred and wound outward if it was not."""
    vertices, faces = read_surface(path)
    with blaming(path, "Give the subject's spherical surface, such as lh.sphere."):
        vertices = _centred(vertices)
        if 2 * count_folds(vertices, faces) > len(faces):
            faces = faces[:, ::-1]
        if len(vertices) - len(faces) / 2 != 2:
            raise ValueError("it is not one closed surface without handles")
        return Sphere.from_mesh(vertices, faces)


def _centred(vertices: Array) -> Array:
    sample = vertices[:: max(1, len(vertices) // 2000)].astype(float)
    system = np.column_stack([2 * sample, np.ones(len(sample))])
    middle = np.linalg.lstsq(system, (sample**2).sum(axis=1))[0][:3]
    radii = np.linalg.norm(sample - middle, axis=1)
    if not radii.std() < _MOST_OUT_OF_ROUND * radii.mean():
        raise ValueError("it is not a sphere")
    # A centred sphere is left bit for bit as it is, since its slivers may not survive rounding.
    return vertices if np.linalg.norm(middle) < 1e-4 * radii.mean() else vertices - middle


def _read_varying(path: PathLike) -> Array:
    values = read_map(path)
    if not len(values) or values.min() == values.max():
        raise InputError(f"{path}: is the same at every vertex, so guides nothing. Make it again.")
    return values


def check_count(path: PathLike, count: int, mesh: PathLike, expected: int) -> None:
    """Refuse a file that does not have as many vertices as the mesh that it goes with."""
    if count != expected:
        raise InputError(
            f"{path}: has {count} vertices, but {mesh} has {expected}. "
            "Take both from the same hemisphere of the same reconstruction."
        )


def read_hemisphere(
    sphere: PathLike, sulc: PathLike, curv: PathLike, white: PathLike
) -> Hemisphere:
    """Read four files of one mesh. Raises InputError with a line for each that is at fault."""
    readers: list[tuple[str, PathLike, Callable[[PathLike], Any]]] = [
        ("sphere", sphere, read_sphere),
        ("sulc", sulc, _read_varying),
        ("curv", curv, _read_varying),
        ("white", white, lambda path: read_surface(path)[0]),
    ]
    problems: list[str] = []
    parts: dict[str, Any] = {}
    for name, path, reader in readers:
        with collecting(problems):
            parts[name] = reader(path)
            if name != "sphere" and "sphere" in parts:
                check_count(path, len(parts[name]), sphere, len(parts["sphere"].vertices))
    raise_all(problems)
    return Hemisphere(**parts)


def read_labels_for(path: PathLike, mesh: PathLike, vertex_count: int) -> Parcellation:
    """Labels that must fit a mesh."""
    labels = read_labels(path)
    check_count(path, len(labels.index), mesh, vertex_count)
    return labels


def check_repairable(sphere: Sphere, path: PathLike) -> None:
    """Refuse a sphere whose own folds cannot be undone."""
    with blaming(path, "Make the sphere again, as with mris_sphere."):
        unfold(unit(sphere.vertices), sphere.faces)


def check_subjects(subjects: Iterable[SubjectFiles]) -> None:
    """Read every file. Raises InputError with a line for each problem of the whole cohort."""
    problems: list[str] = []
    for subject in subjects:
        count = None
        with collecting(problems):
            sphere = subject.read().sphere
            count = len(sphere.vertices)
            check_repairable(sphere, subject.sphere)
        if subject.labels is None:
            continue
        with collecting(problems):
            labels = read_labels(subject.labels)
            check_count(
                subject.labels, len(labels.index), subject.sphere, count or len(labels.index)
            )
            names = list(labels.table)
            if not any(is_cortex(names[i]) for i in np.flatnonzero(np.bincount(labels.index))):
                raise InputError(f"{subject.labels}: labels no vertex. Remove it or make it again.")
    raise_all(problems)
