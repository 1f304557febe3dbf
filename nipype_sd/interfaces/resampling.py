"""Moving maps, labels and surfaces between registered spheres."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, OutputMultiObject, TraitedSpec, traits

from ..defaults import INTERPOLATIONS, VALUE_KINDS
from ..doubts import warn
from ..evaluation.group_maps import FOLDING, GroupMaps, moments
from ..evaluation.identity import same_brain, same_brains, signature
from ..evaluation.regions import regional_means
from ..geometry.diffusion import Laplacian
from ..geometry.mesh import vertex_areas
from ..geometry.resampling import Resampler
from ..io.atomic import write_pieces
from ..io.files import is_vertex_list, read_maps, write_maps
from ..io.formats import gifti
from ..io.formats.tables import read_json, write_json, write_table
from ..io.names import is_amount
from ..io.stored import scratch
from ..io.stored.atlas import atlas_mesh
from ..io.stored.derivatives import WHITE_AREA
from ..io.subject import read_labels_for, read_measure
from ..jobs.resample import FSAVERAGE5, resample_file
from ..registration.features import standardise
from . import base

STATISTICS = ("mean", "rms", "t")


def _sphere(desc: str) -> Any:
    either = traits.Enum(*FSAVERAGE5), File(exists=True, resolve=True)
    return traits.Either(*either, mandatory=True, desc=f"{desc}: a file, or 'fsaverage5'")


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
    atlas = base.atlas("whose mesh the maps go onto", mandatory=True)
    measures = base.named_files("by name, each subject's map")
    fwhm = traits.Float(0, usedefault=True, desc="smoothing along the white surface, in mm")
    labels = base.optional_files("the subject's own labels, for regional means")
    predicted = base.files("in order, labels for the subjects that have none")


class _ResampleMeasuresOutputSpec(TraitedSpec):
    maps = OutputMultiObject(File(exists=True), desc="subject by subject, each measure by name")
    moments = File(exists=True, desc="for GroupStatistics")
    regions = File(exists=True, desc="for GroupStatistics")
    signatures = File(exists=True, desc="for GroupStatistics")


class ResampleMeasures(base.Interface):
    """Put a batch of subjects' maps on the atlas's mesh, and take their sums and regional means."""

    input_spec = _ResampleMeasuresInputSpec
    output_spec = _ResampleMeasuresOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        mesh, _ = atlas_mesh(self.inputs.atlas, self.inputs.hemi)
        paths = dict(sorted(self._named("measures").items()))
        predicted = iter(self._given("predicted") or [])
        amounts, signatures = set(filter(is_amount, paths)), []
        written, regions, sums = [], [], dict.fromkeys((WHITE_AREA, *FOLDING, *paths), np.zeros(1))
        for i, subject in enumerate(self._hemispheres()):
            sphere, areas = self.inputs.sphere[i], vertex_areas(subject.white, subject.sphere.faces)
            blank = np.where(True if subject.mask is None else subject.mask, 0, np.nan)
            maps = {
                name: read_measure(p[i], sphere, len(areas)) + blank for name, p in paths.items()
            }
            own = self._column("labels")[i]
            source = (own or next(predicted, None)) if maps else None
            labels = read_labels_for(source, sphere, len(areas)) if source else None
            origin = {"labels": "own" if own else "predicted" if source else None}
            regions.append([origin | row for row in regional_means(maps, areas, labels, amounts)])
            if maps and self.inputs.fwhm:
                laplacian = Laplacian.of(subject.white, subject.sphere.faces)
                maps = {
                    name: (laplacian.spread if name in amounts else laplacian.smooth)(
                        m, self.inputs.fwhm
                    )
                    for name, m in maps.items()
                }
            for name, values in zip(FOLDING, (subject.sulc, subject.curv), strict=True):
                maps[name] = standardise(values, subject.mask) + blank
            signatures.append(signature(subject))
            resampler = Resampler.area_preserving(subject.sphere, mesh, areas)
            sums[WHITE_AREA] = sums[WHITE_AREA] + moments(resampler.totals(areas))
            for name, values in maps.items():
                moved = (resampler.totals if name in amounts else resampler.values)(values)
                sums[name] = sums[name] + moments(moved)
                if name in paths:
                    path = folder / f"{i}_{name}.shape.gii"
                    written.append(write_maps(path, moved, self.inputs.hemi, name))
        return {
            "moments": scratch.write_arrays(folder / "moments.npz", sums),
            "regions": write_json(folder / "regions.json", regions),
            "signatures": scratch.write_arrays(
                folder / "signatures.npz", {"": np.array(signatures)}
            ),
        } | ({"maps": written} if written else {})


class _GroupStatisticsInputSpec(base.TableInputs):
    atlas = base.atlas("whose mesh the maps are on", mandatory=True)
    hemi = base.hemi(mandatory=True)
    measures = traits.List(traits.Str, usedefault=True, desc="their names, sorted")
    moments = base.files("from ResampleMeasures", mandatory=True)
    regions = base.files("from ResampleMeasures", mandatory=True)
    signatures = base.files("from ResampleMeasures", mandatory=True)
    maps = base.files("from ResampleMeasures")


class _GroupStatisticsOutputSpec(TraitedSpec):
    statistics = OutputMultiObject(File(exists=True), desc="areas; then STATISTICS, by map")
    histogram = OutputMultiObject(File(exists=True), desc="the table of T values, and its sidecar")
    stacks = OutputMultiObject(File(exists=True), desc="for each measure, all subjects' maps")
    tables = OutputMultiObject(File(exists=True), desc="each stack's subjects, then regional means")


class GroupStatistics(base.Interface):
    """Group maps, the histogram of T, and each measure as one stacked file and a tidy table."""

    input_spec = _GroupStatisticsInputSpec
    output_spec = _GroupStatisticsOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        self._compare_brains()
        hemi = self.inputs.hemi
        mesh, shape = atlas_mesh(self.inputs.atlas, hemi)
        sums = dict.fromkeys((WHITE_AREA, *FOLDING, *self.inputs.measures), np.zeros(1))
        for part in map(scratch.read_arrays, self.inputs.moments):
            sums = {name: total + part[name] for name, total in sums.items()}
        areas = GroupMaps.of(sums.pop(WHITE_AREA)).mean
        statistics, bins = [write_maps(folder / "areas.shape.gii", areas, hemi, "mean area")], []
        for name, total in sums.items():
            maps = GroupMaps.of(total)
            for stat in STATISTICS:
                path = folder / f"{stat}_{name}.shape.gii"
                statistics.append(write_maps(path, getattr(maps, stat), hemi, f"{name} {stat}"))
            for low, share in zip(*maps.histogram(vertex_areas(shape, mesh.faces)), strict=True):
                bins.append({"measure": name, "t_from": low, "t_to": low + 1, "share": share})
        histogram = write_table(folder / "t.tsv", ["measure", "t_from", "t_to", "share"], bins)
        outputs = {"statistics": statistics, "histogram": list(histogram)}
        return outputs | (self._gather_measures(folder) if self.inputs.measures else {})

    @property
    def _names(self) -> list[str]:
        return ["_".join(filter(None, row.values())) for row in self.inputs.rows]

    def _compare_brains(self) -> None:
        signatures = np.concatenate([scratch.read_arrays(p)[""] for p in self.inputs.signatures])
        people, names = [row["participant_id"] for row in self.inputs.rows], self._names
        for first, second in same_brains(signatures, people):
            warn(same_brain(names[first], names[second]))

    def _gather_measures(self, folder: Path) -> dict[str, Any]:
        rows, measures = self.inputs.rows, self.inputs.measures
        names, stacks = self._names, []
        for k, measure in enumerate(measures):
            maps = (read_maps(path)[:, 0] for path in self.inputs.maps[k :: len(measures)])
            pieces = gifti.stream_maps(zip(names, maps, strict=True), len(names), self.inputs.hemi)
            stacks.append(write_pieces(folder / f"{measure}.func.gii", pieces))
        regions = (subject for path in self.inputs.regions for subject in read_json(path))
        means = (row | region for row, own in zip(rows, regions, strict=True) for region in own)
        columns = [*rows[0], "labels", "structure", "area", "measure", "mean"]
        columns += ["sum"] * any(map(is_amount, measures))
        tables = [
            *write_table(folder / "subjects.tsv", list(rows[0]), rows) * len(measures),
            *write_table(folder / "regions.tsv", columns, means),
        ]
        return {"stacks": stacks, "tables": tables}
