"""Read the meshes, warps and parcellations that all subjects of a batch share."""

from collections.abc import Mapping
from dataclasses import dataclass

from ...geometry.sphere import Sphere
from ...io.spaces import FSAVERAGE, FSLR, Space
from ...io.standard.meshes import read_standard_sphere, read_warp_to_fslr
from ...io.stored.atlas import atlas_mesh
from ...io.subject import read_sphere, read_sphere_vertices
from ...registration.warp import Warp
from ..standard import StandardParcellation
from .request import ApplyRequest


@dataclass(frozen=True)
class Templates:
    """What a batch's subjects share. A mesh builds its index when it is first searched.

    Attributes
    ----------
    meshes
        By space, the mesh that maps go onto. None is the atlas's.
    warps
        By the name of a standard space, the warp that leads into it from the space before. The
        order is the atlas's, fsaverage, fs_LR. None stands for a warp that moves nothing.
    parcellations
        Each standard parcellation, by its entities.
    """

    meshes: Mapping[Space | None, Sphere]
    warps: Mapping[str, Warp | None]
    parcellations: Mapping[str, StandardParcellation]

    @classmethod
    def read(cls, request: ApplyRequest) -> "Templates":
        """Read all that a request needs."""
        hemi = request.hemi
        atlas_sphere, _ = atlas_mesh(request.atlas, hemi)
        meshes: dict[Space | None, Sphere] = {None: atlas_sphere}
        for space in request.spaces:
            meshes[space] = read_standard_sphere(space, hemi, request.templates)

        parcellations = {}
        for entities, path in request.parcellations.items():
            parcellations[entities] = StandardParcellation.read(path, hemi, request.templates)
        return cls(meshes, _read_warps(request), parcellations)


def _read_warps(request: ApplyRequest) -> dict[str, Warp | None]:
    """Return the warps into those standard spaces in which a subject needs another sphere."""
    warps: dict[str, Warp | None] = {}
    if request.placement:
        sphere = read_sphere(request.placement.sphere)
        placed_vertices = read_sphere_vertices(request.placement.placed, like=sphere)
        warps[FSAVERAGE] = Warp(sphere, sphere.moved(placed_vertices))
    elif FSAVERAGE in request.sphere_spaces:
        # Another tool's spheres are on fsaverage already, and need only be written as ours are.
        warps[FSAVERAGE] = None

    if any(space.name == FSLR for space in request.spaces):
        warps[FSLR] = read_warp_to_fslr(request.hemi, request.templates)
    return warps
