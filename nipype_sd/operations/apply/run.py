"""Take each subject of a batch from its registered sphere to all its results."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from ...evaluation.regions import regional_means
from ...geometry.arrays import Array
from ...geometry.hemisphere import Hemisphere
from ...geometry.mesh import vertex_areas
from ...geometry.resampling import Resampler
from ...geometry.sphere import RADIUS, Sphere
from ...io.checks import REMAKE_SPHERE
from ...io.files import write_labels, write_maps
from ...io.problems import as_input_error
from ...io.spaces import FSAVERAGE, FSLR, FSLR32
from ...io.stored.derivatives import WHITE_AREA
from ...io.stored.outputs import scan_of_row
from ...io.stored.summary import Summary, write_summary
from ...io.subject import read_sphere_vertices
from ...io.vertex_data import read_labels_for
from ...labels.parcellation import Parcellation
from ...qc.identity import curvature_signature
from ..measures.anatomy import AnatomySums, list_anatomy
from ..measures.read import read_masked_measures
from ..measures.resample import resample_maps, smooth_measures
from ..regions import write_subject_regions
from ..standard import write_composed_sphere, write_resampled_labels
from . import request as keys
from .request import ApplyRequest, RegisteredSubject
from .summaries import write_sums
from .templates import Templates

_KeyedFiles: TypeAlias = Iterator[tuple[str, Path]]


def apply_registrations(
    subjects: Sequence[RegisteredSubject], request: ApplyRequest, folder: Path
) -> dict[str, list[Path]]:
    """Write what a request asks for, and return the files by their keys, in the subjects' order."""
    templates = Templates.read(request)
    sums = AnatomySums() if request.for_group else None

    files = defaultdict(list)
    for i, subject in enumerate(subjects):
        for key, path in _OpenSubject(subject, request, templates, folder / str(i)).write_all(sums):
            files[key].append(path)

    if sums:
        files.update(write_sums(sums, folder))
    return dict(files)


class _OpenSubject:
    """One subject in memory. Each method that writes files yields them with their keys."""

    def __init__(
        self, subject: RegisteredSubject, request: ApplyRequest, templates: Templates, prefix: Path
    ) -> None:
        """Read the subject, whose files' names are to start with ``prefix``."""
        self._subject = subject
        self._request = request
        self._templates = templates
        self._prefix = prefix

        files = subject.files
        self._hemisphere: Hemisphere = files.read()
        self._areas = vertex_areas(self._hemisphere.white, self._hemisphere.sphere.faces)
        self._measures = read_masked_measures(files, self._hemisphere)
        self._amounts = {name for name in files.measures if files.descriptions[name].is_amount}

        # What the subject's summary is to hold, by key.
        self._anatomy: dict[str, dict[str, Array]] = {}
        self._region_rows: dict[str, bytes] = {}

    def write_all(self, sums: AnatomySums | None) -> _KeyedFiles:
        """Write all of the subject's files, and add its anatomy to the batch's ``sums``."""
        composed_vertices, spheres = self._compose_spheres()
        yield from self._write_spheres(composed_vertices)
        yield from self._write_parcellations(spheres)
        needs_anatomy = sums is not None or self._request.summarised
        if self._measures or needs_anatomy:
            yield from self._resample_maps(spheres, with_anatomy=needs_anatomy)
        if not needs_anatomy:
            return

        summary = Summary(curvature_signature(self._hemisphere), self._anatomy, self._region_rows)
        if sums:
            sums.add(summary)
        if self._request.summarised:
            yield keys.SUMMARIES, write_summary(self._path("summary.npz"), summary)

    def _path(self, work_name: str) -> Path:
        """Return the path of one of the subject's files."""
        return Path(f"{self._prefix}_{work_name}")

    def _compose_spheres(self) -> tuple[dict[str, Array], dict[str, Sphere]]:
        """Carry the registered sphere on into the standard spaces.

        Return, by the space's name, its vertices as they are written and the sphere itself. All
        the spheres share one checked table of triangles.
        """
        sphere = self._hemisphere.sphere
        composed_vertices = {}
        spheres = {FSAVERAGE: sphere}
        for space_name, warp in self._templates.warps.items():
            with as_input_error(self._subject.files.mesh_file, REMAKE_SPHERE):
                vertices = warp.deform(sphere) if warp else RADIUS * sphere.vertices
            sphere = sphere.moved(vertices)
            composed_vertices[space_name] = vertices
            spheres[space_name] = sphere
        return composed_vertices, spheres

    def _write_spheres(self, composed_vertices: Mapping[str, Array]) -> _KeyedFiles:
        """Write the sphere in each standard space that is asked for, with its distortion."""
        if not self._request.sphere_spaces:
            return

        sphere = self._hemisphere.sphere
        original_vertices = None
        if self._subject.unregistered:
            unit_vertices = read_sphere_vertices(self._subject.unregistered, like=sphere)
            original_vertices = RADIUS * unit_vertices

        for space_name in self._request.sphere_spaces:
            files = write_composed_sphere(
                self._path(space_name),
                composed_vertices[space_name],
                original_vertices,
                sphere.faces,
                self._request.hemi,
            )
            for field, path in files.items():
                yield keys.sphere_key(space_name, field), path

    def _write_parcellations(self, spheres: Mapping[str, Sphere]) -> _KeyedFiles:
        """Write the standard parcellations, the tables of regions, and the labels on fs_LR."""
        subject = self._subject
        parcellations = {}
        for entities, path in subject.labels.items():
            parcellations[entities] = read_labels_for(path, subject.files.white, len(self._areas))

        for entities, standard in self._templates.parcellations.items():
            labels = standard.carry_to(spheres[FSAVERAGE], scan_of_row(subject.row))
            parcellations[entities] = labels
            key = keys.labels_key(entities)
            yield key, write_labels(self._path(f"{key}.label.gii"), labels, self._request.hemi)

        for entities in self._request.tabulated:
            yield from self._write_regions(entities, parcellations[entities] if entities else None)
        if self._request.fslr_labels:
            yield from self._write_fslr_labels(parcellations, spheres[FSLR])

    def _write_regions(self, entities: str, labels: Parcellation | None) -> _KeyedFiles:
        """Measure one parcellation's regions, and write the subject's tables of them."""
        subject = self._subject
        region_rows = regional_means(self._measures, self._areas, labels, self._amounts)
        subject_row = {**subject.row, "labels": subject.label_origins.get(entities)}

        key = keys.regions_key(entities)
        files = write_subject_regions(
            self._path(key), subject_row, region_rows, subject.files.descriptions
        )
        self._region_rows[key] = files.rows.read_bytes()
        yield key, files.rows
        yield keys.table_key(entities, "long"), files.long
        yield keys.table_key(entities, "wide"), files.wide

    def _write_fslr_labels(
        self, parcellations: Mapping[str, Parcellation], sphere: Sphere
    ) -> _KeyedFiles:
        """Write labels on fs_LR's mesh, given the subject's sphere in that space."""
        resampler = Resampler.area_preserving(sphere, self._templates.meshes[FSLR32])
        for entities in self._request.fslr_labels:
            key = keys.fslr_labels_key(entities)
            path = write_resampled_labels(
                self._path(f"{key}.label.gii"),
                parcellations[entities].resampled(resampler),
                self._request.hemi,
                source_file=self._subject.labels.get(entities),
            )
            yield key, path

    def _resample_maps(self, spheres: Mapping[str, Sphere], *, with_anatomy: bool) -> _KeyedFiles:
        """Write the smoothed measures on each mesh, and perhaps keep the anatomy there."""
        hemisphere = self._hemisphere
        measures = smooth_measures(self._measures, self._amounts, hemisphere, self._request.fwhm)
        anatomy = list_anatomy(hemisphere, self._areas) if with_anatomy else {}

        for space, mesh in self._templates.meshes.items():
            sphere = spheres[space.name] if space else hemisphere.sphere
            resampler = Resampler.area_preserving(sphere, mesh, self._areas)
            for name, values in resample_maps(measures, self._amounts, resampler).items():
                path = self._path(keys.map_work_name(space, name))
                yield keys.maps_key(space), write_maps(path, values, self._request.hemi, name)
            self._anatomy[keys.moments_key(space)] = resample_maps(anatomy, [WHITE_AREA], resampler)
