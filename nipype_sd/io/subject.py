"""One hemisphere's files, and reading them as one consistent whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.arrays import Array
from ..geometry.conventions import agreement, encloses, rounded, same_triangles
from ..geometry.diffusion import curvature, folding
from ..geometry.hemisphere import Hemisphere
from ..geometry.mapping.inflation import inflate
from ..geometry.mapping.spherical import make_sphere
from ..geometry.mesh import face_areas
from ..geometry.sphere import Sphere
from ..geometry.surface import Surface, brain_sized, outward
from ..geometry.topology import check_spherical, used_vertices, without_unused
from ..labels.parcellation import DARK, UNKNOWN, Parcellation
from .files import PathLike, as_input_error, is_vertex_list, read_labels, read_maps, read_surface
from .formats.freesurfer import parse_vertex_list
from .formats.text import decode
from .limits import read_file
from .names import bids_name
from .problems import check_count, collect_problems, raise_problems

PARTS = ("sphere", "sulc", "curv", "white")
"""The files that registration needs."""

_REPAIR = (
    "Only a closed surface without handles has a sphere. Repair it, as with mris_fix_topology, "
    "or match it to another surface with sdtool match."
)
_LEAST_KEPT = 0.05
_OPPOSITE = -0.15  # a correlation with the surface's own bending


@dataclass(frozen=True, kw_only=True)
class SubjectFiles:
    """One hemisphere of one scan.

    Attributes
    ----------
    participant, session
        BIDS labels, without ``sub-`` and ``ses-``.
    sphere
        None to make one from the white surface. Spectral matching needs none.
    sulc, curv
        None to compute them from the white surface.
    maps, measures
        By name, maps to register on, and maps to bring onto the atlas.
    mask, exclude
        The vertices to use, and those to leave out.
    areas
        By name, ``.label`` files whose borders are compared between subjects.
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
    areas: Mapping[str, Path] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """As it starts BIDS file names."""
        return bids_name(self.participant, self.session)

    def paths(self) -> list[Path]:
        """Every file, once."""
        single = self.sphere, self.white, self.sulc, self.curv, self.labels, self.mask, self.exclude
        named = *self.maps.values(), *self.measures.values(), *self.areas.values()
        return list(dict.fromkeys(filter(None, (*single, *named))))

    def read(self) -> Hemisphere:
        """What registration uses, checked."""
        parts = self.sphere, self.sulc, self.curv, self.white
        return read_hemisphere(*parts, maps=self.maps, mask=self.mask, exclude=self.exclude)

    def read_bare(self, *, compute: bool = True) -> Surface:
        """The same, leaving the sphere unread."""
        guides: dict[str, Any] = {"maps": self.maps, "mask": self.mask, "exclude": self.exclude}
        return read_bare(self.white, self.sulc, self.curv, closed=True, compute=compute, **guides)


def read_sphere(path: PathLike) -> Sphere:
    """A sphere of any radius, centred, round and wound outward if it was not."""
    vertices, faces = read_surface(path)
    with as_input_error(path, "Give the subject's spherical surface, such as lh.sphere."):
        used = used_vertices(faces, len(vertices))
        if np.count_nonzero(used) - len(faces) / 2 != 2:
            rounded(vertices[used])
            raise ValueError("it is not one closed surface without handles")
        if not used.all():  # any of those that lie off the sphere would spoil its fit
            kept, _, rows = without_unused(vertices, faces)
            vertices = vertices[kept[rows]]
        return Sphere.from_mesh(rounded(vertices), faces)


def read_with_new_sphere(white: PathLike) -> tuple[Array, Array, Array]:
    """A surface's vertices, their places on a sphere, and its triangles."""
    vertices, faces = read_surface(white)
    with as_input_error(white, _REPAIR):
        return vertices, *make_sphere(vertices, faces)


def _read_varying(path: PathLike, *, columns: bool = False) -> Array:
    values = read_maps(path)
    known = values[np.isfinite(values)]
    if not len(known) or known.min() == known.max():
        raise InputError(f"{path}: is the same at every vertex, so guides nothing. Make it again.")
    if values.shape[1] != 1 and not columns:
        raise InputError(f"{path}: has {values.shape[1]} values a vertex. Give a file with one.")
    return values[:, 0] if values.shape[1] == 1 else values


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
    """Read the files of one mesh. Raises InputError with a line for each that is at fault.

    Without ``sphere``, ``sulc`` or ``curv``, that is made from the white surface. Vertices outside
    ``mask``, inside ``exclude``, or NaN in any map are masked. ``sulc`` and ``curv`` may have
    either sign, which the white surface's own folds settle.
    """
    problems: list[str] = []
    mesh = None
    if sphere:
        with collect_problems(problems):
            mesh = read_sphere(sphere)
    with collect_problems(problems):
        if sphere:
            vertices = _read_white(white, sphere, mesh)
        else:
            vertices, *made = read_with_new_sphere(white)
            mesh = Sphere.from_mesh(*made)
    named = sphere or white
    with collect_problems(problems):
        depth, bending, own = _read_guides(
            named, len(mesh.vertices) if mesh else None, sulc, curv, maps or {}
        )
    raise_problems(problems)
    assert mesh is not None
    keep = _kept([depth, bending, *own.values()], mask, exclude, named, len(vertices))
    depth = inflate(vertices, mesh)[1] if depth is None else depth
    bending = curvature(vertices, mesh.faces) if bending is None else bending
    return _assemble(vertices, mesh.faces, depth, bending, own, keep).on(mesh)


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
    """As :func:`read_hemisphere`, with no sphere. With ``closed``, it must have a sphere's form.

    Without ``compute``, a map that has no file is 0.
    """
    everywhere, faces = read_surface(white, gaps=not closed)
    kept, faces, rows = without_unused(everywhere, faces)
    vertices = everywhere[kept]
    with as_input_error(
        white, "Give one connected triangle mesh, with its duplicate vertices merged."
    ):
        faces = outward(vertices, faces)
    if closed:
        with as_input_error(white, _REPAIR):
            check_spherical(vertices, faces)
    depth, bending, own = _read_guides(white, len(rows), sulc, curv, maps or {})
    given = depth, bending
    keep = _kept([*given, *own.values()], mask, exclude, white, len(rows))[kept]
    computed = np.zeros((2, len(kept)), np.float32)
    if compute and not (sulc and curv):
        computed = np.array(folding(brain_sized(vertices, faces), faces))
    depth, bending = (c if g is None else g[kept] for c, g in zip(computed, given, strict=True))
    surface = _assemble(vertices, faces, depth, bending, {k: m[kept] for k, m in own.items()}, keep)
    return surface if len(kept) == len(rows) else replace(surface, kept=kept, rows=rows)


def _read_guides(
    mesh: PathLike,
    count: int | None,
    sulc: PathLike | None,
    curv: PathLike | None,
    maps: Mapping[str, PathLike],
) -> tuple[Array | None, Array | None, dict[str, Array]]:
    problems: list[str] = []

    def read(path: PathLike | None, columns: bool = False) -> Any:
        with collect_problems(problems):
            if path:
                values = _read_varying(path, columns=columns)
                check_count(path, len(values), mesh, count or len(values))
                return values
        return None

    found = read(sulc), read(curv), {name: read(path, True) for name, path in maps.items()}
    raise_problems(problems)
    return found


def _kept(
    maps: Sequence[Array | None],
    mask: PathLike | None,
    exclude: PathLike | None,
    mesh: PathLike,
    count: int,
) -> Array:
    keep = read_kept(mask, exclude, mesh, count)
    for values in maps:
        keep &= True if values is None else np.isfinite(values.reshape(len(keep), -1)).all(axis=1)
    if keep.mean() < _LEAST_KEPT:
        raise InputError(
            f"{mask or exclude or mesh}: with any NaNs, leaves only {keep.mean():.0%} "
            "of the vertices. A mask lists what to keep; to list what to leave out, use --exclude."
        )
    return keep


def _assemble(
    vertices: Array, faces: Array, depth: Array, bending: Array, maps: dict[str, Array], keep: Array
) -> Surface:
    fits = agreement(vertices, faces, depth, bending, keep=keep)
    depth, bending = (
        _filled(-values if fit < _OPPOSITE else values)
        for values, fit in zip((depth, bending), fits, strict=True)
    )
    maps = {name: np.nan_to_num(values) for name, values in maps.items()}
    return Surface(vertices, faces, depth, bending, maps, None if keep.all() else keep)


def _filled(values: Array) -> Array:
    known = np.isfinite(values)
    return values if known.all() else np.where(known, values, np.median(values[known]))


def _read_white(path: PathLike, sphere: PathLike, mesh: Sphere | None) -> Array:
    vertices, faces = read_surface(path)
    if mesh:
        check_count(path, len(vertices), sphere, len(mesh.vertices))
        if not same_triangles(faces, mesh.faces):
            raise InputError(
                f"{path}: has other triangles than {sphere}. "
                "Take both from the same hemisphere of the same reconstruction."
            )
        if not face_areas(vertices, faces).any():
            raise InputError(f"{path}: has no area. Give the subject's white surface.")
        if not encloses(vertices, mesh.faces):
            raise InputError(
                f"{path}: is a mirror image of {sphere}. Check for a left/right mix-up, "
                "and give both in right-handed coordinates, such as RAS."
            )
    return vertices


def read_kept(mask: PathLike | None, exclude: PathLike | None, mesh: PathLike, count: int) -> Array:
    """True (V,) inside ``mask`` and outside ``exclude``, of which either may be left out."""
    keep = read_region(mask, mesh, count) if mask else np.ones(count, bool)
    return keep & ~read_region(exclude, mesh, count) if exclude else keep


def read_region(path: PathLike, mesh: PathLike, count: int) -> Array:
    """True (V,) at the vertices that a ``.label`` file lists, or where a map is not 0 or NaN."""
    if not is_vertex_list(path):
        return np.nan_to_num(read_measure(path, mesh, count)) != 0
    with as_input_error(path, f"Give a label that was drawn on {mesh}."):
        listed = parse_vertex_list(decode(read_file(path)))
        if len(listed) and not 0 <= listed.min() <= listed.max() < count:
            raise ValueError(f"it lists vertices outside the mesh's {count}")
    return np.bincount(listed, minlength=count) > 0


def read_region_as_labels(path: PathLike, mesh: PathLike, count: int) -> Parcellation:
    """A ``.label`` file as one region, which has the file's name."""
    name = Path(path).stem.removeprefix("lh.").removeprefix("rh.")
    regions = [(0, UNKNOWN, DARK), (1, name, (220, 60, 20))]
    return Parcellation.from_keys(1 * read_region(path, mesh, count), regions)


def read_measure(path: PathLike, mesh: PathLike, count: int) -> Array:
    """One value a vertex, where NaN means missing."""
    values = read_maps(path)
    check_count(path, len(values), mesh, count)
    if values.shape[1] != 1:
        raise InputError(f"{path}: has {values.shape[1]} maps. Give one, or use sdtool resample.")
    if np.isnan(values).all():
        raise InputError(f"{path}: is NaN at every vertex. Make it again.")
    return values[:, 0]


def read_labels_for(path: PathLike, mesh: PathLike, vertex_count: int) -> Parcellation:
    """Labels that must fit a mesh."""
    labels = read_labels(path)
    check_count(path, len(labels.index), mesh, vertex_count)
    return labels
