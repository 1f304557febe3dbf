"""Prepare labelled brains as teachers, and train a classifier on them."""

import hashlib
import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...io.endings import PathLike
from ...io.formats.label_names import name_regions, read_label_names, write_label_names
from ...io.formats.volumes import write_on_grid
from ...io.problems import as_input_error
from ...io.stored.volume_classifier import (
    PreparedTeacher,
    hash_labelled_cohort,
    read_applicant,
    read_prepared_teacher,
    read_teacher_regions,
    write_prepared_teacher,
    write_volume_classifier,
)
from ...io.stored.volume_template import read_template_identity, read_volume_template
from ...io.volume_subject import read_label_volume
from ...labels.parcellation import Region
from ...labels.volume.choice import Applicant, choose_teachers
from ...labels.volume.classifier import VolumeClassifier
from ...labels.volume.dissent import Dissent, find_dissent
from ...labels.volume.teachers import Teacher
from ...messages import abbreviate_list, warn, warn_many
from ...registration.volume.images import Volume
from .brains import RegisteredBrain, read_warp_from_template

# The verdicts with which a brain does not teach. With the others, it may well be aligned.
_FAILED_VERDICTS = {"poor fit", "skull"}


@dataclass(frozen=True, kw_only=True)
class LabelledBrain:
    """The files of a labelled brain that is registered to a template. One that it lacks is "".

    Attributes
    ----------
    brain : RegisteredBrain
        Its image, masks and field into the template.
    labels, label_names : path-like
        Its own labels, and the table of their names.
    field : path-like
        The field on the template's grid that leads into it.
    quality : path-like
        The JSON file of the verdict on its registration.
    person : str
        Whose brain it is.
    """

    brain: RegisteredBrain
    labels: PathLike
    label_names: PathLike
    field: PathLike
    quality: PathLike
    person: str


class Training(NamedTuple):
    """A trained classifier, and how the teachers that it was offered disagreed."""

    classifier: VolumeClassifier
    dissent: Dissent


def prepare_teacher(subject: LabelledBrain, path: Path) -> Path:
    """Write a labelled brain's teacher file, which is all that training reads of it."""
    image = subject.brain.read()
    from_template, spacing = read_warp_from_template(subject.field, image.space)
    labels = read_label_volume(subject.labels, image.space).values
    teacher = Teacher.from_volume(image, labels, from_template, spacing)
    prepared = PreparedTeacher(
        teacher=teacher,
        to_template=subject.brain.read_warp(image.space, teacher.brain.grid, spacing),
        spacing=spacing,
    )
    table = read_label_names(subject.label_names or None)
    return write_prepared_teacher(path, prepared, _describe_applicant(subject, image), table)


def _describe_applicant(subject: LabelledBrain, image: Volume) -> Applicant:
    """Return what decides whether a brain will teach. Its labels have no part in that."""
    fit = 0.0
    verdicts = []
    if subject.quality:
        with as_input_error(subject.quality, "Give the JSON file that RegisterToTemplate wrote."):
            record = json.loads(Path(subject.quality).read_text())
            if not isinstance(record, dict) or not {"Quality", "Verdict"} <= record.keys():
                raise ValueError("it has no verdict on a registration")
        fit = record["Quality"].get("r_image") or 0.0
        verdicts = record["Verdict"].split(", ")

    values = image.values
    if image.exclude is not None:
        values = values * ~image.exclude
    return Applicant(
        image_file=str(subject.brain.image),
        person=subject.person,
        fingerprint=hashlib.sha256(np.ascontiguousarray(values).data).hexdigest(),
        fit=float(np.nan_to_num(fit)),
        has_failed=not _FAILED_VERDICTS.isdisjoint(verdicts),
        is_incomplete="incomplete" in verdicts,
    )


def train_fusion(
    teacher_files: Sequence[PathLike], template_file: PathLike, folder: Path
) -> dict[str, Path]:
    """Write a ``classifier``, the template's ``commonest_labels``, and the ``label_names``."""
    applicants = [read_applicant(path) for path in teacher_files]
    chosen = require_teachers(applicants)
    _warn_of_faulty_scans(applicants, chosen)
    classifier, dissent = train_classifier([teacher_files[i] for i in chosen])
    _warn_of_dissent([applicants[i].image_file for i in chosen], dissent)

    others = [i for i in range(len(teacher_files)) if i not in chosen]
    regions = _list_regions([teacher_files[i] for i in (*chosen, *others)])

    template_hash = read_template_identity(template_file).content_hash
    cohort_hash = hash_labelled_cohort(teacher_files)
    grid = read_volume_template(template_file).grid
    commonest_labels = classifier.commonest_labels(grid)
    return {
        "classifier": write_volume_classifier(
            folder / "classifier.npz", classifier, regions, template_hash, cohort_hash
        ),
        "commonest_labels": write_on_grid(folder / "dseg.nii.gz", commonest_labels, grid),
        "label_names": write_label_names(folder / "dseg.tsv", regions),
    }


def _list_regions(teacher_files: Sequence[PathLike]) -> list[Region]:
    """Return each region that any labelled subject has, named by the first table that lists it.

    Subjects that do not teach count too, since their own regions are tabulated under these names.
    """
    numbers: set[int] = set()
    table: dict[int, Region] = {}
    for path in reversed(teacher_files):
        own_numbers, own_table = read_teacher_regions(path)
        numbers.update(own_numbers)
        table.update(own_table)
    return name_regions(numbers, table)


def _warn_of_faulty_scans(applicants: Sequence[Applicant], chosen: Sequence[int]) -> None:
    """Name the labelled scans that failed to register or lack a part, and what follows."""
    warn_many(
        f"{applicant.image_file}: its registration failed, so its labels are carried to nobody."
        for applicant in applicants
        if applicant.has_failed
    )
    outcome = "so its labels are carried to nobody."
    if applicants[chosen[0]].is_incomplete:
        outcome = "as every labelled scan does. Others may get no labels in that part."
    warn_many(
        f"{applicant.image_file}: lacks a part of the brain, {outcome}"
        for applicant in applicants
        if applicant.is_incomplete and not applicant.has_failed
    )


def _warn_of_dissent(image_files: Sequence[str], dissent: Dissent) -> None:
    """Name the teachers, given by their images, whose labels disagree grossly with the others'."""
    advice = "Check for swapped left and right, in header or labels, and for other numbers."
    warn_many(
        f"{image_files[i]}: its labels disagree grossly with those of most labelled subjects, so "
        f"they are carried to nobody. {advice}"
        for i in dissent.outvoted
    )
    if dissent.unresolved:
        warn(
            f"{abbreviate_list([image_files[i] for i in dissent.unresolved])}: the labels disagree "
            f"grossly with those of {image_files[0]}, and no majority says which are right. All "
            f"teach, so the fused labels may be wrong. {advice}"
        )


def require_teachers(applicants: Sequence[Applicant], left_out: Collection[str] = ()) -> list[int]:
    """Return what `choose_teachers` does, or raise InputError if nobody can teach."""
    chosen = choose_teachers(applicants, left_out)
    if chosen:
        return chosen

    failed_files = [applicant.image_file for applicant in applicants if applicant.has_failed]
    if not failed_files:
        raise InputError("Every labelled person is left out, so nobody can teach. Leave out fewer.")
    remedy = "Mend those images as the warnings about them say, or label other subjects"
    if left_out:
        remedy += ", or give --leave-out 0"
    raise InputError(
        f"{abbreviate_list(failed_files)}: failed to register to the template, and no other "
        f"labelled subject is left to teach. {remedy}."
    )


def train_classifier(teacher_files: Sequence[PathLike]) -> Training:
    """Train on these teachers' files, in this order, without any that the rest outvote.

    No other file is read, so the labels of a left-out subject cannot sway that vote.
    """
    prepared = [read_prepared_teacher(path) for path in teacher_files]
    dissent = find_dissent([subject.teacher for subject in prepared])
    prepared = [subject for i, subject in enumerate(prepared) if i not in dissent.outvoted]
    classifier = VolumeClassifier.train(
        teachers=[subject.teacher for subject in prepared],
        to_template=[subject.to_template for subject in prepared],
        spacing=prepared[0].spacing,
    )
    return Training(classifier, dissent)
