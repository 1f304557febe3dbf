"""The two spheres of a resampling: files, or the names of standard meshes."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError
from ...geometry.sphere import Sphere
from ...io.files import PathLike, hemi_marked
from ...io.formats.tables import read_json
from ...io.names import entities_of, hemi_in_name
from ...io.spaces import FSAVERAGE, FSLR, Space
from ...io.standard import meshes
from ...io.standard.sources import fsaverage_folders, obtain
from ...io.stored.derivatives import SYMMETRIC
from ...io.subject import read_sphere
from ...messages import warn

# What the HCP and FreeSurfer call their registered spheres.
_USUAL = {
    FSLR: r"\.sphere\.(MSM\w+\.native|reg\.reg_LR\.native|\d+k_fs_LR)\.",
    FSAVERAGE: r"h\.sphere\.reg(\.surf)?(\.gii)?$|\.sphere\.reg\.native\.",
}


def named_space(sphere: PathLike) -> Space | None:
    """The standard mesh, if that is what the text names."""
    if isinstance(sphere, str):
        with suppress(InputError):
            return Space.parse(sphere)
    return None


def side_of(path: PathLike) -> str | None:
    """The hemisphere that a file's name or content says it is of."""
    return None if named_space(path) else hemi_in_name(path) or hemi_marked(path)


@dataclass(frozen=True)
class End:
    """One of the two. ``hemi`` is its side, if that is known."""

    given: PathLike
    hemi: str | None
    mesh: Space | None

    @classmethod
    def of(cls, given: PathLike, hemi: str | None, count: int | None = None) -> "End":
        """For data of ``count`` vertices, plain fsaverage is whichever of its meshes fits."""
        mesh = named_space(given)
        if given == FSAVERAGE and count:
            with suppress(ValueError):
                mesh = fits if (fits := Space.with_vertices(count)).name == FSAVERAGE else mesh
        if mesh and hemi is None:
            raise InputError(
                f"{given}: no file's name says which hemisphere is meant. Give --hemi."
            )
        return cls(given, hemi, mesh)

    @property
    def space(self) -> str | None:
        """Its name, as far as the file's name tells."""
        if self.mesh:
            return self.mesh.name
        name = Path(self.given).name
        if named := (own := entities_of(name)).get("space") or own.get("tpl"):
            return named
        return next((space for space, usual in _USUAL.items() if re.search(usual, name)), None)

    @property
    def symmetric(self) -> bool:
        """True if its space is the mirror image of the other hemisphere's."""
        with suppress(OSError, ValueError, AttributeError):
            sidecar = Path(self.given).with_name(Path(self.given).name.split(".")[0] + ".json")
            if read_json(sidecar).get(SYMMETRIC):
                return True
        return self.space == FSLR

    def read(self, other: "End") -> Sphere:
        """A standard mesh comes in the other's space, if that is fsaverage or fs_LR."""
        if not self.mesh:
            return read_sphere(self.given)
        hemi, placing = str(self.hemi), {self.space, other.space} == {FSAVERAGE, FSLR}
        needed = meshes.keys_for([self.mesh, *[Space.parse(FSLR)] * placing])
        wanted = {key: meshes.template(key, hemi) for key in needed}
        found = obtain(wanted.values(), fsaverage_folders())
        files = {key: str(found[template]) for key, template in wanted.items()}
        if placing and self.space == FSLR:
            return meshes.on_fsaverage(self.mesh, hemi, files)
        if placing and not other.mesh:
            return meshes.on_fslr(self.mesh, hemi, files)
        if other.space is None and self.space == FSLR:
            warn(
                f"{other.given}: is taken to be registered to fsLR, as its name does not say. "
                "If it is registered to fsaverage, put space-fsaverage_ before its name."
            )
        if other.space not in (None, FSAVERAGE, FSLR):
            warn(
                f"{other.given}: is named as in the space {other.space}, not {self.space}. Unless "
                f"the two are one, give a sphere in {self.space}; --output-spaces writes those."
            )
        return meshes.sphere_of(self.mesh, hemi, files)


def read_spheres(old: End, new: End) -> tuple[Sphere, Sphere]:
    """Both in one space."""
    source, target = old.read(new), new.read(old)
    if None in (old.hemi, new.hemi) or old.hemi == new.hemi:
        return source, target
    if old.symmetric and new.symmetric and old.space == new.space:
        return source.mirrored(), target
    warn(
        f"{old.given} and {new.given} are of opposite hemispheres, whose spaces are unrelated, so "
        "the result matches no anatomy. Give spheres from a --symmetric run, or in fsLR."
    )
    return source, target
