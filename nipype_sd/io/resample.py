"""Resampling a file of any kind: maps, labels or a surface."""

from pathlib import Path

import numpy as np

from ..errors import InputError
from ..geometry.arrays import unit
from ..geometry.folds import unfold
from ..geometry.mesh import vertex_areas
from ..geometry.resampling import Resampler
from ..geometry.sphere import Sphere
from ..labels.parcellation import UNKNOWN, Parcellation
from . import files
from .files import PathLike
from .fsaverage import FSAVERAGE, fsaverage5
from .names import hemi_in_name
from .problems import check_count
from .subject import read_region, read_sphere

INTERPOLATIONS = ("barycentric", "area")
FSAVERAGE5 = (FSAVERAGE, "fsaverage5")
"""Names that stand for fsaverage5's sphere."""


def resample_file(
    source: PathLike,
    from_sphere: PathLike,
    to_sphere: PathLike,
    output: PathLike,
    *,
    interpolation: str = INTERPOLATIONS[0],
    area_surface: PathLike | None = None,
    hemi: str | None = None,
) -> Path:
    """Write ``source``, which is on the mesh of ``from_sphere``, on the mesh of ``to_sphere``."""
    hemi = _hemi(hemi, [p for p in (source, from_sphere, to_sphere) if p not in FSAVERAGE5], output)
    old, new = (_sphere(path, hemi) for path in (from_sphere, to_sphere))
    count = len(old.vertices)
    if interpolation == "barycentric":
        if area_surface:
            raise InputError(f"{area_surface}: areas are for the area interpolation. Choose that.")
        resampler = Resampler.barycentric(old, new)
    else:
        areas = vertex_areas(*files.read_surface(area_surface)) if area_surface else None
        if area_surface and areas is not None:
            check_count(area_surface, len(areas), from_sphere, count)
        resampler = Resampler.area_preserving(old, new, areas)

    kind = "labels" if str(source).endswith(".label") else files.kind_of(source)
    _check_name(output, kind)
    if kind == "labels":
        labels = _read_any_labels(source, from_sphere, count)
        return files.write_labels(
            output, Parcellation(resampler.labels(labels.index), labels.table), hemi
        )
    values = files.read_surface(source)[0] if kind == "surface" else files.read_maps(source)
    check_count(source, len(values), from_sphere, count)
    moved = resampler.values(values)
    if kind == "maps":
        return files.write_maps(output, moved, hemi, Path(source).name)
    radii = np.linalg.norm(values, axis=1)
    if np.ptp(radii) >= 0.01 * radii.mean():
        return files.write_surface(output, moved, new.faces, hemi, "Anatomical", source)
    with files.blaming(source):  # a sphere stays one, and chains two registrations
        return files.write_sphere(
            output, unfold(unit(moved), new.faces, radii.mean()), new.faces, hemi
        )


def _hemi(given: str | None, inputs: list[PathLike], output: PathLike) -> str | None:
    """The hemisphere, on which the option and the inputs must agree."""
    said = {
        hemi: path for path in inputs if (hemi := hemi_in_name(path) or files.hemi_marked(path))
    }
    if given:  # overrules the files, for mapping one side onto the other on purpose
        return given
    if len(said) > 1:
        raise InputError(
            f"{said['L']}: is of the left hemisphere, but {said['R']} of the right. "
            "If that is meant, give the output's hemisphere with --hemi."
        )
    hemi = next(iter(said), hemi_in_name(output))
    if hemi_in_name(output) not in (None, hemi):
        raise InputError(
            f"{output}: is named as of the other hemisphere. Rename it, or give --hemi."
        )
    return hemi


def _sphere(path: PathLike, hemi: str | None) -> Sphere:
    if path not in FSAVERAGE5:
        return read_sphere(path)
    if hemi is None:
        raise InputError(f"{path}: no file's name says which hemisphere is meant. Give --hemi.")
    return fsaverage5(hemi).sphere


def _check_name(output: PathLike, kind: str) -> None:
    endings = {
        "surface": (".surf.gii",),
        "labels": (".label.gii", ".annot"),
        "maps": (".shape.gii", ".func.gii", ".mgh", ".mgz"),
    }
    others = tuple(e for other, own in endings.items() if other != kind for e in own)
    if str(output).endswith((*others, ".label")):
        raise InputError(
            f"{output}: is no name for {kind}. End it in {' or '.join(endings[kind])}."
        )


def _read_any_labels(path: PathLike, mesh: PathLike, count: int) -> Parcellation:
    if str(path).endswith(".label"):
        name = Path(path).stem.removeprefix("lh.").removeprefix("rh.")
        regions = [(0, UNKNOWN, (25, 5, 25)), (1, name, (220, 60, 20))]
        return Parcellation.from_keys(read_region(path, mesh, count).astype(int), regions)
    labels = files.read_labels(path)
    check_count(path, len(labels.index), mesh, count)
    return labels
