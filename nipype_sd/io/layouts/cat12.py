"""CAT12's folders, in which many subjects' files may lie side by side."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from .people import people_among
from .scan import Scan, first_there

logger = logging.getLogger(__name__)

_PLACES = (
    "",
    "surf/",
    "*/surf/",
    "*/*/surf/",
    *(f"sub-*/{s}anat/{f}" for s in ("", "ses-*/") for f in ("", "surf/")),
)


@dataclass(frozen=True)
class CatScan(Scan):
    """``surf/lh.central.NAME.gii``, ``lh.thickness.NAME`` and so on."""

    image: str = ""
    anatomy: str = "central"

    @property
    def origin(self) -> str:
        return str(self.folder / self.image)

    def _file(self, hemi: str, name: str, ending: str = "") -> Path:
        return self.folder / f"{hemi.lower()}h.{name}.{self.image}{ending}"

    def part(self, hemi: str, name: str) -> Path:
        if name in ("white", "sphere"):
            return self.registered(hemi, self.anatomy if name == "white" else name)
        return self.map(hemi, name)

    def map(self, hemi: str, name: str) -> Path:
        return first_there(*(self._file(hemi, name, ending) for ending in ("", ".gii")))

    def region(self, hemi: str, name: str) -> Path:
        return first_there(self._file(hemi, name, ".label"), self.map(hemi, name))

    def registered(self, hemi: str, name: str) -> Path:
        return self._file(hemi, name, ".gii")

    def parcellations(self, hemi: str) -> dict[str, Path]:
        ending, folders = f".{self.image}.annot", (self.folder, self.folder.parent / "label")
        found = (path for folder in folders for path in folder.glob(f"{hemi.lower()}h.*.annot"))
        return {p.name[3 : -len(ending)]: p for p in sorted(found) if p.name.endswith(ending)}


def cat_scans(root: Path, places: tuple[str, ...] = _PLACES) -> list[Scan]:
    """The central surface stands in for the white one, unless every scan has that too."""
    paths = [path for place in places for path in root.glob(f"{place}[lr]h.central.*.gii")]
    found = sorted({(path.parent, path.name[len("lh.central.") : -len(".gii")]) for path in paths})
    # A longitudinal run adds each person's mean, and an r before the realigned visits.
    found = [(folder, image) for folder, image in found if not image.startswith("avg_")]
    names = [re.sub(r"^r(?=sub-)|_T1w$", "", image) for _, image in found]
    if len({*names}) < len(names):  # each subject's image has the same name, in its own folder
        names = [(folder.relative_to(root).parts or [root.name])[0] for folder, _ in found]
    whites = (path.with_name(path.name.replace("h.central.", "h.white.", 1)) for path in paths)
    anatomy, people = "white" if all(map(Path.exists, whites)) else "central", people_among(names)
    return [
        CatScan(folder, *people[name], image, anatomy)
        for (folder, image), name in zip(found, names, strict=True)
    ]


def note_central(scan: Scan) -> None:
    if isinstance(scan, CatScan) and scan.anatomy == "central":
        logger.info("%s: has no white surfaces, so CAT12's central ones are used.", scan.folder)
