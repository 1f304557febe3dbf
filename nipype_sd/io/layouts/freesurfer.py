"""A FreeSurfer or FastSurfer subjects folder."""

import logging
import re
from dataclasses import replace
from pathlib import Path

from ..names import bids_label
from .scan import Scan, first_there

logger = logging.getLogger(__name__)

_TEMPLATES = re.compile(r"fsaverage.*|[lr]h\.EC_average|cvs_avg35.*|V1_average")
_LONG = ".long."


class FreeSurferScan(Scan):
    """``surf/lh.sphere``, ``label/lh.NAME.annot`` and so on."""

    @classmethod
    def at(cls, folder: Path) -> "FreeSurferScan":
        name = re.fullmatch(r"(?:sub-)?(.*?)(?:_ses-(.+))?", folder.name, re.DOTALL)
        assert name is not None
        return cls(folder, bids_label(name[1]), bids_label(name[2] or "") or None)

    def part(self, hemi: str, name: str) -> Path:
        return self.folder / "surf" / f"{hemi.lower()}h.{name}"

    def map(self, hemi: str, name: str) -> Path:
        endings = ("", ".mgh", ".mgz", ".shape.gii", ".func.gii")
        return first_there(*(self.part(hemi, name + ending) for ending in endings))

    def region(self, hemi: str, name: str) -> Path:
        listed = self.folder / "label" / f"{hemi.lower()}h.{name}.label"
        return first_there(listed, self.map(hemi, name))

    def registered(self, hemi: str, name: str) -> Path:
        return self.part(hemi, name)

    def parcellations(self, hemi: str) -> dict[str, Path]:
        found = (self.folder / "label").glob(f"{hemi.lower()}h.*.annot")
        return {path.name[3:].removesuffix(".annot"): path for path in found}


def freesurfer_scans(root: Path) -> list[Scan]:
    """The subjects of a subjects folder, less FreeSurfer's own templates.

    A longitudinal run, ``VISIT.long.BASE``, stands in for both ``VISIT`` and ``BASE``.
    """
    folders = sorted(surf.parent for surf in root.glob("[!.]*/surf") if surf.is_dir())
    replaced = {name for f in folders if _LONG in f.name for name in f.name.split(_LONG, 1)}
    return [
        _longitudinal(folder) if _LONG in folder.name else FreeSurferScan.at(folder)
        for folder in folders
        if folder.name not in replaced and not _TEMPLATES.fullmatch(folder.name)
    ]


def _longitudinal(folder: Path) -> Scan:
    visit, base = (FreeSurferScan.at(Path(name)) for name in folder.name.split(_LONG, 1))
    if visit.session:
        return replace(visit, folder=folder)
    return FreeSurferScan(folder, base.participant, visit.participant)


def note_left_out(root: Path) -> None:
    """Point out the folders that look like subjects but are not used."""
    paths = sorted(root.iterdir())
    for path in paths:
        if (path / "surf").is_dir() or _TEMPLATES.fullmatch(path.name):
            continue
        if not path.exists() or any((path / name).is_dir() for name in ("mri", "label", "scripts")):
            logger.warning("%s: is left out, as it has no surf folder.", path)
    if any(_LONG in path.name for path in paths):
        logger.info("%s: longitudinal runs are used in place of their visits and bases.", root)
