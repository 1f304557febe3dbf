"""Matching surfaces that have no sphere, and starting their mean shape."""

from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..atlas.build import choose_seeds
from ..atlas.mean_shape import MeanShape, reference_atlas
from ..errors import InputError
from ..geometry.arrays import unit
from ..geometry.icosphere import icosphere, level_of
from ..geometry.mesh import face_areas
from ..geometry.surface import Surface, brain_sized
from ..io.checks import UNMATCHED
from ..io.files import as_input_error, write_sphere, write_surface
from ..io.formats.tables import write_json
from ..io.fsaverage import fsaverage
from ..io.hashes import file_hash
from ..io.stored import scratch
from ..io.stored.atlas import read_atlas, write_atlas
from ..io.subject import read_bare
from ..operations.judged import judge_bare_match, judge_for, judge_match
from ..operations.strain import write_strain
from ..registration.features import fingerprint
from ..registration.spectral import Spectral
from ..registration.spectral.shape import Shape
from . import base


class _BareInputSpec(base.Inputs):
    white = base.files("the surface, of any shape", mandatory=True)
    sulc = base.optional_files("sulcal depth; by default computed")
    curv = base.optional_files("curvature; by default computed")
    mask = base.optional_files("the vertices to use: a .label file, or a map that is 0 elsewhere")
    exclude = base.optional_files("the vertices to leave out, given likewise")
    maps = base.named_files("by name, further per-vertex maps to match on")
    modes = base.files("the surface's own modes, if an earlier node worked them out")
    hemi = base.hemi()
    mirror = base.mirror()


class _OnBareSurfaces(base.Interface):
    input_spec = _BareInputSpec
    _leading = "white"
    _family = Spectral.name

    def _surface(self, i: int, *, closed: bool = True) -> Surface:
        parts = {name: self._column(name)[i] for name in ("sulc", "curv", "mask", "exclude")}
        maps = {name: paths[i] for name, paths in self._named("maps").items()}
        surface = read_bare(self.inputs.white[i], maps=maps, closed=closed, **parts)
        return surface.mirrored() if self._column("mirror")[i] else surface

    def _shape(self, i: int, *, closed: bool = True) -> Shape:
        modes = self._column("modes")[i]
        return Shape.of(
            self._surface(i, closed=closed), scratch.read_modes(modes) if modes else None
        )


class _ModesOutputSpec(TraitedSpec):
    modes = OutputMultiObject(File(exists=True), desc="for the other steps of this workflow")


class SurfaceModes(_OnBareSurfaces):
    """Each subject's own eigenmodes, once for all its matches."""

    output_spec = _ModesOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        written = []
        for i in range(self._count):
            shape = self._shape(i)
            area = face_areas(shape.surface.vertices, shape.surface.faces).sum()
            rank = float(area), fingerprint({"modes": shape.modes})
            written.append(scratch.write_modes(folder / f"{i}_modes.npz", shape.modes, rank))
        return {"modes": written}


class ReferenceAtlas(_OnBareSurfaces):
    """The subject of middling area, as the first atlas."""

    output_spec = base.AtlasOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        chosen = choose_seeds([scratch.read_seed_rank(path) for path in self.inputs.modes])
        middle, hemi = chosen[len(chosen) // 2], self.inputs.hemi
        with as_input_error(self.inputs.white[middle], "Check that it is a white surface."):
            atlas = reference_atlas(self._shape(middle), fsaverage(hemi))
        return {"atlas": write_atlas(folder / "atlas.npz", atlas, hemi)}


class _SpectralMatchInputSpec(_BareInputSpec):
    atlas = base.atlas("the target: an atlas file or 'fsaverage'", xor=["fixed_white"])
    fixed_white = File(exists=True, resolve=True, xor=["atlas"], desc="the target surface")
    fixed_sulc = File(exists=True, resolve=True, desc="as sulc")
    fixed_curv = File(exists=True, resolve=True, desc="as curv")
    fixed_maps = traits.Dict(traits.Str, File(exists=True, resolve=True), desc="as maps")
    smoothness = base.smoothness()
    weights = base.weights()
    names = base.names()
    in_atlas = base.in_atlas()


class _SpectralMatchOutputSpec(base.RegisterOutputs):
    matched_surface = OutputMultiObject(
        File(exists=True), desc="GIFTI: the mesh, each vertex at its place on the target surface"
    )
    registered_sphere = OutputMultiObject(
        File(exists=True), desc="GIFTI: with an atlas, the same places on that atlas's sphere"
    )


class SpectralMatch(_OnBareSurfaces):
    """Match one surface, or each of a list, by Diffeomorphic Spectral Matching.

    The target is ``fixed_white``, or the mean shape of ``atlas``. No sphere is read.
    """

    input_spec = _SpectralMatchInputSpec
    output_spec = _SpectralMatchOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        if not (self._given("atlas") or self._given("fixed_white")):
            raise InputError("SpectralMatch needs atlas or fixed_white.")
        method = Spectral(self.inputs.smoothness, dict(self.inputs.weights))
        results = (self._to_atlas if self._given("atlas") else self._to_surface)(method)
        written = []
        for i, (stem, result) in enumerate(zip(self._stems(), results, strict=True)):
            (surface, vertices, sphere, account), start = result, folder / f"{stem}_desc-reg"
            matched = self._in_own_frame(i, *surface.restored(vertices))
            ends = (brain_sized(points, surface.faces) for points in (surface.vertices, vertices))
            before, after = (surface.restored(points)[0] for points in ends)
            files, figures = write_strain(start, before, after, *matched[1:])
            account["Quality"] |= figures
            sidecar = {"Method": method.name, "Settings": asdict(method), **account}
            files["quality"] = write_json(f"{start}_sphere.json", sidecar)
            files["matched_surface"] = write_surface(
                f"{start}_white.surf.gii", *matched, "Anatomical", None
            )
            if sphere is not None:
                placed = self._in_own_frame(i, *surface.restored(sphere))
                files["registered_sphere"] = write_sphere(f"{start}_sphere.surf.gii", *placed)
            written.append(files)
        return base.by_field(written)

    def _to_atlas(self, method: Spectral) -> Iterator[Any]:
        atlas = read_atlas(self.inputs.atlas, self._given("hemi"))
        mean_shape, identity = MeanShape(atlas), fingerprint(atlas.target.mean)
        judge = judge_for(atlas.target, method, None, atlas.subjects * self.inputs.in_atlas)
        for i in range(self._count):
            shape = self._shape(i)
            with as_input_error(self.inputs.white[i], UNMATCHED):
                sphere, found = mean_shape.place(shape, method)
            location = icosphere(level_of(atlas.shape)).sphere.locate(unit(sphere))
            vertices = location.interpolate(atlas.shape)
            record = judge_match(self.inputs.white[i], found, sphere, judge).record()
            yield shape.surface, vertices, sphere, {"Target": identity, **record}

    def _to_surface(self, method: Spectral) -> Iterator[Any]:
        parts = {name: self._given(f"fixed_{name}") for name in ("white", "sulc", "curv", "maps")}
        fixed, identity = Shape.of(read_bare(**parts)), file_hash(parts["white"])
        for i in range(self._count):
            found = method.match(self._shape(i, closed=False), fixed)
            record = judge_bare_match(self.inputs.white[i], found, method).record()
            yield found.moving.surface, found.vertices, None, {"Target": identity, **record}
