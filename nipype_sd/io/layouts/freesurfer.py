"""A FreeSurfer or FastSurfer subjects folder."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...messages import warn
from ..files import ends_in
from ..formats.text import decode
from ..limits import read_file
from .people import LONG, as_visit, people_among, person_and_session
from .scan import Scan, first_there

logger = logging.getLogger(__name__)

_TEMPLATES = re.compile(r"fsaverage.*|[lr]h\.EC_average|cvs_avg35.*|V1_average")


class FreeSurferScan(Scan):
    """``surf/lh.sphere``, ``label/lh.NAME.annot`` and so on."""

    @classmethod
    def at(cls, folder: Path) -> "FreeSurferScan":
        return cls(folder, *person_and_session(folder.name))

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
        found = (self.folder / "label").glob(f"{hemi.lower()}h.*")
        return {path.stem[3:]: path for path in sorted(found) if ends_in(path, ".annot")}


def freesurfer_scans(root: Path) -> list[Scan]:
    """The subjects of a subjects folder, less FreeSurfer's own templates.

    A longitudinal run, ``VISIT.long.BASE``, stands in for both ``VISIT`` and ``BASE``.
    A visit that has no such run is known as that person's by the base's list of them.
    """
    folders = sorted(surf.parent for surf in root.glob("[!.]*/surf") if surf.is_dir())
    replaced = {name for f in folders if LONG in f.name for name in f.name.split(LONG, 1)}
    bases = {visit: folder.name for folder in folders for visit in _visits(folder)}
    replaced |= {*bases.values()}
    folders = [f for f in folders if f.name not in replaced and not _TEMPLATES.fullmatch(f.name)]
    people, scans = people_among([f.name.partition(LONG)[0] for f in folders]), list[Scan]()
    for folder in folders:
        name, _, base = folder.name.partition(LONG)
        base = base or bases.get(name, "")
        who = as_visit(person_and_session(name), base) if base else people[name]
        scans.append(FreeSurferScan(folder, *who))
    return scans


def _visits(base: Path) -> list[str]:
    """As FreeSurfer lists them, and as FastSurfer does."""
    visits = []
    for name in ("base-tps", "base-tps.fastsurfer"):
        with suppress(OSError, ValueError):
            visits += decode(read_file(base / name)).split()
    return visits


def note_left_out(scans: Sequence[Scan]) -> None:
    """Point out the folders that look like subjects but are not used."""
    root = scans[0].folder.parent
    paths = sorted(root.iterdir())
    for path in paths:
        if (path / "surf").is_dir() or _TEMPLATES.fullmatch(path.name):
            continue
        if not path.exists() or any((path / name).is_dir() for name in ("mri", "label", "scripts")):
            warn(f"{path}: is left out, as it has no surf folder.")
    if any(LONG in path.name for path in paths):
        logger.info("%s: longitudinal runs are used in place of their visits and bases.", root)
        if alone := [scan.folder.name for scan in scans if not scan.session]:
            warn(f"{len(alone)} others, such as {alone[0]}, count as people of their own.")
