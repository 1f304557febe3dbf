"""Completing a FreeSurfer subject's folder from its white surfaces."""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ..defaults import HEMIS
from ..errors import InputError
from ..geometry.arrays import Array, unit
from ..geometry.folded_triangles import unfold
from ..geometry.hemisphere import Hemisphere
from ..geometry.mapping.inflation import inflate
from ..geometry.mesh import vertex_areas
from ..geometry.resampling import Resampler
from ..geometry.sphere import RADIUS
from ..geometry.surface import Surface
from ..io.atomic import check_writable, write_new
from ..io.checks import check_anatomy, check_side, coarse_features, doubt_folding
from ..io.formats import freesurfer
from ..io.fsaverage import fsaverage, fsaverage5
from ..io.layouts.freesurfer import FreeSurferScan
from ..io.layouts.scan import Wanted
from ..io.limits import read_file
from ..io.problems import check_count
from ..io.standard.choice import Standard, choose
from ..io.standard.parcellations import annotation_name, read_on_fsaverage, sides_named
from ..io.standard.sources import fsaverage_folders
from ..io.subject import read_sphere
from ..registration.demons.algorithm import Demons
from .judged import judge_for, register_and_judge

# In recon-all's order: it redoes a sphere.reg that is older than the files before it.
_SURF = ("inflated", "sulc", "curv", "sphere", "sphere.reg", "jacobian_white", "avg_curv")


def complete(folder: Path, parcellations: Sequence[str], *, dry_run: bool) -> Iterator[Path]:
    """Write what is missing, and give each file's path. Nothing is written unless all is sound."""
    scan = FreeSurferScan.at(folder)
    if not (hemis := [hemi for hemi in HEMIS if os.path.lexists(scan.part(hemi, "white"))]):
        raise InputError(
            f"{folder}: has no surf/lh.white or surf/rh.white. Give one subject's FreeSurfer "
            "folder. For other layouts, see sdtool sphere and sdtool register."
        )
    folders = fsaverage_folders([folder.absolute().parent])
    named, missing = sides_named(parcellations, folders, hemis), {}
    for hemi in hemis:
        paths = {name: scan.part(hemi, name) for name in _SURF}
        for entities in named[hemi]:
            paths[entities] = (
                folder / "label" / f"{hemi.lower()}h.{annotation_name(entities)}.annot"
            )
        missing[hemi] = {name: path for name, path in paths.items() if not os.path.lexists(path)}
        named[hemi] = {
            name: source for name, source in named[hemi].items() if name in missing[hemi]
        }
    if dry_run:
        yield from (path for hemi in hemis for path in missing[hemi].values())
        return
    for path in (path for hemi in hemis for path in missing[hemi].values()):
        check_writable(path.parent)
    standard = choose([], named, folders)
    sides = {hemi: _Side(scan, hemi, standard[hemi]) for hemi in hemis}
    files = {p: sides[h].content(name) for h in hemis for name, p in missing[h].items()}
    yield from (path for path, content in files.items() if write_new(path, content))


class _Side:
    """One hemisphere's files, each read if it is there and else made."""

    def __init__(self, scan: FreeSurferScan, hemi: str, standard: Standard) -> None:
        self._scan, self._hemi, self._standard = scan, hemi, standard
        self._files = scan.files(hemi, Wanted())

    @cached_property
    def _brain(self) -> Hemisphere:
        brain = self._files.read()
        check_anatomy(self._files, Surface.of(brain))
        doubt_folding(self._files, Surface.of(brain))
        check_side(self._files, coarse_features(brain), [[fsaverage(self._hemi).target.described]])
        return brain

    @cached_property
    def _registered(self) -> Array:
        if os.path.lexists(path := self._scan.part(self._hemi, "sphere.reg")):
            vertices = read_sphere(path).vertices
            check_count(path, len(vertices), self._files.white, len(self._brain.white))
            return RADIUS * vertices
        judge = judge_for(fsaverage(self._hemi).target, Demons(), self._hemi)
        return register_and_judge(self._files.white, self._brain, judge)[0]

    def content(self, name: str) -> bytes:
        brain, faces = self._brain, self._brain.sphere.faces
        if name in self._standard.parcellations:
            path, templates = self._standard.parcellations[name], self._standard.templates
            labels, mesh = read_on_fsaverage(path, self._hemi, templates)
            moved = Resampler.barycentric(mesh, brain.sphere.moved(self._registered))
            return freesurfer.format_labels(labels.resampled(moved))
        if name in ("inflated", "sphere", "sphere.reg"):
            footer = freesurfer.footer(read_file(self._files.white))
            return freesurfer.format_surface(self._surface(name), faces) + footer
        return freesurfer.format_map(self._map(name), len(faces)) + freesurfer.stamp()

    def _surface(self, name: str) -> Array:
        if name == "inflated":
            return inflate(self._brain.white, self._brain.sphere)[0]
        sphere = self._brain.sphere
        return unfold(sphere.vertices, sphere.faces) if name == "sphere" else self._registered

    def _map(self, name: str) -> Array:
        brain = self._brain
        if name == "avg_curv":
            standard = fsaverage5(self._hemi)
            return standard.sphere.locate(unit(self._registered)).interpolate(standard.curv)
        if (
            name == "jacobian_white"
        ):  # each vertex's share of the sphere over its share of the white
            new, old = (
                vertex_areas(p, brain.sphere.faces) for p in (self._registered, brain.white)
            )
            return new / np.maximum(old, 1e-5) * (old.sum() / new.sum())
        return brain.sulc if name == "sulc" else brain.curv
