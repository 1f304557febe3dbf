"""Find T1w images, masks and labels in a BIDS dataset, or in sMRIPrep's or fMRIPrep's output.

The *entities* of a file are the keys and values in its name, such as ``run-2``. A mask or a label
file is a *companion* of the image, and must not be named as of another acquisition.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, NamedTuple

from ...errors import InputError
from ..endings import has_ending
from ..names import bids_label, parse_entities
from .bids import identify_folder, list_anat_folders, name_parcellation, suggest_filter
from .filters import Filters, passes_filters
from .volume_scan import VolumeScan

_BRAIN = "brain"
_IMAGE_DESCS = (_BRAIN, "preproc", None)  # in order of preference
_MASK_SUFFIXES = ("mask", "roi")  # fMRIPrep's lesion is label-lesion_roi
_TABLE_SUFFIX = "dseg.tsv"

# A file in any other space is a copy on a template.
_OWN_SPACES = (None, "T1w", "orig", "individual")

# These entities tell one of a session's acquisitions from another.
_ACQUISITION_KEYS = ("task", "acq", "ce", "rec", "run", "echo", "chunk")


class _NiftiFile(NamedTuple):
    """A file, its entities, and the last part of its name without the ending, such as ``T1w``."""

    path: Path
    entities: dict[str, str]
    suffix: str


@dataclass(frozen=True)
class BidsVolumeScan(VolumeScan):
    """A scan whose files are named like ``sub-01_desc-brain_T1w.nii.gz``.

    Attributes
    ----------
    nifti_files
        The folder's files that are in the scan's own space, whether or not they pass `filters`.
    filters
        The entities that the user asked for.
    tables
        The ``dseg.tsv`` files of each folder from the scan's own up to the dataset's.
    """

    is_bids: ClassVar[bool] = True

    nifti_files: Sequence[_NiftiFile] = ()
    filters: Filters = field(default_factory=dict)
    tables: Sequence[Sequence[Path]] = ()

    def image(self) -> Path:
        """Return the ``desc-brain`` image, or else the ``desc-preproc`` one, or else the raw."""
        return self._choose_image().path

    def is_named_as_brain(self) -> bool:
        """Return whether the image has ``desc-brain``."""
        return self._choose_image().entities.get("desc") == _BRAIN

    def has_brain(self) -> bool:
        """Return whether the scan has a ``desc-brain`` image, or a brain mask."""
        descs = [file.entities.get("desc") for file in self._list_files("T1w")]
        return _BRAIN in descs or bool(self._list_masks(_BRAIN))

    def brain_mask(self) -> Path | None:
        """Return the image's ``desc-brain_mask``, or None if it has none."""
        masks = self._list_masks(_BRAIN)
        if self.is_named_as_brain():  # It needs no mask, so another acquisition's is no fault.
            image = self._choose_image()
            masks = [mask for mask in masks if not _find_conflict(mask, image)]
        return self._choose_companion(masks, "brain mask")

    def region(self, name: str) -> Path:
        """Return the path of ``desc-NAME_mask``, which may have ``label-`` or ``roi`` instead."""
        label = bids_label(name)
        path = self._choose_companion(self._list_masks(label), f"mask {name}")
        return path or self.folder / f"{self.name}_desc-{label}_mask.nii.gz"

    def parcellations(self) -> dict[str, Path]:
        """Return the ``dseg`` files, by their ``desc``, ``atlas`` and ``seg`` values."""
        parcellations = {}
        for file in self._list_files("dseg"):
            parcellations.update(dict.fromkeys(name_parcellation(file.entities), file.path))
        return parcellations

    def labels(self, name: str) -> Path | None:
        """Return the label file of a parcellation, or None if the scan has none."""
        label = bids_label(name)
        files = []
        for file in self._list_files("dseg"):
            is_wanted = label in name_parcellation(file.entities)
            if is_wanted and passes_filters(file.entities, self.filters):
                files.append(file)
        return self._choose_companion(files, f"parcellation {name}")

    def label_names(self, labels: Path) -> Path | None:
        """Return the nearest ``dseg.tsv`` whose name has no entity that the label file's lacks.

        Of several in one folder, the one with the most entities is taken.
        """
        label_entities = _parse_name(labels).entities
        for tables in self.tables:
            n_entities = {}
            for table in tables:
                entities = _parse_name(table).entities
                if entities.items() <= label_entities.items():
                    n_entities[table] = len(entities)
            if not n_entities:
                continue

            most_entities = max(n_entities.values())
            best = [table for table in n_entities if n_entities[table] == most_entities]
            if len(best) > 1:
                raise InputError(
                    f"{best[0]}: could name the regions of {labels}, and so could {best[1].name}. "
                    "Remove one."
                )
            return best[0]
        return None

    def _list_files(self, *suffixes: str) -> list[_NiftiFile]:
        """Return the files that have one of these suffixes, and that pass the filters.

        A filter on ``desc`` is not applied, since it is only for choosing between label files.
        """
        filters = {key: values for key, values in self.filters.items() if key != "desc"}
        return [
            file
            for file in self.nifti_files
            if file.suffix in suffixes and passes_filters(file.entities, filters)
        ]

    def _list_masks(self, label: str) -> list[_NiftiFile]:
        """Return the masks that have this label as their ``desc`` or their ``label``."""
        return [
            file
            for file in self._list_files(*_MASK_SUFFIXES)
            if label in (file.entities.get("desc"), file.entities.get("label"))
        ]

    def _choose_image(self) -> _NiftiFile:
        """Return the T1w image that has the best ``desc``, or raise an `InputError`."""
        images = [file for file in self._list_files("T1w") if _is_usable_image(file)]
        for desc in _IMAGE_DESCS:
            files = [file for file in images if file.entities.get("desc") == desc]
            if files:
                return self._single_file(files, "T1w image")

        if any(_is_usable_image(file) for file in self.nifti_files):
            raise InputError(
                f"{self.folder}: has no T1w image that passes the BIDS filters. Widen them, or "
                "give --skip-bad-subjects."
            )
        raise InputError(
            f"{self.folder}: has no *_desc-brain_T1w, *_desc-preproc_T1w or *_T1w image in its own "
            "space. Add one, or give --skip-bad-subjects."
        )

    def _choose_companion(self, files: Sequence[_NiftiFile], role: str) -> Path | None:
        """Return the one of `files` that is named most like the image, or None if it is empty."""
        if not files:
            return None

        image = self._choose_image()
        fitting = [file for file in files if not _find_conflict(file, image)]
        if not fitting:
            key = _find_conflict(files[0], image)
            assert key is not None
            raise InputError(
                f"{files[0].path}: is of another {key} than {image.path.name}. Rename it if it is "
                f"that image's, or pass over it with --bids-filter {key}={image.entities[key]}."
            )

        fewest = min(_count_differences(file, image) for file in fitting)
        closest = [file for file in fitting if _count_differences(file, image) == fewest]
        return self._single_file(closest, role).path

    def _single_file(self, files: Sequence[_NiftiFile], role: str) -> _NiftiFile:
        """Return the only one of some files, or raise an `InputError` that says how to choose."""
        if len(files) == 1:
            return files[0]

        first, second = files[:2]
        remedy = f"Choose with --bids-filter {suggest_filter(first.path, second.path)}."
        if not _can_filter_apart(first, second):
            remedy = "Remove one."
        raise InputError(
            f"{self.folder}: both {first.path.name} and {second.path.name} could be the {role}. "
            f"{remedy}"
        )


def find_bids_volume_scans(root: Path, filters: Filters) -> list[VolumeScan]:
    """Return the scans of a dataset, or none if it has no T1w image in a subject's own space.

    A folder that lacks its image is kept, so that it is reported. The exception is a session with
    no labels either, whose person has an image elsewhere. fMRIPrep leaves only transforms there.
    """
    files_by_folder = {}
    people_with_images = set()
    for folder in sorted(list_anat_folders(root)):
        files_by_folder[folder] = _list_nifti_files(folder)
        if any(_is_usable_image(file) for file in files_by_folder[folder]):
            people_with_images.add(identify_folder(folder).participant)
    if not people_with_images:
        return []

    dataset_tables = _list_tables(root)  # once, since that folder has an entry for each subject
    scans: list[VolumeScan] = []
    for folder, files in files_by_folder.items():
        participant, session = identify_folder(folder)
        is_scan = any(file.suffix in ("T1w", "dseg") for file in files)
        if participant in people_with_images and not is_scan:
            continue
        folders_below_root = [folder, *folder.parents][: len(folder.relative_to(root).parts)]
        tables = [*map(_list_tables, folders_below_root), dataset_tables]
        scans.append(BidsVolumeScan(folder, participant, session, files, filters, tables))
    return scans


def _list_nifti_files(folder: Path) -> list[_NiftiFile]:
    """Return a folder's NIfTI files that are in the subject's own space."""
    files = []
    for path in sorted(folder.glob("[!.]*")):
        if has_ending(path, ".nii", ".nii.gz"):
            file = _parse_name(path)
            if file.entities.get("space") in _OWN_SPACES:
                files.append(file)
    return files


def _list_tables(folder: Path) -> list[Path]:
    """Return a folder's tables of regions' names."""
    paths = sorted(folder.glob("*dseg.*"))
    return [
        path
        for path in paths
        if parse_entities(path.name)["suffix"] == _TABLE_SUFFIX and not path.name.startswith(".")
    ]


def _parse_name(path: Path) -> _NiftiFile:
    """Return a file with the entities and the suffix that its name has."""
    entities = parse_entities(path.name)
    suffix, _, _ = entities.pop("suffix").partition(".")
    return _NiftiFile(path, entities, suffix)


def _is_usable_image(file: _NiftiFile) -> bool:
    """Return whether a file is a T1w image of magnitudes, with a ``desc`` that we know."""
    if file.suffix != "T1w" or file.entities.get("part", "mag") != "mag":
        return False
    return file.entities.get("desc") in _IMAGE_DESCS


def _find_conflict(companion: _NiftiFile, image: _NiftiFile) -> str | None:
    """Return the key of an entity by which two files are of different acquisitions, or None."""
    for key in _ACQUISITION_KEYS:
        value = image.entities.get(key, "*")
        if not passes_filters(companion.entities, {key: value}):
            return key
    return None


def _count_differences(companion: _NiftiFile, image: _NiftiFile) -> int:
    """Count the entities of acquisition and of space that only one of two files has."""
    keys = (*_ACQUISITION_KEYS, "space")
    return sum((key in companion.entities) != (key in image.entities) for key in keys)


def _can_filter_apart(first: _NiftiFile, second: _NiftiFile) -> bool:
    """Return whether the filter that `suggest_filter` gives would keep just one of two files."""
    key, _, value = suggest_filter(first.path, second.path).partition("=")
    if key in ("sub", "ses") or (key == "desc" and first.suffix != "dseg"):
        return False
    filters = {key: value}
    return passes_filters(first.entities, filters) != passes_filters(second.entities, filters)
