"""Find the files of cortical reconstructions in the folders that other tools write.

A *layout* is one tool's way of arranging and naming those files. A *scan* is one reconstruction
of one person. Each layout has a module here with a subclass of `Scan`, and this module tells which
layout a folder is in.
"""

from pathlib import Path

from ...defaults import HEMIS
from ...errors import InputError
from .bids import find_gifti_scans, gifti_scans_in, note_smoothwm
from .cat12 import FOLDERS_OF_ONE_SUBJECT, find_cat_scans, note_central
from .filters import Filters
from .freesurfer import FreeSurferScan, find_freesurfer_scans
from .hcp import HcpScan, find_hcp_scans
from .scan import Scan


def find_scans_under(root: Path, filters: Filters, hcp_mesh: str | None) -> list[Scan]:
    """Return the scans directly under a folder, in the first layout that has any."""
    freesurfer_scans = find_freesurfer_scans(root)
    for scan in freesurfer_scans:
        if any(scan.has(hemi) for hemi in HEMIS):
            return freesurfer_scans

    if scans := find_gifti_scans(root, filters):
        return scans
    if scans := find_hcp_scans(root, hcp_mesh):
        return scans
    if scans := find_cat_scans(root):
        return scans

    # There may be surf/ folders with none of the needed files. Those are reported later.
    return freesurfer_scans


def single_scan(folder: Path) -> Scan:
    """Return the scan in one subject's folder of any layout, or raise an `InputError`."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Give one subject's folder.")

    # CAT12 comes before FreeSurfer, since it has a surf/ folder too.
    cat_scans = find_cat_scans(folder, FOLDERS_OF_ONE_SUBJECT)
    if len(cat_scans) > 1:
        raise InputError(f"{folder}: has several subjects. Give one's files, as with --white.")
    if cat_scans:
        note_central(cat_scans[0])
        return cat_scans[0]

    if (folder / "surf").is_dir():
        return FreeSurferScan.at(folder)

    if (folder / "MNINonLinear").is_dir():
        if folder.name in ("", ".."):  # The subject is known by the folder's real name.
            folder = folder.resolve()
        return HcpScan.at(folder, mesh=None)

    return _single_gifti_scan(folder)


def _single_gifti_scan(folder: Path) -> Scan:
    """Return the one scan whose GIFTI files are in a folder, or in an ``anat`` folder below it."""
    anat_folders = [folder, *folder.glob("anat"), *folder.glob("ses-*/anat")]
    scans = gifti_scans_in(anat_folders, filters={})

    if len(scans) > 1:
        raise InputError(f"{folder}: has several sessions. Give one, such as {scans[0].folder}.")
    if not scans:
        raise InputError(
            f"{folder}: has no surf/, MNINonLinear/ or *_hemi-L_white.surf.gii. "
            "Give one subject's FreeSurfer or HCP folder, or the folder of its GIFTI files."
        )
    note_smoothwm(scans)
    return scans[0]
