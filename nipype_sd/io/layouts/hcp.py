"""Find reconstructions in the folders of the Human Connectome Project's pipelines.

In a longitudinal study, a *visit* that was processed again from a person's template is in the
folder ``VISIT.long.TEMPLATE``. The template itself, the *base*, is in ``PERSON.long.TEMPLATE``.
"""

import re
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from .people import LONGITUDINAL_MARK, identify_visit, parse_scan_name, parse_scan_names
from .scan import Scan, first_existing


class _HcpMeshNames(NamedTuple):
    """What the pipelines call a mesh."""

    folder: str
    in_file_name: str


_MESHES = {
    "native": _HcpMeshNames(folder="Native", in_file_name="native"),
    "32k": _HcpMeshNames(folder="fsaverage_LR32k", in_file_name="32k_fs_LR"),
}


@dataclass(frozen=True)
class HcpScan(Scan):
    """A scan whose files are named like ``MNINonLinear/Native/ID.L.sphere.native.surf.gii``.

    Attributes
    ----------
    mesh
        The mesh to read: ``"native"`` or ``"32k"``.
    prefix
        The ID with which the file names start. It need not be the folder's name.
    """

    mesh: str = "native"
    prefix: str = ""

    @classmethod
    def at(cls, folder: Path, mesh: str | None) -> "HcpScan":
        """Return the scan in one subject's folder, by default on its native mesh if it has one."""
        if mesh is None:
            mesh = _choose_mesh(folder)
        participant, session = parse_scan_name(folder.name)
        return cls(folder, participant, session, mesh, _find_prefix(folder, mesh))

    def part(self, hemi: str, name: str) -> Path:
        """Return the path of the ``sphere``, ``white``, ``sulc`` or ``curv`` file."""
        if name == "white":
            # The one in MNINonLinear is warped out of its true shape, so it comes second.
            in_own_space = self._path(hemi, "white", "surf", space="T1w")
            in_mni_space = self._path(hemi, "white", "surf")
            return first_existing([in_own_space, in_mni_space])
        if name == "sphere":
            return self._path(hemi, "sphere", "surf")
        if name == "curv":
            return self.map(hemi, "curvature")
        return self.map(hemi, name)

    def map(self, hemi: str, name: str) -> Path:
        """Return the path of ``ID.L.NAME.native.shape.gii``, or of the same with ``func``."""
        return first_existing([self._path(hemi, name, "shape"), self._path(hemi, name, "func")])

    def region(self, hemi: str, name: str) -> Path:
        """Return the path of a map that is 0 outside the region."""
        names = [name]
        if name == "cortex":
            names += ["roi", "atlasroi"]  # These are the HCP's names for the cortex.
        return first_existing([self.map(hemi, map_name) for map_name in names])

    def registered(self, hemi: str, name: str) -> Path:
        """Return the path of a sphere such as ``ID.L.sphere.MSMSulc.native.surf.gii``."""
        return self._path(hemi, name, "surf")

    def parcellations(self, hemi: str) -> dict[str, Path]:
        """Return the ``ID.L.NAME.native.label.gii`` files, by NAME."""
        mesh = _MESHES[self.mesh]
        start = f"{self.prefix}.{hemi}."
        ending = f".{mesh.in_file_name}.label.gii"

        parcellations = {}
        for path in (self.folder / "MNINonLinear" / mesh.folder).glob(f"*{ending}"):
            if path.name.startswith(start):
                name = path.name[len(start) : -len(ending)]
                parcellations[name] = path
        return parcellations

    def _path(self, hemi: str, name: str, gifti_type: str, space: str = "MNINonLinear") -> Path:
        """Return the path of ``SPACE/Native/ID.L.NAME.native.TYPE.gii``, on the scan's mesh."""
        mesh = _MESHES[self.mesh]
        file_name = f"{self.prefix}.{hemi}.{name}.{mesh.in_file_name}.{gifti_type}.gii"
        return self.folder / space / mesh.folder / file_name


def _choose_mesh(folder: Path) -> str:
    """Return ``"32k"`` for a subject that has that mesh and no native sphere, else ``"native"``."""
    has_native_sphere = any(folder.glob("MNINonLinear/Native/*.sphere.native.surf.gii"))
    has_32k_folder = (folder / "MNINonLinear" / _MESHES["32k"].folder).is_dir()
    if has_32k_folder and not has_native_sphere:
        return "32k"
    return "native"


def _find_prefix(folder: Path, mesh: str) -> str:
    """Return the ID with which a subject's spheres are named or, with none, the folder's name."""
    spheres = sorted(folder.glob(f"MNINonLinear/{_MESHES[mesh].folder}/*.[LR].sphere.*"))
    if not spheres:
        return folder.name
    return re.split(r"\.[LR]\.sphere\.", spheres[0].name)[0]


def find_hcp_scans(root: Path, mesh: str | None) -> list[Scan]:
    """Return the scans of a study folder.

    ``VISIT.long.TEMPLATE`` stands in for ``VISIT``, and bases are left out.
    """
    plain_names = []
    members_by_template: dict[str, list[str]] = {}
    for path in sorted(root.glob("[!.]*/MNINonLinear")):
        folder_name = path.parent.name
        if LONGITUDINAL_MARK in folder_name:
            member, _, template = folder_name.partition(LONGITUDINAL_MARK)
            members_by_template.setdefault(template, []).append(member)
        else:
            plain_names.append(folder_name)

    people = parse_scan_names(plain_names)
    for template, members in members_by_template.items():
        bases = set(_find_bases(root, template, members))
        visits = [member for member in members if member not in bases]
        for visit in visits:
            people.pop(visit, None)
            base = _choose_base(visit, bases, template)
            people[visit + LONGITUDINAL_MARK + template] = identify_visit(visit, base)

    scans: list[Scan] = []
    for folder_name, (participant, session) in sorted(people.items()):
        scan = HcpScan.at(root / folder_name, mesh)
        scans.append(replace(scan, participant=participant, session=session))
    return scans


def _find_bases(root: Path, template: str, members: Sequence[str]) -> list[str]:
    """Return which of the folders ``MEMBER.long.TEMPLATE`` are bases rather than visits.

    The two are named alike, so four signs are tried in turn, and the first that tells is used.
    """
    # A base holds the template's own folder.
    bases = [
        member
        for member in members
        if (root / (member + LONGITUDINAL_MARK + template) / "T1w" / template).is_dir()
    ]
    if bases:
        return bases

    # A base has the template's name.
    if template in members:
        return [template]

    # A base has no plain folder, as a visit may, and its name starts the names of its visits.
    candidates = [member for member in members if not (root / member / "MNINonLinear").is_dir()]
    extended_names = _list_extended_names(members)
    bases = [candidate for candidate in candidates if candidate in extended_names]
    if bases:
        return bases

    # A base is the only one of several members that has no plain folder.
    if len(candidates) == 1 and len(members) > 1:
        return candidates
    return []


def _list_extended_names(names: Sequence[str]) -> set[str]:
    """Return every name that one of these extends. ``P1_V2`` extends ``P1``, unlike ``P12``."""
    extended_names: set[str] = set()
    for name in names:
        extended_names.update(name[: match.start()] for match in re.finditer(r"\D", name))
    return extended_names


def _choose_base(visit: str, bases: Set[str], template: str) -> str:
    """Return the only base, else the longest that starts the visit's name, else the template."""
    if len(bases) == 1:
        return next(iter(bases))
    for length in range(len(visit), 0, -1):
        if visit[:length] in bases:
            return visit[:length]
    return template
