"""Surfaces, maps and labels by file name: GIFTI for ``.gii``, else FreeSurfer's format."""

import gzip
import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array, as_float
from ..geometry.mesh import checked_faces
from ..labels.parcellation import Parcellation
from . import freesurfer
from .atomic import write_bytes

PathLike: TypeAlias = str | Path

_REMAKE = "Restore it from a backup, or make it again."


@contextmanager
def blaming(path: PathLike, remedy: str = _REMAKE) -> Iterator[None]:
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
    except ValueError as error:
        raise InputError(f"{path}: {error}. {remedy}") from error


def _is_gifti(path: PathLike) -> bool:
    return str(path).lower().endswith((".gii", ".gii.gz"))


def _format_of(path: PathLike) -> Any:
    """Imported on demand: importing nibabel takes longer than a registration."""
    return importlib.import_module(".gifti", __package__) if _is_gifti(path) else freesurfer


def _finite(values: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        values = as_float(values)
    if count := np.count_nonzero(~np.isfinite(values)):
        raise ValueError(f"{count} of its values are NaN or infinite")
    return values


def read_surface(path: PathLike) -> tuple[Array, Array]:
    """Vertices (V, 3) and triangles (F, 3)."""
    with blaming(path):
        vertices, faces = _format_of(path).parse_surface(Path(path).read_bytes())
        return _finite(vertices), checked_faces(faces, len(vertices))


def read_map(path: PathLike) -> Array:
    """One value a vertex."""
    with blaming(path):
        return _finite(_format_of(path).parse_map(Path(path).read_bytes()))


def read_labels(path: PathLike) -> Parcellation:
    """A ``.annot`` or ``.label.gii`` file."""
    with blaming(path):
        return _format_of(path).parse_labels(Path(path).read_bytes())


def write_sphere(path: PathLike, vertices: Array, faces: Array, hemi: str | None = None) -> Path:
    """Write a sphere. ``hemi``, L or R, tells viewers of GIFTI which side it is."""
    extra = (hemi, "Spherical") if _is_gifti(path) else ()
    return _write(path, _format_of(path).format_surface(vertices, faces, *extra))


def write_labels(path: PathLike, labels: Parcellation, hemi: str | None = None) -> Path:
    """Write a ``.annot`` or ``.label.gii`` file."""
    extra = (hemi,) if _is_gifti(path) else ()
    return _write(path, _format_of(path).format_labels(labels, *extra))


def _write(path: PathLike, content: bytes) -> Path:
    if str(path).lower().endswith(".gii.gz"):
        content = gzip.compress(content, mtime=0)
    return write_bytes(Path(path), content)
