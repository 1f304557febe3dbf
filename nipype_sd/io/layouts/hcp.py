"""The folders of the Human Connectome Project's pipelines."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from .people import LONG, as_visit, people_among, person_and_session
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
        sample = min(folder.glob(f"MNINonLinear/{_MESHES[mesh][0]}/*.[LR].sphere.*"), default=None)
        prefix = re.split(r"\.[LR]\.sphere\.", sample.name)[0] if sample else folder.name
        return cls(folder, *person_and_session(folder.name), mesh, prefix)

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
    """The subjects of a study folder.

    A longitudinal run, ``VISIT.long.T``, stands in for ``VISIT``. ``PERSON.long.T`` is the base.
    """
    names = [found.parent.name for found in sorted(root.glob("[!.]*/MNINonLinear"))]
    runs: dict[str, list[str]] = {}
    for name in names:
        if LONG in name:
            runs.setdefault(name.partition(LONG)[2], []).append(name.partition(LONG)[0])
    people = people_among([name for name in names if LONG not in name])
    for template, members in runs.items():
        bases = _bases(root, template, members)
        for visit in [member for member in members if member not in bases]:
            own = [base for base in bases if len(bases) == 1 or visit.startswith(base)]
            people.pop(visit, None)
            who = as_visit(person_and_session(visit), max(own, key=len, default=template))
            people[visit + LONG + template] = who
    return [
        replace(HcpScan.at(root / name, mesh), participant=person, session=session)
        for name, (person, session) in sorted(people.items())
    ]


def _bases(root: Path, template: str, members: list[str]) -> list[str]:
    """Which of the folders ``MEMBER.long.TEMPLATE`` are no visits, by the first sign that tells."""
    alone = [name for name in members if not (root / name / "MNINonLinear").is_dir()]
    return (
        [name for name in members if (root / (name + LONG + template) / "T1w" / template).is_dir()]
        or [name for name in members if name == template]
        or [a for a in alone if any(re.match(rf"{re.escape(a)}\D", b) for b in members)]
        or (alone if len(alone) == 1 < len(members) else [])
    )
