"""BIDS derivatives, as sMRIPrep, fMRIPrep and the dHCP write them."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ...defaults import HEMIS
from ...errors import InputError
from ..names import bids_label, entities_of
from .filters import Filters, passes
from .people import person_and_session
from .scan import Scan, first_there

_EXTENSIONS = {"sphere": "surf", "white": "surf", "sulc": "shape", "curv": "shape"}


def _as_smriprep(name: str) -> dict[str, str]:
    """A name's entities. The dHCP has other words for some, and calls a scan's own space T2w."""
    own = entities_of(name)
    own["suffix"] = {"wm.surf.gii": "white.surf.gii", "dparc.dlabel.gii": "dseg.label.gii"}.get(
        own["suffix"], own["suffix"]
    )
    if own.get("hemi") in ("left", "right"):
        own["hemi"] = own["hemi"][0].upper()
    return {key: value for key, value in own.items() if (key, value) != ("space", "T2w")}


@dataclass(frozen=True)
class GiftiScan(Scan):
    """``sub-01_hemi-L_sphere.surf.gii`` and so on, as sMRIPrep and fMRIPrep name them."""

    named: tuple[tuple[Path, dict[str, str]], ...] = ()

    @classmethod
    def at(cls, folder: Path, filters: Filters) -> "GiftiScan":
        """Files are passed over if they have one of the ``filters``' keys with another value."""
        named = [
            (path, _as_smriprep(path.name)) for path in sorted(folder.glob("[!.]*.[gG][iI][iI]"))
        ]
        named = [(p, e) for p, e in named if passes(e, filters)]
        names = (folder.parent.parent.name, folder.parent.name, folder.name)
        where = "_".join(name for name in names if name.startswith(("sub-", "ses-")))
        where = (
            where[max(where.rfind("sub-"), 0) :] if "sub-" in where else f"{folder.name}_{where}"
        )
        return cls(folder, *person_and_session(where), tuple(named))

    def _matching(self, hemi: str, suffix: str) -> list[tuple[Path, dict[str, str]]]:
        # With a space or a density, a file is on some template's mesh or registered to it.
        native = [(p, e) for p, e in self.named if not e.keys() & {"space", "den"}]
        return [(p, e) for p, e in native if e.get("hemi") == hemi and e["suffix"] == suffix]

    def _only(self, found: list[Path], hemi: str, ending: str) -> Path:
        """The one file found, or else the name that it would usually have."""
        if len(found) > 1:
            first, second = (entities_of(path.name) for path in found[:2])
            key = next((k for k in first | second if first.get(k) != second.get(k)), "KEY")
            value = first.get(key, "") if key in second else ""
            raise InputError(
                f"{self.folder}: both {found[0].name} and {found[1].name} could be the {ending}. "
                f"Choose with --bids-filter {key}={value}."
            )
        usual = self.folder / f"{self.name}_hemi-{hemi}_{ending}"
        return found[0] if found else usual

    def _described(self, hemi: str, suffix: str, desc: str | None = None) -> Path:
        found = [path for path, e in self._matching(hemi, suffix) if e.get("desc") == desc]
        return self._only(found, hemi, f"desc-{desc}_{suffix}" if desc else suffix)

    def has(self, hemi: str) -> bool:
        return any(self._matching(hemi, f"{n}.{kind}.gii") for n, kind in _EXTENSIONS.items())

    def part(self, hemi: str, name: str) -> Path:
        suffix = f"{name}.{_EXTENSIONS[name]}.gii"
        return first_there(*(self._described(hemi, suffix, desc) for desc in (None, "preproc")))

    def map(self, hemi: str, name: str) -> Path:
        suffixes = (f"{bids_label(name)}.{kind}.gii" for kind in ("shape", "func"))
        return first_there(*(self._described(hemi, suffix) for suffix in suffixes))

    def region(self, hemi: str, name: str) -> Path:
        suffixes = ("mask.label.gii", "mask.shape.gii")
        return first_there(*(self._described(hemi, s, bids_label(name)) for s in suffixes))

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
        return dict(self._parcellations(hemi))

    def _parcellations(self, hemi: str) -> list[tuple[str, Path]]:
        return [
            (entities[key], path)
            for path, entities in self._matching(hemi, "dseg.label.gii")
            for key in ("desc", "atlas", "seg")
            if key in entities and entities.get("desc") not in ("cv", "auto")  # our predictions
        ]

    def labels(self, hemi: str, name: str) -> Path | None:
        found = {path for label, path in self._parcellations(hemi) if label == bids_label(name)}
        return self._only(sorted(found), hemi, f"parcellation {name}") if found else None


def gifti_scans(root: Path, filters: Filters) -> list[Scan]:
    """The subjects of a derivatives folder that have surfaces."""
    return gifti_scans_in([*root.glob("sub-*/anat"), *root.glob("sub-*/ses-*/anat")], filters)


def gifti_scans_in(folders: Iterable[Path], filters: Filters) -> list[Scan]:
    """A subject whose surfaces are all filtered out is kept, so that it is reported."""
    scans = (GiftiScan.at(folder, {}) for folder in sorted(folders))
    found = [scan for scan in scans if any(scan.has(hemi) for hemi in HEMIS)]
    return [GiftiScan.at(scan.folder, filters) if filters else scan for scan in found]
