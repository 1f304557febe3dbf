"""Write a volume template as the folder that TemplateFlow's client and fMRIPrep take."""

from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...atlas.volume.template import VolumeTemplate
from ...io.endings import PathLike
from ...io.formats.tables import write_json
from ...io.formats.volumes import write_on_grid
from ...io.stored.derivatives import (
    TEMPLATE_ENDING,
    TEMPLATE_MASK_ENDING,
    TEMPLATE_MEAN_ENDING,
    TEMPLATE_VARIANCE_ENDING,
)
from ...io.stored.volume_template import (
    read_template_identity,
    read_volume_template,
    write_volume_template,
)

_DESCRIPTION = "template_description.json"
_STRIPPED_MEAN_ENDING = "res-1_desc-brain_T1w.nii.gz"


def list_template_files(space: str) -> list[str]:
    """Return the names of the files that `export_volume_template` writes, in its order."""
    endings = (
        TEMPLATE_ENDING,
        TEMPLATE_MEAN_ENDING,
        _STRIPPED_MEAN_ENDING,
        TEMPLATE_VARIANCE_ENDING,
        TEMPLATE_MASK_ENDING,
    )
    return [*(f"tpl-{space}_{ending}" for ending in endings), _DESCRIPTION]


def export_volume_template(template_file: PathLike, space: str, folder: Path) -> list[Path]:
    """Write a template under the name ``space``, with its images and its description."""
    template = read_volume_template(template_file)
    identity = read_template_identity(template_file)
    prefix = folder / f"tpl-{space}"
    write_volume_template(f"{prefix}_{TEMPLATE_ENDING}", template, space, identity.settings)

    images = {
        TEMPLATE_MEAN_ENDING: template.mean,
        _STRIPPED_MEAN_ENDING: template.mean,
        TEMPLATE_VARIANCE_ENDING: template.variance,
        TEMPLATE_MASK_ENDING: template.mask.astype(np.uint8),
    }
    for ending, values in images.items():
        write_on_grid(f"{prefix}_{ending}", values, template.grid)

    write_json(folder / _DESCRIPTION, _describe(template, space, identity.content_hash))
    return [folder / name for name in list_template_files(space)]


def _describe(template: VolumeTemplate, space: str, content_hash: str) -> dict[str, Any]:
    """Return the content of TemplateFlow's description of a template."""
    grid = template.grid
    resolution = {
        "origin": grid.affine[:3, 3].tolist(),
        "shape": list(grid.shape),
        "zooms": grid.spacing.tolist(),
    }
    return {
        "Identifier": space,
        "Name": f"Unbiased template of {template.subjects} skull-stripped brains of one study",
        "Authors": [],
        "License": "That of the study's images",
        "ReferencesAndLinks": [],
        "TemplateFlowVersion": "1.0.0",
        "GeneratedBy": [{"Name": "nipype_sd", "Version": __version__}],
        "TemplateHash": content_hash,
        "res": {"1": resolution},
    }
