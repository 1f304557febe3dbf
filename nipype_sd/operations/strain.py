"""Writing a registration's strain."""

from pathlib import Path

from ..geometry.arrays import Array
from ..geometry.strain import strain
from ..io.files import write_maps
from ..qc.quality import strain_figures

STRAINS = {"areal_strain": "strainJ", "shape_strain": "strainR"}
"""The Interfaces' outputs, and how their files' names end."""


def write_strain(
    stem: Path, before: Array, after: Array, faces: Array, hemi: str | None
) -> tuple[dict[str, Path], dict[str, float]]:
    """The two maps' files, whose names start as ``stem``, and their figures for a table."""
    maps = strain(before, after, faces)
    files = {
        field: write_maps(Path(f"{stem}_{name}.shape.gii"), values, hemi, name)
        for (field, name), values in zip(STRAINS.items(), maps, strict=True)
    }
    return files, strain_figures(*maps)
