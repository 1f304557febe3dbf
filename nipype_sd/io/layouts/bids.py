"""Find reconstructions in BIDS derivatives, as sMRIPrep, fMRIPrep and the dHCP write them.

The *entities* of a file are the keys and values in its name, such as ``hemi-L``. Here they also
hold, under ``suffix``, the name's last part with its ending, such as ``sphere.surf.gii``.
"""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, NamedTuple

from ...defaults import HEMIS
from ...errors import InputError
from ...messages import abbreviate_list, warn
from ..names import bids_label, parse_entities
from .filters import Filters, passes_filters
from .people import PersonAndSession, parse_scan_name
from .scan import Scan, first_existing

logger = logging.getLogger(__name__)

_PART_SUFFIXES = {
    "sphere": "sphere.surf.gii",
    "white": "white.surf.gii",
    "sulc": "sulc.shape.gii",
    "curv": "curv.shape.gii",
}

# Older fMRIPrep writes only FreeSurfer's smoothed white surface, which has the same mesh.
_SMOOTHWM_SUFFIX = "smoothwm.surf.gii"

# The earliest fMRIPrep has the hemisphere in the suffix: sub-01_T1w_smoothwm.L.surf.gii.
_SUFFIX_WITH_HEMI = re.compile(r"smoothwm\.(?P<hemi>[lr])\.surf\.gii")

# The dHCP's words, and sMRIPrep's for the same things.
_DHCP_SUFFIXES = {"wm.surf.gii": "white.surf.gii", "dparc.dlabel.gii": "dseg.label.gii"}
_DHCP_HEMIS = {"left": "L", "right": "R"}

_PREDICTED_DESCS = ("cv", "auto")  # of the labels that nipype_sd itself has predicted


class _GiftiFile(NamedTuple):
    """A file and its entities, in sMRIPrep's words."""

    path: Path
    entities: dict[str, str]


@dataclass(frozen=True)
class GiftiScan(Scan):
    """A scan whose files are named like ``sub-01_hemi-L_sphere.surf.gii``.

    Where two files could both be the one that is asked for, a method raises an `InputError` that
    says how to choose between them.

    Attributes
    ----------
    gifti_files
        The GIFTI files in the scan's folder that pass the user's filters.
    """

    is_bids: ClassVar[bool] = True

    gifti_files: tuple[_GiftiFile, ...] = ()

    @classmethod
    def at(cls, folder: Path, filters: Filters) -> "GiftiScan":
        """Return the scan in an ``anat`` folder, without the files that ``filters`` reject."""
        gifti_files = []
        for path in sorted(folder.glob("[!.]*.[gG][iI][iI]")):
            entities = _parse_entities(path.name)
            if passes_filters(entities, filters):
                gifti_files.append(_GiftiFile(path, entities))

        participant, session = identify_folder(folder)
        return cls(folder, participant, session, tuple(gifti_files))

    def has(self, hemi: str) -> bool:
        """Return whether any part of this hemisphere exists."""
        suffixes = [*_PART_SUFFIXES.values(), _SMOOTHWM_SUFFIX]
        return any(self._native_files(hemi, suffix) for suffix in suffixes)

    def has_only_smoothwm(self, hemi: str) -> bool:
        """Return whether a hemisphere has ``smoothwm``, and no white surface."""
        white_files = self._native_files(hemi, _PART_SUFFIXES["white"])
        if any(file.entities.get("desc") in (None, "preproc") for file in white_files):
            return False
        return bool(self._native_files(hemi, _SMOOTHWM_SUFFIX))

    def part(self, hemi: str, name: str) -> Path:
        """Return the path of ``white.surf.gii`` or the like, which may have ``desc-preproc``.

        ``smoothwm.surf.gii`` stands in for a white surface that is not there.
        """
        suffix = _PART_SUFFIXES[name]
        if name == "white" and self.has_only_smoothwm(hemi):
            suffix = _SMOOTHWM_SUFFIX
        plain = self._native_path(hemi, suffix)
        preprocessed = self._native_path(hemi, suffix, desc="preproc")
        return first_existing([plain, preprocessed])

    def map(self, hemi: str, name: str) -> Path:
        """Return the path of ``NAME.shape.gii`` or ``NAME.func.gii``."""
        shape_file = self._native_path(hemi, f"{bids_label(name)}.shape.gii")
        func_file = self._native_path(hemi, f"{bids_label(name)}.func.gii")
        return first_existing([shape_file, func_file])

    def region(self, hemi: str, name: str) -> Path:
        """Return the path of ``desc-NAME_mask.label.gii`` or ``desc-NAME_mask.shape.gii``."""
        label_file = self._native_path(hemi, "mask.label.gii", desc=bids_label(name))
        shape_file = self._native_path(hemi, "mask.shape.gii", desc=bids_label(name))
        return first_existing([label_file, shape_file])

    def registered(self, hemi: str, name: str) -> Path:
        """Return the path of ``desc-NAME_sphere.surf.gii``, in whichever space it is.

        FreeSurfer's name ``sphere.reg`` stands for the ``desc-reg`` sphere on fsaverage.
        """
        only_fsaverage = name == "sphere.reg"
        desc = "reg" if only_fsaverage else bids_label(name)

        paths = []
        for path, entities in self._files_with_suffix(hemi, "sphere.surf.gii"):
            if only_fsaverage and entities.get("space", "fsaverage") != "fsaverage":
                continue
            if entities.get("desc") == desc:
                paths.append(path)
        return self._single_path(paths, hemi, f"desc-{desc}_sphere.surf.gii")

    def parcellations(self, hemi: str) -> dict[str, Path]:
        """Return the ``dseg.label.gii`` files, by their ``desc``, ``atlas`` and ``seg`` values."""
        return dict(self._list_parcellations(hemi))

    def labels(self, hemi: str, name: str) -> Path | None:
        """Return the label file of a parcellation, or None if the scan has none."""
        wanted_label = bids_label(name)
        paths = {path for label, path in self._list_parcellations(hemi) if label == wanted_label}
        if not paths:
            return None
        return self._single_path(sorted(paths), hemi, f"parcellation {name}")

    def _list_parcellations(self, hemi: str) -> list[tuple[str, Path]]:
        """Return each label file once for every name that it goes by, leaving out predictions."""
        parcellations: list[tuple[str, Path]] = []
        for path, entities in self._native_files(hemi, "dseg.label.gii"):
            parcellations.extend((name, path) for name in name_parcellation(entities))
        return parcellations

    def _files_with_suffix(self, hemi: str, suffix: str) -> list[_GiftiFile]:
        """Return a hemisphere's files that have this suffix."""
        return [
            file
            for file in self.gifti_files
            if file.entities.get("hemi") == hemi and file.entities["suffix"] == suffix
        ]

    def _native_files(self, hemi: str, suffix: str) -> list[_GiftiFile]:
        """Return a hemisphere's files that have this suffix and are in the scan's own space."""
        # With a space or a density, a file is on some template's mesh or registered to it.
        return [
            file
            for file in self._files_with_suffix(hemi, suffix)
            if "space" not in file.entities and "den" not in file.entities
        ]

    def _native_path(self, hemi: str, suffix: str, desc: str | None = None) -> Path:
        """Return the path of the file, in the scan's own space, with this suffix and ``desc``."""
        files = self._native_files(hemi, suffix)
        paths = [file.path for file in files if file.entities.get("desc") == desc]
        ending = f"desc-{desc}_{suffix}" if desc else suffix
        return self._single_path(paths, hemi, ending)

    def _single_path(self, paths: Sequence[Path], hemi: str, ending: str) -> Path:
        """Return the only one of ``paths`` or, if it is empty, the file's usual path."""
        if len(paths) > 1:
            raise InputError(
                f"{self.folder}: both {paths[0].name} and {paths[1].name} could be the {ending}. "
                f"Choose with --bids-filter {suggest_filter(paths[0], paths[1])} in nipype-sd. "
                "To sdtool register, give the files themselves, as with --white."
            )
        if paths:
            return paths[0]
        return self.folder / f"{self.name}_hemi-{hemi}_{ending}"


def find_gifti_scans(root: Path, filters: Filters) -> list[Scan]:
    """Return the scans of a derivatives folder that have surfaces."""
    return gifti_scans_in(list_anat_folders(root), filters)


def list_anat_folders(root: Path) -> list[Path]:
    """Return the ``anat`` folder of each subject and each session of a dataset."""
    return [*root.glob("sub-*/anat"), *root.glob("sub-*/ses-*/anat")]


def name_parcellation(entities: Mapping[str, str]) -> list[str]:
    """Return the names that a label file with these entities goes by. A prediction has none."""
    if entities.get("desc") in _PREDICTED_DESCS:
        return []
    return [entities[key] for key in ("desc", "atlas", "seg") if key in entities]


def gifti_scans_in(folders: Iterable[Path], filters: Filters) -> list[Scan]:
    """Return a scan for each of the folders that has surfaces.

    A scan whose surfaces are all filtered out is kept, so that it is reported.
    """
    scans: list[Scan] = []
    for folder in sorted(folders):
        scan = GiftiScan.at(folder, filters={})
        if not any(scan.has(hemi) for hemi in HEMIS):
            continue
        if filters:
            scan = GiftiScan.at(folder, filters)
        scans.append(scan)
    return scans


def uses_smoothwm(scan: Scan) -> bool:
    """Return whether ``smoothwm`` stands in for either of a scan's white surfaces."""
    return isinstance(scan, GiftiScan) and any(scan.has_only_smoothwm(hemi) for hemi in HEMIS)


def note_smoothwm(scans: Sequence[Scan]) -> None:
    """Tell the user if ``smoothwm`` stands in for white surfaces, and warn if only for some."""
    names = [scan.name for scan in scans if uses_smoothwm(scan)]
    if not names:
        return

    if len(names) == len(scans):
        logger.info("%s: smoothwm stands in for the missing white surface.", abbreviate_list(names))
    else:
        warn(
            f"{abbreviate_list(names)}: smoothwm stands in for the missing white surface, which "
            "the other subjects have. It is smoother, so areas and curvature are not comparable. "
            "To avoid that, give FreeSurfer's folder with --fs-subjects-dir."
        )


def _parse_entities(file_name: str) -> dict[str, str]:
    """Return a name's entities, with the dHCP's and early fMRIPrep's words made sMRIPrep's."""
    entities = parse_entities(file_name)
    if match := _SUFFIX_WITH_HEMI.fullmatch(entities["suffix"]):
        entities["hemi"] = match["hemi"].upper()
        entities["suffix"] = _SMOOTHWM_SUFFIX
    if entities["suffix"] in _DHCP_SUFFIXES:
        entities["suffix"] = _DHCP_SUFFIXES[entities["suffix"]]
    if entities.get("hemi") in _DHCP_HEMIS:
        entities["hemi"] = _DHCP_HEMIS[entities["hemi"]]
    if entities.get("space") == "T2w":  # This is the dHCP's name for a scan's own space.
        del entities["space"]
    return entities


def identify_folder(folder: Path) -> PersonAndSession:
    """Return whose scan a folder such as ``sub-01/ses-a/anat`` holds.

    If no ``sub-`` folder is near, the folder's own name stands for the person.
    """
    folder_names = (folder.parent.parent.name, folder.parent.name, folder.name)
    scan_name = "_".join(name for name in folder_names if name.startswith(("sub-", "ses-")))
    if "sub-" not in scan_name:
        return parse_scan_name(f"{folder.name}_{scan_name}")

    innermost_subject = scan_name.rfind("sub-")
    return parse_scan_name(scan_name[innermost_subject:])


def suggest_filter(first: Path, second: Path) -> str:
    """Return a ``KEY=VALUE`` filter that would keep only one of two files."""
    first_entities = parse_entities(first.name)
    second_entities = parse_entities(second.name)

    for key in [*first_entities, *second_entities]:
        if key not in first_entities or key not in second_entities:
            return f"{key}="  # An empty value chooses the file that lacks the entity.
        if first_entities[key] != second_entities[key]:
            return f"{key}={first_entities[key]}"
    return "KEY="
