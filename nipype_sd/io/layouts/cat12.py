"""Find reconstructions in CAT12's folders, where many subjects' files may lie side by side.

CAT12 puts the name of the source image into each file's name, as in ``lh.central.IMAGE.gii``. It
always writes a central surface, half way through the cortex, but not always a white one.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from .people import parse_scan_names
from .scan import Scan, first_existing

logger = logging.getLogger(__name__)

FOLDERS_OF_ONE_SUBJECT = ("", "surf/", "anat/", "anat/surf/")
"""Where surfaces may be, below one subject's folder."""

FOLDERS_OF_A_COHORT = (
    "",
    "surf/",
    "*/surf/",
    "*/*/surf/",
    "sub-*/anat/",
    "sub-*/anat/surf/",
    "sub-*/ses-*/anat/",
    "sub-*/ses-*/anat/surf/",
)
"""Where surfaces may be, below a cohort's folder."""


class _FolderIndex:
    """The files of the folders that a cohort's scans share, each of which is listed only once."""

    def __init__(self) -> None:
        """List nothing yet."""
        self._listed_folders: set[Path] = set()
        self._paths_by_lower_name: dict[tuple[Path, str], list[Path]] = {}
        self._annotations_by_image: dict[tuple[Path, str], list[Path]] = {}

    def list_similar(self, path: Path) -> list[Path]:
        """Return the files that have a path's name, in any letter case."""
        self._list_folder(path.parent)
        return self._paths_by_lower_name.get((path.parent, path.name.lower()), [])

    def list_annotations(self, folder: Path, image: str) -> list[Path]:
        """Return a folder's files that end in ``.IMAGE.annot``."""
        self._list_folder(folder)
        return self._annotations_by_image.get((folder, image), [])

    def _list_folder(self, folder: Path) -> None:
        """Add a folder's files to the index, unless they are in it."""
        if folder in self._listed_folders:
            return
        self._listed_folders.add(folder)

        for path in sorted(folder.glob("[lr]h.*")):
            self._paths_by_lower_name.setdefault((folder, path.name.lower()), []).append(path)
            if path.suffix != ".annot":
                continue
            # A parcellation's and an image's name may both have dots, so any dot may part them.
            words = path.stem.split(".")
            for start in range(1, len(words)):
                image = ".".join(words[start:])
                self._annotations_by_image.setdefault((folder, image), []).append(path)


@dataclass(frozen=True)
class CatScan(Scan):
    """A scan whose files are named like ``lh.central.IMAGE.gii`` and ``lh.thickness.IMAGE``.

    Attributes
    ----------
    image
        The name of the source image, without its ending.
    anatomical_surface
        Which surface serves as the white one: ``"white"`` or ``"central"``.
    index
        The files of its folders, which it shares with the cohort's other scans.
    """

    image: str = ""
    anatomical_surface: str = "central"
    index: _FolderIndex = field(default_factory=_FolderIndex, compare=False, repr=False)

    @property
    def unique_path(self) -> str:
        """The path that tells this scan from every other, also from those in the same folder."""
        return str(self.folder / self.image)

    def part(self, hemi: str, name: str) -> Path:
        """Return the path of the ``sphere``, ``white``, ``sulc`` or ``curv`` file."""
        if name == "white":
            return self._path(hemi, self.anatomical_surface, ".gii")
        if name == "sphere":
            return self._path(hemi, "sphere", ".gii")
        return self.map(hemi, name)

    def map(self, hemi: str, name: str) -> Path:
        """Return the path of ``lh.NAME.IMAGE``, or of the same with ``.gii``."""
        paths = [self._path(hemi, name), self._path(hemi, name, ".gii")]
        return first_existing(paths, self.index.list_similar)

    def region(self, hemi: str, name: str) -> Path:
        """Return the path of ``lh.NAME.IMAGE.label``, or of a map of that name."""
        paths = [self._path(hemi, name, ".label"), self.map(hemi, name)]
        return first_existing(paths, self.index.list_similar)

    def registered(self, hemi: str, name: str) -> Path:
        """Return the path of ``lh.NAME.IMAGE.gii``."""
        return self._path(hemi, name, ".gii")

    def parcellations(self, hemi: str) -> dict[str, Path]:
        """Return the ``lh.NAME.IMAGE.annot`` files, here or in ``../label``, by NAME."""
        prefix = f"{hemi.lower()}h."
        ending = f".{self.image}.annot"

        annotations: list[Path] = []
        for folder in (self.folder, self.folder.parent / "label"):
            annotations.extend(self.index.list_annotations(folder, self.image))

        parcellations = {}
        for path in sorted(annotations):
            if path.name.startswith(prefix):
                name = path.name[len(prefix) : -len(ending)]
                parcellations[name] = path
        return parcellations

    def _path(self, hemi: str, name: str, ending: str = "") -> Path:
        """Return the path of ``lh.NAME.IMAGE``, followed by ``ending``."""
        return self.folder / f"{hemi.lower()}h.{name}.{self.image}{ending}"


class _SourceImage(NamedTuple):
    """An image that CAT12 has processed, and the folder that holds its surfaces."""

    folder: Path
    name: str


def find_cat_scans(root: Path, folders: Sequence[str] = FOLDERS_OF_A_COHORT) -> list[Scan]:
    """Return the scans in ``folders``, which are glob patterns below ``root``.

    The central surface stands in for the white one, unless every scan has a white one too.
    """
    central_surfaces: list[Path] = []
    for folder in folders:
        central_surfaces.extend(root.glob(f"{folder}[lr]h.central.*.gii"))

    all_have_white = all(_has_white_surface(path) for path in central_surfaces)
    anatomical_surface = "white" if all_have_white else "central"

    images = _list_source_images(central_surfaces)
    scan_names = _name_scans(root, images)
    people = parse_scan_names(list(scan_names.values()))

    index = _FolderIndex()
    scans: list[Scan] = []
    for image, scan_name in scan_names.items():
        participant, session = people[scan_name]
        scan = CatScan(image.folder, participant, session, image.name, anatomical_surface, index)
        scans.append(scan)
    return scans


def note_central(scan: Scan) -> None:
    """Tell the user if central surfaces stand in for white ones in this scan's cohort."""
    if isinstance(scan, CatScan) and scan.anatomical_surface == "central":
        logger.info("%s: has no white surfaces, so CAT12's central ones are used.", scan.folder)


def _has_white_surface(central_surface: Path) -> bool:
    """Return whether a central surface has a white one beside it."""
    white_name = central_surface.name.replace("h.central.", "h.white.", 1)
    return central_surface.with_name(white_name).exists()


def _list_source_images(central_surfaces: Sequence[Path]) -> list[_SourceImage]:
    """Return the distinct images that these surfaces were made from, in order."""
    images = set()
    for path in central_surfaces:
        image_name = path.name[len("lh.central.") : -len(".gii")]
        if not image_name.startswith("avg_"):  # A longitudinal run adds each person's mean.
            images.add(_SourceImage(path.parent, image_name))
    return sorted(images)


def _name_scans(root: Path, images: Sequence[_SourceImage]) -> dict[_SourceImage, str]:
    """Return, for each image, the name that says whose scan it is."""
    # A longitudinal run puts an r before the names of the realigned visits.
    scan_names = {image: re.sub(r"^r(?=sub-)|_T1w$", "", image.name) for image in images}
    if len(set(scan_names.values())) == len(images):
        return scan_names

    # Each subject's image has the same name, in a folder of its own, so that folder names it.
    for image in images:
        folder_names = image.folder.relative_to(root).parts
        scan_names[image] = folder_names[0] if folder_names else root.name
    return scan_names
