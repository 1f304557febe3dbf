"""Read a standard mesh for a test: its anatomical shape, and the user's mask and parcellation."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from ...geometry.mesh import vertex_areas
from ...geometry.resampling import Resampler
from ...io.checks import check_marked_hemi
from ...io.endings import is_cifti, is_vertex_list
from ...io.files import read_surface
from ...io.fsaverage import fsaverage5
from ...io.problems import check_count
from ...io.spaces import FSAVERAGE, FSAVERAGE5, FSLR, Space
from ...io.standard import meshes, parcellations
from ...io.standard.sources import StandardFile, find_local_file, find_or_fetch, fsaverage_folders
from ...io.vertex_data import read_region, read_region_as_labels
from ...labels.parcellation import Parcellation
from .map_pattern import HEMI_SPELLINGS, MapPattern
from .maps import HemisphereMesh
from .mesh_files import check_named_hemi, read_values_on, warn_of_other_mesh
from .options import GlmOptions


def read_standard_meshes(
    space: Space, hemis: Sequence[str], options: GlmOptions
) -> tuple[list[HemisphereMesh], str]:
    """Return each hemisphere's mesh, and a phrase that says which surface gives their shape."""
    shapes, shape_description = _read_shapes(space, hemis)
    mask_paths = {}
    if options.mask is not None:
        mask_paths = _locate_user_files(options.mask, "--mask", hemis)
    label_paths: Mapping[str, Path] = {}
    if options.parcellation:
        label_paths = _locate_labels(options.parcellation, hemis)

    hemisphere_meshes = []
    for i, hemi in enumerate(hemis):
        faces = meshes.read_standard_sphere(space, hemi, _find_mesh_files(space, hemi)).faces
        mesh = HemisphereMesh(
            hemi=hemi,
            span=slice(i * space.vertices, (i + 1) * space.vertices),
            mean_shape=shapes[hemi],
            faces=faces.astype(np.int64),
            areas=vertex_areas(shapes[hemi], faces),
            parcellation=_read_labels(label_paths[hemi], space, hemi) if label_paths else None,
            mask=_read_mask(mask_paths[hemi], space, hemi, faces) if mask_paths else None,
        )
        hemisphere_meshes.append(mesh)

    if mask_paths and not any(np.any(mesh.mask) for mesh in hemisphere_meshes):
        raise InputError(f"--mask {options.mask}: has no vertex. Give one that is 1 where to test.")
    return hemisphere_meshes, shape_description


def list_user_files(text: str) -> list[Path]:
    """Return every path that the text of ``--mask`` or ``--parcellation`` may stand for."""
    pattern = MapPattern.parse(text, "--mask or --parcellation")
    paths = []
    for words in HEMI_SPELLINGS:
        paths += [pattern.fill_for_anyone(word) for word in words.values()]
    return paths


def _find_mesh_files(space: Space, hemi: str) -> meshes.MeshFiles:
    """Find or fetch the spheres of a standard mesh. fsaverage5 needs none."""
    keys = sorted(meshes.required_file_keys([space]))
    templates = {key: meshes.standard_file_names(key, hemi) for key in keys}
    paths = find_or_fetch(templates.values(), fsaverage_folders())
    return {key: str(paths[template]) for key, template in templates.items()}


# The anatomical surface


def _read_shapes(space: Space, hemis: Sequence[str]) -> tuple[dict[str, Array], str]:
    """Return each hemisphere's anatomical surface on a standard mesh, and a phrase that names it.

    That is the template's own if this machine has it. Nothing is fetched, since fsaverage5's white
    surface is always at hand.
    """
    if space == FSAVERAGE5:
        return {hemi: fsaverage5(hemi).white for hemi in hemis}, "the white surface of fsaverage5"

    shapes = {}
    for hemi in hemis:
        path = find_local_file(_name_shape_file(space, hemi), fsaverage_folders())
        if path:
            vertices, _ = read_surface(path)
            check_count(path, len(vertices), space.name, Space.parse(space.name).vertices)
            shapes[hemi] = vertices[: space.vertices]
    if len(shapes) == len(hemis):
        surface = "midthickness" if space.name == FSLR else "white"
        return shapes, f"the {surface} surface of {space.name}"

    for hemi in hemis:
        sphere = meshes.read_sphere_on_fsaverage(space, hemi, _find_mesh_files(space, hemi))
        template = fsaverage5(hemi)
        shapes[hemi] = template.sphere.locate(sphere.vertices).interpolate(template.white)
    return shapes, "the white surface of fsaverage5, interpolated to the maps' mesh"


def _name_shape_file(space: Space, hemi: str) -> StandardFile:
    """Return the names of a template's anatomical surface, on its finest mesh."""
    if space.name == FSLR:
        return StandardFile((f"tpl-fsLR/tpl-fsLR_den-32k_hemi-{hemi}_midthickness.surf.gii",))
    return StandardFile(
        in_templateflow=(f"tpl-fsaverage/tpl-fsaverage_hemi-{hemi}_den-164k_white.surf.gii",),
        in_fsaverage=(f"surf/{hemi.lower()}h.white",),
    )


# The mask and the parcellation


def _locate_user_files(text: str, option: str, hemis: Sequence[str]) -> dict[str, Path]:
    """Return each hemisphere's file, from a path that may have the field ``{hemi}``."""
    pattern = MapPattern.parse(text, option)
    if pattern.columns:
        raise InputError(
            f"{option} {text}: serves all scans, so its only field can be {{hemi}}. "
            f"Take out {{{pattern.columns[0]}}}."
        )

    candidates = []
    for words in HEMI_SPELLINGS:
        candidates.append({hemi: pattern.fill({}, words[hemi]) for hemi in hemis})
    paths = max(candidates, key=lambda paths: sum(map(os.path.lexists, paths.values())))

    if len(hemis) > 1 and not pattern.has_hemi and not is_cifti(text):
        raise InputError(
            f"{option} {text}: is one file, but both hemispheres are tested. Put {{hemi}} where "
            "its name has the side, or choose one with --hemi."
        )
    for hemi, path in paths.items():
        check_named_hemi(path, hemi)
    return paths


def _read_mask(path: Path, space: Space, hemi: str, faces: Array) -> Array:
    """Read a mask on a standard mesh, as True at each vertex to test."""
    if is_cifti(path):
        return np.nan_to_num(read_values_on(space, hemi, path)) != 0

    is_inside = read_region(path, f"--space {space}", space.vertices)
    check_marked_hemi(path, hemi)
    warn_of_other_mesh(path, space)

    # A list of vertices does not say its mesh, but a coarser mesh's vertices lie apart on this one.
    may_be_coarser = is_vertex_list(path) and space != FSAVERAGE5
    if may_be_coarser and parcellations.is_scattered(is_inside.astype(np.intp), faces):
        raise InputError(f"{path}: is scattered on {space}. Give a label of that mesh.")
    return is_inside


def _locate_labels(name_or_path: str, hemis: Sequence[str]) -> Mapping[str, Path]:
    """Return each hemisphere's label file: the user's own, or a standard parcellation's."""
    if is_label_path(name_or_path):
        return _locate_user_files(name_or_path, "--parcellation", hemis)

    folders = fsaverage_folders()
    try:
        sources = parcellations.locate_parcellation(name_or_path, folders)
    except InputError as error:
        raise InputError(str(error).replace("--parcellations", "--parcellation")) from error

    paths = {}
    for hemi in hemis:
        source = sources.get(hemi)
        if source is None:
            raise InputError(
                f"--parcellation {name_or_path}: has no file of hemisphere {hemi}. Choose the "
                "other with --hemi."
            )
        if isinstance(source, StandardFile):
            source = find_or_fetch([source], folders)[source]
        paths[hemi] = source
    return paths


def is_label_path(text: str) -> bool:
    """Return True if the text of ``--parcellation`` is a path, and not a parcellation's name."""
    return parcellations.is_file_name(text) or "{" in text


def _read_labels(path: Path, space: Space, hemi: str) -> Parcellation:
    """Read a parcellation of any standard mesh, and carry it to the mesh of ``space``."""
    check_marked_hemi(path, hemi)
    if is_vertex_list(path):
        return read_region_as_labels(path, f"--space {space}", space.vertices)

    own_space = parcellations.identify_mesh(path, hemi)
    warn_of_other_mesh(path, own_space)
    labels = parcellations.read_parcellation(path, hemi)

    is_finer_fsaverage = own_space.name == space.name == FSAVERAGE
    is_finer_fsaverage &= own_space.vertices > space.vertices
    if is_finer_fsaverage:  # The coarser meshes are its first vertices.
        labels = replace(labels, index=labels.index[: space.vertices])
    elif own_space != space:
        source = meshes.read_sphere_on_fsaverage(own_space, hemi, _find_mesh_files(own_space, hemi))
        target = meshes.read_sphere_on_fsaverage(space, hemi, _find_mesh_files(space, hemi))
        labels = labels.resampled(Resampler.barycentric(source, target))

    if not labels.cortex:
        raise InputError(f"{path}: labels no cortex of hemisphere {hemi}. Check the file.")
    return labels
