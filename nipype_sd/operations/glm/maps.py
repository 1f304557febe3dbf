"""Describe a measure's maps and the meshes that they lie on, wherever they were read from.

The hemispheres are tested together, so they are *joined*: the vertices of the second follow those
of the first. The asymmetry maps of a symmetric run count as a hemisphere called ``LR``, which lies
on the left mesh.

The joined maps of a large study fill most of the memory, so nothing here or in the readers holds a
second copy of them. They are read, checked and averaged one scan at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...geometry.arrays import Array
from ...io.stored.derivatives import ASYMMETRY_HEMI
from ...labels.parcellation import Parcellation
from ...messages import abbreviate_list, warn
from .scan_ids import ScanId


@dataclass(frozen=True, eq=False)
class HemisphereMesh:
    """The mesh on which one hemisphere's maps lie.

    Attributes
    ----------
    hemi : {"L", "R", "LR"}
        The hemisphere, or ``LR`` for asymmetry.
    span : slice
        Where its vertices are among those of the joined hemispheres.
    mean_shape : ndarray of shape (n_vertices, 3)
        The anatomical surface, in mm: the cohort's mean, or a template's.
    faces : ndarray of shape (n_faces, 3)
        The vertex indices of each triangle, counted within this hemisphere.
    areas : ndarray of shape (n_vertices,)
        The area of each vertex, in mm².
    parcellation : Parcellation or None
        The regions of the mesh, if there are any.
    mask : ndarray of shape (n_vertices,) or None
        True at the vertices to test, if the user chose some.
    """

    hemi: str
    span: slice
    mean_shape: Array
    faces: Array
    areas: Array
    parcellation: Parcellation | None
    mask: Array | None = None

    @property
    def anatomical_hemi(self) -> str:
        """The hemisphere that the mesh itself is of: ``L`` or ``R``."""
        return to_anatomical_hemi(self.hemi)


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasureMaps:
    """What a measure's maps are, and the meshes that they lie on.

    Attributes
    ----------
    name : str
        The measure, such as ``"thickness"``.
    meshes : list of HemisphereMesh
        The mesh of each hemisphere, in the order in which they are joined.
    is_amount : bool
        Whether the maps' values add up over a region, as vertex areas do.
    fwhm : float or None
        The maps' smoothing in mm, or None if it is not known.
    space : str or None
        The name of the meshes' space.
    parcellation_name : str or None
        The name of the parcellation, if there is one.
    shape_description, area_description : str
        Phrases for the test's record, which say what the meshes' shapes and areas are.
    zeros_description : str or None
        A sentence for the test's record, if any of the maps' zeros were taken for missing values.
    """

    name: str
    meshes: list[HemisphereMesh]
    is_amount: bool
    fwhm: float | None
    space: str | None
    parcellation_name: str | None
    shape_description: str
    area_description: str
    zeros_description: str | None = None

    @property
    def joined_faces(self) -> Array:
        """The triangles of the joined hemispheres, of shape (n_faces, 3)."""
        return np.concatenate([mesh.faces + mesh.span.start for mesh in self.meshes])

    @property
    def joined_areas(self) -> Array:
        """The area of each vertex of the joined hemispheres, in mm²."""
        return np.concatenate([mesh.areas for mesh in self.meshes]).astype(float)


def mean_by_area(values: Array, areas: Array, vertices: Array | None = None) -> Array:
    """Return each row's area-weighted mean, ignoring non-finite values.

    ``values`` has shape (n_rows, n_vertices), and ``areas`` has shape (n_vertices,). If the indices
    of some ``vertices`` are given, the mean is over those. The mean of no values is NaN.
    """
    selection = slice(None) if vertices is None else vertices
    areas = areas[selection]

    means = np.full(len(values), np.nan)
    for i, whole_row in enumerate(values):
        row = whole_row[selection]
        is_present = np.isfinite(row)
        present_areas = areas[is_present]
        total_area = present_areas.sum(dtype=float)
        if total_area != 0:
            means[i] = row[is_present].astype(float) @ present_areas / total_area
    return means


def to_anatomical_hemi(hemi: str) -> str:
    """Return the hemisphere on whose mesh the maps of ``hemi`` lie. Asymmetry lies on the left."""
    return "L" if hemi == ASYMMETRY_HEMI else hemi


def warn_of_scans_without_map(hemi: str, scans: Sequence[ScanId]) -> None:
    """Warn if any of the model's scans have a map of the other hemisphere, but none of this."""
    if scans:
        warn(f"Hemisphere {hemi} is tested without {abbreviate_list(scans, 20)}: no map.")
