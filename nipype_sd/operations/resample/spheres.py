"""Read the two spheres of a resampling, and bring them into one space.

A sphere is given as a file, or as the name of a *standard mesh*, such as ``fsaverage5`` or
``fsLR``. Its *space* is the atlas that it is registered to. The mapping between the spaces of
fsaverage and fs_LR is known, so a standard mesh of one can be placed in the space of the other.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...geometry.sphere import Sphere
from ...io.endings import PathLike
from ...io.files import read_marked_hemi
from ...io.formats.tables import read_json
from ...io.names import hemi_in_name, parse_entities
from ...io.spaces import FSAVERAGE, FSLR, Space
from ...io.standard import meshes
from ...io.standard.sources import find_or_fetch, fsaverage_folders
from ...io.stored.derivatives import SYMMETRIC_FIELD
from ...io.subject import read_sphere
from ...messages import warn

# These match what the HCP and FreeSurfer call the spheres that are registered to each space.
_FILE_NAME_PATTERNS = {
    FSLR: r"\.sphere\.(MSM\w+\.native|reg\.reg_LR\.native|\d+k_fs_LR)\.",
    FSAVERAGE: r"h\.sphere\.reg(\.surf)?(\.gii)?$|\.sphere\.reg\.native\.",
}


@dataclass(frozen=True)
class SphereArgument:
    """One of the two spheres as the user gave it, before it is read.

    Attributes
    ----------
    path_or_name : path-like
        The sphere's file, or the name of a standard mesh.
    hemi : {"L", "R"} or None
        Its hemisphere, if that is known. That of a standard mesh always is.
    standard_mesh : Space or None
        The standard mesh, or None if the sphere is a file.
    """

    path_or_name: PathLike
    hemi: str | None
    standard_mesh: Space | None

    @property
    def space(self) -> str | None:
        """The name of the sphere's space. For a file, it is what the file's name tells, if any."""
        if self.standard_mesh:
            return self.standard_mesh.name

        file_name = Path(self.path_or_name).name
        entities = parse_entities(file_name)
        bids_space = entities.get("space") or entities.get("tpl")
        if bids_space:
            return bids_space
        for space, pattern in _FILE_NAME_PATTERNS.items():
            if re.search(pattern, file_name):
                return space
        return None

    @property
    def is_symmetric(self) -> bool:
        """True if the sphere's space is the mirror image of the other hemisphere's."""
        # A sidecar may be absent, or may hold anything.
        with suppress(OSError, ValueError, AttributeError):
            path = Path(self.path_or_name)
            stem = path.name.split(".")[0]
            if read_json(path.with_name(f"{stem}.json")).get(SYMMETRIC_FIELD):
                return True
        return self.space == FSLR


def parse_standard_mesh(sphere: PathLike) -> Space | None:
    """Return the standard mesh that a string names, or None for anything else, such as a path."""
    if isinstance(sphere, str):
        with suppress(InputError):
            return Space.parse(sphere)
    return None


def hemi_of_file(path: PathLike) -> str | None:
    """Return the hemisphere that a file's name or header states. A standard mesh states none."""
    if parse_standard_mesh(path):
        return None
    return hemi_in_name(path) or read_marked_hemi(path)


def parse_sphere_argument(
    path_or_name: PathLike, hemi: str | None, n_vertices: int | None = None
) -> SphereArgument:
    """Tell a standard mesh from a file, and refuse a standard mesh of no known hemisphere.

    If the data's ``n_vertices`` is given, plain ``fsaverage`` is whichever of its meshes fits.
    """
    standard_mesh = parse_standard_mesh(path_or_name)
    if path_or_name == FSAVERAGE and n_vertices:
        with suppress(ValueError):
            mesh_of_that_size = Space.with_vertices(n_vertices)
            if mesh_of_that_size.name == FSAVERAGE:
                standard_mesh = mesh_of_that_size

    if standard_mesh and hemi is None:
        raise InputError(
            f"{path_or_name}: no file's name says which hemisphere is meant. Give --hemi."
        )
    return SphereArgument(path_or_name, hemi, standard_mesh)


def read_sphere_pair(source: SphereArgument, target: SphereArgument) -> tuple[Sphere, Sphere]:
    """Read the sphere to resample from and the sphere to resample to, in one space.

    Between opposite hemispheres of a symmetric space, the first is mirrored.
    """
    source_sphere = _read_sphere_for(source, partner=target)
    target_sphere = _read_sphere_for(target, partner=source)
    if source.hemi is None or target.hemi is None or source.hemi == target.hemi:
        return source_sphere, target_sphere
    if source.is_symmetric and target.is_symmetric and source.space == target.space:
        return source_sphere.mirrored(), target_sphere

    warn(
        f"{source.path_or_name} and {target.path_or_name} are of opposite hemispheres, whose "
        "spaces are unrelated, so the result matches no anatomy. Give spheres from a --symmetric "
        "run, or in fsLR."
    )
    return source_sphere, target_sphere


def _read_sphere_for(sphere: SphereArgument, partner: SphereArgument) -> Sphere:
    """Read one sphere of a pair. A standard mesh is placed in its partner's space, if need be."""
    mesh = sphere.standard_mesh
    if mesh is None:
        return read_sphere(sphere.path_or_name)

    hemi = str(sphere.hemi)
    crosses_spaces = {sphere.space, partner.space} == {FSAVERAGE, FSLR}
    needed_meshes = [mesh]
    if crosses_spaces:
        needed_meshes.append(Space.parse(FSLR))  # The mapping between the two is among its files.
    template_files = _obtain_template_files(needed_meshes, hemi)

    # Two standard meshes meet in fsaverage's space. A file stays in its own.
    if crosses_spaces and sphere.space == FSLR:
        return meshes.read_sphere_on_fsaverage(mesh, hemi, template_files)
    if crosses_spaces and partner.standard_mesh is None:
        return meshes.read_sphere_on_fslr(mesh, hemi, template_files)

    _warn_if_space_may_differ(partner, mesh.name)
    return meshes.read_standard_sphere(mesh, hemi, template_files)


def _obtain_template_files(standard_meshes: list[Space], hemi: str) -> dict[str, str]:
    """Find or fetch the files that these meshes need, keyed as the `meshes` module takes them."""
    templates = {
        key: meshes.standard_file_names(key, hemi)
        for key in meshes.required_file_keys(standard_meshes)
    }
    path_by_template = find_or_fetch(templates.values(), fsaverage_folders())
    return {key: str(path_by_template[template]) for key, template in templates.items()}


def _warn_if_space_may_differ(sphere: SphereArgument, expected_space: str) -> None:
    """Warn if a file's name leaves it doubtful that it is in its partner's standard space."""
    if sphere.space is None and expected_space == FSLR:
        warn(
            f"{sphere.path_or_name}: is taken to be registered to fsLR, as its name does not say. "
            "If it is registered to fsaverage, put space-fsaverage_ before its name."
        )
    if sphere.space not in (None, FSAVERAGE, FSLR):
        warn(
            f"{sphere.path_or_name}: is named as in the space {sphere.space}, not "
            f"{expected_space}. Unless the two are one, give a sphere in {expected_space}; "
            "--output-spaces writes those."
        )
