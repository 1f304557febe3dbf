"""Resampling what a file holds of one hemisphere, each layer as its kind needs."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array, unit
from ...geometry.folded_triangles import unfold
from ...geometry.mesh import vertex_areas
from ...geometry.resampling import Resampler
from ...geometry.sphere import Sphere
from ...io import files
from ...io.files import PathLike, ends_in
from ...io.formats.contents import LABEL, SERIES, SHAPE, Contents, Layer
from ...io.names import is_amount
from ...io.problems import check_count
from ...labels.parcellation import is_cortex
from ...messages import abbreviate_list, warn

logger = logging.getLogger(__name__)

_ENDINGS = {
    "a surface": (".surf.gii",),
    "labels": (".label.gii", ".annot", ".dlabel.nii"),
    "maps": (".shape.gii", ".func.gii", ".dscalar.nii", ".dtseries.nii"),
}
_MGH = (".mgh", ".mgz")


@dataclass(frozen=True)
class Request:
    source: PathLike
    output: PathLike
    interpolation: str
    area_surface: PathLike | None
    kind: str | None


def resampled(
    how: Request, contents: Contents, from_sphere: PathLike, old: Sphere, new: Sphere
) -> Contents:
    source, output, area_surface, count = (
        how.source,
        how.output,
        how.area_surface,
        len(old.vertices),
    )
    kinds = [how.kind or _kind_of(a, contents, source, output, old) for a in contents.layers]
    if any(k == "labels" and not a.whole for k, a in zip(kinds, contents.layers, strict=True)):
        raise InputError(f"{source}: has values that are not whole, so is not labels. Drop --kind.")
    contents = _for_name(output, contents, kinds)
    if how.interpolation == "barycentric" and "amount" not in kinds:
        if area_surface:
            raise InputError(f"{area_surface}: areas are for the area interpolation. Choose that.")
        resampler = Resampler.barycentric(old, new)
    else:
        areas = vertex_areas(*files.read_surface(area_surface)) if area_surface else None
        if area_surface and areas is not None:
            check_count(area_surface, len(areas), from_sphere, count)
        resampler = Resampler.area_preserving(old, new, areas)

    layers, lost = [], dict[str, None]()
    for layer, own in zip(contents.layers, kinds, strict=True):
        if own == "labels":
            columns = layer.numbers.reshape(count, -1).T
            values = np.column_stack([resampler.labels(column) for column in columns]).squeeze()
            regions = contents.named(columns.ravel()).numbering.items()
            gone = np.setdiff1d(columns, values)
            lost |= {name: None for name, key in regions if key in gone and is_cortex(name)}
        else:
            values = (resampler.totals if own == "amount" else resampler.values)(layer.values)
        layers.append(Layer(values, layer.intent, {"Name": Path(source).name, **layer.meta}))
    if lost:
        warn(
            f"{output}: lacks {abbreviate_list(lost, 50)}, too small for this mesh. Use "
            "a finer one."
        )
    moved = replace(contents, layers=layers)
    if contents.points is not None:
        with files.as_input_error(source):
            moved = replace(moved, points=_moved(contents.points, resampler, new), faces=new.faces)
    return moved


def _moved(points: Layer, resampler: Resampler, mesh: Sphere) -> Layer:
    moved, radii = resampler.values(points.values), np.linalg.norm(points.values, axis=1)
    if np.ptp(radii) >= 0.01 * radii.mean():
        return replace(points, values=moved, meta={"GeometricType": "Anatomical", **points.meta})
    # A sphere stays one, and chains two registrations.
    moved = unfold(unit(moved), mesh.faces, radii.mean())
    return replace(points, values=moved, meta={**points.meta, "GeometricType": "Spherical"})


def _kind_of(
    layer: Layer, contents: Contents, source: PathLike, output: PathLike, mesh: Sphere
) -> str:
    """What the file or the names say; else a guess, which is announced."""
    if layer.intent != SERIES and layer.whole:
        # Workbench gives every map a table, of one entry.
        tabled = len(contents.regions) > 1 and all(a.intent != LABEL for a in contents.layers)
        named = any(ends_in(path, *_ENDINGS["labels"]) for path in (source, output))
        if layer.intent == LABEL or tabled or named:
            return "labels"
        if _looks_like_labels(layer.numbers, mesh, contents):
            warn(
                f"{source}: has whole numbers, which are taken as labels. If not, give --kind map."
            )
            return "labels"
    if is_amount(Path(source).name):
        logger.info("%s: is taken as areas or volumes, whose total is kept.", source)
        return "amount"
    return "map"


def _looks_like_labels(numbers: Array, mesh: Sphere, contents: Contents) -> bool:
    if contents.layers[0].values.dtype.kind != "f":
        if len(contents.layers) == numbers.ndim == 1:
            return True
    elif np.ptp(numbers) <= 1:  # a mask, whose edge people like blended
        return False
    ends = numbers[mesh.faces[:, :2].T]
    used = (ends != 0).any(axis=0)
    return bool(used.any() and (ends[0] == ends[1])[used].mean() > 0.5)


def _for_name(output: PathLike, contents: Contents, kinds: list[str]) -> Contents:
    """The contents as a file of this name can hold them."""
    as_maps, as_labels = (ends_in(output, *_ENDINGS[what]) for what in ("maps", "labels"))
    if contents.layers and (as_maps or as_labels or ends_in(output, *_MGH)):
        contents = replace(contents, points=None, faces=None)
    marked = len(contents.regions) > 1 or any(layer.intent == LABEL for layer in contents.layers)
    holds = "labels" if {*kinds} == {"labels"} and (marked or as_labels) else "maps"
    holds = holds if contents.points is None else "a surface"
    others = (ending for what, own in _ENDINGS.items() if what != holds for ending in own)
    if ends_in(output, *others, ".label", *_MGH * (holds == "a surface")):
        raise InputError(
            f"{output}: is no name for {holds.removeprefix('a ')}. "
            f"End it in {' or '.join(_ENDINGS[holds])}."
        )
    # Bare numbers stay bare under a map's name, and in FreeSurfer's format.
    bare = not marked and (as_maps or not ends_in(output, ".gii", ".gii.gz", ".annot", *_MGH))
    intents = (
        LABEL if kind == "labels" and not bare else layer.intent.replace(LABEL, SHAPE)
        for layer, kind in zip(contents.layers, kinds, strict=True)
    )
    layers = [replace(a, intent=intent) for a, intent in zip(contents.layers, intents, strict=True)]
    return replace(contents, layers=layers)
