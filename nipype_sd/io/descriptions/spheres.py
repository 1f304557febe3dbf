"""Describe a sphere: its side, its mesh, and the space that it lies in.

A sphere's *space* is what it is registered to. That is a template, or else one subject's
unregistered sphere, and every such sphere is a space of its own. It is known by its *signature*,
which is the directions of a few of its vertices, and so survives a change of format or radius.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ...geometry.arrays import Array
from ..endings import PathLike, is_mesh
from ..files import write_surface
from ..formats.slicer import find_marked_axes
from ..formats.template import is_template
from ..fsaverage import fsaverage5
from ..limits import read_file
from ..spaces import FSAVERAGE, FSLR, Space
from ..stored.atlas import atlas_identity
from ..stored.derivatives import SYMMETRIC_FIELD
from . import Source
from .meshes import DENSITY_IN_NAME, MeshDescription, settle_mesh
from .records import (
    format_record,
    get_text,
    list_sidecars,
    read_header_record,
    read_sidecar,
    write_sidecar_record,
)
from .templates import (
    DHCP_ASYM,
    DISTINCT_TEMPLATES,
    FSAVERAGE_SYM,
    NATIVE,
    TARGET_FIELD,
    AtlasTrace,
    normalise_template,
    parse_template_entities,
    template_among_words,
    template_of_folder,
    template_of_reference,
    trace_atlas,
)

Signature: TypeAlias = tuple[int, ...]
"""A sphere's number of vertices, and then the unit vectors of two of them, in hundredths."""

_SIGNATURE_TOLERANCE = 1  # for rounding

_SPACE_FIELD = "Space"
_TARGET_SPHERE_FIELD = "TargetSphere"
_TARGET_SUBJECT_FIELD = "TargetSubject"
# Other tools copy a sphere's header when they move its vertices. This field shows that up.
_OWN_SIGNATURE_FIELD = "Signature"

# The first of these that is found in a name gives its space.
_SPACE_OF_NAME = {
    # The HCP's templates
    r"fs_LR-deformed_to-fsaverage\.": FSAVERAGE,
    r"fsaverage[3-7]?_std_sphere\.|\.sphere\.\d+k_fs_[LR]\.": FSAVERAGE,
    r"\.spherical_std\.\d+k_fs_(LR|L|R)\.|\.def_sphere\.\d+k_fs_[LR]\.": FSLR,
    r"\.sphere\.\d+k_fs_LR\.": FSLR,
    # The HCP's subjects
    r"\.sphere\.(MSM\w+|reg\.reg_LR|rot)\.native\.": FSLR,
    r"\.sphere\.reg\.native\.": FSAVERAGE,
    r"\.sphere\.native\.": NATIVE,
    # The dHCP's first template
    r"^week\d+\.iter\d+\.sphere\.": DHCP_ASYM,
    # FreeSurfer, and with the ending .gii also sMRIPrep's work files and CAT12
    r"[lr]h\.fsaverage_sym\.sphere\.reg(\.|$)": FSAVERAGE_SYM,
    r"[lr]h\.(fsaverage[3-7]?\.)?sphere\.reg(_converted)?(\.surf)?(\.gii(\.gz)?)?$": FSAVERAGE,
    r"(^|[._])[lr]h\.q?sphere(\.nofix|_converted)?(\.surf)?(\.gii(\.gz)?)?$": NATIVE,
    r"^[lr]h\.sphere\.freesurfer\.gii$": FSAVERAGE,
    # A subject, a side and nothing else, as in sub01_lh_sphere
    r"^(sub-[A-Za-z0-9]+|(sub|subj|subject)?_?\d+)[._-]([lr]h|[LR])[._-]sphere"
    r"(\.surf)?(\.(gii|gii\.gz|vtk|ply|obj|off))?$": NATIVE,
}
# CAT12 puts the image's name where others put the name of a method. Its central surface tells.
_CAT12_SPHERE = re.compile(r"(?P<side>[lr]h)\.sphere\.(reg\.)?(?P<image>.+)\.gii")
# FreeSurfer's surfreg names a sphere after the subject that it is registered to.
_SURFREG_SPHERE = re.compile(r"[lr]h\.(?P<target>[\w-]+)\.sphere\.reg")

_N_FSAVERAGE_VERTICES = (642, 2_562, 10_242, 40_962, 163_842)
_FSAVERAGE_TOLERANCE = 0.002  # on the unit sphere

# The signatures of the left and the right fs_LR 32k mesh, in its own space and in fsaverage's.
_FSLR_SIGNATURES = ((32_492, -37, 60, -71, 4, 39, -92), (32_492, 37, 60, -71, -4, 39, -92))
_FSLR_ON_FSAVERAGE_SIGNATURES = (
    (32_492, -40, 78, -49, -33, 43, -84),
    (32_492, 42, 73, -54, 20, 46, -87),
)


@dataclass(frozen=True)
class SphereDescription:
    """A sphere, or an atlas to register to.

    Attributes
    ----------
    name : path-like
        What to call it in a message: its file, or the name of a standard mesh.
    hemi : {"L", "R"} or None
        Its side, if that is known.
    space : str or None
        The template that it is registered to, or None if nothing says. It is `NATIVE` for an
        unregistered sphere, and for one that is registered to such a sphere.
    source : Source
        Where the space is said.
    atlas : AtlasTrace
        Which atlas is meant, if the template is one that we built.
    native_sphere : Signature or None
        If the space is `NATIVE`, the unregistered sphere that defines it.
    native_subject : str or None
        The BIDS label of that sphere's subject, if known. Subjects on one mesh may share a sphere.
    is_unregistered : bool
        Whether it is that unregistered sphere itself.
    is_symmetric : bool
        Whether its space is the mirror image of the other hemisphere's.
    mesh : MeshDescription
        The mesh that it is on, which need not be its space's.
    n_vertices : int or None
        Its number of vertices, if it was read from a file.
    """

    name: PathLike
    hemi: str | None = None
    space: str | None = None
    source: Source = Source.DEFAULT
    atlas: AtlasTrace = field(default_factory=AtlasTrace)
    native_sphere: Signature | None = None
    native_subject: str | None = None
    is_unregistered: bool = False
    is_symmetric: bool = False
    mesh: MeshDescription = field(default_factory=MeshDescription)
    n_vertices: int | None = None

    def record(self, vertices: Array) -> dict[str, Any]:
        """Return the fields from which `describe_sphere` knows `vertices` to be in this space."""
        record: dict[str, Any] = {}
        if self.space:
            record[_SPACE_FIELD] = self.space
        atlas_fingerprint = self.atlas.find_fingerprint()
        if atlas_fingerprint:
            record[TARGET_FIELD] = atlas_fingerprint
        if self.native_sphere:
            record[_TARGET_SPHERE_FIELD] = self.native_sphere
        if self.native_subject:
            record[_TARGET_SUBJECT_FIELD] = self.native_subject
        if self.is_symmetric:
            record[SYMMETRIC_FIELD] = True
        record[_OWN_SIGNATURE_FIELD] = take_signature(vertices)
        return record


def take_signature(vertices: Array) -> Signature:
    """Return the signature of a sphere of any centre and radius, of shape (n_vertices, 3)."""
    n_vertices = len(vertices)
    chosen_vertices = vertices[[n_vertices // 3, 2 * n_vertices // 3]]
    offsets = chosen_vertices - vertices.mean(axis=0, dtype=float)
    lengths = np.linalg.norm(offsets, axis=1, keepdims=True)
    hundredths = np.rint(100 * offsets / np.maximum(lengths, 1e-12))
    return (n_vertices, *hundredths.astype(int).ravel().tolist())


def is_same_signature(first: Signature | None, second: Signature | None) -> bool:
    """Return whether two signatures are both known, and are those of one sphere."""
    if first is None or second is None or len(first) != len(second):
        return False
    return bool(np.abs(np.subtract(first, second)).max() <= _SIGNATURE_TOLERANCE)


def describe_standard_mesh(name: PathLike, mesh: Space, hemi: str | None) -> SphereDescription:
    """Describe the sphere of a standard mesh that the user asked for by `name`."""
    return SphereDescription(
        name,
        hemi,
        mesh.name,
        Source.OPTION,
        is_symmetric=mesh.name == FSLR,
        mesh=MeshDescription(mesh.name, Source.OPTION),
    )


def describe_atlas(atlas: str, hemi: str | None, *, symmetric: bool = False) -> SphereDescription:
    """Describe the space of ``"fsaverage"``, of an atlas's file or of a ``.tif`` template."""
    space = normalise_template(atlas_identity(atlas).name)
    if atlas == FSAVERAGE:
        return SphereDescription(atlas, hemi, space, Source.OPTION)
    if is_template(atlas):
        return SphereDescription(atlas, hemi, space, Source.NAME)

    trace = AtlasTrace() if space in DISTINCT_TEMPLATES else AtlasTrace(file=Path(atlas))
    return SphereDescription(atlas, hemi, space, Source.HEADER, trace, is_symmetric=symmetric)


def describe_made_sphere(white: PathLike, vertices: Array, hemi: str | None) -> SphereDescription:
    """Describe the unregistered sphere, of these `vertices`, that we made of a white surface."""
    return SphereDescription(
        f"the sphere of {white}",
        hemi,
        NATIVE,
        native_sphere=take_signature(vertices),
        is_unregistered=True,
    )


def describe_sphere(path: PathLike, vertices: Array, hemi: str | None) -> SphereDescription:
    """Describe a sphere's file, whose `vertices` of shape (n_vertices, 3) have been read."""
    file = Path(path)
    signature = take_signature(vertices)
    sidecar = read_sidecar(file)
    header = read_header_record(file)
    if not is_same_signature(_get_signature(header, _OWN_SIGNATURE_FIELD), signature):
        header = {}

    space, source = _settle_space(file, sidecar, header)
    fields = header if source == Source.HEADER else sidecar
    mesh = settle_mesh(file, sidecar, header)

    # A copy of a template's own sphere is registered, whatever it is called.
    if source in (Source.NAME, Source.DEFAULT) and mesh.template != NATIVE:
        space_of_vertices = _recognise_vertices(vertices, hemi, named_space=space)
        if space_of_vertices:
            space = space_of_vertices
            source = Source.HEADER

    native_sphere = _get_signature(fields, _TARGET_SPHERE_FIELD)
    native_subject = get_text(fields, _TARGET_SUBJECT_FIELD)
    is_unregistered = space == NATIVE and native_sphere is None
    if is_unregistered:
        native_sphere = signature
        native_subject = mesh.subject
    return SphereDescription(
        path,
        hemi,
        space,
        source,
        trace_atlas(file, space, fields),
        native_sphere,
        native_subject,
        is_unregistered=is_unregistered,
        is_symmetric=space == FSLR or bool(fields.get(SYMMETRIC_FIELD)),
        mesh=mesh,
        n_vertices=len(vertices),
    )


def write_registered_sphere(
    path: PathLike,
    vertices: Array,
    faces: Array,
    hemi: str | None,
    target: SphereDescription,
    like: PathLike | None = None,
) -> Path:
    """Write a sphere as `write_sphere` does, with a record that it is in the target's space."""
    record = target.record(vertices)
    written = write_surface(path, vertices, faces, hemi, "Spherical", like, format_record(record))
    says_something = record.keys() != {_OWN_SIGNATURE_FIELD}
    if is_mesh(path) and says_something:  # These formats have no room for a record.
        write_sidecar_record(written, record)
    return written


def write_unregistered_sphere(
    path: PathLike, vertices: Array, faces: Array, hemi: str | None, like: PathLike
) -> Path:
    """Write a sphere as `write_sphere` does, with a record that it is registered to nothing."""
    own_space = SphereDescription(path, hemi, NATIVE)
    return write_registered_sphere(path, vertices, faces, hemi, own_space, like)


def find_axes(sphere: SphereDescription) -> str | None:
    """Return "RAS" or "LPS", if it is known which of them a sphere's coordinates are in."""
    has_our_sidecar = _OWN_SIGNATURE_FIELD in read_sidecar(sphere.name)
    if has_our_sidecar or sphere.source == Source.HEADER:
        # It lies as its target does, whatever mark it took over from the subject's surface.
        return "RAS" if sphere.space in DISTINCT_TEMPLATES else None
    if is_mesh(sphere.name):
        return find_marked_axes(read_file(sphere.name))
    return "RAS"


def _settle_space(
    path: Path, sidecar: Mapping[str, Any], header: Mapping[str, Any]
) -> tuple[str | None, Source]:
    """Return a sphere's space and where it is said: in its sidecar, its header, or its name."""
    if get_text(sidecar, _SPACE_FIELD):
        return normalise_template(get_text(sidecar, _SPACE_FIELD)), Source.SIDECAR

    # The reference of a template's sphere in another space is its own mesh.
    entities = parse_template_entities(path.name)
    referenced_template = template_of_reference(sidecar)
    if referenced_template and not ("tpl" in entities and "space" in entities):
        return referenced_template, Source.SIDECAR

    if get_text(header, _SPACE_FIELD):
        return normalise_template(get_text(header, _SPACE_FIELD)), Source.HEADER

    # Our Interfaces call their result desc-reg, whatever it is registered to.
    if TARGET_FIELD in sidecar and "space" not in entities:
        return None, Source.SIDECAR

    space = _space_in_name(path)
    return space, Source.NAME if space else Source.DEFAULT


def _space_in_name(path: Path) -> str | None:
    """Return the space that a sphere's name, or its place among FreeSurfer's subjects, gives."""
    name = path.name
    entities = parse_template_entities(name)
    for key in ("to", "space", "tpl"):
        space = normalise_template(entities.get(key))
        is_registered_elsewhere = space == NATIVE and "desc" in entities
        if space and not is_registered_elsewhere:
            return space

    # This is how sMRIPrep, the dHCP and we name a subject's spheres.
    if "sub" in entities and entities["suffix"].partition(".")[0] == "sphere":
        space_of_desc = {None: NATIVE, "made": NATIVE, "reg": FSAVERAGE, "msmsulc": FSLR}
        return space_of_desc.get(entities.get("desc"))

    # An average subject's lh.sphere and lh.sphere.reg both define its space.
    if name[2:] in (".sphere", ".sphere.reg") and template_of_folder(path):
        return template_of_folder(path)

    for pattern, space in _SPACE_OF_NAME.items():
        if re.search(pattern, name):
            return space

    match = _SURFREG_SPHERE.fullmatch(name)
    if match:
        return normalise_template(match["target"])

    central_surface = _name_central_surface(path)
    if central_surface and central_surface.exists():
        return FSAVERAGE if name[2:].startswith(".sphere.reg.") else NATIVE

    # A sphere.reg with a density may have been put on fs_LR's mesh, and still lie in fsaverage.
    is_only_mesh = "reg" in name and DENSITY_IN_NAME.search(name)
    if template_among_words(name) == FSLR and not is_only_mesh:
        return FSLR
    return None


def _name_central_surface(path: Path) -> Path | None:
    """Return the central surface that a sphere would have beside it, if CAT12 had made it."""
    match = _CAT12_SPHERE.fullmatch(path.name)
    if match is None:
        return None
    return path.with_name(f"{match['side']}.central.{match['image']}.gii")


def list_describing_files(path: PathLike) -> list[Path]:
    """Return the other files that the description of a sphere or a map may depend on."""
    file = Path(path)
    describing_files = list_sidecars(file)

    central_surface = _name_central_surface(file)
    if central_surface:
        describing_files.append(central_surface)

    entities = parse_template_entities(file.name)
    templates = [
        entities.get("space"),
        entities.get("tpl"),
        template_of_reference(read_sidecar(file)),
    ]
    for template in templates:
        atlas_file = trace_atlas(file, template, {}).file
        if atlas_file:
            describing_files.append(atlas_file)
    return describing_files


def _get_signature(fields: Mapping[str, Any], key: str) -> Signature | None:
    """Return a field of a sidecar or record if it is a signature."""
    value = fields.get(key)
    if isinstance(value, list) and value and all(isinstance(item, int) for item in value):
        return tuple(value)
    return None


def _recognise_vertices(vertices: Array, hemi: str | None, named_space: str | None) -> str | None:
    """Return the space of a standard sphere's vertices, if they say more than the name does."""
    signature = take_signature(vertices)
    is_deformed = any(is_same_signature(signature, s) for s in _FSLR_ON_FSAVERAGE_SIGNATURES)
    if is_deformed and named_space in (None, NATIVE, FSLR):
        return FSAVERAGE

    # Other templates have borrowed these two regular meshes, so a template's name outranks them.
    if named_space in (None, NATIVE):
        if any(is_same_signature(signature, known) for known in _FSLR_SIGNATURES):
            return FSLR
        if _is_fsaverage(vertices, hemi):
            return FSAVERAGE
    return None


def _is_fsaverage(vertices: Array, hemi: str | None) -> bool:
    """Return whether a sphere's vertices are those of one of fsaverage's meshes, in their order."""
    if len(vertices) not in _N_FSAVERAGE_VERTICES:
        return False

    # Every mesh of fsaverage starts with a vertex at the pole. Reading fsaverage takes time.
    directions = vertices / np.linalg.norm(vertices[0])
    if not np.allclose(directions[0], [0, 0, 1], atol=_FSAVERAGE_TOLERANCE):
        return False

    reference = fsaverage5(hemi or "L").sphere.vertices
    n_shared = min(len(directions), len(reference))
    return np.allclose(directions[:n_shared], reference[:n_shared], atol=_FSAVERAGE_TOLERANCE)
