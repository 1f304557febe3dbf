"""Describe the mesh that a file's values or coordinates are on.

Two meshes may have as many vertices in another order, as a study's atlas and fsaverage6 do. So a
mesh is known by whose it is: a template's, or one subject's own.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..endings import PathLike
from ..names import bids_label
from ..spaces import FSAVERAGE, FSLR
from . import Source
from .records import get_text, read_header_record, read_sidecar
from .templates import (
    FSAVERAGE_SYM,
    NATIVE,
    AtlasTrace,
    normalise_template,
    parse_template_entities,
    template_among_words,
    template_of_folder,
    template_of_reference,
    trace_atlas,
)

_MESH_FIELD = "Mesh"
_SUBJECT_FIELD = "MeshSubject"
_MESH_TARGET_FIELD = "MeshTarget"

# Each of these is a whole part of a name, between dots.
_MESH_OF_NAME_PART = {
    r"\d+k_fs_LR": FSLR,  # 100307.L.thickness.32k_fs_LR.shape.gii
    r"\d+k_fs(avg)?_[LR]": FSAVERAGE,  # 100307.L.sphere.164k_fs_L.surf.gii
    r"fsaverage[3-7]?": FSAVERAGE,  # lh.thickness.fwhm10.fsaverage.mgh
    r"fsaverage_sym": FSAVERAGE_SYM,
    r"native": NATIVE,
}
# FreeSurfer names a subject's sphere after its target, as in lh.fsaverage_sym.sphere.reg.
_FREESURFER_SPHERE = re.compile(r"[lr]h\.([\w-]+\.)?sphere(\.|$)")

# We name these after the space that the subject is registered to, but they are on its own mesh.
_ON_OWN_MESH = re.compile(r"_(sphere(\.|$)|strain[JR]\.|desc-spectral_white\.)")

DENSITY_IN_NAME = re.compile(r"\d+k(?![a-z])")
"""The rough number of vertices, such as ``32k``, by which a name tells a template's mesh."""

_BIDS_SUBJECT = re.compile(r"sub-(?P<label>[^_.]+)")


@dataclass(frozen=True)
class MeshDescription:
    """The mesh that a file is on.

    Attributes
    ----------
    template : str or None
        The template whose mesh it is, `NATIVE` for a subject's own, or None if nothing says.
    source : Source
        Where that is said.
    subject : str or None
        The BIDS label of the subject that the file is of, if its name or its folder gives one.
    atlas : AtlasTrace
        Which atlas is meant, if the template is one that we built.
    """

    template: str | None = None
    source: Source = Source.DEFAULT
    subject: str | None = None
    atlas: AtlasTrace = field(default_factory=AtlasTrace)

    def __str__(self) -> str:
        """Return a phrase for a message, such as "the mesh of fsaverage"."""
        if self.template not in (None, NATIVE):
            return f"the mesh of {self.template}"
        if self.subject:
            return f"the own mesh of sub-{self.subject}"
        return "a subject's own mesh"

    def record(self) -> dict[str, Any]:
        """Return the fields from which `describe_mesh` knows a file that is on this mesh.

        An unknown mesh is recorded too, so that a name left from another mesh does not count.
        """
        record = {_MESH_FIELD: self.template}
        if self.subject:
            record[_SUBJECT_FIELD] = self.subject
        atlas_fingerprint = self.atlas.find_fingerprint()
        if atlas_fingerprint:
            record[_MESH_TARGET_FIELD] = atlas_fingerprint
        return record


def describe_mesh(path: PathLike) -> MeshDescription:
    """Return the mesh that a file of maps, labels or a surface is on."""
    return settle_mesh(Path(path), read_sidecar(path), read_header_record(path))


def settle_mesh(
    path: Path, sidecar: Mapping[str, Any], header: Mapping[str, Any]
) -> MeshDescription:
    """Return a file's mesh from its sidecar's fields, its header's record, or else its name."""
    for source, fields in ((Source.SIDECAR, sidecar), (Source.HEADER, header)):
        if _MESH_FIELD in fields:
            template = normalise_template(get_text(fields, _MESH_FIELD))
            atlas = AtlasTrace(get_text(fields, _MESH_TARGET_FIELD))
            return MeshDescription(template, source, get_text(fields, _SUBJECT_FIELD), atlas)

    template = _mesh_in_name(path)
    source = Source.NAME if template else Source.DEFAULT

    # The reference of a registered sphere is its target, and not its mesh.
    referenced_template = template_of_reference(sidecar)
    if referenced_template and not _ON_OWN_MESH.search(path.name):
        template = referenced_template
        source = Source.SIDECAR

    atlas = trace_atlas(path, template, sidecar)
    return MeshDescription(template, source, _subject_in_name(path), atlas)


def _mesh_in_name(path: Path) -> str | None:
    """Return the template whose mesh a file's name or its FreeSurfer folder says that it is on."""
    name = path.name
    entities = parse_template_entities(name)
    is_sphere = entities["suffix"].partition(".")[0] == "sphere"

    if "from" in entities and "to" in entities:  # The dHCP names a registered sphere so.
        return normalise_template(entities["from"]) if "sphere" in name else None
    if "tpl" in entities and (is_sphere or "space" not in entities):
        return normalise_template(entities["tpl"])
    has_density = "den" in entities or "dens" in entities
    if "sub" in entities and not has_density and _ON_OWN_MESH.search(name):
        return NATIVE
    if "surf" in entities:  # micapipe's name for the mesh, as in surf-fsLR-32k
        return template_among_words(entities["surf"])
    if "space" in entities:
        # A sphere's space is where it lies. With no density, that need not be its mesh.
        if is_sphere and not has_density:
            return None
        return normalise_template(entities["space"])

    if _FREESURFER_SPHERE.match(name):
        is_in_subject = path.absolute().parent.name == "surf"
        template = template_of_folder(path)
        if template is None and is_in_subject and _subject_in_name(path):
            return NATIVE
        return template

    for pattern, template in _MESH_OF_NAME_PART.items():
        if any(re.fullmatch(pattern, part) for part in name.split(".")):
            return template

    # With no density, a template in a sphere's name may be what it is registered to.
    if "sphere" in name and not DENSITY_IN_NAME.search(name):
        return template_of_folder(path)
    return template_of_folder(path) or template_among_words(name)


def _subject_in_name(path: Path) -> str | None:
    """Return the label after ``sub-`` that starts a file's name, or its FreeSurfer folder's."""
    folder = path.absolute().parent
    names = [path.name]
    if folder.name in ("surf", "label"):
        names.append(folder.parent.name)

    for name in names:
        match = _BIDS_SUBJECT.match(name)
        if match:
            return bids_label(match["label"])
    return None
