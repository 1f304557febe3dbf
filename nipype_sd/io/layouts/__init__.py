"""Where a reconstruction's files are, in each layout that labs have."""

from pathlib import Path

from ...defaults import HEMIS
from ...errors import InputError
from .bids import gifti_scans, gifti_scans_in
from .cat12 import cat_scans, note_central
from .filters import Filters
from .freesurfer import FreeSurferScan, freesurfer_scans
from .hcp import HcpScan, hcp_scans
from .scan import Scan


def scans_under(root: Path, filters: Filters, hcp_mesh: str | None) -> list[Scan]:
    """The subjects directly under a folder of any layout."""
    found = freesurfer_scans(root)
    if any(scan.has(hemi) for scan in found for hemi in HEMIS):
        return found
    return gifti_scans(root, filters) or hcp_scans(root, hcp_mesh) or cat_scans(root) or found


def single_scan(folder: Path) -> Scan:
    """The one subject in a folder of any layout."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Give one subject's folder.")
    if scans := cat_scans(folder, ("", "surf/", "anat/", "anat/surf/")):
        if len(scans) > 1:
            raise InputError(f"{folder}: has several subjects. Give one's files, as with --white.")
        note_central(scans[0])
        return scans[0]
    if (folder / "surf").is_dir():
        return FreeSurferScan.at(folder)
    if (folder / "MNINonLinear").is_dir():
        return HcpScan.at(folder.resolve() if folder.name in ("", "..") else folder, None)
    scans = gifti_scans_in([folder, *folder.glob("anat"), *folder.glob("ses-*/anat")], {})
    if len(scans) > 1:
        raise InputError(f"{folder}: has several sessions. Give one, such as {scans[0].folder}.")
    if not scans:
        raise InputError(
            f"{folder}: has no surf/, MNINonLinear/ or *_hemi-L_white.surf.gii. "
            "Give one subject's FreeSurfer or HCP folder, or the folder of its GIFTI files."
        )
    return scans[0]
