"""Resample a batch of registered subjects' measures onto one mesh.

An *amount* is a measure whose values add up, such as vertex area, so its total is kept. For group
statistics, the batch's *moments* are taken too: each map's count, sum and sum of squares at every
vertex. So is each subject's *signature*, a sample of its curvature that shows up one brain under
two names.
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...evaluation.group_maps import FOLDING, subject_moments
from ...geometry.arrays import Array
from ...geometry.diffusion import Laplacian
from ...geometry.hemisphere import Hemisphere
from ...geometry.mesh import vertex_areas
from ...geometry.resampling import Resampler
from ...geometry.sphere import Sphere
from ...io.endings import PathLike
from ...io.files import write_maps
from ...io.spaces import Space
from ...io.standard.meshes import read_standard_sphere
from ...io.stored import scratch
from ...io.stored.atlas import atlas_mesh
from ...io.stored.derivatives import WHITE_AREA, built_in_name
from ...qc.identity import curvature_signature
from ...registration.features import standardise
from ..batch.files import HemisphereFiles
from .read import read_masked_measures, set_masked_to_nan

SIGNATURES_KEY = ""
"""The name of the one array in a file of signatures. That array has a row for each subject."""


class ResampledBatch(NamedTuple):
    """The files that resampling a batch of subjects wrote."""

    maps: list[Path]
    """The first subject's measures in the order of their names, then the second's, and so on."""
    moments: Path | None
    """The batch's moments of each map, if they were asked for."""
    signatures: Path | None
    """The subjects' signatures, if they were taken."""


def resample_measures_to_atlas(
    subjects: Sequence[HemisphereFiles],
    atlas_file: PathLike,
    hemi: str,
    folder: Path,
    *,
    fwhm: float,
    for_group: bool,
) -> ResampledBatch:
    """Write each subject's measures on an atlas's mesh, after smoothing them by ``fwhm`` mm.

    With ``for_group``, also write the moments and the signatures.
    """
    mesh, _ = atlas_mesh(atlas_file, hemi)
    return _resample_batch(
        subjects, mesh, hemi, folder, fwhm=fwhm, take_moments=for_group, take_signatures=for_group
    )


def resample_measures_to_space(
    subjects: Sequence[HemisphereFiles],
    space: Space,
    templates: Mapping[str, str],
    hemi: str,
    folder: Path,
    *,
    fwhm: float,
    for_group: bool,
) -> ResampledBatch:
    """Write each subject's measures on a standard mesh, after smoothing them by ``fwhm`` mm.

    The subjects' spheres must be in that space, whose files ``templates`` has. With ``for_group``,
    also write the moments.
    """
    mesh = read_standard_sphere(space, hemi, templates)
    return _resample_batch(
        subjects, mesh, hemi, folder, fwhm=fwhm, take_moments=for_group, take_signatures=False
    )


def _resample_batch(
    subjects: Sequence[HemisphereFiles],
    mesh: Sphere,
    hemi: str,
    folder: Path,
    *,
    fwhm: float,
    take_moments: bool,
    take_signatures: bool,
) -> ResampledBatch:
    """Resample the subjects onto ``mesh`` one at a time, and write what was asked for."""
    map_files = []
    summed_moments: dict[str, Array] = {}
    signatures = []
    for i, subject in enumerate(subjects):
        hemisphere = subject.read()
        resampled_maps = _resample_subject(
            subject, hemisphere, mesh, fwhm, add_anatomy=take_moments
        )
        for name, values in resampled_maps.items():
            if name in subject.measures:
                map_files.append(write_maps(folder / f"{i}_{name}.shape.gii", values, hemi, name))
            if take_moments:
                summed_moments[name] = summed_moments.get(name, 0) + subject_moments(values)
        if take_signatures:
            signatures.append(curvature_signature(hemisphere))

    moments_file = None
    if summed_moments:
        moments_file = scratch.write_arrays(folder / "moments.npz", summed_moments)

    signatures_file = None
    if signatures:
        arrays = {SIGNATURES_KEY: np.array(signatures)}
        signatures_file = scratch.write_arrays(folder / "signatures.npz", arrays)

    return ResampledBatch(map_files, moments_file, signatures_file)


def _resample_subject(
    subject: HemisphereFiles,
    hemisphere: Hemisphere,
    mesh: Sphere,
    fwhm: float,
    *,
    add_anatomy: bool,
) -> dict[str, Array]:
    """Return one subject's smoothed measures on ``mesh``, by name.

    With ``add_anatomy``, its vertex areas and its cortical folding follow them, unsmoothed.
    """
    areas = vertex_areas(hemisphere.white, hemisphere.sphere.faces)
    amounts = {name for name in subject.measures if subject.descriptions[name].is_amount}

    maps = read_masked_measures(subject, hemisphere)
    if maps and fwhm:
        maps = _smooth_measures(maps, amounts, hemisphere, fwhm)
    if add_anatomy:
        area_name = built_in_name(WHITE_AREA, subject.measures)
        maps[area_name] = areas
        amounts.add(area_name)
        for name, values in _standardise_folding(hemisphere).items():
            maps[built_in_name(name, subject.measures)] = values

    resampler = Resampler.area_preserving(hemisphere.sphere, mesh, areas)
    resampled_maps = {}
    for name, values in maps.items():
        if name in amounts:
            resampled_maps[name] = resampler.totals(values)
        else:
            resampled_maps[name] = resampler.values(values)
    return resampled_maps


def _smooth_measures(
    measures: Mapping[str, Array], amounts: Collection[str], hemisphere: Hemisphere, fwhm: float
) -> dict[str, Array]:
    """Smooth measures along the white surface, keeping the totals of those named in ``amounts``."""
    laplacian = Laplacian.from_mesh(hemisphere.white, hemisphere.sphere.faces)
    smoothed = {}
    for name, values in measures.items():
        if name in amounts:
            smoothed[name] = laplacian.spread(values, fwhm)
        else:
            smoothed[name] = laplacian.smooth(values, fwhm)
    return smoothed


def _standardise_folding(hemisphere: Hemisphere) -> dict[str, Array]:
    """Return standardised sulcal depth and curvature, under their usual names as group maps."""
    depth_name, curvature_name = FOLDING
    mask = hemisphere.mask
    return {
        depth_name: set_masked_to_nan(standardise(hemisphere.sulc, mask), mask),
        curvature_name: set_masked_to_nan(standardise(hemisphere.curv, mask), mask),
    }
