"""Write the maps of how much a registration strains a mesh.

The *areal strain* is log2 of J, the factor by which the triangles' areas change. The *shape
strain* is log2 of R, the ratio of a triangle's larger principal stretch to its smaller one.
"""

from pathlib import Path

from ..geometry.arrays import Array
from ..geometry.strain import strain
from ..io.files import write_maps
from ..qc.quality import strain_figures

STRAINS = {"areal_strain": "strainJ", "shape_strain": "strainR"}
"""For each of the Interfaces' outputs of strain, the suffix of its file's name."""


def write_strain(
    stem: Path, before: Array, after: Array, faces: Array, hemi: str | None
) -> tuple[dict[str, Path], dict[str, float]]:
    """Write a registration's areal and shape strain as two GIFTI files.

    Parameters
    ----------
    stem : Path
        The start of both files' paths.
    before, after : ndarray of shape (n_vertices, 3)
        The vertices before and after the registration, at the same scale.
    faces : ndarray of shape (n_faces, 3)
        The vertex indices of each triangle.
    hemi : {"L", "R"} or None
        The hemisphere to mark the files with.

    Returns
    -------
    paths : dict
        The two files, by the keys of `STRAINS`.
    figures : dict
        The mean and the 95th percentile of each strain's size, for a table.
    """
    areal_strain, shape_strain = strain(before, after, faces)
    maps = {"areal_strain": areal_strain, "shape_strain": shape_strain}

    paths = {}
    for output_name, suffix in STRAINS.items():
        path = Path(f"{stem}_{suffix}.shape.gii")
        paths[output_name] = write_maps(path, maps[output_name], hemi, suffix)
    return paths, strain_figures(areal_strain, shape_strain)
