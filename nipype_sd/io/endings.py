"""Tell a file's format from the ending of its name, and refuse a name that cannot be written."""

from pathlib import Path
from typing import TypeAlias

from ..errors import InputError
from .formats.foreign import has_foreign_ending

PathLike: TypeAlias = str | Path


def has_ending(path: PathLike, *endings: str) -> bool:
    """Return whether a path, in any letter case, has one of these lower-case endings."""
    return str(path).lower().endswith(endings)


def is_vertex_list(path: PathLike) -> bool:
    """Return whether the name is that of a FreeSurfer ``.label`` file, which lists vertices."""
    return has_ending(path, ".label")


def is_cifti(path: PathLike) -> bool:
    """Return whether the name is that of a dense CIFTI file of maps, labels or a time series."""
    return has_ending(path, ".dscalar.nii", ".dlabel.nii", ".dtseries.nii")


def is_gifti(path: PathLike) -> bool:
    """Return whether the name is that of a GIFTI file, compressed or not."""
    return has_ending(path, ".gii", ".gii.gz")


def is_mgh(path: PathLike) -> bool:
    """Return whether the name is that of an MGH file, compressed or not."""
    return has_ending(path, ".mgh", ".mgz")


def is_mesh(path: PathLike) -> bool:
    """Return whether the name is that of another tool's mesh: PLY, OBJ, STL, OFF or VTK."""
    return has_ending(path, ".ply", ".obj", ".stl", ".off", ".vtk")


def is_freesurfer(path: PathLike) -> bool:
    """Return whether the name is taken for one of FreeSurfer's formats, which need no ending."""
    return not (is_gifti(path) or is_mgh(path) or is_mesh(path))


def check_can_hold_surface(path: PathLike) -> None:
    """Refuse the name of an MGH file where a surface is to be read or written."""
    if is_mgh(path):
        raise InputError(
            f"{path}: the MGH format holds no surface. Use a surface's format, such as .gii."
        )


def check_surface_name(path: PathLike) -> None:
    """Refuse a name under which a surface cannot be written."""
    check_can_hold_surface(path)
    if has_ending(path, ".stl"):
        raise InputError(f"{path}: STL does not keep the vertices' order. End the name in .ply.")
    if not is_mesh(path):
        check_map_name(path)


def check_map_name(path: PathLike) -> None:
    """Refuse a name under which maps or labels cannot be written."""
    if is_mesh(path) or has_foreign_ending(path):
        raise InputError(f"{path}: that format is not written. End the name in .gii.")
