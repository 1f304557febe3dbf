"""Where one subject's files are: in a FreeSurfer folder, or among BIDS-named GIFTI files."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..registration.features import BUILT_IN
from .subject import HEMIS, PARTS, SubjectFiles, bids_label

_EXTENSIONS = {"sphere": "surf", "white": "surf", "sulc": "shape", "curv": "shape"}
_TEMPLATES = re.compile(r"fsaverage.*|[lr]h\.EC_average|cvs_avg35.*|V1_average")


@dataclass(frozen=True, kw_only=True)
class Wanted:
    """The names of the optional files to look for."""

    labels: str | None = None
    features: Sequence[str] = ()
    measures: Sequence[str] = ()
    mask: str | None = None
    exclude: str | None = None
    areas: Sequence[str] = ()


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

    def map(self, hemi: str, name: str) -> Path:
        raise NotImplementedError

    def region(self, hemi: str, name: str) -> Path:
        """A mask, or one labelled area."""
        raise NotImplementedError

    def registered(self, hemi: str, name: str) -> Path:
        """A sphere that another tool registered."""
        raise NotImplementedError

    def files(self, hemi: str, wanted: Wanted) -> SubjectFiles:
        """What not every subject need have is None or left out if it is not there."""
        areas = {name: _if_there(self.region(hemi, name)) for name in wanted.areas}
        return SubjectFiles(
            participant=self.participant,
            session=self.session,
            hemi=hemi,
            sphere=self.part(hemi, "sphere"),
            white=self.part(hemi, "white"),
            sulc=_if_there(self.part(hemi, "sulc")),
            curv=_if_there(self.part(hemi, "curv")),
            labels=self.labels(hemi, wanted.labels) if wanted.labels else None,
            maps={name: self.map(hemi, name) for name in wanted.features if name not in BUILT_IN},
            measures={name: self.map(hemi, name) for name in wanted.measures},
            mask=self.region(hemi, wanted.mask) if wanted.mask else None,
            exclude=_if_there(self.region(hemi, wanted.exclude)) if wanted.exclude else None,
            areas={name: path for name, path in areas.items() if path},
        )


def _if_there(path: Path) -> Path | None:
    """A broken link counts as there, so that it is reported."""
    return path if path.exists() or path.is_symlink() else None


def _first_there(*paths: Path) -> Path:
    return next(filter(_if_there, paths), paths[0])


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
        return _first_there(*(self.part(hemi, name + ending) for ending in endings))

    def region(self, hemi: str, name: str) -> Path:
        listed = self.folder / "label" / f"{hemi.lower()}h.{name}.label"
        return _first_there(listed, self.map(hemi, name))

    def registered(self, hemi: str, name: str) -> Path:
        return self.part(hemi, name)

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
        where = {}
        for name in (folder.parent.parent.name, folder.parent.name, folder.name):
            where.update(_entities(name + "_"))
        return cls(
            folder, bids_label(where.get("sub", folder.name)), where.get("ses"), tuple(named)
        )

    def _matching(self, hemi: str, suffix: str) -> list[tuple[Path, dict[str, str]]]:
        # With a space or a density, a file is on some template's mesh or registered to it.
        native = [(p, e) for p, e in self.named if not e.keys() & {"space", "den"}]
        return [(p, e) for p, e in native if e.get("hemi") == hemi and e["suffix"] == suffix]

    def _only(self, found: list[Path], hemi: str, ending: str) -> Path:
        """The one file found, or else the name that it would usually have."""
        if len(found) > 1:
            raise InputError(
                f"{self.folder}: both {found[0].name} and {found[1].name} could be the {ending}. "
                "Keep one of them in the folder."
            )
        session = f"_ses-{self.session}" if self.session else ""
        usual = self.folder / f"sub-{self.participant}{session}_hemi-{hemi}_{ending}"
        return found[0] if found else usual

    def _described(self, hemi: str, suffix: str, desc: str | None = None) -> Path:
        found = [path for path, e in self._matching(hemi, suffix) if e.get("desc") == desc]
        return self._only(found, hemi, f"desc-{desc}_{suffix}" if desc else suffix)

    def part(self, hemi: str, name: str) -> Path:
        return self._described(hemi, f"{name}.{_EXTENSIONS[name]}.gii")

    def map(self, hemi: str, name: str) -> Path:
        suffixes = (f"{bids_label(name)}.{kind}.gii" for kind in ("shape", "func"))
        return _first_there(*(self._described(hemi, suffix) for suffix in suffixes))

    def region(self, hemi: str, name: str) -> Path:
        suffixes = ("mask.label.gii", "mask.shape.gii")
        return _first_there(*(self._described(hemi, s, bids_label(name)) for s in suffixes))

    def registered(self, hemi: str, name: str) -> Path:
        """``sphere.reg`` is the sphere on fsaverage; any other name is a ``desc``."""
        desc = "reg" if name == "sphere.reg" else bids_label(name)
        found = [
            path
            for path, e in self.named
            if (e.get("hemi"), e.get("desc"), e["suffix"]) == (hemi, desc, "sphere.surf.gii")
            and (name != "sphere.reg" or e.get("space", "fsaverage") == "fsaverage")
        ]
        return self._only(found, hemi, f"desc-{desc}_sphere.surf.gii")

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


def unfinished_subjects(root: Path) -> list[Path]:
    """What looks like a subject but has no surfaces: a broken link, or a reconstruction begun."""
    return [
        path
        for path in sorted(root.iterdir())
        if not (path / "surf").is_dir() and not _TEMPLATES.fullmatch(path.name)
        if not path.exists() or any((path / name).is_dir() for name in ("mri", "label", "scripts"))
    ]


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
