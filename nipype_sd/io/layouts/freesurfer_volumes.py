"""Find the volumes in a FreeSurfer or FastSurfer subjects folder, which need have no surfaces."""

import os
import re
from pathlib import Path

from .freesurfer import identify_subjects
from .scan import existing_or_none, first_existing
from .volume_scan import VolumeScan

_BRAIN_NAMES = ("norm.mgz", "brain.mgz")
_ENDINGS = (".mgz", ".mgh", ".nii.gz", ".nii")
_STANDARD_TABLE_NAME = "FreeSurferColorLUT.txt"

# These are FreeSurfer's own volumes that hold no labels.
_NAMES_OF_IMAGES = re.compile(
    r"(antsdn\.)?(brain|norm|nu|orig|rawavg|T1|T2|FLAIR|wm|ctrl_pts|mask|brainmask)([._].*)?"
)


class FreeSurferVolumeScan(VolumeScan):
    """A scan whose files are named like ``mri/norm.mgz`` and ``mri/aparc+aseg.mgz``."""

    def image(self) -> Path:
        """Return the path of ``mri/norm.mgz``, or failing that of ``mri/brain.mgz``."""
        return first_existing([self.folder / "mri" / name for name in _BRAIN_NAMES])

    def is_named_as_brain(self) -> bool:
        """Return True, since FreeSurfer has stripped the skull from both images."""
        return True

    def has_brain(self) -> bool:
        """Return whether the image exists."""
        return existing_or_none(self.image()) is not None

    def brain_mask(self) -> None:
        """Return None, since the image needs no mask."""

    def region(self, name: str) -> Path:
        """Return the path of ``mri/NAME.mgz``, which may have an MGH or NIfTI ending instead."""
        return first_existing([self.folder / "mri" / f"{name}{ending}" for ending in _ENDINGS])

    def parcellations(self) -> dict[str, Path]:
        """Return the ``mri/NAME.mgz`` files by NAME, but for those known to be images."""
        paths = sorted((self.folder / "mri").glob("[!.]*.mgz"))
        return {path.stem: path for path in paths if not _NAMES_OF_IMAGES.fullmatch(path.stem)}

    def labels(self, name: str) -> Path | None:
        """Return the path of ``mri/NAME.mgz``, or None if the scan has no such file."""
        return existing_or_none(self.region(name))

    def label_names(self, labels: Path) -> Path | None:
        """Return the subjects folder's ``NAME.ctab`` for ``mri/NAME.mgz``, if it has one."""
        name = Path(labels.name.removesuffix(".gz")).stem
        return existing_or_none(self.folder.parent / f"{name}.ctab")

    def standard_label_names(self) -> Path | None:
        """Return ``FreeSurferColorLUT.txt`` from the subjects folder, or else FreeSurfer's own."""
        folders = [self.folder.parent]
        if freesurfer_home := os.environ.get("FREESURFER_HOME"):
            folders.append(Path(freesurfer_home).absolute())
        paths = [folder / _STANDARD_TABLE_NAME for folder in folders]
        return existing_or_none(first_existing(paths))


def find_freesurfer_volume_scans(root: Path) -> list[VolumeScan]:
    """Return the scans of a subjects folder that have an ``mri`` folder, or none if no brains.

    One that lacks its image is kept, so that it is reported.
    """
    scans: list[VolumeScan] = []
    for folder, (participant, session) in identify_subjects(root, "mri"):
        scans.append(FreeSurferVolumeScan(folder, participant, session))
    if any(scan.has_brain() for scan in scans):
        return scans
    return []
