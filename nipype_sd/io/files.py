"""Read and write surfaces, maps and labels, in the format that a file's name calls for.

=================================================  ==========================================
ending, in any letter case                         format
=================================================  ==========================================
``.gii``, ``.gii.gz``                              GIFTI: surfaces, maps and labels
``.mgh``, ``.mgz``                                 MGH: maps and labels
``.ply``, ``.obj``, ``.stl``, ``.off``, ``.vtk``   other tools' meshes: surfaces
any other                                          FreeSurfer's own: surfaces, maps and labels
=================================================  ==========================================

The modules in ``formats`` turn bytes into arrays and back. This one chooses among them, and turns
their errors into messages that name the file. GIFTI and MGH need nibabel, which takes longer to
import than a registration takes to run, so their modules are imported only when they are needed.
"""

import gzip
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import DefectError, InputError
from ..geometry.arrays import Array, as_float
from ..geometry.mesh import checked_faces
from ..labels.parcellation import Parcellation
from ..messages import warn, warnings_about
from .atomic import write_bytes
from .endings import (
    PathLike,
    check_can_hold_surface,
    check_map_name,
    check_surface_name,
    has_ending,
    is_freesurfer,
    is_gifti,
    is_mesh,
    is_mgh,
)
from .formats import freesurfer
from .formats.contents import LABEL, RECORD_KEY, FileContents, Layer
from .formats.external import find_external_files
from .formats.foreign import refuse_foreign, refuse_misnamed_freesurfer
from .formats.meshes import MeshFormat
from .formats.slicer import find_marked_axes
from .limits import check_file, read_file
from .problems import as_input_error

_MAX_COORDINATE = 1e7  # mm; a surface that reaches further is taken to be damaged
_MIN_INTACT_FRACTION = 0.95  # of the triangles, where those at a NaN vertex may be left out


def _choose_format(path: PathLike) -> Any:
    """Return the module, or the `MeshFormat`, that parses and formats files of this name.

    Each has ``parse``. All but MGH have ``parse_surface`` and ``format_surface``, and GIFTI and MGH
    have ``format_contents``.
    """
    if is_gifti(path):
        from .formats import gifti  # slow to import

        return gifti
    if is_mgh(path):
        from .formats import mgh  # slow to import

        return mgh
    if is_mesh(path):
        _, _, ending = str(path).rpartition(".")
        return MeshFormat(ending.lower())
    return freesurfer


# Reading


def read_whole_content(path: PathLike) -> bytes:
    """Return a file's bytes, with any data that a GIFTI file keeps in other files put inside.

    A file in a known format that we do not read is refused, with a way to convert it.
    """
    content = read_file(path)
    if is_freesurfer(path):
        refuse_foreign(path, content)
    else:
        refuse_misnamed_freesurfer(path, content)
    if not is_gifti(path):
        return content

    data_files = find_external_files(Path(path), content)
    if not data_files:
        return content
    for data_file in data_files:
        with as_input_error(data_file, f"It holds the data of {path}."):
            check_file(data_file)

    from .formats.gifti_decoding import embed_external_data  # slow to import

    return embed_external_data(Path(path), content)


def read_contents(path: PathLike, count: int | None = None) -> FileContents:
    """Read all that a file holds: a surface, per-vertex values, or both.

    `count` is the number of vertices in the file's mesh, if that is known. It is needed for a GIFTI
    file that has values for only some of them.
    """
    with as_input_error(path), warnings_about(path):
        content = read_whole_content(path)
        return _choose_format(path).parse(content, count)


def read_marked_hemi(path: PathLike) -> str | None:
    """Return the hemisphere, L or R, that a GIFTI file's metadata name. For others it is None."""
    if not is_gifti(path):
        return None

    from .formats import gifti  # slow to import

    with as_input_error(path):
        return gifti.find_marked_hemi(read_file(path))


def read_surface(path: PathLike, *, gaps: bool = False) -> tuple[Array, Array]:
    """Read a triangle mesh.

    Parameters
    ----------
    path : str or Path
        A GIFTI, PLY, OBJ, STL, OFF or legacy VTK file, as its ending says. Any other name is taken
        for a FreeSurfer surface.
    gaps : bool, default False
        Whether to leave out, with a warning, the triangles that have a NaN or infinite corner, as
        long as they are at most 5% of all. Otherwise any such triangle is an error.

    Returns
    -------
    vertices : ndarray of float32, shape (n_vertices, 3)
        The coordinates, in the file's order and unit. A vertex that is not finite, and that no
        remaining triangle uses, takes the coordinates of another.
    faces : ndarray of uint32, shape (n_faces, 3)
        Vertex indices of each triangle.

    Raises
    ------
    InputError
        If the file is missing or damaged, or does not hold a surface.

    Examples
    --------
    >>> vertices, faces = read_surface("bids_examples/freesurfer/sub-01/surf/lh.white")
    >>> vertices.shape, faces.shape
    ((2562, 3), (5120, 3))
    """
    check_can_hold_surface(path)
    with as_input_error(path), np.errstate(over="ignore", invalid="ignore"):
        vertices, faces = _choose_format(path).parse_surface(read_whole_content(path))
        vertices = as_float(vertices)
        faces = checked_faces(faces, len(vertices))

        if not np.isfinite(vertices).all():
            vertices, faces = _remove_nan_vertices(path, vertices, faces, allow_gaps=gaps)
        if np.abs(vertices).max() > _MAX_COORDINATE:
            raise ValueError(f"it has coordinates beyond {_MAX_COORDINATE:g} mm, so it is damaged")
        return vertices, faces


def _remove_nan_vertices(
    path: PathLike, vertices: Array, faces: Array, *, allow_gaps: bool
) -> tuple[Array, Array]:
    """Return a mesh without the triangles at its non-finite vertices, and with those made finite.

    The vertices keep their rows, so that the subject's maps still fit. Raises ValueError if any
    triangle would be lost, or with `allow_gaps` if more than a few would.
    """
    is_finite_vertex = np.asarray(np.isfinite(vertices).all(axis=1))
    is_intact_face = is_finite_vertex[faces].all(axis=1)

    n_lost_faces = np.count_nonzero(~is_intact_face)
    if n_lost_faces:
        if not allow_gaps or is_intact_face.mean() < _MIN_INTACT_FRACTION:
            _check_finite(vertices)  # This raises, with their number.
        warn(f"{path}: has NaN vertices, whose {n_lost_faces} triangles are left out.")

    faces = faces[is_intact_face]
    any_finite_vertex = vertices[faces[0, 0]]
    vertices = np.where(is_finite_vertex[:, None], vertices, any_finite_vertex)
    return vertices, faces


def _check_finite(values: Array) -> None:
    """Raise ValueError if any value is NaN or infinite."""
    n_not_finite = np.count_nonzero(~np.isfinite(values))
    if n_not_finite:
        raise ValueError(f"{n_not_finite} of its values are NaN or infinite")


def read_maps(path: PathLike) -> Array:
    """Read one or more per-vertex maps, in which values may be missing.

    Parameters
    ----------
    path : str or Path
        A GIFTI or MGH file, as its ending says. Any other name is taken for a map in FreeSurfer's
        curv format, such as ``lh.thickness``.

    Returns
    -------
    values : ndarray of float32, shape (n_vertices, n_maps)
        A column for each map. Whatever is not finite is NaN.

    Raises
    ------
    InputError
        If the file is missing or damaged, or does not hold per-vertex values.

    Examples
    --------
    >>> read_maps("bids_examples/freesurfer/sub-01/surf/lh.thickness").shape
    (2562, 1)
    """
    with as_input_error(path), np.errstate(over="ignore", invalid="ignore"):
        if is_freesurfer(path):
            values = freesurfer.parse_map(read_whole_content(path))[:, None]
        else:
            values = as_float(read_contents(path).columns)
        return np.where(np.isfinite(values), values, np.float32(np.nan))


def read_map(path: PathLike) -> Array:
    """Read a single per-vertex map that has a finite value at every vertex.

    Parameters
    ----------
    path : str or Path
        A file in any of the formats that `read_maps` reads.

    Returns
    -------
    values : ndarray of float32, shape (n_vertices,)
        The map.

    Raises
    ------
    InputError
        If the file cannot be read, holds several maps, or has a NaN or infinite value.

    Examples
    --------
    >>> read_map("bids_examples/freesurfer/sub-01/surf/lh.sulc").shape
    (2562,)
    """
    values = read_maps(path)
    with as_input_error(path):
        if values.shape[1] != 1:
            raise DefectError(
                f"it has {values.shape[1]} values a vertex, not one",
                "Give a file with one map.",
            )
        _check_finite(values)
    return values[:, 0]


def read_labels(path: PathLike) -> Parcellation:
    """Read a parcellation.

    Parameters
    ----------
    path : str or Path
        A FreeSurfer ``.annot`` file, a ``.label.gii`` file, or any map that has a whole number for
        each vertex. A region that the file does not name is called by its number.

    Returns
    -------
    labels : Parcellation
        Each vertex's region, and the regions' names, colours and keys.

    Raises
    ------
    InputError
        If the file cannot be read, or does not hold exactly one whole number for each vertex.

    Examples
    --------
    >>> labels = read_labels("bids_examples/freesurfer/sub-01/label/lh.regions.annot")
    >>> labels.index.shape
    (2562,)
    """
    with as_input_error(path):
        return read_contents(path).parcellation()


# Writing


def write_sphere(
    path: PathLike,
    vertices: Array,
    faces: Array,
    hemi: str | None = None,
    *,
    like: PathLike | None = None,
) -> Path:
    """Write a spherical surface.

    Parameters
    ----------
    path : str or Path
        The file to write: GIFTI, PLY, OBJ, OFF or legacy VTK, as its ending says. Any other name
        gives a FreeSurfer surface.
    vertices : ndarray of shape (n_vertices, 3)
        The coordinates, which are not rescaled.
    faces : ndarray of shape (n_faces, 3)
        Vertex indices of each triangle.
    hemi : {"L", "R"}, optional
        The hemisphere, which a GIFTI file records for viewers.
    like : str or Path, optional
        A surface of the same scan. If both files are FreeSurfer's, the scan's geometry is copied
        from it. If both are other tools' meshes, so is 3D Slicer's mark of RAS or LPS.

    Returns
    -------
    path : Path
        The file that was written.

    Raises
    ------
    InputError
        If the name is that of a format that is not written, or the file cannot be written.

    Examples
    --------
    >>> vertices, faces = read_surface("bids_examples/freesurfer/sub-01/surf/lh.sphere")
    >>> write_sphere("sphere.surf.gii", vertices, faces, hemi="L").name
    'sphere.surf.gii'
    """
    return write_surface(path, vertices, faces, hemi, "Spherical", like)


def write_surface(
    path: PathLike,
    vertices: Array,
    faces: Array,
    hemi: str | None,
    kind: str,
    like: PathLike | None,
    record: str = "",
) -> Path:
    """Write any surface, as `write_sphere` writes a sphere, and return its path.

    `kind` is what a GIFTI file gives as its GeometricType, such as "Spherical" or "Anatomical".
    `record` describes the surface. Only GIFTI and FreeSurfer's format have room for it.
    """
    check_surface_name(path)
    file_format = _choose_format(path)
    axes = find_marked_axes(read_file(like)) if like and is_mesh(like) else None
    if is_gifti(path):
        content = file_format.format_surface(vertices, faces, hemi, kind, record=record)
    elif is_freesurfer(path):
        content = file_format.format_surface(vertices, faces, record)
    elif is_mesh(path):
        content = file_format.format_surface(vertices, faces, axes)
    else:
        content = file_format.format_surface(vertices, faces)

    if axes == "LPS" and not is_mesh(path) and kind != "Spherical":
        warn(
            f"{path}: is in LPS, as {like} is, but cannot be marked so, and viewers will take it "
            "as RAS. To keep the mark, end its name in .vtk, .ply or .obj."
        )

    if like and is_freesurfer(path) and is_freesurfer(like):
        content += freesurfer.format_footer(read_file(like))
    return _compress_and_write(path, content)


def write_maps(path: PathLike, values: Array, hemi: str | None = None, name: str = "map") -> Path:
    """Write one or more per-vertex maps, as 32-bit floats.

    Parameters
    ----------
    path : str or Path
        The file to write: GIFTI or MGH, as its ending says. Any other name gives FreeSurfer's curv
        format, which holds only one map.
    values : ndarray of shape (n_vertices,) or (n_vertices, n_maps)
        The maps. NaN is written as it is.
    hemi : {"L", "R"}, optional
        The hemisphere, which a GIFTI file records for viewers.
    name : str, default "map"
        The map's name in a GIFTI file. Several maps are called "NAME 1", "NAME 2" and so on.

    Returns
    -------
    path : Path
        The file that was written.

    Raises
    ------
    InputError
        If the format cannot hold these maps, or the file cannot be written.

    Examples
    --------
    >>> thickness = read_map("bids_examples/freesurfer/sub-01/surf/lh.thickness")
    >>> write_maps("thickness.shape.gii", thickness, hemi="L", name="thickness").name
    'thickness.shape.gii'
    """
    columns = values.reshape(len(values), -1)
    if not is_gifti(path):
        return write_contents(path, FileContents([Layer(columns)]), hemi)

    from .formats import gifti  # slow to import

    n_maps = columns.shape[1]
    if n_maps == 1:
        maps = {name: columns[:, 0]}
    else:
        maps = {f"{name} {k + 1}": columns[:, k] for k in range(n_maps)}
    return _compress_and_write(path, gifti.format_maps(maps, hemi))


def write_labels(path: PathLike, labels: Parcellation, hemi: str | None = None) -> Path:
    """Write a parcellation.

    Parameters
    ----------
    path : str or Path
        The file to write: GIFTI or MGH, as its ending says. Any other name gives a FreeSurfer
        annotation. MGH holds only each vertex's key, without the regions' names and colours.
    labels : Parcellation
        The labels.
    hemi : {"L", "R"}, optional
        The hemisphere, which a GIFTI file records for viewers.

    Returns
    -------
    path : Path
        The file that was written.

    Raises
    ------
    InputError
        If the name is that of a format that is not written, or the file cannot be written.

    Examples
    --------
    >>> labels = read_labels("bids_examples/freesurfer/sub-01/label/lh.regions.annot")
    >>> write_labels("regions.label.gii", labels, hemi="L").name
    'regions.label.gii'
    """
    return write_contents(path, FileContents.of_labels(labels), hemi)


def write_contents(
    path: PathLike, contents: FileContents, hemi: str | None, like: PathLike | None = None
) -> Path:
    """Write as much of the contents as the format holds, and return the path.

    Only GIFTI holds both a surface and per-vertex values. In another format the surface is written
    alone, with a warning. `hemi` and `like` are as in `write_sphere`.
    """
    if contents.points is not None and contents.faces is not None and not is_gifti(path):
        if contents.layers:
            warn(f"{path}: holds the surface but not its maps. To keep both, end it in .gii.")
        record = contents.meta.get(RECORD_KEY, "")
        return write_surface(path, contents.points.values, contents.faces, hemi, "", like, record)

    check_map_name(path)
    if not is_freesurfer(path):
        return _compress_and_write(path, _choose_format(path).format_contents(contents, hemi))

    columns = contents.columns
    if columns.shape[1] > 1:
        raise InputError(f"{path}: this format holds one map, not several. End it in .func.gii.")
    if contents.layers[0].intent != LABEL:
        return _compress_and_write(path, freesurfer.format_map(columns[:, 0]))
    with warnings_about(path):
        return _compress_and_write(path, freesurfer.format_labels(contents.parcellation()))


def _compress_and_write(path: PathLike, content: bytes) -> Path:
    """Write a file whole, compressed if its ending says so, and return its path."""
    if has_ending(path, ".gii.gz", ".mgz"):
        content = gzip.compress(content, mtime=0)  # with no date, so that a rerun is identical
    return write_bytes(Path(path), content)
