"""Read one measure's maps from an output folder, with the meshes that they lie on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...errors import InputError, OutdatedResultsError
from ...geometry.arrays import Array
from ...geometry.mesh import vertex_areas
from ...io.fsaverage import fsaverage5
from ...io.stored.derivatives import ASYMMETRY_HEMI, parse_smoothing_label
from ...io.stored.gathering import SubjectMaps
from ...io.stored.outputs import name_scan_in_row
from ...io.stored.results import Results, describe_maps, select_maps
from ...messages import abbreviate_list, warn
from .maps import HemisphereMesh, MeasureMaps, to_anatomical_hemi, warn_of_scans_without_map
from .options import GlmOptions
from .scan_ids import ScanId

_FSAVERAGE5_VERTICES = 10_242
# If a greater fraction of the thicknesses than this is 0, a warning suggests a mask.
_MAX_ZERO_FRACTION = 0.005


@dataclass(frozen=True, eq=False)
class FolderMaps:
    """The maps of a measure that an output folder has, before their values are read.

    Attributes
    ----------
    results : Results
        The output folder.
    measure : MeasureMaps
        The measure, and the mesh of each hemisphere.
    maps_by_hemi : dict
        Each hemisphere's maps, to be read one at a time.
    """

    results: Results
    measure: MeasureMaps
    maps_by_hemi: dict[str, SubjectMaps]

    @property
    def scans(self) -> list[ScanId]:
        """The scans that have a map of at least one hemisphere, sorted by name."""
        names = set()
        for subject_maps in self.maps_by_hemi.values():
            names.update(subject_maps.scans)
        return [_parse_scan_name(name) for name in sorted(names)]

    def read_values(self, scans: Sequence[ScanId]) -> Array:
        """Read these scans' maps on the joined hemispheres, with shape (n_scans, n_vertices).

        A hemisphere that a scan lacks is NaN.
        """
        meshes = self.measure.meshes
        values = np.full((len(scans), meshes[-1].span.stop), np.nan, np.float32)
        for mesh in meshes:
            self._read_hemisphere(mesh.hemi, scans, destination=values[:, mesh.span])

        is_asymmetry = meshes[0].hemi == ASYMMETRY_HEMI
        if "thickness" in self.measure.name.lower() and not is_asymmetry:
            _warn_of_zeros(values, self.measure.name)
        return values

    def _read_hemisphere(self, hemi: str, scans: Sequence[ScanId], destination: Array) -> None:
        """Fill each scan's row of ``destination`` with its map, and warn of any that has none."""
        subject_maps = self.maps_by_hemi[hemi]
        row_by_name = {str(scan): row for row, scan in enumerate(scans)}
        for name, values in zip(subject_maps.scans, subject_maps, strict=True):
            if name not in row_by_name:
                continue
            if len(values) != destination.shape[1]:
                raise InputError(
                    f"{self.results.folder}: the map of {name} in hemisphere {hemi} has "
                    f"{len(values)} vertices, and its mesh has {destination.shape[1]}. "
                    "Run nipype-sd on that subject again."
                )
            destination[row_by_name[name]] = values

        names_with_map = set(subject_maps.scans)
        warn_of_scans_without_map(hemi, [scan for scan in scans if str(scan) not in names_with_map])


def find_folder_maps(results: Results, options: GlmOptions) -> FolderMaps:
    """Find the maps of the measure that the options name, and read their meshes.

    If the options name no hemisphere, one that lacks the measure is left out with a warning.
    """
    assert options.measure is not None
    if not results.hemis:
        raise InputError(f"{results.folder}: has no results. Run nipype-sd with --measures.")
    requested_hemis = [ASYMMETRY_HEMI] if options.asymmetry else list(dict.fromkeys(options.hemi))

    meshes = []
    maps_by_hemi = {}
    problem_by_hemi = {}
    n_joined_vertices = 0
    for hemi in requested_hemis or results.hemis:
        try:
            subject_maps = select_maps(results, options.measure, hemi, options.space, options.fwhm)
        except OutdatedResultsError as error:
            problem_by_hemi[hemi] = str(error)
            continue
        except InputError as error:
            problem_by_hemi[hemi] = f"{error}{_advice_on_missing_maps(results, hemi, options)}"
            continue

        first_map = next(iter(subject_maps))
        span = slice(n_joined_vertices, n_joined_vertices + len(first_map))
        n_joined_vertices = span.stop
        meshes.append(_read_mesh(results, hemi, span, options))
        maps_by_hemi[hemi] = subject_maps

    for hemi, problem in problem_by_hemi.items():
        if requested_hemis or not meshes:
            raise InputError(problem)
        warn(f"Hemisphere {hemi} is not tested. {problem}")

    area_description = "the subjects' mean white surface area"
    if any(_has_areas_of_mean_shape(mesh) for mesh in meshes):
        area_description = "the area of the mean shape"
        warn(
            f"{results.folder}: lacks the subjects' mean areas, so sizes are those on the mean "
            "shape, which are smaller. A group run of this release writes them."
        )

    output = describe_maps(results, options.measure, meshes[0].hemi, options.space, options.fwhm)
    measure = MeasureMaps(
        name=options.measure,
        meshes=meshes,
        is_amount=output.kind == "amount",
        fwhm=parse_smoothing_label(output.key.desc),
        space=options.space or results.settings(meshes[0].anatomical_hemi).get("Space"),
        parcellation_name=options.parcellation or next(iter(results.parcellations), None),
        shape_description="the mean shape",
        area_description=area_description,
    )
    return FolderMaps(results, measure, maps_by_hemi)


def scan_ids_of(table: pd.DataFrame) -> list[ScanId]:
    """Return the scan of each row of one of an output folder's tables."""
    sessions = table.get("session_id", [None] * len(table))
    scans = []
    for person, session in zip(table["participant_id"], sessions, strict=True):
        has_session = isinstance(session, str)  # pandas gives NaN for an empty cell.
        scans.append(ScanId(person, session if has_session else None))
    return scans


def _parse_scan_name(name: str) -> ScanId:
    """Return the scan that a name such as ``sub-01_ses-a`` stands for."""
    cells = name_scan_in_row(name)
    return ScanId(cells["participant_id"], cells.get("session_id"))


def _advice_on_missing_maps(results: Results, hemi: str, options: GlmOptions) -> str:
    """Return a sentence to append to the error about maps that the folder lacks, or nothing."""
    anatomical_hemi = to_anatomical_hemi(hemi)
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
        template = fsaverage5(to_anatomical_hemi(hemi))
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


def _warn_of_zeros(values: Array, measure: str) -> None:
    """Warn if so many values are 0 that the medial wall seems not to have been masked."""
    # Counting row by row avoids a temporary array for the whole stack of maps.
    n_zeros = sum(np.count_nonzero(row == 0) for row in values)
    if n_zeros > _MAX_ZERO_FRACTION * values.size:
        warn(
            f"{n_zeros / values.size:.0%} of the values of {measure} are 0, as on the medial "
            "wall, and count as measurements. To leave them out, run nipype-sd with --mask."
        )
