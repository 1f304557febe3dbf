"""Read a mask, a measure or labels, and check that it fits the mesh that it belongs to."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..labels.parcellation import UNKNOWN, UNKNOWN_COLOUR, Parcellation
from .endings import PathLike, has_ending, is_vertex_list
from .files import read_labels, read_maps
from .formats.freesurfer import parse_vertex_list
from .formats.text import decode
from .limits import read_file
from .problems import as_input_error, check_count

_REGION_COLOUR = (220, 60, 20)  # red, green and blue of a region that comes without a colour


def read_region(path: PathLike, mesh_path: PathLike, n_vertices: int) -> Array:
    """Read a region of the mesh in `mesh_path`, as True or False at each of its vertices.

    The region is the vertices that a ``.label`` file lists, or where a map is neither 0 nor NaN. In
    a ``.label.gii`` file, the negative keys that mean no label are outside it too.
    """
    if not is_vertex_list(path):
        values = read_measure(path, mesh_path, n_vertices)
        is_inside = np.nan_to_num(values) != 0
        if has_ending(path, ".label.gii", ".label.gii.gz") and (values < 0).any():
            listed_keys = [key for key, _, _ in read_labels(path).regions]
            is_inside &= np.isin(values, listed_keys)
        return is_inside

    with as_input_error(path, f"Give a label that was drawn on {mesh_path}."):
        indices = parse_vertex_list(decode(read_file(path)))
        if len(indices) and (indices.min() < 0 or indices.max() >= n_vertices):
            raise ValueError(f"it lists vertices outside the mesh's {n_vertices}")

    is_inside = np.zeros(n_vertices, bool)
    is_inside[indices] = True
    return is_inside


def read_region_as_labels(path: PathLike, mesh_path: PathLike, n_vertices: int) -> Parcellation:
    """Read a region as `read_region` does, as a parcellation that names it after its file."""
    name = Path(path).stem.removeprefix("lh.").removeprefix("rh.")
    keys = np.where(read_region(path, mesh_path, n_vertices), 1, 0)
    regions = [(0, UNKNOWN, UNKNOWN_COLOUR), (1, name, _REGION_COLOUR)]
    return Parcellation.from_keys(keys, regions)


def read_measure(path: PathLike, mesh_path: PathLike, n_vertices: int) -> Array:
    """Read one value for each vertex of the mesh in `mesh_path`. NaN means missing."""
    values = read_maps(path)
    check_count(path, len(values), mesh_path, n_vertices)
    if values.shape[1] != 1:
        raise InputError(
            f"{path}: has {values.shape[1]} maps. Give one, as wb_command -metric-merge can take "
            "out of a GIFTI file. Only sdtool resample moves several at once."
        )
    if np.isnan(values).all():
        raise InputError(f"{path}: is NaN at every vertex. Make it again.")
    return values[:, 0]


def read_labels_for(path: PathLike, mesh_path: PathLike, n_vertices: int) -> Parcellation:
    """Read a parcellation, and check that it has as many vertices as the file `mesh_path`."""
    labels = read_labels(path)
    check_count(path, len(labels.index), mesh_path, n_vertices)
    return labels
