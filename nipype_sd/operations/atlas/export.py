"""Write an atlas in the formats that other tools read: GIFTI files and a FreeSurfer template.

The atlas's *mean shape* is its subjects' mean white surface.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...atlas.average import Atlas
from ...geometry.icosphere import find_grid_level, icosphere
from ...geometry.sphere import RADIUS, Sphere
from ...io.atomic import write_bytes
from ...io.endings import PathLike
from ...io.formats import gifti
from ...io.formats.template import atlas_to_template, write_template
from ...io.stored.atlas import atlas_mesh, read_atlas, write_atlas

_ARCHIVE = "atlas.npz"
_TEMPLATE = "folding.tif"
_SPHERE = "sphere.surf.gii"
_MEAN_SHAPE = "desc-mean_white.surf.gii"
_FOLDING_MAPS = ("sulc", "curv")

MESHES = (_SPHERE, _MEAN_SHAPE)
"""The names of the files that `export_atlas_meshes` writes, in the order that it returns them."""

ATLAS_ENDINGS = (
    _ARCHIVE,
    _TEMPLATE,
    _SPHERE,
    _MEAN_SHAPE,
    "desc-mean_sulc.shape.gii",
    "desc-mean_curv.shape.gii",
    "desc-variance_sulc.shape.gii",
    "desc-variance_curv.shape.gii",
)
"""The names of the files that `export_atlas` writes, in the order that it returns them.

In an output folder, each comes after the atlas's name and hemisphere.
"""


def export_atlas(
    atlas_file: PathLike, hemi: str, space: str, settings: Mapping[str, Any], folder: Path
) -> list[Path]:
    """Write an atlas file with its companions, and return the files that `ATLAS_ENDINGS` names.

    The new atlas file has ``space`` as its name. It also holds the method's ``settings``, so that
    later subjects are registered with the same.
    """
    atlas = read_atlas(atlas_file, hemi)
    write_atlas(folder / _ARCHIVE, atlas, hemi, space, settings)
    write_template(folder / _TEMPLATE, atlas_to_template(atlas))
    export_atlas_meshes(atlas_file, hemi, folder)

    sphere, _ = atlas_mesh(atlas_file, hemi)
    _write_folding_maps(atlas, sphere, hemi, folder)
    return [folder / name for name in ATLAS_ENDINGS]


def export_atlas_meshes(atlas_file: PathLike, hemi: str, folder: Path) -> list[Path]:
    """Write an atlas's sphere and mean shape as GIFTI, and return the files that `MESHES` names."""
    sphere, mean_shape = atlas_mesh(atlas_file, hemi)
    sphere_gifti = gifti.format_surface(RADIUS * sphere.vertices, sphere.faces, hemi, "Spherical")
    write_bytes(folder / _SPHERE, sphere_gifti)
    mean_shape_gifti = gifti.format_surface(mean_shape, sphere.faces, hemi, "Anatomical")
    write_bytes(folder / _MEAN_SHAPE, mean_shape_gifti)
    return [folder / name for name in MESHES]


def _write_folding_maps(atlas: Atlas, sphere: Sphere, hemi: str, folder: Path) -> None:
    """Write the mean and the variance of sulcal depth and curvature, on the mesh of ``sphere``."""
    mean = atlas.target.mean
    variance = atlas.target.variance
    if not variance:  # An atlas of one subject has none.
        variance = {name: 0 * mean[name] for name in _FOLDING_MAPS}

    grid = icosphere(find_grid_level(atlas.shape)).sphere
    location = grid.locate(sphere.vertices)
    for moment, maps in (("mean", mean), ("variance", variance)):
        for name in _FOLDING_MAPS:
            content = gifti.format_maps({name: location.interpolate(maps[name])}, hemi)
            write_bytes(folder / f"desc-{moment}_{name}.shape.gii", content)
