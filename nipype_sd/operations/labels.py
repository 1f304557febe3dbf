"""Train a classifier on labelled subjects, and label registered subjects or an atlas with it."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..defaults import Kind
from ..errors import InputError
from ..geometry.hemisphere import Hemisphere
from ..io.atomic import write_bytes
from ..io.endings import PathLike
from ..io.files import read_labels, write_labels
from ..io.formats import gifti
from ..io.stored.atlas import atlas_mesh, read_atlas
from ..io.stored.classifier import may_suit_atlas, read_classifier, write_classifier
from ..io.vertex_data import read_labels_for
from ..labels.classifier import Classifier, pick_evenly
from ..labels.parcellation import Parcellation
from ..labels.sides import as_other_side
from ..messages import abbreviate_list, warn
from .batch.files import HemisphereFiles


class TrainingSubject(NamedTuple):
    """A registered hemisphere's files, the file of its own labels, and whose hemisphere it is."""

    files: HemisphereFiles
    labels: PathLike
    person: Hashable


def train_classifier(
    subjects: Sequence[TrainingSubject],
    kind: Kind,
    atlas_file: PathLike | None,
    hemi: str,
    folder: Path,
) -> Path:
    """Train a classifier on subjects that are registered to one atlas, and write it.

    If there are more subjects than a classifier holds, an even sample is taken in the order of
    their label files' paths. Those are read one at a time. If ``atlas_file`` is given, the
    classifier records it, and can then be checked against it.
    """
    naming_model = _read_naming_model(subjects)
    sample = pick_evenly(sorted(subjects, key=lambda subject: str(subject.labels)))
    examples = (_read_example(subject, naming_model) for subject in sample)
    people = [subject.person for subject in sample]
    classifier = Classifier.train(examples, kind, people)

    atlas = read_atlas(atlas_file, hemi) if atlas_file else None
    return write_classifier(folder / "classifier.npz", classifier, atlas)


def _read_naming_model(subjects: Sequence[TrainingSubject]) -> Parcellation | None:
    """Read the labels whose names, keys and colours the mirrored subjects' labels are to take.

    Return None unless some subjects are mirrored and some are not.
    """
    unmirrored_labels = [str(subject.labels) for subject in subjects if not subject.files.mirror]
    has_mirrored_subjects = any(subject.files.mirror for subject in subjects)
    if unmirrored_labels and has_mirrored_subjects:
        return read_labels(min(unmirrored_labels))
    return None


def _read_example(
    subject: TrainingSubject, naming_model: Parcellation | None
) -> tuple[Hemisphere, Parcellation]:
    """Read a subject and its labels. A mirrored one's regions get the other hemisphere's names."""
    hemisphere = subject.files.read()
    labels = read_labels_for(subject.labels, subject.files.mesh_file, len(hemisphere.sulc))
    if subject.files.mirror:
        labels = as_other_side(labels, naming_model)
    return hemisphere, labels


def label_subjects(
    subjects: Sequence[HemisphereFiles],
    stems: Sequence[str],
    classifier_file: PathLike,
    atlas_file: PathLike | None,
    hemi: str,
    folder: Path,
) -> list[dict[str, Path]]:
    """Predict the labels of registered subjects, and write them on each subject's own mesh.

    ``stems`` says how each subject's file names start. If ``atlas_file`` is given, a classifier
    that was trained on another atlas is refused. For each subject, return its ``labels`` file and
    its ``confidence`` file, which has the probability that each vertex's label is right.
    """
    classifier = read_classifier(classifier_file)
    if atlas_file and not may_suit_atlas(classifier_file, read_atlas(atlas_file, hemi)):
        raise InputError(
            f"{classifier_file}: was not trained on {atlas_file}. Give the atlas beside it."
        )

    outputs = []
    for stem, subject in zip(stems, subjects, strict=True):
        prediction = classifier.predict(subject.read())
        missing_regions = classifier.lacking(prediction.labels)
        if missing_regions:
            warn(
                f"{subject.white}: got no vertex of {abbreviate_list(missing_regions)}, "
                "which most examples have."
            )

        labels_file = write_labels(folder / f"{stem}_dseg.label.gii", prediction.labels, hemi)
        confidence_gifti = gifti.format_maps({"confidence": prediction.confidence}, hemi)
        confidence_file = write_bytes(folder / f"{stem}_confidence.shape.gii", confidence_gifti)
        outputs.append({"labels": labels_file, "confidence": confidence_file})
    return outputs


def label_atlas(atlas_file: PathLike, classifier_file: PathLike, hemi: str, folder: Path) -> Path:
    """Write the commonest label of a classifier's training subjects at each vertex of an atlas."""
    sphere, mean_shape = atlas_mesh(atlas_file, hemi)
    voting_classifier = replace(read_classifier(classifier_file), kind="vote")

    # A vote does not look at geometry, so zeros do for sulcal depth and curvature.
    zeros = np.zeros(len(mean_shape))
    labels = voting_classifier.predict(Hemisphere(sphere, zeros, zeros, mean_shape)).labels

    missing_regions = voting_classifier.lacking(labels)
    if missing_regions:
        warn(
            f"The atlas's own labels lack {abbreviate_list(missing_regions)}, as no place "
            "usually has those."
        )
    return write_labels(folder / "dseg.label.gii", labels, hemi)
