"""Locate, read and check the standard parcellations that ``--parcellations`` asks for.

The user gives each as a label file, or as a name such as ``aparc`` or ``Yeo2011:seg-7n``. From then
on it is known by its *entities*: the part of a BIDS name that its outputs get, such as
``atlas-Yeo2011_seg-7n``. In those names ``atlas`` is BIDS's word for a parcellation.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ...defaults import HEMIS
from ...errors import InputError
from ...geometry.arrays import Array
from ...geometry.sphere import Sphere
from ...labels.parcellation import Parcellation
from ...messages import warn
from ..endings import PathLike, is_cifti, is_vertex_list
from ..files import read_labels, read_marked_hemi
from ..formats.label_table import without_unused_namesakes
from ..limits import check_file, read_file
from ..names import bids_label, hemi_in_name, name_for_other_hemi, parse_entities
from ..problems import as_input_error
from ..spaces import FSAVERAGE, Space
from ..vertex_data import read_region_as_labels
from .meshes import MeshFiles, read_sphere_on_fsaverage
from .sources import StandardFile, find_local_file, list_local_paths, list_templateflow_files

ParcellationSource: TypeAlias = Path | StandardFile
"""One hemisphere's labels: the user's own file, or a template that may have to be fetched."""

# The keys that choose among a parcellation's variants, in the order of TemplateFlow's file names.
_VARIANT_KEYS = ("seg", "scale", "desc")

_FULL_NAMES = {
    "desikan": "Desikan2006",
    "destrieux": "Destrieux2009",
    "schaefer": "Schaefer2018",
    "yeo": "Yeo2011",
}

# The annotations of FreeSurfer's fsaverage that TemplateFlow has too, and their entities there.
_TEMPLATEFLOW_ENTITIES = {
    "aparc": "atlas-Desikan2006_seg-aparc_desc-curated",
    "aparc.a2009s": "atlas-Destrieux2009",
    "Yeo2011_7Networks_N1000": "atlas-Yeo2011_seg-7n",
    "Yeo2011_17Networks_N1000": "atlas-Yeo2011_seg-17n",
}
_FREESURFER_ANNOTATIONS = {entities: name for name, entities in _TEMPLATEFLOW_ENTITIES.items()}

_LABEL_FILE_ENDING = re.compile(
    r"(\.(label|dlabel|shape|func))?\.(annot|label|gii|gii\.gz|nii|mgh|mgz)$", re.IGNORECASE
)
_HEMI_IN_STEM = re.compile(r"(?:^|[._])(?:[lr]h|hemi-[LR]|[LR])(?=[._]|$)")
_FILE_REMEDY = "Give a label file on fsaverage, fsaverage5, fsaverage6 or fs_LR 32k."

# A vertex is isolated if fewer than this many of its neighbours have its label. Labels count as
# scattered if more than this fraction of the vertices are isolated.
_MIN_NEIGHBOURS_ALIKE = 2
_MAX_ISOLATED_FRACTION = 0.1


def parcellations_by_hemi(
    names: Sequence[str],
    folders: Sequence[Path],
    hemis: Sequence[str],
    name_output: Callable[[str], str] | None = None,
) -> dict[str, dict[str, ParcellationSource]]:
    """Return the source of each parcellation, by hemisphere and then by the name of its output.

    ``names`` are the user's names and files, and ``folders`` are FreeSurfer's ``fsaverage``
    folders. A parcellation that lacks one of ``hemis`` gets a warning, and one that lacks them all
    is an error. ``name_output`` gives the name of a parcellation's output, which by default is its
    entities.
    """
    name_output = name_output or parcellation_entities
    sources_by_hemi: dict[str, dict[str, ParcellationSource]] = {hemi: {} for hemi in hemis}
    name_by_output = {}
    for name in names:
        output = name_output(name)
        name_by_output[output] = name
        for hemi, source in locate_parcellation(name, folders).items():
            if hemi not in hemis:
                continue
            first_source = sources_by_hemi[hemi].setdefault(output, source)
            if first_source != source:
                raise InputError(
                    f"--parcellations {name} would be written as {output}, as another is. "
                    "Rename one of them."
                )

    for output, name in name_by_output.items():
        missing_hemis = [hemi for hemi in hemis if output not in sources_by_hemi[hemi]]
        if len(missing_hemis) == len(hemis):
            raise InputError(f"{name}: is not of hemisphere {hemis[0]}. Give that side's file.")
        if missing_hemis:
            hemi = missing_hemis[0]
            warn(f"{name}: has no counterpart for hemisphere {hemi}, which goes without.")
    return sources_by_hemi


def annotation_name(entities: str) -> str:
    """Return what FreeSurfer's fsaverage calls a parcellation, or else a name in that style."""
    if entities == "atlas-Desikan2006":
        return "aparc"
    if entities == "atlas-aparca2009s":
        return "aparc.a2009s"
    return _FREESURFER_ANNOTATIONS.get(entities, entities.removeprefix("atlas-"))


def annotation_file_name(name_or_file: str) -> str:
    """Return the name of a parcellation's annotation in a subject's folder, after ``lh.``.

    A name that FreeSurfer or the user gave to an annotation is kept, with all its signs.
    """
    name = annotation_name(parcellation_entities(name_or_file))
    if is_file_name(name_or_file):
        stem = _LABEL_FILE_ENDING.sub("", Path(name_or_file).name)
        if stem.startswith(("lh.", "rh.")):
            _, _, name = stem.partition(".")
    elif ":" not in name_or_file:
        name = _name_in_fsaverage(name_or_file)
    return f"{name}.annot"


def parcellation_entities(name_or_file: str) -> str:
    """Return the entities with which a parcellation's outputs are named."""
    if is_file_name(name_or_file):
        return _entities_of_file(Path(name_or_file))

    name, variant = _parse_name(name_or_file)
    return _format_entities(name, variant)


def is_file_name(text: str) -> bool:
    """Return whether the user's text is a file's path rather than a parcellation's name."""
    return "/" in text or _LABEL_FILE_ENDING.search(text) is not None


def _parse_name(text: str) -> tuple[str, dict[str, str]]:
    """Split ``yeo:seg-7n`` into the full name, ``Yeo2011``, and the variant, ``{"seg": "7n"}``."""
    name, *pairs = text.split(":")
    variant = {}
    for pair in pairs:
        key, _, value = pair.partition("-")
        variant[key] = value
    return _FULL_NAMES.get(name.lower(), name), variant


def _format_entities(name: str, variant: Mapping[str, str]) -> str:
    """Join a parcellation's name and variant into the entities of its outputs."""
    # Our outputs have a desc of their own, so the parcellation's becomes part of its name.
    full_name = name + variant.get("desc", "")
    entities = f"atlas-{bids_label(full_name)}"
    for key in ("seg", "scale"):
        if key in variant:
            entities += f"_{key}-{bids_label(variant[key])}"
    return entities


def _entities_of_file(path: Path) -> str:
    """Return the entities of a label file's outputs: its own if it has any, else from its stem."""
    file_entities = parse_entities(path.name)
    if "atlas" in file_entities:
        return _format_entities(file_entities["atlas"], file_entities)

    stem = _LABEL_FILE_ENDING.sub("", path.name)
    label = bids_label(_HEMI_IN_STEM.sub("", stem))
    return f"atlas-{label or 'labels'}"


def locate_parcellation(
    name_or_file: str, folders: Sequence[Path]
) -> Mapping[str, ParcellationSource]:
    """Return the source of a parcellation for each hemisphere that it has.

    ``folders`` are FreeSurfer's ``fsaverage`` folders. Nothing is fetched here.
    """
    if is_file_name(name_or_file):
        return _locate_files(Path(name_or_file).absolute())
    return _locate_templates(name_or_file, folders)


def _locate_files(path: Path) -> dict[str, Path]:
    """Return the user's label file and the other hemisphere's beside it, by hemisphere."""
    if is_cifti(path):
        from ..formats import cifti  # This imports nibabel, which is slow.

        with as_input_error(path):
            hemis = cifti.parse(read_file(path)).sides
            return dict.fromkeys(hemis, path)

    with as_input_error(path):
        path.stat()  # This raises if the file is missing.

    hemi = hemi_in_name(path) or read_marked_hemi(path)
    if not hemi:
        raise InputError(f"{path}: does not say its hemisphere. Start its name with lh. or rh.")

    paths = {hemi: path}
    other_path = name_for_other_hemi(path)
    if other_path and other_path.exists():
        paths[str(hemi_in_name(other_path))] = other_path
    return paths


def _locate_templates(text: str, folders: Sequence[Path]) -> Mapping[str, ParcellationSource]:
    """Return the sources of a named parcellation, by hemisphere.

    They are templates if both hemispheres can be had. Otherwise the one local file is returned.
    """
    templates = _name_templates(text)
    local_files = {}
    for hemi, template in templates.items():
        path = find_local_file(template, folders)
        if path:
            local_files[hemi] = path

    name, variant = _parse_name(text)
    if all(key in _VARIANT_KEYS for key in variant):
        if len(local_files) == len(templates):
            return templates
        if templates["L"].in_templateflow[0] in list_templateflow_files():
            return templates
        if local_files:
            return local_files

    for path in list_local_paths(templates["L"], folders):
        with as_input_error(path):
            if path.is_symlink():
                check_file(path)  # This says so if DataLad has not fetched the file.
    raise InputError(f"--parcellations {text}: is not one that we can find. {_suggest_names(name)}")


def _name_templates(text: str) -> dict[str, StandardFile]:
    """Return the names that TemplateFlow and FreeSurfer would give each hemisphere's file."""
    entities = _templateflow_entities(text)
    annotation = _name_in_fsaverage(text)

    templates = {}
    for hemi in HEMIS:
        file_name = f"tpl-fsaverage_hemi-{hemi}_den-164k_{entities}_dseg.label.gii"
        templates[hemi] = StandardFile(
            in_templateflow=(f"tpl-fsaverage/{file_name}",),
            in_fsaverage=(f"label/{hemi.lower()}h.{annotation}.annot",),
        )
    return templates


def _name_in_fsaverage(text: str) -> str:
    """Return the name of the annotation of fsaverage that a parcellation's name stands for."""
    return _FREESURFER_ANNOTATIONS.get(_templateflow_entities(text), text)


def _templateflow_entities(text: str) -> str:
    """Return the entities that a named parcellation would have in TemplateFlow's file names."""
    if text in _TEMPLATEFLOW_ENTITIES:
        return _TEMPLATEFLOW_ENTITIES[text]

    name, variant = _parse_name(text)
    entities = f"atlas-{bids_label(name)}"
    for key in _VARIANT_KEYS:
        if key in variant:
            entities += f"_{key}-{bids_label(variant[key])}"

    if entities == "atlas-Desikan2006":  # With no variant, this means FreeSurfer's aparc.
        return _TEMPLATEFLOW_ENTITIES["aparc"]
    return entities


def _suggest_names(name: str) -> str:
    """Return a sentence that lists a parcellation's variants or, if it is unknown, all names."""
    available = _list_templateflow_parcellations()
    variants = [entities for entities in available if entities["atlas"].lower() == name.lower()]
    if not variants:
        names = ", ".join(sorted({entities["atlas"] for entities in available}))
        return f"Give a label file, an annotation of your fsaverage folder, or one of {names}."

    pattern = variants[0]["atlas"]
    for key in _VARIANT_KEYS:
        distinct_values = {entities[key] for entities in variants if key in entities}
        values = sorted(distinct_values, key=lambda value: (len(value), value))  # 200 before 1000
        if len(values) == 1:
            pattern += f":{key}-{values[0]}"
        elif values:
            pattern += f":{key}-" + "{" + ",".join(values) + "}"
    return f"Give it as {pattern}."


def _list_templateflow_parcellations() -> list[dict[str, str]]:
    """Return the keys and values in the name of each of TemplateFlow's fsaverage parcellations."""
    parcellations = []
    for path in list_templateflow_files():
        if "fsaverage_hemi-L_den-164k_a" not in path:  # The "a" is the start of "atlas-".
            continue
        entities = parse_entities(Path(path).name)
        if entities["suffix"] == "dseg.label.gii":
            parcellations.append(entities)
    return parcellations


def read_on_fsaverage(path: str, hemi: str, files: MeshFiles) -> tuple[Parcellation, Sphere]:
    """Read a parcellation, and its mesh with each vertex at its place on fsaverage."""
    labels = read_parcellation(path, hemi)
    space = Space.with_vertices(len(labels.index))
    return labels, read_sphere_on_fsaverage(space, hemi, files)


def identify_mesh(path: PathLike, hemi: str) -> Space:
    """Return the standard mesh that has as many vertices as a label file."""
    with as_input_error(path, _FILE_REMEDY):
        labels = read_parcellation(path, hemi)
        return Space.with_vertices(len(labels.index))


def read_parcellation(path: PathLike, hemi: str) -> Parcellation:
    """Read one hemisphere's labels from a file of any kind that ``--parcellations`` takes."""
    if is_vertex_list(path):  # A .label file does not say its mesh, so the finest is assumed.
        return read_region_as_labels(path, FSAVERAGE, Space.parse(FSAVERAGE).vertices)

    if is_cifti(path):
        from ..formats import cifti  # This imports nibabel, which is slow.

        with as_input_error(path, _FILE_REMEDY):
            contents = cifti.parse(read_file(path)).sides[hemi]
            return without_unused_namesakes(contents).parcellation()

    return read_labels(path)


def check_label_file(path: str, hemi: str, files: MeshFiles) -> None:
    """Refuse a label file that labels no cortex, or that is of another mesh of the same size.

    fs_LR 164k, for one, has fsaverage's number of vertices in another order. Its labels give that
    away by lying in specks.
    """
    labels, sphere = read_on_fsaverage(path, hemi, files)
    if not labels.cortex:
        raise InputError(f"{path}: labels no cortex of hemisphere {hemi}. Check the file.")

    if is_scattered(labels.index.astype(np.intp), sphere.faces):
        space = Space.with_vertices(len(labels.index))
        raise InputError(f"{path}: is scattered on {space}, so is of another mesh. {_FILE_REMEDY}")


def is_scattered(vertex_labels: Array, faces: Array) -> bool:
    """Return whether many of the labels (n_vertices,) are unlike nearly all their neighbours."""
    edge_starts = faces.ravel()
    edge_ends = faces[:, [1, 2, 0]].ravel()
    ends_alike = vertex_labels[edge_starts] == vertex_labels[edge_ends]
    n_neighbours_alike = np.bincount(edge_starts, weights=ends_alike, minlength=len(vertex_labels))

    # The commonest label does not count, since most of the mesh may be background.
    is_counted = vertex_labels != np.bincount(vertex_labels).argmax()
    n_isolated = np.count_nonzero(n_neighbours_alike[is_counted] < _MIN_NEIGHBOURS_ALIKE)
    return bool(n_isolated > _MAX_ISOLATED_FRACTION * np.count_nonzero(is_counted))
