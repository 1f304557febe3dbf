"""Add the missing files to a FreeSurfer subject's folder, as ``sdtool complete`` does.

Everything is made from the white surfaces, and from whichever other files are there already.

A file of ``surf/`` goes by FreeSurfer's name for it, such as ``sphere.reg``. A parcellation goes
by the name of its file in ``label/``, such as ``aparc.annot``.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ..defaults import HEMIS
from ..errors import InputError
from ..geometry.arrays import Array, unit_vectors
from ..geometry.folded_triangles import repair_folded_triangles
from ..geometry.hemisphere import Hemisphere
from ..geometry.mapping.inflation import inflate
from ..geometry.mesh import vertex_areas
from ..geometry.resampling import Resampler
from ..geometry.sphere import RADIUS
from ..geometry.surface import Surface
from ..io.atomic import check_writable, write_new
from ..io.checks import check_anatomy, check_side, coarse_features, warn_of_doubtful_folding
from ..io.formats import freesurfer
from ..io.fsaverage import fsaverage, fsaverage5
from ..io.layouts.freesurfer import FreeSurferScan
from ..io.layouts.scan import WantedFiles
from ..io.limits import read_file
from ..io.problems import check_count
from ..io.standard.choice import StandardOutputs, check_standard_files, choose_standard_outputs
from ..io.standard.parcellations import (
    annotation_file_name,
    parcellations_by_hemi,
    read_on_fsaverage,
)
from ..io.standard.sources import fsaverage_folders
from ..io.subject import read_sphere
from ..labels.parcellation import Parcellation
from ..registration.demons.algorithm import Demons
from .verdicts import make_judge, register_and_judge

# These are in recon-all's order, because it redoes a sphere.reg that is older than the files
# that come before it.
_SURF_FILES = ("inflated", "sulc", "curv", "sphere", "sphere.reg", "jacobian_white", "avg_curv")
_SURFACES = ("inflated", "sphere", "sphere.reg")

# This area, in mm², keeps a vertex that has none from causing a division by zero.
_MIN_VERTEX_AREA = 1e-5


def complete_subject(
    folder: Path, parcellations: Sequence[str], *, dry_run: bool
) -> Iterator[Path]:
    """Write the files that a subject's folder lacks. If any input is faulty, nothing is written.

    Parameters
    ----------
    folder : Path
        One subject's FreeSurfer folder.
    parcellations : sequence of str
        The names or files of parcellations on fsaverage, to carry over as annotations.
    dry_run : bool
        Whether only to list the files, and write nothing.

    Yields
    ------
    path : Path
        Each file that was written, or that would be.
    """
    scan = FreeSurferScan.at(folder)
    hemis = [hemi for hemi in HEMIS if os.path.lexists(scan.part(hemi, "white"))]
    if not hemis:
        raise InputError(
            f"{folder}: has no surf/lh.white or surf/rh.white. Give one subject's FreeSurfer "
            "folder. For other layouts, see sdtool sphere and sdtool register."
        )

    template_folders = fsaverage_folders([folder.absolute().parent])
    sources_by_hemi = parcellations_by_hemi(
        parcellations, template_folders, hemis, annotation_file_name
    )
    missing_by_hemi = {}
    needed_sources_by_hemi = {}
    missing_paths: list[Path] = []
    for hemi, sources in sources_by_hemi.items():
        missing = _find_missing_files(folder, scan, hemi, sources.keys())
        missing_by_hemi[hemi] = missing
        needed_sources_by_hemi[hemi] = {name: sources[name] for name in sources if name in missing}
        missing_paths.extend(missing.values())

    if dry_run:
        yield from missing_paths
        return
    for path in missing_paths:
        check_writable(path.parent)

    # Make the content of every file before writing the first.
    standard_by_hemi = choose_standard_outputs([], needed_sources_by_hemi, template_folders)
    for hemi, standard in standard_by_hemi.items():
        check_standard_files(standard, hemi)
    makers = {hemi: _FileMaker(scan, hemi, standard_by_hemi[hemi]) for hemi in hemis}
    content_by_path = {}
    for hemi, missing in missing_by_hemi.items():
        for name, path in missing.items():
            content_by_path[path] = makers[hemi].make(name)

    for path, content in content_by_path.items():
        was_written = write_new(path, content)
        if was_written:
            yield path


def _find_missing_files(
    folder: Path, scan: FreeSurferScan, hemi: str, parcellations: Iterable[str]
) -> dict[str, Path]:
    """Return, by name, the path of each file of ``surf/`` and each annotation that is not there."""
    paths = {name: scan.part(hemi, name) for name in _SURF_FILES}
    for name in parcellations:
        paths[name] = folder / "label" / f"{hemi.lower()}h.{name}"
    return {name: path for name, path in paths.items() if not os.path.lexists(path)}


class _FileMaker:
    """Makes the content of one hemisphere's files. It reads and registers only when it must."""

    def __init__(self, scan: FreeSurferScan, hemi: str, standard: StandardOutputs) -> None:
        """Find the hemisphere's files. ``standard`` has the parcellations to carry over."""
        self._scan = scan
        self._hemi = hemi
        self._standard = standard
        self._files = scan.files(hemi, WantedFiles())

    def make(self, name: str) -> bytes:
        """Return the content of a file of ``surf/``, or of a parcellation's annotation."""
        faces = self._subject.sphere.faces
        if name in self._standard.parcellations:
            return freesurfer.format_labels(self._make_parcellation(name))
        if name in _SURFACES:
            scan_geometry = freesurfer.format_footer(read_file(self._files.white))
            return freesurfer.format_surface(self._make_surface(name), faces) + scan_geometry
        return (
            freesurfer.format_map(self._make_map(name), len(faces))
            + freesurfer.format_creator_tag()
        )

    @cached_property
    def _subject(self) -> Hemisphere:
        """The hemisphere, checked. Its sphere, sulc and curv are made if they have no file."""
        subject = self._files.read()
        surface = Surface.of(subject)
        check_anatomy(self._files, surface)
        warn_of_doubtful_folding(self._files, surface)

        features = coarse_features(subject)
        fsaverage_features = fsaverage(self._hemi).target.described
        check_side(self._files, features, [[fsaverage_features]])
        return subject

    @cached_property
    def _registered_vertices(self) -> Array:
        """Each vertex's place on fsaverage's sphere: from ``sphere.reg``, or by registering."""
        path = self._scan.part(self._hemi, "sphere.reg")
        if os.path.lexists(path):
            unit_vertices = read_sphere(path).vertices
            check_count(path, len(unit_vertices), self._files.white, len(self._subject.white))
            return RADIUS * unit_vertices

        judge = make_judge(fsaverage(self._hemi).target, Demons(), self._hemi)
        vertices, _ = register_and_judge(self._files.white, self._subject, judge)
        return vertices

    def _make_parcellation(self, name: str) -> Parcellation:
        """Carry one of fsaverage's parcellations over to the subject's mesh."""
        path = self._standard.parcellations[name]
        labels, fsaverage_sphere = read_on_fsaverage(path, self._hemi, self._standard.templates)
        registered_sphere = self._subject.sphere.moved(self._registered_vertices)
        return labels.resampled(Resampler.barycentric(fsaverage_sphere, registered_sphere))

    def _make_surface(self, name: str) -> Array:
        """Return the vertices of ``inflated``, ``sphere`` or ``sphere.reg``."""
        sphere = self._subject.sphere
        if name == "inflated":
            inflated_vertices, _ = inflate(self._subject.white, sphere)
            return inflated_vertices
        if name == "sphere":
            return repair_folded_triangles(sphere.vertices, sphere.faces)
        return self._registered_vertices

    def _make_map(self, name: str) -> Array:
        """Return the values of ``sulc``, ``curv``, ``jacobian_white`` or ``avg_curv``."""
        if name == "sulc":
            return self._subject.sulc
        if name == "curv":
            return self._subject.curv
        if name == "jacobian_white":
            return self._jacobian_white()
        return self._fsaverage_curvature()

    def _jacobian_white(self) -> Array:
        """Return each vertex's fraction of the registered sphere over its fraction of the white."""
        faces = self._subject.sphere.faces
        sphere_areas = vertex_areas(self._registered_vertices, faces)
        white_areas = vertex_areas(self._subject.white, faces)
        area_ratios = sphere_areas / np.maximum(white_areas, _MIN_VERTEX_AREA)
        return area_ratios * (white_areas.sum() / sphere_areas.sum())

    def _fsaverage_curvature(self) -> Array:
        """Return fsaverage's curvature at each of the subject's vertices, in 1/mm."""
        template = fsaverage5(self._hemi)
        locations = template.sphere.locate(unit_vectors(self._registered_vertices))
        return locations.interpolate(template.curv)
