"""Resample a file of maps, labels or a surface, as ``sdtool resample`` does.

A CIFTI file may hold both hemispheres, and any other file holds one. This module works out which
hemispheres to read and write, and hands each to `contents.resample_contents`.
"""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...defaults import INTERPOLATIONS
from ...errors import InputError
from ...geometry.arrays import Array
from ...io.atomic import write_bytes
from ...io.descriptions import Source
from ...io.descriptions.agreement import check_same_mesh
from ...io.descriptions.meshes import describe_mesh
from ...io.descriptions.records import format_record, read_header_record, write_sidecar_record
from ...io.descriptions.spheres import SphereDescription, describe_sphere
from ...io.endings import PathLike, has_ending, is_cifti, is_vertex_list
from ...io.files import read_contents, read_surface, write_contents
from ...io.formats.contents import LABEL, RECORD_KEY, SECOND, FileContents
from ...io.limits import read_file
from ...io.names import hemi_in_name, name_for_other_hemi
from ...io.problems import as_input_error, check_count
from ...io.spaces import FSAVERAGE, FSLR32
from ...io.standard.meshes import FSLR_CORTEX_KEY, read_fslr_cortex, standard_file_names
from ...io.standard.sources import find_or_fetch
from ...io.vertex_data import read_region_as_labels
from ...messages import collect_warnings, warn
from .contents import ResampleRequest, resample_contents
from .kinds import describe_source
from .spheres import (
    DescribedSphere,
    hemi_of_file,
    parse_sphere_argument,
    parse_standard_mesh,
    read_sphere_pair,
)
from .timing import settle_time_step


def resample_file(
    source: PathLike,
    from_sphere: PathLike,
    to_sphere: PathLike,
    output: PathLike,
    *,
    interpolation: str = INTERPOLATIONS[0],
    area_surface: PathLike | None = None,
    hemi: str | None = None,
    kind: str | None = None,
) -> Path:
    """Move a file from the mesh of one sphere to the mesh of another.

    Parameters
    ----------
    source : path-like
        The file of maps, labels or a surface.
    from_sphere, to_sphere : path-like
        The sphere of the source's mesh, and that of the output's. The two must be in one space, or
        in fsaverage and fs_LR. Each is a file, or the name of a standard mesh, such as ``"fsLR"``.
    output : path-like
        The file to write, whose name sets its format. For a CIFTI file, the other hemisphere's
        source and spheres are looked for beside the given ones, unless `hemi` is given.
    interpolation : {"barycentric", "area"}, default "barycentric"
        Whether to interpolate within triangles, or to average all source vertices by their area.
    area_surface : path-like, optional
        The surface from which to take those areas. By default they are the sphere's.
    hemi : {"L", "R"}, optional
        The output's hemisphere. By default, the files' names and headers tell it.
    kind : {"map", "labels", "amount"}, optional
        Whether the values are averaged, voted on, or shared out so that their total is kept. By
        default, the file tells it.

    Returns
    -------
    path : Path
        The file that was written.
    """
    request = ResampleRequest(
        source, from_sphere, to_sphere, output, interpolation, area_surface, kind
    )
    if is_cifti(source):
        return _resample_cifti_file(request, hemi)
    if is_cifti(output) and hemi is None:
        other_source = name_for_other_hemi(Path(source))
        if other_source is not None and other_source.exists():
            return _resample_pair_to_cifti(request, other_source)

    hemi = _choose_hemi(hemi, [source, from_sphere, to_sphere], output)
    resampled = _resample_hemisphere_file(request, hemi)
    if not is_cifti(output):
        return _write_hemisphere(output, resampled, hemi, like=source)
    if hemi is None:
        raise InputError(f"{output}: must say which hemisphere it holds. Give --hemi.")
    return _write_cifti(request, {hemi: resampled})


def _resample_hemisphere_file(request: ResampleRequest, output_hemi: str | None) -> FileContents:
    """Read and resample a source that holds one hemisphere."""
    source_hemi = hemi_of_file(request.from_sphere) or hemi_of_file(request.source) or output_hemi
    n_vertices = None
    if request.from_sphere == FSAVERAGE:  # The source's size tells which of its meshes is meant.
        n_vertices = _count_vertices(request.source)
    source_argument = parse_sphere_argument(request.from_sphere, source_hemi, n_vertices)

    target_hemi = hemi_of_file(request.to_sphere) or output_hemi
    target_argument = parse_sphere_argument(request.to_sphere, target_hemi)

    source, target = read_sphere_pair(source_argument, target_argument)
    contents = _read_source(request.source, request.from_sphere, len(source.sphere.vertices))
    return _resample_and_describe(request, contents, source, target)


def _resample_and_describe(
    request: ResampleRequest,
    contents: FileContents,
    source: DescribedSphere,
    target: DescribedSphere,
) -> FileContents:
    """Resample one hemisphere's contents, and put the result's record into their metadata."""
    check_same_mesh(request.source, describe_mesh(request.source), source.description)
    contents = settle_time_step(contents, request.source, request.output)
    measure = describe_source(request.source, request.kind)
    resampled = resample_contents(request, contents, measure, source.sphere, target.sphere)

    record = target.description.mesh.record()
    holds_maps = any(layer.intent != LABEL for layer in resampled.layers)
    if holds_maps and request.kind != "labels" and measure.source != Source.DEFAULT:
        record.update(measure.sidecar_fields())
    if contents.points is not None and resampled.points is not None:
        # A sphere gets a new mesh but stays in its space. Any other surface has no space.
        source_space = SphereDescription(request.source)
        if resampled.points.meta.get("GeometricType") == "Spherical":
            hemi = source.description.hemi
            source_space = describe_sphere(request.source, contents.points.values, hemi)
        record.update(source_space.record(resampled.points.values))
    return replace(resampled, meta={**resampled.meta, RECORD_KEY: format_record(record)})


def _resample_pair_to_cifti(request: ResampleRequest, other_source: Path) -> Path:
    """Resample the source and the other hemisphere's file into one CIFTI file."""
    source_by_hemi = {str(hemi_in_name(path)): path for path in (request.source, other_source)}
    resampled_by_hemi = {}
    for hemi, source in source_by_hemi.items():
        hemi_request = _with_surfaces_of_hemi(replace(request, source=source), hemi)
        resampled_by_hemi[hemi] = _resample_hemisphere_file(hemi_request, hemi)

    left_step = resampled_by_hemi["L"].time_step_in(SECOND)
    right_step = resampled_by_hemi["R"].time_step_in(SECOND)
    if has_ending(request.output, ".dtseries.nii") and not np.isclose(left_step, right_step):
        raise InputError(
            f"{request.source} and {other_source} have different time steps, so are not one "
            "series. Write each side to a file of its own with --hemi."
        )
    return _write_cifti(request, resampled_by_hemi)


def _resample_cifti_file(request: ResampleRequest, hemi: str | None) -> Path:
    """Resample a CIFTI source: one hemisphere, or both if the output is CIFTI too."""
    from ...io.formats import cifti  # It imports nibabel, which is slow.

    with as_input_error(request.source):
        dense = cifti.parse(read_file(request.source))
    chosen_hemi = _choose_hemi_of_cifti(request, hemi, dense.sides.keys())
    if dense.others:
        warn(
            f"{request.output}: holds only the cortex of {request.source}, not its other "
            "structures."
        )

    resampled_by_hemi = {}
    for hemi, contents in dense.sides.items():
        if chosen_hemi is None:
            hemi_request = _with_surfaces_of_hemi(request, hemi)
        elif hemi == chosen_hemi:
            hemi_request = request
        else:
            continue
        n_vertices = len(dense.kept[hemi])
        resampled_by_hemi[hemi] = _resample_cifti_cortex(hemi_request, contents, hemi, n_vertices)

    if is_cifti(request.output):
        return _write_cifti(request, resampled_by_hemi)
    (only_hemi,) = resampled_by_hemi
    return _write_hemisphere(request.output, resampled_by_hemi[only_hemi], only_hemi)


def _resample_cifti_cortex(
    request: ResampleRequest, contents: FileContents, hemi: str, n_vertices: int
) -> FileContents:
    """Resample one hemisphere of a CIFTI source, whose whole mesh has ``n_vertices``."""
    source_hemi = hemi_of_file(request.from_sphere) or hemi
    source_argument = parse_sphere_argument(request.from_sphere, source_hemi, n_vertices)
    target_hemi = hemi_of_file(request.to_sphere) or hemi
    target_argument = parse_sphere_argument(request.to_sphere, target_hemi)

    source, target = read_sphere_pair(source_argument, target_argument)
    check_count(request.source, n_vertices, request.from_sphere, len(source.sphere.vertices))
    return _resample_and_describe(request, contents, source, target)


def _choose_hemi(
    requested_hemi: str | None, inputs: list[PathLike], output: PathLike
) -> str | None:
    """Return the output's hemisphere: the requested one, or else the one that all files state."""
    input_by_hemi = {}
    for path in inputs:
        stated_hemi = hemi_of_file(path)
        if stated_hemi:
            input_by_hemi[stated_hemi] = path

    # The option overrules the files, so that one hemisphere can be mapped onto the other.
    if requested_hemi:
        return requested_hemi
    if len(input_by_hemi) > 1:
        raise InputError(
            f"{input_by_hemi['L']}: is of the left hemisphere, but {input_by_hemi['R']} of the "
            "right. If that is meant, give the output's hemisphere with --hemi."
        )

    output_hemi = hemi_in_name(output)
    if not input_by_hemi:
        return output_hemi
    (input_hemi,) = input_by_hemi
    if output_hemi not in (None, input_hemi):
        raise InputError(
            f"{output}: is named as of the other hemisphere. Rename it, or give --hemi."
        )
    return input_hemi


def _choose_hemi_of_cifti(
    request: ResampleRequest, hemi: str | None, available_hemis: Collection[str]
) -> str | None:
    """Return the one hemisphere to take from a CIFTI source, or None to take both."""
    if not is_cifti(request.output):
        hemi = _choose_hemi(hemi, [request.from_sphere, request.to_sphere], request.output)
        if hemi is None and len(available_hemis) > 1:
            raise InputError(f"{request.output}: holds one hemisphere. Say which with --hemi.")

    if not hemi:
        if len(available_hemis) != 1:
            return None
        (hemi,) = available_hemis
    if hemi not in available_hemis:
        raise InputError(f"{request.source}: has no hemisphere {hemi}. Change --hemi.")
    return hemi


def _with_surfaces_of_hemi(request: ResampleRequest, hemi: str) -> ResampleRequest:
    """Return a request whose two spheres, and any surface for areas, are of this hemisphere."""
    area_surface = request.area_surface
    if area_surface and hemi_in_name(area_surface):
        area_surface = _surface_of_hemi(area_surface, hemi)
    return replace(
        request,
        from_sphere=_surface_of_hemi(request.from_sphere, hemi),
        to_sphere=_surface_of_hemi(request.to_sphere, hemi),
        area_surface=area_surface,
    )


def _surface_of_hemi(surface: PathLike, hemi: str) -> PathLike:
    """Return a surface if it is of this hemisphere, or else its counterpart in the same folder."""
    if parse_standard_mesh(surface) or hemi_in_name(surface) == hemi:
        return surface

    counterpart = name_for_other_hemi(Path(surface))
    if counterpart is None:
        raise InputError(
            f"{surface}: its name does not lead to the other hemisphere's. Give --hemi."
        )
    return counterpart


def _count_vertices(path: PathLike) -> int | None:
    """Return the number of vertices of a file's mesh, or None if the file does not tell it."""
    # Any error or warning about the file is given later, when it is read in earnest.
    with suppress(InputError), collect_warnings():
        if not is_vertex_list(path):
            contents = read_contents(path)
            per_vertex = contents.points or contents.layers[0]
            return len(per_vertex.values)
    return None


def _read_source(path: PathLike, sphere: PathLike, n_vertices: int) -> FileContents:
    """Read a file of one hemisphere, and check that it has as many vertices as its sphere."""
    if is_vertex_list(path):
        return FileContents.of_labels(read_region_as_labels(path, sphere, n_vertices))

    contents = read_contents(path, n_vertices)
    has_surface = contents.points is not None
    if has_surface:
        vertices, _ = read_surface(path)
        check_count(path, len(vertices), sphere, n_vertices)
    if contents.layers or not has_surface:
        with as_input_error(path):  # A file that has neither raises ValueError here.
            check_count(path, len(contents.columns), sphere, n_vertices)
    return contents


def _write_hemisphere(
    output: PathLike, contents: FileContents, hemi: str | None, like: PathLike | None = None
) -> Path:
    """Write one hemisphere in any format but CIFTI, with its record inside it or beside it."""
    path = write_contents(output, contents, hemi, like=like)
    if not read_header_record(path):
        _record_in_sidecar(path, json.loads(contents.meta[RECORD_KEY]))
    return path


def _record_in_sidecar(path: Path, record: Mapping[str, Any]) -> None:
    """Write a sidecar, unless the record says nothing and nothing else about the file misleads."""
    if any(record.values()) or describe_mesh(path).template:
        write_sidecar_record(path, record)


def _write_cifti(request: ResampleRequest, contents_by_hemi: Mapping[str, FileContents]) -> Path:
    """Write one or both hemispheres to the request's output, as the CIFTI type that it names."""
    from ...io.formats import cifti  # It imports nibabel, which is slow.

    output = request.output
    stored_vertices = _choose_cifti_vertices(contents_by_hemi, request.to_sphere)
    map_counts = {contents.columns.shape[1] for contents in contents_by_hemi.values()}
    if len(map_counts) > 1:
        raise InputError(
            f"{output}: cannot hold two sides with unlike numbers of maps. Give --hemi."
        )

    output_intent = next(
        intent for intent, ending in cifti.ENDINGS.items() if has_ending(output, ending)
    )
    stored_contents = {}
    for hemi, contents in contents_by_hemi.items():
        layers = [replace(layer, intent=output_intent) for layer in contents.layers]
        stored_contents[hemi] = replace(contents, layers=layers)

    dense = cifti.DenseCortex(stored_contents, stored_vertices)
    path = write_bytes(Path(output), cifti.format_dense(dense))

    # The two sides differ only in the fingerprint of a study's atlas. The left one's is kept.
    _record_in_sidecar(path, json.loads(contents_by_hemi[min(contents_by_hemi)].meta[RECORD_KEY]))
    return path


def _choose_cifti_vertices(
    contents_by_hemi: Mapping[str, FileContents], sphere: PathLike
) -> dict[str, Array]:
    """Return, for each hemisphere, True at the vertices that a CIFTI file is to hold.

    On the standard fsLR mesh those are the HCP's vertices. Elsewhere they are all that have values.
    """
    is_stored_by_hemi = {}
    if parse_standard_mesh(sphere) == FSLR32:
        cortex_templates = {
            hemi: standard_file_names(FSLR_CORTEX_KEY, hemi) for hemi in contents_by_hemi
        }
        path_by_template = find_or_fetch(list(cortex_templates.values()), [])
        for hemi, cortex_template in cortex_templates.items():
            is_stored_by_hemi[hemi] = read_fslr_cortex(
                {FSLR_CORTEX_KEY: str(path_by_template[cortex_template])}
            )
    else:
        for hemi, contents in contents_by_hemi.items():
            is_stored_by_hemi[hemi] = np.asarray(np.isfinite(contents.columns).any(axis=1))
    return is_stored_by_hemi
