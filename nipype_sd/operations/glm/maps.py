"""Read one measure's maps from an output folder, with the meshes that they lie on.

The hemispheres are tested together, so they are *joined*: the vertices of the second follow those
of the first. The asymmetry maps of a symmetric run count as a hemisphere called ``LR``, which lies
on the left mesh.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, OutdatedResultsError
from ...geometry.arrays import Array
from ...geometry.mesh import vertex_areas
from ...io.fsaverage import fsaverage5
from ...io.stored.derivatives import ASYMMETRY_HEMI, parse_smoothing_label
from ...io.stored.results import Results, describe_maps
from ...labels.parcellation import Parcellation
from ...messages import abbreviate_list, warn
from .options import GlmOptions
from .scan_ids import ScanId

_FSAVERAGE5_VERTICES = 10_242
# If a greater fraction of the thicknesses than this is 0, a warning suggests a mask.
_MAX_ZERO_FRACTION = 0.005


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
        The mean white surface, in mm.
    faces : ndarray of shape (n_faces, 3)
        The vertex indices of each triangle, counted within this hemisphere.
    areas : ndarray of shape (n_vertices,)
        The area of each vertex, in mm².
    parcellation : Parcellation or None
        The regions of the mesh, if the output folder has any.
    """

    hemi: str
    span: slice
    mean_shape: Array
    faces: Array
    areas: Array
    parcellation: Parcellation | None

    @property
    def anatomical_hemi(self) -> str:
        """The hemisphere that the mesh itself is of: ``L`` or ``R``."""
        return _anatomical_hemi(self.hemi)


class _ScanMaps(NamedTuple):
    """One hemisphere's maps, of shape (n_scans, n_vertices), and the scan of each."""

    scans: list[ScanId]
    values: Array


@dataclass(frozen=True, eq=False)
class MeasureMaps:
    """A measure's maps in each hemisphere, as they were read from an output folder.

    Attributes
    ----------
    name : str
        The measure, such as ``"thickness"``.
    meshes : list of HemisphereMesh
        The mesh of each hemisphere, in the order in which they are joined.
    has_subject_areas : bool
        False if the folder lacks the subjects' mean areas, so that the mean shape's stand in.
    is_amount : bool
        Whether the maps' values add up over a region, as vertex areas do.
    fwhm : float
        The maps' smoothing, in mm.
    """

    name: str
    meshes: list[HemisphereMesh]
    has_subject_areas: bool
    is_amount: bool
    fwhm: float
    _maps_by_hemi: dict[str, _ScanMaps]

    @property
    def scans(self) -> list[ScanId]:
        """The scans that have a map of at least one hemisphere, sorted by name."""
        scans = set()
        for maps in self._maps_by_hemi.values():
            scans.update(maps.scans)
        return sorted(scans, key=str)

    @property
    def joined_faces(self) -> Array:
        """The triangles of the joined hemispheres, of shape (n_faces, 3)."""
        return np.concatenate([mesh.faces + mesh.span.start for mesh in self.meshes])

    @property
    def joined_areas(self) -> Array:
        """The area of each vertex of the joined hemispheres, in mm²."""
        return np.concatenate([mesh.areas for mesh in self.meshes]).astype(float)

    def pop_joined_values(self, scans: Sequence[ScanId]) -> Array:
        """Return these scans' maps on the joined hemispheres, with shape (n_scans, n_vertices).

        A hemisphere that a scan lacks is NaN. To save memory, each hemisphere's maps are freed
        once they are copied, so this can be called only once.
        """
        n_vertices = self.meshes[-1].span.stop
        values = np.empty((len(scans), n_vertices), np.float32)
        for mesh in self.meshes:
            maps = self._maps_by_hemi.pop(mesh.hemi)
            _copy_maps(maps, scans, mesh.hemi, destination=values[:, mesh.span])

        is_asymmetry = self.meshes[0].hemi == ASYMMETRY_HEMI
        if "thickness" in self.name.lower() and not is_asymmetry:
            _warn_of_zeros(values, self.name)
        return values


def read_measure_maps(results: Results, options: GlmOptions) -> MeasureMaps:
    """Read the maps of the measure that the options name.

    If the options name no hemisphere, one that lacks the measure is left out with a warning.
    """
    if not results.hemis:
        raise InputError(f"{results.folder}: has no results. Run nipype-sd with --measures.")
    requested_hemis = [ASYMMETRY_HEMI] if options.asymmetry else list(dict.fromkeys(options.hemi))

    meshes = []
    maps_by_hemi = {}
    problem_by_hemi = {}
    n_joined_vertices = 0
    for hemi in requested_hemis or results.hemis:
        try:
            subjects, values = results.maps(
                options.measure, hemi, space=options.space, fwhm=options.fwhm
            )
        except OutdatedResultsError as error:
            problem_by_hemi[hemi] = str(error)
            continue
        except InputError as error:
            problem_by_hemi[hemi] = f"{error}{_advice_on_missing_maps(results, hemi, options)}"
            continue

        span = slice(n_joined_vertices, n_joined_vertices + values.shape[1])
        n_joined_vertices = span.stop
        meshes.append(_read_mesh(results, hemi, span, options))
        maps_by_hemi[hemi] = _ScanMaps(scan_ids_of(subjects), values)

    for hemi, problem in problem_by_hemi.items():
        if requested_hemis or not meshes:
            raise InputError(problem)
        warn(f"Hemisphere {hemi} is not tested. {problem}")

    has_subject_areas = not any(_has_areas_of_mean_shape(mesh) for mesh in meshes)
    if not has_subject_areas:
        warn(
            f"{results.folder}: lacks the subjects' mean areas, so sizes are those on the mean "
            "shape, which are smaller. A group run of this release writes them."
        )

    output = describe_maps(results, options.measure, meshes[0].hemi, options.space, options.fwhm)
    return MeasureMaps(
        name=options.measure,
        meshes=meshes,
        has_subject_areas=has_subject_areas,
        is_amount=output.kind == "amount",
        fwhm=parse_smoothing_label(output.key.desc),
        _maps_by_hemi=maps_by_hemi,
    )


def scan_ids_of(table: pd.DataFrame) -> list[ScanId]:
    """Return the scan of each row of one of an output folder's tables."""
    sessions = table.get("session_id", [None] * len(table))
    scans = []
    for person, session in zip(table["participant_id"], sessions, strict=True):
        has_session = isinstance(session, str)  # pandas gives NaN for an empty cell.
        scans.append(ScanId(person, session if has_session else None))
    return scans


def mean_by_area(values: Array, areas: Array) -> Array:
    """Return each row's area-weighted mean, ignoring non-finite values.

    ``values`` has shape (n_rows, n_vertices). The mean of a row with no values is NaN.
    """
    means = np.full(len(values), np.nan)
    for i, row in enumerate(values):
        is_present = np.isfinite(row)
        present_areas = areas[is_present]
        total_area = present_areas.sum(dtype=float)
        if total_area != 0:
            means[i] = row[is_present].astype(float) @ present_areas / total_area
    return means


def _anatomical_hemi(hemi: str) -> str:
    """Return the hemisphere on whose mesh the maps of ``hemi`` lie. Asymmetry lies on the left."""
    return "L" if hemi == ASYMMETRY_HEMI else hemi


def _advice_on_missing_maps(results: Results, hemi: str, options: GlmOptions) -> str:
    """Return a sentence to append to the error about maps that the folder lacks, or nothing."""
    anatomical_hemi = _anatomical_hemi(hemi)
    if anatomical_hemi in results.hemis:
        measures_of_run = results.settings(anatomical_hemi).get("Measures")
        if measures_of_run and options.measure not in measures_of_run:
            return f" The last group run made {abbreviate_list(measures_of_run, 9)}."

    if hemi == ASYMMETRY_HEMI:
        return " Asymmetry also needs --symmetric."
    if options.space:
        return f" {options.space} also needs --output-spaces."
    if options.fwhm is not None:
        return " Or else drop --fwhm here."
    return ""


def _read_mesh(results: Results, hemi: str, span: slice, options: GlmOptions) -> HemisphereMesh:
    """Read the mesh, areas and parcellation of a hemisphere whose maps fill ``span``."""
    n_vertices = span.stop - span.start
    try:
        mean_shape, faces = results.mesh(hemi, space=options.space)
        areas = results.areas(hemi, space=options.space)
    except InputError:
        # A participant run does not write fsaverage5's mesh, but no other mesh has its size.
        if n_vertices != _FSAVERAGE5_VERTICES:
            raise
        template = fsaverage5(_anatomical_hemi(hemi))
        mean_shape = template.white
        faces = template.sphere.faces
        areas = vertex_areas(mean_shape, faces)
    parcellation = results.parcellation(hemi, space=options.space, name=options.parcellation)

    lengths = [len(mean_shape), len(areas)]
    if parcellation is not None:
        lengths.append(len(parcellation.index))
    if any(length != n_vertices for length in lengths):
        raise InputError(
            f"{results.folder}: its maps of hemisphere {hemi} have {n_vertices} vertices, and its "
            "mean shape, areas or labels have not. Run the group level again."
        )

    return HemisphereMesh(
        hemi=hemi,
        span=span,
        mean_shape=mean_shape,
        faces=faces.astype(np.int64),
        areas=np.nan_to_num(areas),
        parcellation=parcellation,
    )


def _has_areas_of_mean_shape(mesh: HemisphereMesh) -> bool:
    """Return True if a mesh's areas are the mean shape's, rather than the subjects' mean areas."""
    return np.allclose(mesh.areas, vertex_areas(mesh.mean_shape, mesh.faces))


def _copy_maps(maps: _ScanMaps, scans: Sequence[ScanId], hemi: str, destination: Array) -> None:
    """Fill each scan's row of ``destination`` with its map, or with NaN if it has none."""
    index_by_scan = {scan: i for i, scan in enumerate(maps.scans)}
    scans_without_map = []
    for row, scan in enumerate(scans):
        if scan in index_by_scan:
            destination[row] = maps.values[index_by_scan[scan]]
        else:
            destination[row] = np.nan
            scans_without_map.append(scan)

    if scans_without_map:
        names = abbreviate_list(scans_without_map, 20)
        warn(f"Hemisphere {hemi} is tested without {names}: no map.")


def _warn_of_zeros(values: Array, measure: str) -> None:
    """Warn if so many values are 0 that the medial wall seems not to have been masked."""
    # Counting row by row avoids a temporary array for the whole stack of maps.
    n_zeros = sum(np.count_nonzero(row == 0) for row in values)
    if n_zeros > _MAX_ZERO_FRACTION * values.size:
        warn(
            f"{n_zeros / values.size:.0%} of the values of {measure} are 0, as on the medial "
            "wall, and count as measurements. To leave them out, run nipype-sd with --mask."
        )
