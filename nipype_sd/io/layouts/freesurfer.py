"""A FreeSurfer or FastSurfer subjects folder."""

import logging
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..limits import read_file
from ..names import bids_label
from ..text import decode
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
    A visit that has no such run is known as that person's by the base's list of them.
    """
    folders = sorted(surf.parent for surf in root.glob("[!.]*/surf") if surf.is_dir())
    replaced = {name for f in folders if _LONG in f.name for name in f.name.split(_LONG, 1)}
    bases = {visit: folder.name for folder in folders for visit in _visits(folder)}
    replaced |= {*bases.values()}
    return [
        _scan(folder, bases)
        for folder in folders
        if folder.name not in replaced and not _TEMPLATES.fullmatch(folder.name)
    ]


def _visits(base: Path) -> list[str]:
    with suppress(OSError, ValueError):
        return decode(read_file(base / "base-tps")).split()
    return []


def _scan(folder: Path, bases: Mapping[str, str]) -> Scan:
    name, _, base = folder.name.partition(_LONG)
    visit, base = (
        FreeSurferScan.at(folder.with_name(name or folder.name)),
        base or bases.get(name, ""),
    )
    if visit.session or not base:
        return replace(visit, folder=folder)
    return FreeSurferScan(folder, FreeSurferScan.at(Path(base)).participant, visit.participant)


def note_left_out(scans: Sequence[Scan]) -> None:
    """Point out the folders that look like subjects but are not used."""
    root = scans[0].folder.parent
    paths = sorted(root.iterdir())
    for path in paths:
        if (path / "surf").is_dir() or _TEMPLATES.fullmatch(path.name):
            continue
        if not path.exists() or any((path / name).is_dir() for name in ("mri", "label", "scripts")):
            logger.warning("%s: is left out, as it has no surf folder.", path)
    if any(_LONG in path.name for path in paths):
        logger.info("%s: longitudinal runs are used in place of their visits and bases.", root)
        if alone := [scan.folder.name for scan in scans if not scan.session]:
            logger.warning(
                "%d others, such as %s, count as people of their own.", len(alone), alone[0]
            )
