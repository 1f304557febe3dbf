"""Standard parcellations, by name or by file."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...defaults import HEMIS
from ...errors import InputError
from ...geometry.sphere import Sphere
from ...labels.parcellation import Parcellation
from ...messages import warn
from ..files import PathLike, as_input_error, hemi_marked, is_cifti, is_vertex_list, read_labels
from ..limits import read_file
from ..names import bids_label, entities_of, hemi_in_name, other_side
from ..spaces import FSAVERAGE, Space
from ..subject import read_region_as_labels
from .meshes import Files, on_fsaverage
from .sources import Template, catalogue, find

_KEYS = ("seg", "scale", "desc")
_SHORT = {"desikan": "Desikan2006", "destrieux": "Destrieux2009"}
_SHORT |= {"schaefer": "Schaefer2018", "yeo": "Yeo2011"}
# TemplateFlow's entities of what FreeSurfer's fsaverage has too.
_SAME = {
    "aparc": "atlas-Desikan2006_seg-aparc_desc-curated",
    "aparc.a2009s": "atlas-Destrieux2009",
    "Yeo2011_7Networks_N1000": "atlas-Yeo2011_seg-7n",
    "Yeo2011_17Networks_N1000": "atlas-Yeo2011_seg-17n",
}
_ENDING = r"(\.(label|dlabel|shape|func))?\.(annot|label|gii|gii\.gz|nii|mgh|mgz)$"
_FILE = "Give a label file on fsaverage, fsaverage5, fsaverage6 or fs_LR 32k."
_MOST_ALONE = 0.1


def sides_named(
    names: Sequence[str], folders: Sequence[Path], hemis: Sequence[str]
) -> dict[str, dict[str, Path | Template]]:
    """By hemisphere, and then by the entities that will name each parcellation."""
    sources: dict[str, dict[str, Path | Template]] = {hemi: {} for hemi in hemis}
    given = {}
    for name in names:
        entities, sides = locate(name, folders)
        given[entities] = name
        for hemi in sides.keys() & sources.keys():
            if sources[hemi].setdefault(entities, sides[hemi]) != sides[hemi]:
                raise InputError(
                    f"--parcellations {name} would be written as {entities}, as another is. "
                    "Rename one of them."
                )
    for entities, name in given.items():
        lacking = [hemi for hemi in hemis if entities not in sources[hemi]]
        if len(lacking) == len(hemis):
            raise InputError(f"{name}: is not of hemisphere {hemis[0]}. Give that side's file.")
        if lacking:
            warn(f"{name}: has no counterpart for hemisphere {lacking[0]}, which goes without.")
    return sources


def annotation_name(entities: str) -> str:
    """What FreeSurfer's fsaverage calls it, or else a name like that."""
    known = {"atlas-Desikan2006": "aparc", "atlas-aparca2009s": "aparc.a2009s"}
    known |= {same: own for own, same in _SAME.items()}
    return known.get(entities, entities.removeprefix("atlas-"))


def entities_named(text: str) -> str:
    """How the outputs of a parcellation are named, given its name or its file."""
    if _is_file(text):
        return _entities_of_file(Path(text))
    name, given = _parse(text)
    return _entities({**given, "atlas": name})


def _is_file(text: str) -> bool:
    return "/" in text or bool(re.search(_ENDING, text, re.IGNORECASE))


def _parse(text: str) -> tuple[str, dict[str, str]]:
    name, *pairs = text.split(":")
    return _SHORT.get(name.lower(), name), dict(p.partition("-")[::2] for p in pairs)


def locate(text: str, folders: Sequence[Path]) -> tuple[str, dict[str, Path | Template]]:
    """For a name or a file: the entities of its outputs, and where each side is."""
    entities = entities_named(text)
    if _is_file(text):
        return entities, dict(_sides_of(Path(text).absolute()))
    name, given = _parse(text)
    rest = "".join(f"_{key}-{bids_label(given[key])}" for key in _KEYS if key in given)
    listed = f"atlas-{bids_label(name)}{rest}"
    listed = _SAME["aparc"] if listed == "atlas-Desikan2006" else _SAME.get(text, listed)
    annotation = next((own for own, same in _SAME.items() if same == listed), text)
    sides = {
        hemi: Template(
            (f"tpl-fsaverage/tpl-fsaverage_hemi-{hemi}_den-164k_{listed}_dseg.label.gii",),
            (f"label/{hemi.lower()}h.{annotation}.annot",),
        )
        for hemi in HEMIS
    }
    here = {hemi: path for hemi, each in sides.items() if (path := find(each, folders))}
    if given.keys() <= {*_KEYS}:
        if len(here) == len(sides) or sides["L"].in_templateflow[0] in catalogue():
            return entities, dict(sides)
        if here:
            return entities, dict(here)
    raise InputError(f"--parcellations {text}: is not one that we can find. {_choices(name)}")


def _choices(name: str) -> str:
    found = (entities_of(Path(p).name) for p in catalogue() if "fsaverage_hemi-L_den-164k_a" in p)
    known = [each for each in found if each["suffix"] == "dseg.label.gii"]
    if not (alike := [each for each in known if each["atlas"].lower() == name.lower()]):
        names = ", ".join(sorted({each["atlas"] for each in known}))
        return f"Give a label file, an annotation of your fsaverage folder, or one of {names}."
    parts = [alike[0]["atlas"]]
    for key in _KEYS:
        if values := sorted({e[key] for e in alike if key in e}, key=lambda v: (len(v), v)):
            parts.append(f"{key}-" + ("{%s}" if len(values) > 1 else "%s") % ",".join(values))
    return f"Give it as {':'.join(parts)}."


def _entities(own: dict[str, str]) -> str:
    """``desc`` joins the name, as our outputs have one of their own."""
    own = {**own, "atlas": own["atlas"] + own.get("desc", "")}
    return "_".join(f"{k}-{bids_label(own[k])}" for k in ("atlas", "seg", "scale") if k in own)


def _entities_of_file(path: Path) -> str:
    if "atlas" in (own := entities_of(path.name)):
        return _entities(own)
    stem = re.sub(_ENDING, "", path.name, flags=re.IGNORECASE)
    label = bids_label(re.sub(r"(?:^|[._])(?:[lr]h|hemi-[LR]|[LR])(?=[._]|$)", "", stem))
    return f"atlas-{label or 'labels'}"


def _sides_of(path: Path) -> dict[str, Path]:
    if is_cifti(path):
        from ..formats import cifti

        with as_input_error(path):
            return dict.fromkeys(cifti.parse(read_file(path)).sides, path)
    with as_input_error(path):
        path.stat()
    if not (hemi := hemi_in_name(path) or hemi_marked(path)):
        raise InputError(f"{path}: does not say its hemisphere. Start its name with lh. or rh.")
    twin = other_side(path)
    return {hemi: path} | ({str(hemi_in_name(twin)): twin} if twin and twin.exists() else {})


def read_parcels(path: PathLike, hemi: str) -> Parcellation:
    if is_vertex_list(path):  # which does not say its mesh
        return read_region_as_labels(path, FSAVERAGE, Space.parse(FSAVERAGE).vertices)
    if is_cifti(path):
        from ..formats import cifti

        with as_input_error(path, _FILE):
            return cifti.parse(read_file(path)).sides[hemi].parcellation()
    return read_labels(path)


def read_on_fsaverage(path: str, hemi: str, files: Files) -> tuple[Parcellation, Sphere]:
    """With its mesh, whose vertices are at their places on fsaverage."""
    labels = read_parcels(path, hemi)
    return labels, on_fsaverage(Space.with_vertices(len(labels.index)), hemi, files)


def mesh_of(path: PathLike, hemi: str) -> Space:
    """The mesh that has as many vertices."""
    with as_input_error(path, _FILE):
        return Space.with_vertices(len(read_parcels(path, hemi).index))


def check(path: str, hemi: str, files: Files) -> None:
    """Labels of another mesh of the same size, such as fs_LR 164k, show by lying in specks."""
    labels, sphere = read_on_fsaverage(path, hemi, files)
    if not labels.cortex:
        raise InputError(f"{path}: labels no cortex of hemisphere {hemi}. Check the file.")
    index, faces = labels.index.astype(np.intp), sphere.faces
    tails, heads = faces.ravel(), faces[:, [1, 2, 0]].ravel()
    alike = np.bincount(tails, index[tails] == index[heads], len(index))
    counted = index != np.bincount(index).argmax()  # most may be background
    if (alike[counted] < 2).sum() > _MOST_ALONE * counted.sum():
        space = Space.with_vertices(len(index))
        raise InputError(f"{path}: is scattered on {space}, so is of another mesh. {_FILE}")
