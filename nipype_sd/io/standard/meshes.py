"""The spheres of fsaverage and fs_LR."""

import functools
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from ...geometry.sphere import Sphere
from ...registration.warp import Warp
from ..fsaverage import fsaverage5
from ..hashes import file_hash
from ..spaces import FSAVERAGE, FSAVERAGE5, FSLR, FSLR32, Space
from ..subject import read_region, read_sphere
from .sources import Template

Files: TypeAlias = Mapping[str, str]
"""One hemisphere's template files, by FSAVERAGE, FSLR and the two keys below."""

DEFORMED, CORTEX = "fsLR on fsaverage", "fsLR cortex"


def template(key: str, hemi: str) -> Template:
    if key == FSAVERAGE:
        start = f"tpl-fsaverage/tpl-fsaverage_hemi-{hemi}_den-164k_"
        return Template(
            (f"{start}desc-std_sphere.surf.gii", f"{start}sphere.surf.gii"),
            tuple(f"surf/{hemi.lower()}h.{name}" for name in ("sphere.reg", "sphere")),
        )
    name = {
        FSLR: f"hemi-{hemi}_den-32k_sphere.surf.gii",
        DEFORMED: f"space-fsaverage_hemi-{hemi}_den-32k_sphere.surf.gii",
        CORTEX: f"hemi-{hemi}_den-32k_desc-nomedialwall_dparc.label.gii",
    }[key]
    return Template((f"tpl-fsLR/tpl-fsLR_{name}",))


def keys_for(spaces: Iterable[Space]) -> set[str]:
    """The files that these meshes need. fsaverage5 needs none, as nilearn ships it."""
    needed = {FSAVERAGE: [FSAVERAGE], FSLR: [FSLR, DEFORMED]}
    return {key for space in spaces if space != FSAVERAGE5 for key in needed[space.name]}


def sphere_of(space: Space, hemi: str, files: Files) -> Sphere:
    """A mesh in its own space, and in its standard vertex order."""
    if space == FSAVERAGE5:
        return fsaverage5(hemi).sphere
    return _read(space, hemi, files[space.name], file_hash(files[space.name]))


def on_fsaverage(space: Space, hemi: str, files: Files) -> Sphere:
    """The same mesh, with each vertex at its place on fsaverage."""
    return sphere_of(space, hemi, {**files, FSLR: files.get(DEFORMED, "")})


def fslr_warp(hemi: str, files: Files) -> Warp:
    """From fsaverage to fs_LR."""
    source = on_fsaverage(FSLR32, hemi, files)
    return Warp(source, source.moved(sphere_of(FSLR32, hemi, files).vertices))


def on_fslr(space: Space, hemi: str, files: Files) -> Sphere:
    """A mesh of fsaverage, with each vertex at its place on fs_LR."""
    sphere = sphere_of(space, hemi, files)
    return sphere.moved(fslr_warp(hemi, files).deform(sphere))


def cortex_of(files: Files) -> Array:
    """True at the fs_LR vertices that HCP's CIFTI files hold."""
    return read_region(files[CORTEX], "fs_LR", FSLR32.vertices)


def check(spaces: Iterable[Space], hemi: str, files: Files) -> None:
    """Read all that these meshes need."""
    for space in spaces:
        sphere_of(space, hemi, files), on_fsaverage(space, hemi, files)
    if CORTEX in files:
        cortex_of(files)


@functools.lru_cache(maxsize=6)
def _read(space: Space, hemi: str, path: str, content: str) -> Sphere:
    sphere = read_sphere(path)
    sound = len(sphere.vertices) == Space.parse(space.name).vertices
    if sound and space.name == FSAVERAGE:
        known = fsaverage5(hemi).sphere.vertices
        sound = np.allclose(sphere.vertices[: len(known)], known, atol=0.002)
    if not sound:
        raise InputError(f"{path}: is not the sphere of {space.name}. Restore or remove it.")
    return sphere if len(sphere.vertices) == space.vertices else _coarser(sphere, space.vertices)


def _coarser(sphere: Sphere, count: int) -> Sphere:
    """The mesh of the first ``count`` vertices, whose triangles were each split in four."""
    middles = np.flatnonzero((sphere.faces >= count).all(axis=1))
    # Each neighbour of a middle triangle has one old vertex, which is its lowest.
    return Sphere.from_mesh(
        sphere.vertices[:count], sphere.faces[sphere.across[middles]].min(axis=2)
    )
