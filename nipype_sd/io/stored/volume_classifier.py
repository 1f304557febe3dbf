"""Write and read a classifier of voxels, which is kept beside its template, and a teacher's file.

The classifier's header has the regions' numbers, names and colours, the working spacing, and a hash
of the template. Its arrays are each teacher's brain image, labels and warp, and the weights of the
correction if there is one. It has no path and no subject's name.

A *teacher's file* holds one labelled subject, ready for training. It stays in the working folder.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from ...labels.parcellation import Region
from ...labels.volume.brains import WorkingBrain
from ...labels.volume.choice import Applicant
from ...labels.volume.classifier import VolumeClassifier
from ...labels.volume.cues import N_CUES
from ...labels.volume.teachers import Teacher
from ...labels.volume.warps import CoarseWarp
from ..endings import PathLike
from .archive import open_archive, write_archive
from .classifier import list_corrector_arrays, read_corrector
from .volume_template import read_template_identity

VERSION = 1
"""The version of both formats."""

_KIND = "volume classifier"
_TEACHER_KIND = "teacher"


class ClassifierIdentity(NamedTuple):
    """What a classifier's file says of itself.

    Attributes
    ----------
    template_hash : str
        The hash of the template that its teachers are registered to.
    regions : dict of int to Region
        By its number, the number, name and colour of each region that any labelled subject had.
    n_teachers : int
        How many labelled brains it holds.
    """

    template_hash: str
    regions: dict[int, Region]
    n_teachers: int


@dataclass(frozen=True, eq=False)
class PreparedTeacher:
    """A labelled subject, with all that training needs of it.

    Attributes
    ----------
    teacher : Teacher
        What a classifier keeps of it.
    to_template : CoarseWarp
        The map from its brain into the template.
    spacing : float
        The side of a working voxel, in mm.
    """

    teacher: Teacher
    to_template: CoarseWarp
    spacing: float


def write_volume_classifier(
    path: PathLike,
    classifier: VolumeClassifier,
    regions: list[Region],
    template_hash: str,
    cohort_hash: str = "",
) -> Path:
    """Write a classifier with its regions' names, and hashes of its template and labelled cohort.

    The second makes the file change with any labelled subject, even one that does not teach. Any
    of them may teach in cross-validation, whose results go stale when this file changes.
    """
    header = {
        "template": template_hash,
        "cohort": cohort_hash,
        "regions": regions,
        "spacing": classifier.spacing,
        "uncorrected": list(classifier.uncorrected),
        "reaches": [teacher.reach for teacher in classifier.teachers],
    }
    arrays = list_corrector_arrays(classifier.corrector)
    for i, teacher in enumerate(classifier.teachers):
        arrays.update(_list_teacher_arrays(f"teacher{i}", teacher))
    return write_archive(path, _KIND, VERSION, header, arrays, compress=True)


def read_volume_classifier(path: PathLike) -> VolumeClassifier:
    """Read a classifier. Refuse one that is damaged, of another kind or of a later release."""
    with open_archive(path, _KIND, VERSION) as (header, arrays):
        teachers = []
        for i, reach in enumerate(header["reaches"]):
            teachers.append(_read_teacher(arrays, f"teacher{i}", reach))

        spacing = float(header["spacing"])
        corrector = read_corrector(arrays)
        has_known_cues = corrector is None or len(corrector.hidden) == N_CUES
        if not (teachers and spacing > 0 and has_known_cues):
            raise ValueError("its parts do not fit together")
        uncorrected = tuple(int(label) for label in header.get("uncorrected", ()))
        return VolumeClassifier(teachers, spacing, corrector, uncorrected)


def read_classifier_identity(path: PathLike) -> ClassifierIdentity:
    """Read a classifier's template and regions, without its images."""
    with open_archive(path, _KIND, VERSION) as (header, _):
        regions = _read_regions(header)
        return ClassifierIdentity(str(header["template"]), regions, len(header["reaches"]))


def check_volume_classifier(path: PathLike, template: PathLike) -> None:
    """Refuse a classifier whose teachers are registered to another template than the file's."""
    template_hash = read_template_identity(template).content_hash
    if read_classifier_identity(path).template_hash != template_hash:
        raise InputError(
            f"{path}: was not trained on {template}. Give the template and the classifier of one "
            "group run."
        )


def write_prepared_teacher(
    path: PathLike, prepared: PreparedTeacher, applicant: Applicant, table: Mapping[int, Region]
) -> Path:
    """Write a teacher's file, with what decides whether it will teach and its table of names."""
    header = {
        "applicant": asdict(applicant),
        "regions": list(table.values()),
        "numbers": prepared.teacher.numbers.tolist(),
        "labels_hash": hashlib.sha256(prepared.teacher.labels.tobytes()).hexdigest(),
        "spacing": prepared.spacing,
        "reach": prepared.teacher.reach,
    }
    arrays = _list_teacher_arrays("teacher", prepared.teacher)
    arrays.update(_list_warp_arrays("to_template", prepared.to_template))
    return write_archive(path, _TEACHER_KIND, VERSION, header, arrays)


def read_applicant(path: PathLike) -> Applicant:
    """Read from a teacher's file only what decides whether it will teach."""
    with open_archive(path, _TEACHER_KIND, VERSION) as (header, _):
        return Applicant(**header["applicant"])


def read_teacher_regions(path: PathLike) -> tuple[list[int], dict[int, Region]]:
    """Read from a teacher's file only the numbers that its labels have, and its table of names."""
    with open_archive(path, _TEACHER_KIND, VERSION) as (header, _):
        return header["numbers"], _read_regions(header)


def hash_labelled_cohort(teacher_files: Sequence[PathLike]) -> str:
    """Return one hash of the images and labels in teachers' files, whatever their order."""
    descriptions = []
    for path in teacher_files:
        with open_archive(path, _TEACHER_KIND, VERSION) as (header, _):
            image_hash = header["applicant"]["fingerprint"]
            descriptions.append(f"{image_hash} {header['labels_hash']} {header['numbers']}")
    return hashlib.sha256("\n".join(sorted(descriptions)).encode()).hexdigest()


def read_prepared_teacher(path: PathLike) -> PreparedTeacher:
    """Read a teacher's file."""
    with open_archive(path, _TEACHER_KIND, VERSION) as (header, arrays):
        return PreparedTeacher(
            teacher=_read_teacher(arrays, "teacher", header["reach"]),
            to_template=_read_warp(arrays, "to_template"),
            spacing=float(header["spacing"]),
        )


def _read_regions(header: Mapping[str, Any]) -> dict[int, Region]:
    """Return the regions of a header, by their numbers."""
    regions = {}
    for number, name, (red, green, blue) in header["regions"]:
        regions[int(number)] = (int(number), str(name), (red, green, blue))
    return regions


def _list_teacher_arrays(prefix: str, teacher: Teacher) -> dict[str, Array]:
    """Return a teacher's arrays by their names in a file."""
    arrays = {
        f"{prefix}/image": teacher.brain.image,
        f"{prefix}/affine": teacher.brain.affine,
        f"{prefix}/numbers": teacher.numbers,
        f"{prefix}/labels": teacher.labels,
        **_list_warp_arrays(f"{prefix}/from_template", teacher.from_template),
    }
    if teacher.brain.exclude is not None:
        arrays[f"{prefix}/exclude"] = teacher.brain.exclude
    return arrays


def _read_teacher(arrays: Mapping[str, Array], prefix: str, reach: float | None) -> Teacher:
    """Return a teacher from a file's arrays. They are checked here, since kernels do not check."""
    image = arrays[f"{prefix}/image"]
    affine = arrays[f"{prefix}/affine"]
    numbers = arrays[f"{prefix}/numbers"]
    labels = arrays[f"{prefix}/labels"]

    is_consistent = (
        image.dtype == np.uint8
        and image.ndim == 3
        and min(image.shape) >= 2
        and affine.shape == (4, 4)
        and labels.shape == image.shape
        and labels.dtype.kind == "u"
        and labels.max() < len(numbers)
    )
    if not is_consistent:
        raise ValueError("its parts do not fit together")

    brain = WorkingBrain(image, affine, arrays.get(f"{prefix}/exclude"))
    return Teacher(brain, numbers, labels, _read_warp(arrays, f"{prefix}/from_template"), reach)


def _list_warp_arrays(prefix: str, warp: CoarseWarp) -> dict[str, Array]:
    """Return a warp's arrays by their names in a file."""
    return {f"{prefix}/{field.name}": getattr(warp, field.name) for field in fields(warp)}


def _read_warp(arrays: Mapping[str, Array], prefix: str) -> CoarseWarp:
    """Return a warp from a file's arrays."""
    parts = {field.name: arrays[f"{prefix}/{field.name}"] for field in fields(CoarseWarp)}
    warp = CoarseWarp(**parts)
    has_matrices = warp.linear.shape == warp.affine.shape == (4, 4)
    is_finite = all(np.isfinite(part).all() for part in parts.values())
    if not (has_matrices and is_finite and warp.displacement.shape[3:] == (3,)):
        raise ValueError("its parts do not fit together")
    return warp
