"""Join both hemispheres' maps or labels on the 32k fs_LR mesh into CIFTI files.

The files follow the Human Connectome Project (HCP): they leave out the medial wall, and their
sulcal depth and curvature are positive on gyri.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..defaults import HEMIS
from ..geometry.arrays import Array
from ..io.atomic import write_bytes
from ..io.endings import PathLike
from ..io.files import read_contents
from ..io.formats.cifti import DenseCortex, format_dense
from ..io.formats.contents import FileContents, Layer
from ..io.fsaverage import fsaverage5
from ..io.spaces import FSLR32
from ..io.standard.meshes import read_fslr_cortex, read_sphere_on_fsaverage
from .batch.files import LeftRightFiles


def join_hemispheres(
    pairs: Iterable[LeftRightFiles], templates: Mapping[str, Mapping[str, str]], folder: Path
) -> list[Path]:
    """Write a CIFTI file for each pair. ``templates`` has fs_LR's files, under L and R."""
    cortex_masks = {hemi: read_fslr_cortex(templates[hemi]) for hemi in HEMIS}

    cifti_files = []
    for i, pair in enumerate(pairs):
        hemispheres = {
            "L": _read_for_cifti(pair.left, pair.name, "L", templates["L"]),
            "R": _read_for_cifti(pair.right, pair.name, "R", templates["R"]),
        }
        content = format_dense(DenseCortex(hemispheres, cortex_masks))
        cifti_files.append(write_bytes(folder / f"{i}.nii", content))
    return cifti_files


def _read_for_cifti(
    path: PathLike, name: str, hemi: str, templates: Mapping[str, str]
) -> FileContents:
    """Read one hemisphere's map or labels, give them a name, and give folding the HCP's sign."""
    contents = read_contents(path)
    layer = contents.layers[0]
    values = layer.values

    # The subject's own file of sulcal depth or curvature may have either sign.
    folding_map = None if contents.regions else _identify_folding_map(name)
    if folding_map and _is_positive_in_sulci(values, folding_map, hemi, templates):
        values = -values

    return replace(contents, layers=[Layer(values, layer.intent, {"Name": name})])


def _identify_folding_map(name: str) -> str | None:
    """Return ``sulc`` or ``curv`` if a map's name starts with that word, and otherwise None."""
    for folding_map in ("sulc", "curv"):
        if name.startswith(folding_map):
            return folding_map
    return None


def _is_positive_in_sulci(
    values: Array, folding_map: str, hemi: str, templates: Mapping[str, str]
) -> bool:
    """Tell whether a map on fs_LR rises with fsaverage's ``sulc`` or ``curv``.

    Those are positive in sulci.
    """
    fsaverage = fsaverage5(hemi)
    fslr_vertices = read_sphere_on_fsaverage(FSLR32, hemi, templates).vertices
    location = fsaverage.sphere.locate(fslr_vertices)
    standard_values = location.interpolate(getattr(fsaverage, folding_map))
    covariance = np.nansum((values - np.nanmean(values)) * standard_values)
    return bool(covariance > 0)
