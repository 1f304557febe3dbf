"""The folders of the Human Connectome Project's pipelines."""

import re
from dataclasses import dataclass
from pathlib import Path

from ..names import bids_label
from .scan import Scan, first_there

# For each mesh, its folder and the word for it in file names.
_MESHES = {"native": ("Native", "native"), "32k": ("fsaverage_LR32k", "32k_fs_LR")}


@dataclass(frozen=True)
class HcpScan(Scan):
    """``MNINonLinear/Native/ID.L.sphere.native.surf.gii`` and so on."""

    mesh: str = "native"
    prefix: str = ""

    @classmethod
    def at(cls, folder: Path, mesh: str | None) -> "HcpScan":
        """By default on the native mesh, if the folder has its sphere."""
        if mesh is None:
            native = any(folder.glob("MNINonLinear/Native/*.sphere.native.surf.gii"))
            coarse = (folder / "MNINonLinear" / _MESHES["32k"][0]).is_dir()
            mesh = "32k" if coarse and not native else "native"
        name, _, session = folder.name.removeprefix("sub-").partition("_ses-")
        sample = min(folder.glob(f"MNINonLinear/{_MESHES[mesh][0]}/*.[LR].sphere.*"), default=None)
        prefix = re.split(r"\.[LR]\.sphere\.", sample.name)[0] if sample else folder.name
        return cls(folder, bids_label(name), bids_label(session) or None, mesh, prefix)

    def _file(self, hemi: str, name: str, kind: str, space: str = "MNINonLinear") -> Path:
        place, word = _MESHES[self.mesh]
        return self.folder / space / place / f"{self.prefix}.{hemi}.{name}.{word}.{kind}.gii"

    def part(self, hemi: str, name: str) -> Path:
        if name == "white":  # the one in MNINonLinear is warped out of its true shape
            return first_there(
                *(self._file(hemi, name, "surf", s) for s in ("T1w", "MNINonLinear"))
            )
        if name == "sphere":
            return self._file(hemi, name, "surf")
        return self.map(hemi, {"curv": "curvature"}.get(name, name))

    def map(self, hemi: str, name: str) -> Path:
        return first_there(*(self._file(hemi, name, kind) for kind in ("shape", "func")))

    def region(self, hemi: str, name: str) -> Path:
        names = [name, "roi", "atlasroi"] if name == "cortex" else [name]
        return first_there(*(self.map(hemi, each) for each in names))

    def registered(self, hemi: str, name: str) -> Path:
        return self._file(hemi, name, "surf")

    def parcellations(self, hemi: str) -> dict[str, Path]:
        place, word = _MESHES[self.mesh]
        start, end = f"{self.prefix}.{hemi}.", f".{word}.label.gii"
        return {
            path.name[len(start) : -len(end)]: path
            for path in (self.folder / "MNINonLinear" / place).glob(f"*{end}")
            if path.name.startswith(start)
        }


def hcp_scans(root: Path, mesh: str | None) -> list[Scan]:
    """The subjects of a study folder."""
    return [HcpScan.at(found.parent, mesh) for found in sorted(root.glob("[!.]*/MNINonLinear"))]
