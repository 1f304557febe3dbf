"""Read and prepare the maps that guide a registration.

The *guides* of a hemisphere are its sulcal depth (sulc), its curvature (curv), and any further maps
to register on. In their files, NaN marks a vertex that is to guide nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..geometry.conventions import correlate_with_concavity
from ..geometry.surface import Surface
from .endings import PathLike
from .files import read_maps
from .problems import check_count, collect_problems, raise_problems

# FreeSurfer's sulc and curv are positive where the surface is concave. A map that correlates with
# concavity below this has the opposite sign.
_OPPOSITE_SIGN_CORRELATION = -0.15


@dataclass(frozen=True, eq=False)
class GuideMaps:
    """The maps that guide one hemisphere's registration, as their files have them.

    Attributes
    ----------
    sulc, curv : ndarray of shape (n_vertices,), or None
        Sulcal depth and curvature, of either sign. None where there is no file.
    maps : dict of str to ndarray of shape (n_vertices,) or (n_vertices, n_maps)
        Further maps to register on, by name.
    """

    sulc: Array | None
    curv: Array | None
    maps: dict[str, Array]

    def find_known_vertices(self, n_vertices: int) -> Array:
        """Return a mask of shape (n_vertices,) that is True where no map is NaN."""
        is_known = np.ones(n_vertices, bool)
        for values in (self.sulc, self.curv, *self.maps.values()):
            if values is not None:
                columns = values.reshape(n_vertices, -1)
                is_known &= np.isfinite(columns).all(axis=1)
        return is_known


def read_guide_maps(
    sulc_path: PathLike | None,
    curv_path: PathLike | None,
    map_paths: Mapping[str, PathLike],
    mesh_path: PathLike,
    n_vertices: int | None,
) -> GuideMaps:
    """Read the guides that have a file. Raises InputError with a line for each that is at fault.

    They must fit the mesh in `mesh_path`, which has `n_vertices`. That is None if the mesh could
    not be read, and the maps' sizes are then not checked.
    """
    problems: list[str] = []

    sulc = None
    if sulc_path:
        with collect_problems(problems):
            sulc = _read_guide(sulc_path, mesh_path, n_vertices, allow_several=False)

    curv = None
    if curv_path:
        with collect_problems(problems):
            curv = _read_guide(curv_path, mesh_path, n_vertices, allow_several=False)

    maps = {}
    for name, path in map_paths.items():
        with collect_problems(problems):
            maps[name] = _read_guide(path, mesh_path, n_vertices, allow_several=True)

    raise_problems(problems)
    return GuideMaps(sulc, curv, maps)


def _read_guide(
    path: PathLike, mesh_path: PathLike, n_vertices: int | None, *, allow_several: bool
) -> Array:
    """Read one map as (n_vertices,), or several as (n_vertices, n_maps), unless it is constant."""
    values = read_maps(path)
    n_maps = values.shape[1]

    known_values = values[np.isfinite(values)]
    if not len(known_values) or known_values.min() == known_values.max():
        raise InputError(f"{path}: is the same at every vertex, so guides nothing. Make it again.")
    if n_maps != 1 and not allow_several:
        raise InputError(f"{path}: has {n_maps} values a vertex. Give a file with one.")
    if n_vertices:
        check_count(path, len(values), mesh_path, n_vertices)

    return values[:, 0] if n_maps == 1 else values


def assemble_surface(
    vertices: Array, faces: Array, sulc: Array, curv: Array, maps: dict[str, Array], mask: Array
) -> Surface:
    """Return a white surface with its guides, which get FreeSurfer's sign and lose their NaNs.

    `mask`, of shape (n_vertices,), is True at the vertices that are to guide the registration. It
    must be False wherever a map is NaN, since the values filled in there mean nothing.
    """
    sulc_correlation, curv_correlation = correlate_with_concavity(
        vertices, faces, sulc, curv, keep=mask
    )
    if sulc_correlation < _OPPOSITE_SIGN_CORRELATION:
        sulc = -sulc
    if curv_correlation < _OPPOSITE_SIGN_CORRELATION:
        curv = -curv

    return Surface(
        vertices,
        faces,
        sulc=_fill_with_median(sulc),
        curv=_fill_with_median(curv),
        maps={name: np.nan_to_num(values) for name, values in maps.items()},
        mask=None if mask.all() else mask,
    )


def _fill_with_median(values: Array) -> Array:
    """Return a map with each NaN replaced by the median of the other values."""
    is_known = np.isfinite(values)
    if is_known.all():
        return values
    return np.where(is_known, values, np.median(values[is_known]))
