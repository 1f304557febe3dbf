"""Label registered brains with a stored classifier, or each with one trained without its fold."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from ...io.endings import PathLike
from ...io.formats.label_names import write_label_names
from ...io.formats.volumes import write_on_grid
from ...io.stored.volume_classifier import (
    check_volume_classifier,
    read_applicant,
    read_classifier_identity,
    read_volume_classifier,
)
from ...labels.volume.classifier import VolumeClassifier
from ...messages import abbreviate_list, warn
from .brains import RegisteredBrain
from .training import require_teachers, train_classifier


def label_brains(
    brains: Sequence[RegisteredBrain],
    classifier_file: PathLike,
    template_file: PathLike | None,
    folder: Path,
) -> list[Path]:
    """Write each brain's predicted labels on its own grid, and return their files.

    If `template_file` is given, a classifier that was trained on another template is refused.
    """
    if template_file:
        check_volume_classifier(classifier_file, template_file)
    classifier = read_volume_classifier(classifier_file)
    return [_label_brain(brain, classifier, folder, i) for i, brain in enumerate(brains)]


def export_label_names(classifier_file: PathLike, folder: Path) -> Path:
    """Write a classifier's regions as a BIDS table, and return its path."""
    regions = read_classifier_identity(classifier_file).regions
    return write_label_names(folder / "dseg.tsv", regions.values())


def cross_validate(
    brains: Sequence[RegisteredBrain],
    *,
    people: Sequence[str],
    folds: Sequence[int],
    teacher_files: Sequence[PathLike],
    folder: Path,
) -> list[Path]:
    """Label each brain by a classifier that is trained without the people of its fold.

    `people` and `folds` have each brain's person and cross-validation fold. Folds that have the
    same teachers share a classifier, as most do in a cohort of more people than one holds.
    """
    applicants = [read_applicant(path) for path in teacher_files]
    positions_of_fold = defaultdict(list)
    for position, fold in enumerate(folds):
        positions_of_fold[fold].append(position)

    positions_of_teachers = defaultdict(list)
    for positions in positions_of_fold.values():
        chosen = require_teachers(applicants, left_out={people[i] for i in positions})
        positions_of_teachers[tuple(chosen)].extend(positions)

    label_files = {}
    for teachers, positions in positions_of_teachers.items():
        classifier = train_classifier([teacher_files[i] for i in teachers]).classifier
        for i in positions:
            label_files[i] = _label_brain(brains[i], classifier, folder, i)
        del classifier  # Two at once would double the memory.
    return [label_files[i] for i in range(len(brains))]


def _label_brain(
    brain: RegisteredBrain, classifier: VolumeClassifier, folder: Path, position: int
) -> Path:
    """Write one brain's labels. Its `position` in its batch keeps the file's name distinct."""
    image = brain.read()
    read_warp = partial(brain.read_warp, image.space, spacing=classifier.spacing)
    labels = classifier.predict(image, read_warp)

    missing_numbers = classifier.lacking(labels)
    if missing_numbers:
        warn(
            f"{brain.image}: got no voxel of the regions numbered "
            f"{abbreviate_list(missing_numbers)}, which all its teachers have."
        )
    return write_on_grid(folder / f"subject{position}_dseg.nii.gz", labels, image.space)
