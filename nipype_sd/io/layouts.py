"""Where one subject's files are: in a FreeSurfer folder, or among BIDS-named GIFTI files."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from .subject import HEMIS, PARTS, SubjectFiles, bids_label

_EXTENSIONS = {"sphere": "surf", "white": "surf", "sulc": "shape", "curv": "shape"}
_TEMPLATES = re.compile(r"fsaverage.*|[lr]h\.EC_average|cvs_avg35.*|V1_average")


@dataclass(frozen=True)
class Scan:
    """One reconstruction. Its files are named whether or not they exist."""

    folder: Path
    participant: str
    session: str | None

    def part(self, hemi: str, name: str) -> Path:
        raise NotImplementedError

    def parcellations(self, hemi: str) -> dict[str, Path]:
        """Label files by the name of their parcellation."""
        raise NotImplementedError

    def labels(self, hemi: str, name: str) -> Path | None:
        return self.parcellations(hemi).get(name)

    def has(self, hemi: str) -> bool:
        return any(self.part(hemi, name).exists() for name in PARTS)

    def files(self, hemi: str, labels: str | None = None) -> SubjectFiles:
        return SubjectFiles(
            participant=self.participant,
            session=self.session,
            hemi=hemi,
            labels=self.labels(hemi, labels) if labels else None,
            **{name: self.part(hemi, name) for name in PARTS},
        )


class FreeSurferScan(Scan):
    """``surf/lh.sphere``, ``label/lh.NAME.annot`` and so on."""

    @classmethod
    def at(cls, folder: Path) -> "FreeSurferScan":
        name = re.fullmatch(r"(?:sub-)?(.*?)(?:_ses-(.+))?", folder.name, re.DOTALL)
        assert name is not None
        return cls(folder, bids_label(name[1]), bids_label(name[2] or "") or None)

    def part(self, hemi: str, name: str) -> Path:
        return self.folder / "surf" / f"{hemi.lower()}h.{name}"

    def parcellations(self, hemi: str) -> dict[str, Path]:
        found = (self.folder / "label").glob(f"{hemi.lower()}h.*.annot")
        return {path.name[3:].removesuffix(".annot"): path for path in found}


@dataclass(frozen=True)
class GiftiScan(Scan):
    """``sub-01_hemi-L_sphere.surf.gii`` and so on, as sMRIPrep and fMRIPrep name them."""

    named: tuple[tuple[Path, dict[str, str]], ...] = ()

    @classmethod
    def at(cls, folder: Path) -> "GiftiScan":
        named = [(path, _entities(path.name)) for path in sorted(folder.glob("[!.]*.gii"))]
        # With a space or a density, a file is on some template's mesh or registered to it.
        native = tuple((path, e) for path, e in named if not e.keys() & {"space", "den"})
        where = {}
        for name in (folder.parent.parent.name, folder.parent.name, folder.name):
            where.update(_entities(name + "_"))
        return cls(folder, bids_label(where.get("sub", folder.name)), where.get("ses"), native)

    def _matching(self, hemi: str, suffix: str) -> list[tuple[Path, dict[str, str]]]:
        return [(p, e) for p, e in self.named if e.get("hemi") == hemi and e["suffix"] == suffix]

    def part(self, hemi: str, name: str) -> Path:
        suffix = f"{name}.{_EXTENSIONS[name]}.gii"
        found = [path for path, entities in self._matching(hemi, suffix) if "desc" not in entities]
        if len(found) > 1:
            raise InputError(
                f"{self.folder}: both {found[0].name} and {found[1].name} could be the {name}. "
                "Keep one reconstruction in a folder."
            )
        session = f"_ses-{self.session}" if self.session else ""
        usual = self.folder / f"sub-{self.participant}{session}_hemi-{hemi}_{suffix}"
        return found[0] if found else usual

    def parcellations(self, hemi: str) -> dict[str, Path]:
        return {
            entities[key]: path
            for path, entities in self._matching(hemi, "dseg.label.gii")
            for key in ("desc", "atlas", "seg")
            if key in entities and entities.get("desc") not in ("cv", "auto")  # our predictions
        }

    def labels(self, hemi: str, name: str) -> Path | None:
        return self.parcellations(hemi).get(bids_label(name))


def _entities(name: str) -> dict[str, str]:
    *pairs, suffix = name.split("_")
    return {**dict(pair.split("-", 1) for pair in pairs if "-" in pair), "suffix": suffix}


def freesurfer_scans(root: Path) -> list[Scan]:
    """The subjects of a FreeSurfer subjects folder, less FreeSurfer's own templates."""
    folders = (surf.parent for surf in root.glob("[!.]*/surf") if surf.is_dir())
    return [FreeSurferScan.at(f) for f in sorted(folders) if not _TEMPLATES.fullmatch(f.name)]


def gifti_scans(root: Path) -> list[Scan]:
    """The subjects of a BIDS derivatives folder that have surfaces."""
    return _gifti_scans_in([*root.glob("sub-*/anat"), *root.glob("sub-*/ses-*/anat")])


def _gifti_scans_in(folders: list[Path]) -> list[Scan]:
    scans = (GiftiScan.at(folder) for folder in sorted(folders))
    return [scan for scan in scans if any(scan.has(hemi) for hemi in HEMIS)]


def single_scan(folder: Path) -> Scan:
    """The one subject in a folder of either kind."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Give one subject's folder.")
    if (folder / "surf").is_dir():
        return FreeSurferScan.at(folder)
    scans = _gifti_scans_in([folder, *folder.glob("anat"), *folder.glob("ses-*/anat")])
    if len(scans) > 1:
        raise InputError(f"{folder}: has several sessions. Give one, such as {scans[0].folder}.")
    if not scans:
        raise InputError(
            f"{folder}: has neither surf/lh.sphere nor a *_hemi-L_sphere.surf.gii. "
            "Give a FreeSurfer subject's folder, or the folder of one subject's GIFTI files."
        )
    return scans[0]
