"""Surfaces, maps and labels by file name: GIFTI, MGH, or else FreeSurfer's own formats."""

import gzip
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError, ResourceError
from ..geometry.arrays import Array, as_float
from ..geometry.mesh import checked_faces
from ..labels.parcellation import Parcellation
from ..messages import warn, warnings_about
from .atomic import write_bytes
from .formats import freesurfer
from .formats.contents import LABEL, Contents, Layer
from .formats.external import external_files
from .formats.foreign import is_foreign, refuse_foreign
from .formats.meshes import MeshFormat
from .limits import check_file, read_file

PathLike: TypeAlias = str | Path

_REMAKE = "Restore it from a backup, or make it again."
_FARTHEST = 1e7
_WHOLE = 0.95


@contextmanager
def as_input_error(path: PathLike, remedy: str = _REMAKE) -> Iterator[None]:
    """Turn a failure to read or make sense of a file into a message about that file."""
    try:
        yield
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{path}: is missing. Check the path, or restore the file.") from error
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path}: cannot be read ({cause}). Check it and its rights.") from error
    except MemoryError as error:
        raise ResourceError(f"{path}: does not fit in memory. Check it, or give more.") from error
    except ValueError as error:
        raise InputError(f"{path}: {error}. {remedy}") from error


def ends_in(path: PathLike, *endings: str) -> bool:
    """In any letter case."""
    return str(path).lower().endswith(endings)


def is_vertex_list(path: PathLike) -> bool:
    return ends_in(path, ".label")


def is_cifti(path: PathLike) -> bool:
    return ends_in(path, ".dscalar.nii", ".dlabel.nii", ".dtseries.nii")


def _is_gifti(path: PathLike) -> bool:
    return ends_in(path, ".gii", ".gii.gz")


def _is_mgh(path: PathLike) -> bool:
    return ends_in(path, ".mgh", ".mgz")


def is_mesh(path: PathLike) -> bool:
    return ends_in(path, ".ply", ".obj", ".stl", ".off", ".vtk")


def _format_of(path: PathLike) -> Any:
    """Imported on demand: importing nibabel takes longer than a registration."""
    if _is_gifti(path) or _is_mgh(path):
        return importlib.import_module(
            ".formats.gifti" if _is_gifti(path) else ".formats.mgh", __package__
        )
    return MeshFormat(str(path)[-3:].lower()) if is_mesh(path) else freesurfer


def _not_mgh(path: PathLike) -> Any:
    if _is_mgh(path):
        raise InputError(f"{path}: the MGH format holds no surface. Use another kind of file.")
    return _format_of(path)


def whole_content(path: PathLike) -> bytes:
    """A file's bytes, with any data that it keeps in other files."""
    content = read_file(path)
    if _format_of(path) is freesurfer:
        refuse_foreign(path, content)
    elif _is_gifti(path) and (others := external_files(Path(path), content)):
        for other in others:
            with as_input_error(other, f"It holds the data of {path}."):
                check_file(other)
        return bytes(_format_of(path).with_data_inside(Path(path), content))
    return content


def read_contents(path: PathLike, count: int | None = None) -> Contents:
    """All that a file holds. ``count`` is its mesh's vertices, if that is known."""
    with as_input_error(path), warnings_about(path):
        return _format_of(path).parse(whole_content(path), count)


def hemi_marked(path: PathLike) -> str | None:
    """The hemisphere that a GIFTI file says it is of."""
    with as_input_error(path):
        return _format_of(path).hemi_marked(read_file(path)) if _is_gifti(path) else None


def _finite(values: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        values = as_float(values)
    if count := np.count_nonzero(~np.isfinite(values)):
        raise ValueError(f"{count} of its values are NaN or infinite")
    return values


def read_surface(path: PathLike, *, gaps: bool = False) -> tuple[Array, Array]:
    """Vertices (V, 3) and triangles (F, 3). With ``gaps``, triangles at a NaN are left out."""
    with as_input_error(path), np.errstate(over="ignore", invalid="ignore"):
        vertices, faces = _not_mgh(path).parse_surface(whole_content(path))
        vertices, faces = as_float(vertices), checked_faces(faces, len(vertices))
        if not np.isfinite(vertices).all():
            known: Any = np.isfinite(vertices).all(axis=1)
            whole = known[faces].all(axis=1)
            if not whole.all():
                if not gaps or whole.mean() < _WHOLE:
                    _finite(vertices)
                warn(f"{path}: has NaN vertices, whose {(~whole).sum()} triangles are left out.")
            vertices, faces = (
                np.where(known[:, None], vertices, vertices[faces[whole][0, 0]]),
                faces[whole],
            )
        if np.abs(vertices).max() > _FARTHEST:
            raise ValueError(f"it has coordinates beyond {_FARTHEST:g} mm, so it is damaged")
        return vertices, faces


def read_maps(path: PathLike) -> Array:
    """One or more values a vertex, shape (V, K). What is not finite is NaN."""
    with as_input_error(path), np.errstate(over="ignore", invalid="ignore"):
        if _format_of(path) is freesurfer:
            values = freesurfer.parse_maps(whole_content(path))
        else:
            values = as_float(read_contents(path).columns)
        return np.where(np.isfinite(values), values, np.float32(np.nan))


def read_map(path: PathLike) -> Array:
    """One finite value a vertex."""
    values = read_maps(path)
    with as_input_error(path):
        if values.shape[1] != 1:
            raise ValueError(f"it has {values.shape[1]} values a vertex, not one")
        return _finite(values[:, 0])


def read_labels(path: PathLike) -> Parcellation:
    """A ``.annot`` file, or any other that has a whole number for each vertex."""
    with as_input_error(path):
        return read_contents(path).parcellation()


def write_sphere(
    path: PathLike,
    vertices: Array,
    faces: Array,
    hemi: str | None = None,
    *,
    like: PathLike | None = None,
) -> Path:
    """Write a sphere. ``hemi``, L or R, tells viewers of GIFTI which side it is.

    A FreeSurfer file takes the scan's geometry from the FreeSurfer surface ``like``.
    """
    return write_surface(path, vertices, faces, hemi, "Spherical", like)


def write_surface(
    path: PathLike,
    vertices: Array,
    faces: Array,
    hemi: str | None,
    kind: str,
    like: PathLike | None,
) -> Path:
    check_surface_name(path)
    if _is_gifti(path):
        return _write(path, _format_of(path).format_surface(vertices, faces, hemi, kind))
    content = _format_of(path).format_surface(vertices, faces)
    if like and _format_of(path) is _format_of(like) is freesurfer:
        content += freesurfer.footer(read_file(like))
    return _write(path, content)


def write_maps(path: PathLike, values: Array, hemi: str | None = None, name: str = "map") -> Path:
    """Write one map (V,) or several (V, K): GIFTI, MGH, or for one map FreeSurfer's curv format."""
    columns = values.reshape(len(values), -1)
    if _is_gifti(path):
        names = (
            [name] if columns.shape[1] == 1 else [f"{name} {k + 1}" for k in range(len(columns.T))]
        )
        return _write(
            path, _format_of(path).format_maps(dict(zip(names, columns.T, strict=True)), hemi)
        )
    return write_contents(path, Contents([Layer(columns)]), hemi)


def write_labels(path: PathLike, labels: Parcellation, hemi: str | None = None) -> Path:
    """Write a ``.annot`` or ``.label.gii`` file, or the keys alone as MGH."""
    return write_contents(path, Contents.of_labels(labels), hemi)


def write_contents(
    path: PathLike, contents: Contents, hemi: str | None, like: PathLike | None = None
) -> Path:
    """Write as much as the format holds: in FreeSurfer's and MGH, a mesh or layers but not both."""
    if contents.points is not None and contents.faces is not None and not _is_gifti(path):
        if contents.layers:
            warn(f"{path}: holds the surface but not its maps. To keep both, end it in .gii.")
        return write_surface(path, contents.points.values, contents.faces, hemi, "", like)
    check_map_name(path)
    if _format_of(path) is not freesurfer:
        return _write(path, _format_of(path).format_contents(contents, hemi))
    if contents.columns.shape[1] > 1:
        raise InputError(f"{path}: this format holds one map, not several. End it in .func.gii.")
    if contents.layers[0].intent != LABEL:
        return _write(path, freesurfer.format_map(contents.columns[:, 0]))
    with warnings_about(path):
        return _write(path, freesurfer.format_labels(contents.parcellation()))


def check_surface_name(path: PathLike) -> None:
    _not_mgh(path)
    if ends_in(path, ".stl"):
        raise InputError(f"{path}: STL does not keep the vertices' order. End the name in .ply.")
    if not is_mesh(path):
        check_map_name(path)


def check_map_name(path: PathLike) -> None:
    if is_mesh(path) or (_format_of(path) is freesurfer and is_foreign(path)):
        raise InputError(f"{path}: that format is not written. End the name in .gii.")


def _write(path: PathLike, content: bytes) -> Path:
    if ends_in(path, ".gii.gz", ".mgz"):
        content = gzip.compress(content, mtime=0)
    return write_bytes(Path(path), content)
