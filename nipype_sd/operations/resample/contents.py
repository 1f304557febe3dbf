"""Resample what a file holds of one hemisphere: its layers, its surface, or both.

A *layer* is one of the file's arrays of per-vertex values. Its *kind* says how it is resampled:
``"labels"`` are voted on, an ``"amount"`` keeps its total, and a ``"map"`` is averaged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array, unit_vectors
from ...geometry.folded_triangles import repair_folded_triangles
from ...geometry.mesh import vertex_areas
from ...geometry.resampling import Resampler
from ...geometry.sphere import Sphere
from ...io.cortex import has_blank_wall
from ...io.descriptions.measures import MeasureDescription, is_named_as_statistic, states_zeros
from ...io.endings import PathLike
from ...io.files import read_surface
from ...io.formats.contents import FileContents, Layer
from ...io.problems import as_input_error, check_count
from ...labels.parcellation import is_cortex
from ...messages import abbreviate_list, warn
from .kinds import adapt_to_output, announce_kinds, find_kind

# A surface is a sphere if its radii differ by less than this fraction of their mean.
_MAX_RADIUS_SPREAD = 0.01


@dataclass(frozen=True)
class ResampleRequest:
    """What to resample, and how. The fields are the arguments of `files.resample_file`."""

    source: PathLike
    from_sphere: PathLike
    to_sphere: PathLike
    output: PathLike
    interpolation: str
    area_surface: PathLike | None
    kind: str | None


def resample_contents(
    request: ResampleRequest,
    contents: FileContents,
    measure: MeasureDescription,
    source_sphere: Sphere,
    target_sphere: Sphere,
) -> FileContents:
    """Return the contents on the target sphere's mesh, in a form that suits the output's name."""
    kinds = _choose_kinds(request, contents, measure, source_sphere)
    if "map" in kinds:
        first_map = contents.layers[kinds.index("map")]
        _warn_of_blank_wall(request.source, first_map, measure, source_sphere)
    contents = adapt_to_output(contents, kinds, request.output)
    resampler = _build_resampler(request, kinds, source_sphere, target_sphere)

    layers = []
    lost_regions = []
    for layer, kind in zip(contents.layers, kinds, strict=True):
        if kind == "labels":
            keys = contents.keys_of(layer).reshape(len(source_sphere.vertices), -1)
            values = _resample_labels(keys, resampler)
            lost_regions.extend(_find_lost_regions(contents, keys, values))
        elif kind == "amount":
            values = resampler.totals(layer.values)
        elif measure.zero_is_missing:
            values = _resample_without_zeros(layer.values, resampler)
        else:
            values = resampler.values(layer.values)

        metadata = {"Name": Path(request.source).name, **layer.meta}  # A name of its own stays.
        layers.append(Layer(values, layer.intent, metadata))

    if lost_regions:
        names = abbreviate_list(dict.fromkeys(lost_regions), 50)
        warn(f"{request.output}: lacks {names}, too small for this mesh. Use a finer one.")

    if contents.points is None:
        return replace(contents, layers=layers)
    with as_input_error(request.source):
        points = _resample_surface(contents.points, resampler, target_sphere.faces)
    return replace(contents, layers=layers, points=points, faces=target_sphere.faces)


def _choose_kinds(
    request: ResampleRequest, contents: FileContents, measure: MeasureDescription, sphere: Sphere
) -> list[str]:
    """Return the kind of each layer: the one that the user gave, or else the one that it shows."""
    if not request.kind:
        kinds = [
            find_kind(layer, contents, measure, sphere.faces, request.source, request.output)
            for layer in contents.layers
        ]
        announce_kinds(kinds, measure, request.source)
        return kinds

    if request.kind == "labels" and not all(layer.whole for layer in contents.layers):
        raise InputError(
            f"{request.source}: has values that are not whole, so is not labels. Drop --kind."
        )
    return [request.kind] * len(contents.layers)


def _warn_of_blank_wall(
    source: PathLike, layer: Layer, measure: MeasureDescription, sphere: Sphere
) -> None:
    """Warn if zeros that look like the medial wall are about to be blended into the cortex."""
    if measure.zero_is_missing or measure.covers_wall or is_named_as_statistic(source):
        return

    first_column = layer.values.reshape(len(sphere.vertices), -1)[:, 0]
    if has_blank_wall(first_column, sphere.faces) and not states_zeros(source):
        warn(
            f"{source}: has a large patch of zeros, which lower the values at its edge. If that is "
            f'the medial wall, make it NaN, or write {{"ZeroIsMissing": true}} into {source}.json. '
            "If they are true values, write false there."
        )


def _build_resampler(
    request: ResampleRequest, kinds: Sequence[str], source_sphere: Sphere, target_sphere: Sphere
) -> Resampler:
    """Return the requested interpolation. An amount always gets the one that preserves area."""
    area_surface = request.area_surface
    if request.interpolation == "barycentric" and "amount" not in kinds:
        if area_surface:
            raise InputError(f"{area_surface}: areas are for the area interpolation. Choose that.")
        return Resampler.barycentric(source_sphere, target_sphere)

    areas = None
    if area_surface:
        vertices, faces = read_surface(area_surface)
        areas = vertex_areas(vertices, faces)
        check_count(area_surface, len(areas), request.from_sphere, len(source_sphere.vertices))
    return Resampler.area_preserving(source_sphere, target_sphere, areas)


def _resample_without_zeros(values: Array, resampler: Resampler) -> Array:
    """Resample a map in which 0 stands for no value, as thickness does in the medial wall.

    The zeros enter no mean. A vertex that would draw mostly on them is 0 itself, so that the wall
    keeps its size.
    """
    is_zero = values == 0
    means = resampler.values(np.where(is_zero, np.nan, values))
    share_of_zeros = resampler.values(np.where(np.isfinite(values), is_zero, np.nan))
    return np.where(share_of_zeros > 0.5, np.float32(0), means)


def _resample_labels(keys: Array, resampler: Resampler) -> Array:
    """Resample each column of ``keys``, (n_vertices, n_maps). One column comes back as a vector."""
    columns = [resampler.labels(column) for column in keys.T]
    return np.column_stack(columns).squeeze()


def _find_lost_regions(contents: FileContents, keys_before: Array, keys_after: Array) -> list[str]:
    """Return the names of the cortical regions that resampling left with no vertex."""
    key_by_name = contents.named(keys_before.ravel()).numbering
    lost_keys = np.setdiff1d(keys_before, keys_after)
    return [name for name, key in key_by_name.items() if key in lost_keys and is_cortex(name)]


def _resample_surface(points: Layer, resampler: Resampler, target_faces: Array) -> Layer:
    """Resample a surface's coordinates, and mark it as anatomical or as spherical."""
    vertices = resampler.values(points.values)
    radii = np.linalg.norm(points.values, axis=1)
    if np.ptp(radii) >= _MAX_RADIUS_SPREAD * radii.mean():
        metadata = {"GeometricType": "Anatomical", **points.meta}  # A type of its own stays.
        return replace(points, values=vertices, meta=metadata)

    # A sphere stays a sphere with no folded triangle, so that resampling chains two registrations.
    vertices = repair_folded_triangles(unit_vectors(vertices), target_faces, radii.mean())
    metadata = {**points.meta, "GeometricType": "Spherical"}
    return replace(points, values=vertices, meta=metadata)
