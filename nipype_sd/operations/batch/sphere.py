"""Make a sphere and maps of cortical folding from each white surface of a batch."""

from collections.abc import Sequence
from pathlib import Path

from ...io.endings import PathLike
from ..sphere import MappedSurface

_ENDING_BY_OUTPUT = {
    "sphere": "sphere.surf.gii",
    "inflated": "inflated.surf.gii",
    "sulc": "sulc.shape.gii",
    "curv": "curv.shape.gii",
}


def make_spheres(
    white_files: Sequence[PathLike],
    stems: Sequence[str],
    hemi: str | None,
    folder: Path,
    *,
    inflated: bool,
) -> list[dict[str, Path]]:
    """Write each subject's sphere, sulcal depth and curvature, and if asked its inflated surface.

    ``stems`` says how each subject's file names start. For each subject, return its files under
    the keys ``sphere``, ``inflated``, ``sulc`` and ``curv``.
    """
    endings = dict(_ENDING_BY_OUTPUT)
    if not inflated:
        del endings["inflated"]

    outputs = []
    for stem, white_file in zip(stems, white_files, strict=True):
        shapes = MappedSurface.from_white(white_file, hemi)
        files = {}
        for output, ending in endings.items():
            files[output] = shapes.write(output, folder / f"{stem}_desc-made_{ending}")
        outputs.append(files)
    return outputs
