"""Moving maps, labels and surfaces between registered spheres."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..defaults import INTERPOLATIONS, VALUE_KINDS
from ..evaluation.group_maps import FOLDING, GroupMaps, moments
from ..geometry.arrays import Array
from ..geometry.diffusion import Laplacian
from ..geometry.mesh import vertex_areas
from ..geometry.resampling import Resampler
from ..io.atomic import write_pieces
from ..io.files import is_vertex_list, read_maps, write_maps
from ..io.formats import gifti
from ..io.formats.tables import write_table
from ..io.names import is_amount
from ..io.spaces import NAMES, Space
from ..io.standard.meshes import sphere_of
from ..io.stored import scratch
from ..io.stored.atlas import atlas_mesh
from ..io.stored.derivatives import WHITE_AREA
from ..io.subject import read_measure
from ..messages import warn
from ..operations.resample.files import resample_file
from ..qc.identity import same_brain, same_brains, signature
from ..registration.features import standardise
from . import base

STATISTICS = ("mean", "rms", "t")


def _sphere(desc: str) -> Any:
    either = traits.Enum(*NAMES), File(exists=True, resolve=True)
    return traits.Either(*either, mandatory=True, desc=f"{desc}: a file, or a standard mesh's name")


class _ResampleInputSpec(base.Inputs):
    in_file = File(exists=True, resolve=True, mandatory=True, desc="maps, labels or a surface")
    from_sphere = _sphere("the registered sphere of in_file's mesh")
    to_sphere = _sphere("the registered sphere of the new mesh")
    interpolation = traits.Enum(*INTERPOLATIONS, usedefault=True, desc="area: for a coarser mesh")
    area_surface = File(exists=True, resolve=True, desc="in_file's anatomy, for 'area'")
    hemi = base.hemi()
    kind = traits.Enum(
        *VALUE_KINDS, desc="what the values are; by default, as in_file and its name say"
    )
    out_file = traits.Str(
        hash_files=False, desc="its name sets the format; by default, in_file's name"
    )


class Resample(base.Interface):
    """Move maps, labels or a surface from one registered sphere's mesh to another's."""

    input_spec = _ResampleInputSpec
    output_spec = base.FileOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        source = Path(self.inputs.in_file)
        name = f"resampled_{source.name}" + (".gii" if is_vertex_list(source) else "")
        written = resample_file(
            source,
            self.inputs.from_sphere,
            self.inputs.to_sphere,
            folder / (self._given("out_file") or name),
            interpolation=self.inputs.interpolation,
            area_surface=self._given("area_surface"),
            hemi=self._given("hemi"),
            kind=self._given("kind"),
        )
        return {"out_file": written}


class _ResampleMeasuresInputSpec(base.RegisteredInputs):
    atlas = base.atlas("whose mesh the maps go onto", xor=["space"])
    space = traits.Str(desc="or the standard mesh that they go onto")
    templates = base.templates()
    measures = base.named_files("by name, each subject's map")
    fwhm = traits.Float(0, usedefault=True, desc="smoothing along the white surface, in mm")
    summed = traits.Bool(True, usedefault=True, desc="also what GroupStatistics needs")


class _ResampleMeasuresOutputSpec(TraitedSpec):
    maps = OutputMultiObject(File(exists=True), desc="subject by subject, each measure by name")
    moments = File(exists=True, desc="for GroupStatistics")
    signatures = File(exists=True, desc="for GroupStatistics")


class ResampleMeasures(base.Interface):
    """Put a batch of subjects' maps on one mesh, and take their sums."""

    input_spec = _ResampleMeasuresInputSpec
    output_spec = _ResampleMeasuresOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        hemi, summed, space = self.inputs.hemi, self.inputs.summed, self._given("space")
        if space:
            mesh = sphere_of(Space.parse(space), hemi, self.inputs.templates)
        else:
            mesh, _ = atlas_mesh(self.inputs.atlas, hemi)
        paths = dict(sorted(self._named("measures").items()))
        amounts = {WHITE_AREA, *filter(is_amount, paths)}
        written, signatures, sums = [], [], dict[str, Array]()
        for i, subject in enumerate(self._hemispheres()):
            sphere, areas = self.inputs.sphere[i], vertex_areas(subject.white, subject.sphere.faces)
            blank = np.where(True if subject.mask is None else subject.mask, 0, np.nan)
            maps = {
                name: read_measure(p[i], sphere, len(areas)) + blank for name, p in paths.items()
            }
            if maps and self.inputs.fwhm:
                laplacian = Laplacian.of(subject.white, subject.sphere.faces)
                maps = {
                    name: (laplacian.spread if name in amounts else laplacian.smooth)(
                        m, self.inputs.fwhm
                    )
                    for name, m in maps.items()
                }
            if summed:
                maps[WHITE_AREA] = areas
                for name, values in zip(FOLDING, (subject.sulc, subject.curv), strict=True):
                    maps[name] = standardise(values, subject.mask) + blank
                signatures += [] if space else [signature(subject)]
            resampler = Resampler.area_preserving(subject.sphere, mesh, areas)
            for name, values in maps.items():
                moved = (resampler.totals if name in amounts else resampler.values)(values)
                if summed:
                    sums[name] = sums.get(name, 0) + moments(moved)
                if name in paths:
                    written.append(write_maps(folder / f"{i}_{name}.shape.gii", moved, hemi, name))
        arrays = {"moments": sums, "signatures": {"": np.array(signatures)} if signatures else {}}
        outputs = {k: scratch.write_arrays(folder / f"{k}.npz", v) for k, v in arrays.items() if v}
        return {**outputs, "maps": written} if written else outputs


class _GroupStatisticsInputSpec(base.TableInputs):
    hemi = base.hemi(mandatory=True)
    atlas = base.atlas("whose mesh the maps are on, for the histogram")
    built_in = traits.List(traits.Str, usedefault=True, desc="the maps that are not measures")
    measures = traits.List(traits.Str, usedefault=True, desc="their names, sorted")
    moments = base.files("from ResampleMeasures", mandatory=True)
    signatures = base.files("from ResampleMeasures")
    maps = base.files("from ResampleMeasures")


class _GroupStatisticsOutputSpec(TraitedSpec):
    statistics = OutputMultiObject(File(exists=True), desc="by map, STATISTICS; of areas, the mean")
    histogram = OutputMultiObject(File(exists=True), desc="the table of T values, and its sidecar")
    stacks = OutputMultiObject(File(exists=True), desc="for each measure, all subjects' maps")
    tables = OutputMultiObject(File(exists=True), desc="each stack's subjects, and the sidecar")


class GroupStatistics(base.Interface):
    """Group maps, the histogram of T, and each measure as one stacked file."""

    input_spec = _GroupStatisticsInputSpec
    output_spec = _GroupStatisticsOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        if self._given("signatures"):
            self._compare_brains()
        sums = dict.fromkeys((*self.inputs.built_in, *self.inputs.measures), np.zeros(1))
        for part in map(scratch.read_arrays, self.inputs.moments):
            sums = {name: total + part[name] for name, total in sums.items()}
        maps = {name: GroupMaps.of(total) for name, total in sums.items()}
        statistics = [
            write_maps(
                folder / f"{stat}_{name}.shape.gii",
                getattr(own, stat),
                self.inputs.hemi,
                f"{name} {stat}",
            )
            for name, own in maps.items()
            for stat in (STATISTICS[:1] if name == WHITE_AREA else STATISTICS)
        ]
        outputs = {"statistics": statistics}
        if self._given("atlas"):
            outputs["histogram"] = self._histogram(folder, maps)
        return outputs | (self._stack(folder) if self.inputs.measures else {})

    @property
    def _names(self) -> list[str]:
        return ["_".join(filter(None, row.values())) for row in self.inputs.rows]

    def _compare_brains(self) -> None:
        signatures = np.concatenate([scratch.read_arrays(p)[""] for p in self.inputs.signatures])
        people, names = [row["participant_id"] for row in self.inputs.rows], self._names
        for first, second in same_brains(signatures, people):
            warn(same_brain(names[first], names[second]))

    def _histogram(self, folder: Path, maps: dict[str, GroupMaps]) -> list[Path]:
        mesh, shape = atlas_mesh(self.inputs.atlas, self.inputs.hemi)
        bins = [
            {"measure": name, "t_from": low, "t_to": low + 1, "share": share}
            for name, own in maps.items()
            if name != WHITE_AREA
            for low, share in zip(*own.histogram(vertex_areas(shape, mesh.faces)), strict=True)
        ]
        return list(write_table(folder / "t.tsv", ["measure", "t_from", "t_to", "share"], bins))

    def _stack(self, folder: Path) -> dict[str, Any]:
        rows, measures = self.inputs.rows, self.inputs.measures
        names, stacks = self._names, []
        for k, measure in enumerate(measures):
            maps = (read_maps(path)[:, 0] for path in self.inputs.maps[k :: len(measures)])
            pieces = gifti.stream_maps(zip(names, maps, strict=True), len(names), self.inputs.hemi)
            stacks.append(write_pieces(folder / f"{measure}.func.gii", pieces))
        table = write_table(folder / "subjects.tsv", list(rows[0]), rows)
        return {"stacks": stacks, "tables": [*table * len(measures)]}
