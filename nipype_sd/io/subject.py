"""Name the files of one hemisphere of one subject, and read them as a consistent whole.

Every reader here checks its file against the mesh that it goes with, and raises an `InputError`
that names the file at fault.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from ..errors import DefectError, InputError
from ..geometry.arrays import Array
from ..geometry.conventions import centre_and_round_sphere, have_same_triangles, is_wound_outward
from ..geometry.diffusion import compute_sulc_and_curv, curvature
from ..geometry.hemisphere import Hemisphere
from ..geometry.mapping.inflation import inflate
from ..geometry.mapping.spherical import make_sphere
from ..geometry.mesh import face_areas
from ..geometry.sphere import Sphere, directions_from_centre
from ..geometry.surface import Surface, scale_to_brain_size, wind_outward
from ..geometry.topology import used_vertices, without_unused
from .descriptions.measures import MeasureDescription
from .endings import PathLike
from .files import read_surface
from .guides import GuideMaps, assemble_surface, read_guide_maps
from .names import bids_name
from .problems import as_input_error, check_count, collect_problems, raise_problems
from .vertex_data import read_region

PARTS = ("sphere", "sulc", "curv", "white")
"""The files that registration needs, in the order in which `read_hemisphere` takes them."""

_MIN_UNMASKED_FRACTION = 0.05  # of the vertices
_GIVE_SPHERE = "Give the subject's spherical surface, such as lh.sphere."


@dataclass(frozen=True, kw_only=True)
class SubjectFiles:
    """The files of one hemisphere of one scan.

    All of them must be on the same mesh. Nothing is read until `read` or `read_bare` is called.

    Attributes
    ----------
    participant : str
        The subject's BIDS label, without ``sub-``.
    hemi : {"L", "R"}
        The hemisphere.
    white : Path
        The white surface, in mm.
    sphere : Path, optional
        The unregistered sphere. By default one is made from the white surface. Spectral matching
        needs none.
    sulc, curv : Path, optional
        Sulcal depth and curvature. By default they are computed from the white surface.
    labels : Path, optional
        The subject's own parcellation.
    session : str, optional
        The session's BIDS label, without ``ses-``.
    maps : mapping of str to Path, optional
        Further maps to register on, by name.
    mask : Path, optional
        The vertices that guide the registration, as a ``.label`` file or a map that is 0 elsewhere.
        By default all do.
    exclude : Path, optional
        The vertices that do not, in the same form.
    measures : mapping of str to Path, optional
        Maps to bring onto the atlas, such as thickness, by name.
    descriptions : mapping of str to MeasureDescription, optional
        What each of `measures` is, such as whether it is averaged or shared out.
    cortex : Path, optional
        The vertices that are cortex, in the form of `mask`. It limits only the measures.
    areas : mapping of str to Path, optional
        ``.label`` files whose borders are compared between subjects, by name.

    See Also
    --------
    find_subjects : Find these files for every subject in a folder.

    Examples
    --------
    >>> surf = Path("bids_examples/freesurfer/sub-01/surf")
    >>> subject = SubjectFiles(
    ...     participant="01",
    ...     hemi="L",
    ...     white=surf / "lh.white",
    ...     sphere=surf / "lh.sphere",
    ...     measures={"thickness": surf / "lh.thickness"},
    ... )
    >>> subject.name
    'sub-01'
    >>> [path.name for path in subject.paths()]
    ['lh.sphere', 'lh.white', 'lh.thickness']
    """

    participant: str
    hemi: str
    white: Path
    sphere: Path | None = None
    sulc: Path | None = None
    curv: Path | None = None
    labels: Path | None = None
    session: str | None = None
    maps: Mapping[str, Path] = field(default_factory=dict)
    mask: Path | None = None
    exclude: Path | None = None
    measures: Mapping[str, Path] = field(default_factory=dict)
    descriptions: Mapping[str, MeasureDescription] = field(default_factory=dict)
    cortex: Path | None = None
    areas: Mapping[str, Path] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The start of the scan's BIDS file names, such as ``sub-01`` or ``sub-01_ses-a``."""
        return bids_name(self.participant, self.session)

    def paths(self) -> list[Path]:
        """List every file of the hemisphere.

        Returns
        -------
        paths : list of Path
            Each file once, even if it serves several purposes.
        """
        paths = [self.sphere, self.white, self.sulc, self.curv]
        paths += [self.labels, self.mask, self.exclude, self.cortex]
        paths += self.maps.values()
        paths += self.measures.values()
        paths += self.areas.values()
        return [path for path in dict.fromkeys(paths) if path]

    def read(self) -> Hemisphere:
        """Read and check the files that registration uses, with `read_hemisphere`.

        Returns
        -------
        hemisphere : Hemisphere
            The sphere, the white surface, the maps to register on and the mask.

        Raises
        ------
        InputError
            With a line for each file that is at fault.
        """
        return read_hemisphere(
            self.sphere,
            self.sulc,
            self.curv,
            self.white,
            maps=self.maps,
            mask=self.mask,
            exclude=self.exclude,
        )

    def read_bare(self, *, compute: bool = True) -> Surface:
        """Read and check the files that registration uses, but neither read nor make a sphere.

        Parameters
        ----------
        compute : bool, default True
            Whether to compute a `sulc` or `curv` that has no file. Otherwise it is 0 everywhere.

        Returns
        -------
        surface : Surface
            The white surface, the maps to register on and the mask.

        Raises
        ------
        InputError
            If a file is at fault, or the white surface has holes or handles.
        """
        return read_bare(
            self.white,
            self.sulc,
            self.curv,
            maps=self.maps,
            mask=self.mask,
            exclude=self.exclude,
            closed=True,
            compute=compute,
        )


def read_hemisphere(
    sphere: PathLike | None,
    sulc: PathLike | None,
    curv: PathLike | None,
    white: PathLike,
    *,
    maps: Mapping[str, PathLike] | None = None,
    mask: PathLike | None = None,
    exclude: PathLike | None = None,
) -> Hemisphere:
    """Read the files of one hemisphere, and check that they belong together.

    Parameters
    ----------
    sphere : str, Path or None
        The sphere, of any radius and centre. If None, one is made from the white surface.
    sulc, curv : str, Path or None
        Sulcal depth and curvature, in any unit. They may have either sign, which the white
        surface's own cortical folding settles. If None, the map is computed from that surface.
    white : str or Path
        The white surface, in mm.
    maps : mapping of str to str or Path, optional
        Further maps to register on, by name. A file may hold several values for each vertex.
    mask : str or Path, optional
        The vertices that guide the registration, as a ``.label`` file or a map that is 0 elsewhere.
        By default all do.
    exclude : str or Path, optional
        The vertices that do not, in the same form.

    Returns
    -------
    hemisphere : Hemisphere
        Its `sulc` and `curv` are positive in sulci, as FreeSurfer's are. Its mask leaves out the
        vertices that are outside `mask`, inside `exclude`, or NaN in any map.

    Raises
    ------
    InputError
        With a line for each file that is at fault.

    Examples
    --------
    >>> surf = Path("bids_examples/freesurfer/sub-01/surf")
    >>> hemisphere = read_hemisphere(
    ...     surf / "lh.sphere", surf / "lh.sulc", surf / "lh.curv", surf / "lh.white"
    ... )
    >>> hemisphere.white.shape
    (2562, 3)
    """
    problems: list[str] = []
    sphere_mesh = None
    if sphere:
        with collect_problems(problems):
            sphere_mesh = read_sphere(sphere)
        with collect_problems(problems):
            white_vertices = _read_white(white, sphere, sphere_mesh)
    else:
        with collect_problems(problems):
            white_vertices, sphere_vertices, faces = read_with_new_sphere(white)
            sphere_mesh = Sphere.from_mesh(sphere_vertices, faces)

    mesh_path = sphere or white
    n_vertices = None if sphere_mesh is None else len(sphere_mesh.vertices)
    with collect_problems(problems):
        guides = read_guide_maps(sulc, curv, maps or {}, mesh_path, n_vertices)
    raise_problems(problems)
    assert sphere_mesh is not None

    vertex_mask = _read_mask(mask, exclude, guides, mesh_path, len(white_vertices))

    sulcal_depth = guides.sulc
    if sulcal_depth is None:
        _, sulcal_depth = inflate(white_vertices, sphere_mesh)
    mean_curvature = guides.curv
    if mean_curvature is None:
        mean_curvature = curvature(white_vertices, sphere_mesh.faces)

    surface = assemble_surface(
        white_vertices, sphere_mesh.faces, sulcal_depth, mean_curvature, guides.maps, vertex_mask
    )
    return surface.on(sphere_mesh)


def read_bare(
    white: PathLike,
    sulc: PathLike | None = None,
    curv: PathLike | None = None,
    *,
    maps: Mapping[str, PathLike] | None = None,
    mask: PathLike | None = None,
    exclude: PathLike | None = None,
    closed: bool = False,
    compute: bool = True,
) -> Surface:
    """Read a white surface with its maps and mask, as `read_hemisphere` does, but with no sphere.

    With `closed`, the surface must have neither holes nor handles. A `sulc` or `curv` that has no
    file is computed, or without `compute` is 0 everywhere. Vertices that no triangle uses are left
    out, and the result records how to number its vertices as the file does.
    """
    file_vertices, file_faces = read_surface(white, gaps=not closed)
    n_file_vertices = len(file_vertices)
    used_indices, faces, index_among_used = without_unused(file_vertices, file_faces)
    vertices = file_vertices[used_indices]

    with as_input_error(white):
        faces = wind_outward(vertices, faces, used_indices, closed=closed)

    guides = read_guide_maps(sulc, curv, maps or {}, white, n_file_vertices)
    vertex_mask = _read_mask(mask, exclude, guides, white, n_file_vertices)[used_indices]
    further_maps = {name: values[used_indices] for name, values in guides.maps.items()}

    if compute and (guides.sulc is None or guides.curv is None):
        sulcal_depth, mean_curvature = compute_sulc_and_curv(
            scale_to_brain_size(vertices, faces), faces
        )
    else:
        sulcal_depth = np.zeros(len(vertices), np.float32)
        mean_curvature = np.zeros(len(vertices), np.float32)
    if guides.sulc is not None:
        sulcal_depth = guides.sulc[used_indices]
    if guides.curv is not None:
        mean_curvature = guides.curv[used_indices]

    surface = assemble_surface(
        vertices, faces, sulcal_depth, mean_curvature, further_maps, vertex_mask
    )
    if len(vertices) == n_file_vertices:
        return surface
    return replace(surface, kept=used_indices, rows=index_among_used)


def read_sphere(path: PathLike) -> Sphere:
    """Read a sphere of any radius, and make it centred, round and wound outward if it is not."""
    vertices, faces = read_surface(path)
    with as_input_error(path, _GIVE_SPHERE):
        is_used = used_vertices(faces, len(vertices))

        # This is V - E + F, since a closed mesh has three edges for every two triangles.
        euler_characteristic = np.count_nonzero(is_used) - len(faces) / 2
        if euler_characteristic != 2:
            centre_and_round_sphere(
                vertices[is_used]
            )  # If it is not even round, this raises to say so.
            _refuse_defects_of_sphere(vertices, faces)

        if not is_used.all():
            # An unused vertex that lies off the sphere would spoil the fit of its centre and
            # radius, so each is moved onto the nearest vertex that is used.
            used_indices, _, index_among_used = without_unused(vertices, faces)
            vertices = vertices[used_indices[index_among_used]]
        round_vertices = centre_and_round_sphere(vertices)
        try:
            return Sphere.from_mesh(round_vertices, faces)
        except ValueError:
            _refuse_defects_of_sphere(vertices, faces)


def read_sphere_vertices(path: PathLike, like: Sphere) -> Array:
    """Return ``read_sphere(path).vertices``, but do not index the triangles of `like` again."""
    vertices, faces = read_surface(path)
    uses_every_vertex = len(vertices) - len(faces) / 2 == 2  # by Euler's formula
    if not (uses_every_vertex and np.array_equal(faces, like.faces)):
        return read_sphere(path).vertices
    with as_input_error(path, _GIVE_SPHERE):
        return directions_from_centre(centre_and_round_sphere(vertices))


def _refuse_defects_of_sphere(vertices: Array, faces: Array) -> NoReturn:
    """Raise an error that says where a round mesh is not one closed surface without handles."""
    from ..geometry.defects import check_mesh  # It imports SciPy, which is slow.

    cause = "it is not one closed surface without handles"
    try:
        check_mesh(vertices, faces, closed=True, min_vertices=0)
    except DefectError as error:
        # A sphere that was repaired alone would no longer fit its white surface and maps.
        raise DefectError(
            f"{cause}: {error.cause}",
            "Give the whole sphere, as its tool wrote it. If the white surface has the same "
            "defects, repair that, and then make a new sphere with sdtool sphere.",
        ) from error
    raise ValueError(cause)


class WhiteWithSphere(NamedTuple):
    """A white surface and a sphere that was made from it.

    Both sets of vertices have shape (n_vertices, 3). They share the triangles, of shape
    (n_faces, 3), which are wound outward.
    """

    white_vertices: Array
    sphere_vertices: Array
    faces: Array


def read_with_new_sphere(white: PathLike) -> WhiteWithSphere:
    """Read a white surface, and map it onto a sphere."""
    white_vertices, faces = read_surface(white)
    with as_input_error(white):
        sphere_vertices, outward_faces = make_sphere(white_vertices, faces)
    return WhiteWithSphere(white_vertices, sphere_vertices, outward_faces)


def _read_white(path: PathLike, sphere_path: PathLike, sphere: Sphere | None) -> Array:
    """Read a white surface's vertices, and check them against the sphere if that could be read."""
    vertices, faces = read_surface(path)
    if sphere is None:
        return vertices

    check_count(path, len(vertices), sphere_path, len(sphere.vertices))
    if not have_same_triangles(faces, sphere.faces):
        raise InputError(
            f"{path}: has other triangles than {sphere_path}. "
            "Take both from the same hemisphere of the same reconstruction."
        )
    if not face_areas(vertices, faces).any():
        raise InputError(f"{path}: has no area. Give the subject's white surface.")
    if not is_wound_outward(vertices, sphere.faces):
        raise InputError(
            f"{path}: is a mirror image of {sphere_path}. Check for a left/right mix-up, "
            "and give both in right-handed coordinates, such as RAS."
        )
    return vertices


def _read_mask(
    mask_path: PathLike | None,
    exclude_path: PathLike | None,
    guides: GuideMaps,
    mesh_path: PathLike,
    n_vertices: int,
) -> Array:
    """Return True at the vertices that are in the mask, not excluded, and NaN in no map."""
    vertex_mask = guides.find_known_vertices(n_vertices)
    if mask_path:
        vertex_mask &= read_region(mask_path, mesh_path, n_vertices)
    if exclude_path:
        vertex_mask &= ~read_region(exclude_path, mesh_path, n_vertices)

    unmasked_fraction = vertex_mask.mean()
    if unmasked_fraction < _MIN_UNMASKED_FRACTION:
        if mask_path:
            remedy = "A mask lists what to keep; to list what to leave out, use --exclude."
        elif exclude_path:
            remedy = "--exclude lists what to leave out; to list what to keep, use --mask."
        else:
            remedy = "Give maps that are NaN at fewer vertices."
        raise InputError(
            f"{mask_path or exclude_path or mesh_path}: with any NaNs, leaves only "
            f"{unmasked_fraction:.0%} of the vertices. {remedy}"
        )
    return vertex_mask
