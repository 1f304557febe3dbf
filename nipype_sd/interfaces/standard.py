"""From an atlas to the standard spaces, and from the standard parcellations to the subjects."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..geometry.folded_triangles import count_folds
from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere, level_of
from ..geometry.resampling import Resampler
from ..geometry.sphere import RADIUS
from ..io.checks import REMAKE_SPHERE
from ..io.files import as_input_error, read_labels, write_labels, write_sphere, write_surface
from ..io.formats.tables import write_json
from ..io.fsaverage import fsaverage
from ..io.spaces import FSLR32, Space
from ..io.standard.meshes import on_fsaverage, sphere_of
from ..io.standard.parcellations import read_on_fsaverage
from ..io.stored.atlas import atlas_mesh, read_atlas
from ..io.subject import read_labels_for, read_sphere
from ..messages import abbreviate_list, warn
from ..operations.judged import judge_for
from ..operations.strain import write_strain
from ..registration.demons.algorithm import Demons
from ..registration.features import BUILT_IN
from ..registration.warp import Warp
from . import base


class _PlaceAtlasInputSpec(base.Inputs):
    atlas = base.atlas("an atlas that is not fsaverage", mandatory=True)
    hemi = base.hemi(mandatory=True)
    judged = traits.Bool(False, usedefault=True, desc="warn if it is unlike fsaverage")


class _PlaceAtlasOutputSpec(TraitedSpec):
    sphere = File(exists=True, desc="the atlas's mesh")
    placed = File(exists=True, desc="the same, with each vertex at its place on fsaverage")


class PlaceAtlas(base.Interface):
    """Register an atlas to fsaverage."""

    input_spec = _PlaceAtlasInputSpec
    output_spec = _PlaceAtlasOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        hemi, atlas = self.inputs.hemi, read_atlas(self.inputs.atlas, self.inputs.hemi)
        mesh, shape = atlas_mesh(self.inputs.atlas, hemi)
        folding = {k: values for k, values in atlas.target.described.items() if k in BUILT_IN}
        vertices = Demons().register(folding, fsaverage(hemi).target).deform(mesh)
        if self.inputs.judged:
            seen = icosphere(level_of(atlas.shape)).sphere.locate(mesh.vertices).interpolate
            whole = Hemisphere(mesh, seen(folding["sulc"]), seen(folding["curv"]), shape)
            verdict = judge_for(fsaverage(hemi).target, Demons(), hemi)(whole, vertices, folding)
            if verdict.doubts:
                warn(
                    f"Hemisphere {hemi}'s atlas is unlike fsaverage ({', '.join(verdict.doubts)}), "
                    "so results in standard spaces and standard parcellations may be wrong. They "
                    "are of adult humans; for others, use the results in the atlas's own space."
                )
        return {
            field: write_sphere(folder / f"{field}.surf.gii", points, mesh.faces, hemi)
            for field, points in (("sphere", RADIUS * mesh.vertices), ("placed", vertices))
        }


class _ComposeInputSpec(base.Inputs):
    sphere = base.files("each subject's registered sphere", mandatory=True)
    unregistered = base.files("its sphere before that, for the strain")
    source = File(exists=True, requires=["target"], desc="a mesh in the spheres' space")
    target = File(exists=True, desc="that mesh in the new space; by default they are the same")
    hemi = base.hemi(mandatory=True)


class ComposeSpheres(base.Interface):
    """Carry registered spheres on into another space."""

    input_spec = _ComposeInputSpec
    output_spec = base.RegisterOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        ends = [read_sphere(path) for path in map(self._given, ("source", "target")) if path]
        warp = Warp(ends[0], ends[0].moved(ends[1].vertices)) if ends else None
        hemi, written = self.inputs.hemi, []
        for i, path in enumerate(self.inputs.sphere):
            sphere = read_sphere(path)
            with as_input_error(path, REMAKE_SPHERE):
                vertices = warp.deform(sphere) if warp else RADIUS * sphere.vertices
            files, figures = dict[str, Path](), dict[str, float]()
            if origin := self._column("unregistered")[i]:
                before = RADIUS * read_sphere(origin).vertices
                files, figures = write_strain(folder / str(i), before, vertices, sphere.faces, hemi)
            figures["folds"] = count_folds(vertices, sphere.faces)
            files["quality"] = write_json(folder / f"{i}.json", {"Distortion": figures})
            files["registered_sphere"] = write_sphere(
                folder / f"{i}.surf.gii", vertices, sphere.faces, hemi
            )
            written.append(files)
        return base.by_field(written)


class _StandardInputs(base.Inputs):
    hemi = base.hemi(mandatory=True)
    templates = base.templates()


class _OnSubjectsInputSpec(_StandardInputs):
    sphere = base.files("each subject's sphere on fsaverage", mandatory=True)
    names = base.names()
    parcellation = File(exists=True, mandatory=True, desc="labels on a standard mesh")


class ParcellateSubjects(base.Interface):
    """Put a standard parcellation on each subject's own mesh."""

    input_spec = _OnSubjectsInputSpec
    output_spec = base.FilesOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        hemi, path, written = self.inputs.hemi, self.inputs.parcellation, list[Path]()
        labels, mesh = read_on_fsaverage(path, hemi, self.inputs.templates)
        for name, sphere in zip(self._stems(), self.inputs.sphere, strict=True):
            own = labels.resampled(Resampler.barycentric(mesh, read_sphere(sphere)))
            if lost := sorted({*labels.cortex} - {*own.cortex}):
                warn(
                    f"{name}: has no vertex of {abbreviate_list(lost)} in {path}, as its "
                    "mesh is too coarse."
                )
            written.append(write_labels(folder / f"{len(written)}.label.gii", own, hemi))
        return {"out_files": written}


class _OnFsLRInputSpec(_StandardInputs):
    sphere = base.files("each subject's sphere on fs_LR", mandatory=True)
    labels = base.files("its labels", mandatory=True)


class LabelsOnFsLR(base.Interface):
    """Put each subject's labels on the mesh of fs_LR."""

    input_spec = _OnFsLRInputSpec
    output_spec = base.FilesOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        hemi, written = self.inputs.hemi, []
        mesh = sphere_of(FSLR32, hemi, self.inputs.templates)
        for i, (path, source) in enumerate(self._rows("sphere", "labels")):
            sphere = read_sphere(path)
            labels = read_labels_for(source, path, len(sphere.vertices))
            moved = labels.resampled(Resampler.area_preserving(sphere, mesh))
            written.append(write_labels(folder / f"{i}.label.gii", moved, hemi))
        return {"out_files": written}


class _ExportSpaceInputSpec(_StandardInputs):
    atlas = base.atlas("whose mean shape to write", mandatory=True)
    placed = File(exists=True, desc="from PlaceAtlas, unless the atlas is fsaverage")
    space = traits.Str(desc="the standard mesh; by default the atlas's own")
    parcellations = base.files("labels on standard meshes")
    own = File(exists=True, desc="labels on the atlas's mesh")


class _ExportSpaceOutputSpec(TraitedSpec):
    shape = File(exists=True)
    labels = OutputMultiObject(File(exists=True), desc="the parcellations; then the atlas's own")


class ExportSpace(base.Interface):
    """The atlas's mean shape and each parcellation, on one mesh."""

    input_spec = _ExportSpaceInputSpec
    output_spec = _ExportSpaceOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        hemi, templates = self.inputs.hemi, self.inputs.templates
        own, shape = atlas_mesh(self.inputs.atlas, hemi)
        own = read_sphere(self.inputs.placed) if self._given("placed") else own
        space = self._given("space")
        mesh = on_fsaverage(Space.parse(space), hemi, templates) if space else own
        sources = [
            read_on_fsaverage(p, hemi, templates) for p in self._given("parcellations") or []
        ]
        sources += [(read_labels(self.inputs.own), own)] if self._given("own") else []
        written = [
            write_labels(
                folder / f"{i}.label.gii", labels.resampled(Resampler.barycentric(old, mesh)), hemi
            )
            for i, (labels, old) in enumerate(sources)
        ]
        shape = own.locate(mesh.vertices).interpolate(shape)
        surface = write_surface(
            folder / "white.surf.gii", shape, mesh.faces, hemi, "Anatomical", None
        )
        return {"shape": surface} | ({"labels": written} if written else {})
