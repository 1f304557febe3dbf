"""Find reconstructions in a FreeSurfer or FastSurfer subjects folder.

In a longitudinal study, each *visit* has a folder, and so has each person's *base*: the template
that is made from all of that person's visits. A *longitudinal run* is a visit that was processed
again from its base, in the folder ``VISIT.long.BASE``.
"""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...messages import warn
from ..endings import has_ending
from ..formats.text import decode
from ..limits import read_file
from .people import (
    LONGITUDINAL_MARK,
    PersonAndSession,
    identify_visit,
    parse_scan_name,
    parse_scan_names,
)
from .scan import NamedScan, Scan, first_existing

logger = logging.getLogger(__name__)

# The folders that FreeSurfer itself puts among the subjects.
_TEMPLATE_NAMES = re.compile(r"fsaverage.*|[lr]h\.EC_average|cvs_avg35.*|V1_average")

# The files in which FreeSurfer and FastSurfer list a base's visits.
_VISIT_LISTS = ("base-tps", "base-tps.fastsurfer")

_MAP_ENDINGS = ("", ".mgh", ".mgz", ".shape.gii", ".func.gii")
_NAMES_OF_SURFACES = ("white", "pial", "smoothwm", "midthickness", "inflated", "sphere")


class FreeSurferScan(Scan):
    """A scan whose files are named like ``surf/lh.sphere`` and ``label/lh.NAME.annot``."""

    @classmethod
    def at(cls, folder: Path) -> "FreeSurferScan":
        """Return the scan in one subject's folder."""
        participant, session = parse_scan_name(folder.name)
        return cls(folder, participant, session)

    def part(self, hemi: str, name: str) -> Path:
        """Return the path of ``surf/lh.NAME``."""
        return self.folder / "surf" / f"{hemi.lower()}h.{name}"

    def map(self, hemi: str, name: str) -> Path:
        """Return the path of ``surf/lh.NAME``, which may have an MGH or GIFTI ending."""
        paths = [self.part(hemi, name + ending) for ending in _MAP_ENDINGS]
        if name in _NAMES_OF_SURFACES:  # With no ending, the file is that surface.
            paths = paths[1:]
        return first_existing(paths)

    def region(self, hemi: str, name: str) -> Path:
        """Return the path of ``label/lh.NAME.label``, or of a map of that name."""
        label_file = self.folder / "label" / f"{hemi.lower()}h.{name}.label"
        return first_existing([label_file, self.map(hemi, name)])

    def registered(self, hemi: str, name: str) -> Path:
        """Return the path of a sphere such as ``surf/lh.sphere.reg``."""
        return self.part(hemi, name)

    def parcellations(self, hemi: str) -> dict[str, Path]:
        """Return the ``label/lh.NAME.annot`` files, by NAME."""
        prefix = f"{hemi.lower()}h."
        paths = sorted((self.folder / "label").glob(f"{prefix}*"))
        return {path.stem[len(prefix) :]: path for path in paths if has_ending(path, ".annot")}


def find_freesurfer_scans(root: Path) -> list[Scan]:
    """Return the scans of a subjects folder that have a ``surf`` folder."""
    return [FreeSurferScan(folder, *person) for folder, person in identify_subjects(root, "surf")]


def identify_subjects(root: Path, subfolder: str) -> list[tuple[Path, PersonAndSession]]:
    """Return each subject's folder that has this `subfolder`, and whose scan it holds.

    FreeSurfer's own templates are left out.

    A longitudinal run stands in for both its visit and its base. A visit that has no such run is
    still known to be that person's, from the base's list of visits.
    """
    folders = sorted(path.parent for path in root.glob(f"[!.]*/{subfolder}") if path.is_dir())
    base_of_visit = _read_bases_of_visits(folders)

    replaced_names = set(base_of_visit.values())
    for folder in folders:
        if LONGITUDINAL_MARK in folder.name:
            visit, _, base = folder.name.partition(LONGITUDINAL_MARK)
            replaced_names.update([visit, base])

    folders = [
        folder
        for folder in folders
        if folder.name not in replaced_names and not _TEMPLATE_NAMES.fullmatch(folder.name)
    ]
    people = parse_scan_names([folder.name.partition(LONGITUDINAL_MARK)[0] for folder in folders])

    subjects = []
    for folder in folders:
        visit, _, base = folder.name.partition(LONGITUDINAL_MARK)
        if not base:
            base = base_of_visit.get(visit, "")
        person = identify_visit(visit, base) if base else people[visit]
        subjects.append((folder, person))
    return subjects


def _read_bases_of_visits(folders: Sequence[Path]) -> dict[str, str]:
    """Return the name of the base of each visit that one of these folders lists."""
    base_of_visit = {}
    for folder in folders:
        for list_name in _VISIT_LISTS:
            with suppress(OSError, ValueError):  # Only a base has such a list.
                for visit in decode(read_file(folder / list_name)).split():
                    base_of_visit[visit] = folder.name
    return base_of_visit


def note_unused_folders(scans: Sequence[NamedScan], subfolder: str) -> None:
    """Point out the folders beside these scans that look like subjects but are not used.

    `subfolder` is the one that a subject needs: ``surf`` or ``mri``.
    """
    root = scans[0].folder.parent
    paths = sorted(root.iterdir())

    for path in paths:
        if _is_subject_without(path, subfolder):
            warn(f"{path}: is left out, as it has no {subfolder} folder.")

    if any(LONGITUDINAL_MARK in path.name for path in paths):
        logger.info("%s: longitudinal runs are used in place of their visits and bases.", root)
        unlinked = [scan.folder.name for scan in scans if not scan.session]
        if unlinked:
            warn(f"{len(unlinked)} others, such as {unlinked[0]}, count as people of their own.")


def _is_subject_without(path: Path, subfolder: str) -> bool:
    """Return whether a path is a broken link, or a subject's folder that lacks `subfolder`."""
    if (path / subfolder).is_dir() or _TEMPLATE_NAMES.fullmatch(path.name):
        return False
    if not path.exists():
        return True
    return any((path / name).is_dir() for name in ("mri", "surf", "label", "scripts"))
