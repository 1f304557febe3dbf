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
from ..io.descriptions.measures import MeasureDescription
from ..io.endings import PathLike
from ..io.files import read_contents
from ..io.formats.cifti import DenseCortex, format_dense
from ..io.formats.contents import FileContents, Layer
from ..io.fsaverage import fsaverage5
from ..io.spaces import FSLR32
from ..io.standard.meshes import read_fslr_cortex, read_sphere_on_fsaverage
from .batch.files import LeftRightFiles


def join_hemispheres(
    pairs: Iterable[LeftRightFiles],
    descriptions: Mapping[str, MeasureDescription],
    templates: Mapping[str, Mapping[str, str]],
    folder: Path,
) -> list[Path]:
    """Write a CIFTI file for each pair. ``templates`` has fs_LR's files, under L and R.

    ``descriptions`` says what each pair is that holds a measure, and not labels.
    """
    cortex_masks = {hemi: read_fslr_cortex(templates[hemi]) for hemi in HEMIS}

    cifti_files = []
    for i, pair in enumerate(pairs):
        folding_map = descriptions[pair.name].folding if pair.name in descriptions else None
        hemispheres = {
            "L": _read_for_cifti(pair.left, pair.name, folding_map, "L", templates["L"]),
            "R": _read_for_cifti(pair.right, pair.name, folding_map, "R", templates["R"]),
        }
        content = format_dense(DenseCortex(hemispheres, cortex_masks))
        cifti_files.append(write_bytes(folder / f"{i}_{pair.name}.nii", content))
    return cifti_files


def _read_for_cifti(
    path: PathLike, name: str, folding_map: str | None, hemi: str, templates: Mapping[str, str]
) -> FileContents:
    """Read one hemisphere's map or labels, give them a name, and give folding the HCP's sign.

    ``folding_map`` is ``"sulc"`` or ``"curv"`` if the file holds that map, and otherwise None.
    """
    contents = read_contents(path)
    layer = contents.layers[0]
    values = layer.values

    # The subject's own file of sulcal depth or curvature may have either sign.
    if folding_map and _is_positive_in_sulci(values, folding_map, hemi, templates):
        values = -values

    return replace(contents, layers=[Layer(values, layer.intent, {"Name": name})])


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
