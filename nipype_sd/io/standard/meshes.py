"""Read the spheres of fsaverage and fs_LR, and place each space's mesh in the other space.

Each hemisphere has four template files, which are known by these keys:

``FSAVERAGE``
    fsaverage's finest sphere. The coarser meshes are its first so many vertices.
``FSLR``
    The fs_LR 32k sphere.
``DEFORMED``
    The fs_LR 32k mesh with each vertex at its place on fsaverage. It links the two spaces.
``CORTEX``
    The mask of fs_LR's cortex, without the medial wall.
"""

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
from ..subject import read_sphere
from ..vertex_data import read_region
from .sources import StandardFile

MeshFiles: TypeAlias = Mapping[str, str]
"""The paths of one hemisphere's template files, by key. Only those that are needed are there."""

FSLR_ON_FSAVERAGE_KEY = "fsLR on fsaverage"
FSLR_CORTEX_KEY = "fsLR cortex"

# How far a coordinate on the unit sphere may be from fsaverage5's. That is 0.2 mm at radius 100.
_FSAVERAGE5_TOLERANCE = 0.002


def standard_file_names(key: str, hemi: str) -> StandardFile:
    """Return the names under which TemplateFlow and FreeSurfer have the file with this key."""
    if key == FSAVERAGE:
        start = f"tpl-fsaverage/tpl-fsaverage_hemi-{hemi}_den-164k_"
        return StandardFile(
            in_templateflow=(f"{start}desc-std_sphere.surf.gii", f"{start}sphere.surf.gii"),
            in_fsaverage=(f"surf/{hemi.lower()}h.sphere.reg", f"surf/{hemi.lower()}h.sphere"),
        )

    endings = {
        FSLR: f"hemi-{hemi}_den-32k_sphere.surf.gii",
        FSLR_ON_FSAVERAGE_KEY: f"space-fsaverage_hemi-{hemi}_den-32k_sphere.surf.gii",
        FSLR_CORTEX_KEY: f"hemi-{hemi}_den-32k_desc-nomedialwall_dparc.label.gii",
    }
    return StandardFile(in_templateflow=(f"tpl-fsLR/tpl-fsLR_{endings[key]}",))


def required_file_keys(spaces: Iterable[Space]) -> set[str]:
    """Return the keys of the files that these meshes need."""
    keys = set()
    for space in spaces:
        if space.name == FSLR:
            keys.update([FSLR, FSLR_ON_FSAVERAGE_KEY])
        elif space != FSAVERAGE5:  # fsaverage5 needs no file, since nilearn ships it.
            keys.add(FSAVERAGE)
    return keys


def read_standard_sphere(space: Space, hemi: str, files: MeshFiles) -> Sphere:
    """Read a standard mesh as it lies in its own space, in its standard vertex order."""
    if space == FSAVERAGE5:
        return fsaverage5(hemi).sphere

    path = files[space.name]
    return _read_checked_sphere(space, hemi, path, file_hash(path))


def read_sphere_on_fsaverage(space: Space, hemi: str, files: MeshFiles) -> Sphere:
    """Read a standard mesh with each vertex at its place on fsaverage."""
    if space.name != FSLR:
        return read_standard_sphere(space, hemi, files)

    path = files.get(FSLR_ON_FSAVERAGE_KEY, "")
    return _read_checked_sphere(space, hemi, path, file_hash(path))


def read_fslr_cortex(files: MeshFiles) -> Array:
    """Read the mask (n_vertices,) that is True at the fs_LR vertices in the HCP's CIFTI files."""
    return read_region(files[FSLR_CORTEX_KEY], "fs_LR", FSLR32.vertices)


def check_mesh_files(spaces: Iterable[Space], hemi: str, files: MeshFiles) -> None:
    """Read every file that these meshes need, so that a bad one raises its `InputError` early."""
    for space in spaces:
        read_standard_sphere(space, hemi, files)
        read_sphere_on_fsaverage(space, hemi, files)
    if FSLR_CORTEX_KEY in files:
        read_fslr_cortex(files)


def read_warp_to_fslr(hemi: str, files: MeshFiles) -> Warp:
    """Return the warp that takes points on fsaverage to their places on fs_LR."""
    mesh_on_fsaverage = read_sphere_on_fsaverage(FSLR32, hemi, files)
    vertices_on_fslr = read_standard_sphere(FSLR32, hemi, files).vertices
    return Warp(mesh_on_fsaverage, mesh_on_fsaverage.moved(vertices_on_fslr))


@functools.lru_cache(maxsize=6)
def _read_checked_sphere(space: Space, hemi: str, path: str, content_hash: str) -> Sphere:
    """Read the finest sphere of a space, check it, and reduce it to the mesh ``space``.

    ``content_hash`` serves only as part of the cache's key, so that a changed file is read again.
    """
    sphere = read_sphere(path)
    if not _is_finest_sphere(sphere, space.name, hemi):
        raise InputError(f"{path}: is not the sphere of {space.name}. Restore or remove it.")

    if len(sphere.vertices) == space.vertices:
        return sphere
    return _undo_subdivision(sphere, space.vertices)


def _is_finest_sphere(sphere: Sphere, space_name: str, hemi: str) -> bool:
    """Return whether a sphere has the right size and, for fsaverage, starts as fsaverage5 does."""
    if len(sphere.vertices) != Space.parse(space_name).vertices:
        return False
    if space_name != FSAVERAGE:
        return True

    fsaverage5_vertices = fsaverage5(hemi).sphere.vertices
    first_vertices = sphere.vertices[: len(fsaverage5_vertices)]
    return np.allclose(first_vertices, fsaverage5_vertices, atol=_FSAVERAGE5_TOLERANCE)


def _undo_subdivision(sphere: Sphere, n_vertices: int) -> Sphere:
    """Return the mesh of the first ``n_vertices``, whose triangles were each split in four.

    The middle one of each four has only new vertices. Each of its three neighbours has one corner
    of the old triangle, which is that neighbour's lowest-numbered vertex.
    """
    middle_faces = np.flatnonzero((sphere.faces >= n_vertices).all(axis=1))
    neighbouring_faces = sphere.across[middle_faces]
    coarse_faces = sphere.faces[neighbouring_faces].min(axis=2)
    return Sphere.from_mesh(sphere.vertices[:n_vertices], coarse_faces)
