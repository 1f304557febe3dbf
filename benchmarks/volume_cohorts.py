"""Lay labelled brains out as BIDS datasets: as they are, in larger voxels, or spoilt."""

from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.processing import resample_from_to, resample_to_output, smooth_image

from .volume_pairs import Subject
from .volume_study_score import read_values

LABELS = "manual"
"""The name that the labels have in these datasets."""

_SMOOTHING_FWHM = 0.7  # new voxels, so that a shrunk image does not alias


def link_cohort(folder: Path, originals: Sequence[Subject]) -> list[Subject]:
    """Make a dataset of links to some subjects, which are named sub-01 and so on in their order."""
    subjects = _name_subjects(folder, len(originals))
    for original, subject in zip(originals, subjects, strict=True):
        _link_or_convert(original.image, subject.image)
        _link_or_convert(original.labels, subject.labels)
    return subjects


def shrink_cohort(folder: Path, originals: Sequence[Subject], voxel_size: float) -> list[Subject]:
    """Make a dataset of some subjects in cubic voxels of this many mm, unless it is there."""
    subjects = _name_subjects(folder, len(originals))
    for original, subject in zip(originals, subjects, strict=True):
        if subject.labels.exists():
            continue
        affine = nib.load(original.image).affine
        values = read_values(original.image).astype(np.float32)
        smoothed = smooth_image(nib.Nifti1Image(values, affine), _SMOOTHING_FWHM * voxel_size)
        image = resample_to_output(smoothed, voxel_size, order=1)

        # The smoothing spreads the brain, which is cut back so that it keeps its volume.
        brain = nib.Nifti1Image((values > 0).astype(np.float32), affine)
        is_brain = resample_from_to(brain, image, order=1).get_fdata() > 0.5
        stripped = image.get_fdata(dtype=np.float32) * is_brain
        nib.Nifti1Image(stripped, image.affine).to_filename(subject.image)

        numbers = read_values(original.labels).astype(np.int32)
        labels = nib.Nifti1Image(numbers, nib.load(original.labels).affine)
        resample_from_to(labels, image, order=0).to_filename(subject.labels)
    return subjects


def scramble_labels(subject: Subject) -> None:
    """Replace a linked subject's labels by a shuffle of them, with a number that nobody has."""
    affine = nib.load(subject.labels).affine
    labels = read_values(subject.labels).astype(np.int32)
    is_labelled = labels > 0
    numbers = labels[is_labelled]
    numbers[numbers == numbers.min()] = numbers.max() + 1
    labels[is_labelled] = np.random.default_rng(0).permutation(numbers)

    subject.labels.unlink()  # Writing through the link would change the original.
    nib.Nifti1Image(np.roll(labels, 1, axis=1), affine).to_filename(subject.labels)


def _name_subjects(folder: Path, n_subjects: int) -> list[Subject]:
    """Make a dataset's folders and description, and return the files that it is to have."""
    subjects = []
    for number in range(1, n_subjects + 1):
        name = f"sub-{number:02d}"
        anat = folder / name / "anat"
        anat.mkdir(parents=True, exist_ok=True)
        image = anat / f"{name}_desc-brain_T1w.nii.gz"
        subjects.append(Subject(name, image, anat / f"{name}_seg-{LABELS}_dseg.nii.gz"))

    description = '{"Name": "Benchmark", "BIDSVersion": "1.9.0", "DatasetType": "derivative"}'
    (folder / "dataset_description.json").write_text(description)
    return subjects


def _link_or_convert(source: Path, destination: Path) -> None:
    """Link to a gzipped NIfTI image, or save an image of another format as one."""
    destination.unlink(missing_ok=True)
    if source.name.endswith(".nii.gz"):
        destination.symlink_to(source.absolute())
    else:
        nib.Nifti1Image(read_values(source), nib.load(source).affine).to_filename(destination)
