"""Tables, the atlas's companion files, and putting results in the output folder."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, OutputMultiObject, TraitedSpec, traits

from ..geometry.hemisphere import Hemisphere
from ..geometry.icosphere import icosphere, level_of
from ..geometry.sphere import RADIUS
from ..io.atomic import copy, write_bytes
from ..io.files import write_labels
from ..io.formats import gifti
from ..io.formats.tables import read_json, write_json, write_table
from ..io.formats.template import atlas_to_template, write_template
from ..io.stored.atlas import atlas_mesh, read_atlas, write_atlas
from ..io.stored.classifier import read_classifier
from ..io.stored.derivatives import describe_output_folder
from ..messages import abbreviate_list, warn
from . import base

_MAPS = ("sulc", "curv")
MESHES = ("sphere.surf.gii", "desc-mean_white.surf.gii")


def _meshes(atlas: str, hemi: str) -> list[bytes]:
    mesh, shape = atlas_mesh(atlas, hemi)
    return [
        gifti.format_surface(RADIUS * mesh.vertices, mesh.faces, hemi, "Spherical"),
        gifti.format_surface(shape, mesh.faces, hemi, "Anatomical"),
    ]


ATLAS_ENDINGS = (
    "atlas.npz",
    "folding.tif",
    *MESHES,
    *(f"desc-{moment}_{name}.shape.gii" for moment in ("mean", "variance") for name in _MAPS),
)
"""How the names of ExportAtlas's files end, in its order."""


class _ExportAtlasInputSpec(base.Inputs):
    atlas = base.atlas("an atlas file or 'fsaverage'", mandatory=True)
    hemi = base.hemi(mandatory=True)
    space = traits.Str(mandatory=True, desc="the atlas's name")
    settings = traits.Dict(usedefault=True, desc="the method's, for later subjects to use too")


class ExportAtlas(base.Interface):
    """Write an atlas with its companions: a FreeSurfer template and GIFTI files."""

    input_spec = _ExportAtlasInputSpec
    output_spec = base.FilesOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        hemi, space = self.inputs.hemi, self.inputs.space
        atlas = read_atlas(self.inputs.atlas, hemi)
        mesh, _ = atlas_mesh(self.inputs.atlas, hemi)
        on_mesh = icosphere(level_of(atlas.shape)).sphere.locate(mesh.vertices).interpolate
        mean = atlas.target.mean
        variance = atlas.target.variance or {name: 0 * mean[name] for name in _MAPS}
        contents = [
            *_meshes(self.inputs.atlas, hemi),
            *(gifti.format_maps({n: on_mesh(m[n])}, hemi) for m in (mean, variance) for n in _MAPS),
        ]
        archive, template, *others = (folder / ending for ending in ATLAS_ENDINGS)
        written = [
            write_atlas(archive, atlas, hemi, space, self.inputs.settings),
            write_template(template, atlas_to_template(atlas)),
        ]
        return {"out_files": [*written, *map(write_bytes, others, contents)]}


class _ExportLabelsInputSpec(base.Inputs):
    atlas = base.atlas("whose mesh the labels go onto", mandatory=True)
    hemi = base.hemi(mandatory=True)
    classifier = File(exists=True, mandatory=True)


class ExportLabels(base.Interface):
    """The training subjects' commonest label at each vertex of the atlas."""

    input_spec = _ExportLabelsInputSpec
    output_spec = base.FileOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        mesh, shape = atlas_mesh(self.inputs.atlas, self.inputs.hemi)
        vote = replace(read_classifier(self.inputs.classifier), kind="vote")
        flat = np.zeros(len(shape))  # a vote does not look at geometry
        labels = vote.predict(Hemisphere(mesh, flat, flat, shape)).labels
        if lost := vote.lacking(labels):
            warn(
                f"The atlas's own labels lack {abbreviate_list(lost)}, as no place "
                "usually has those."
            )
        return {"out_file": write_labels(folder / "dseg.label.gii", labels, self.inputs.hemi)}


class _RecordInputSpec(base.Inputs):
    content = traits.Dict(mandatory=True, desc="the run's settings")
    registration = File(exists=True)
    scores = File(exists=True)
    structures = File(exists=True)
    borders = File(exists=True)


class Record(base.Interface):
    """A run's settings as JSON, with the kinds of table that it made."""

    input_spec = _RecordInputSpec
    output_spec = base.FileOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        made = [n for n in ("registration", "scores", "structures", "borders") if self._given(n)]
        return {
            "out_file": write_json(folder / "run.json", {**self.inputs.content, "Tables": made})
        }


class _RegistrationTableInputSpec(base.TableInputs):
    quality = base.files("each subject's sidecar", mandatory=True)


class RegistrationTable(base.Interface):
    """A table of each subject's fit and distortion, and its sidecar."""

    input_spec = _RegistrationTableInputSpec
    output_spec = base.TableOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        sidecars = ((row, read_json(path)) for row, path in self._rows("rows", "quality"))
        rows = [{**row, **own["Quality"], "verdict": own["Verdict"]} for row, own in sidecars]
        files = write_table(folder / "registration.tsv", list(rows[0]), rows)
        return {"table": files[0], "out_files": list(files)}


class _ScoreTablesInputSpec(base.TableInputs):
    dice = InputMultiObject(traits.Float, mandatory=True)
    error = InputMultiObject(traits.Float, mandatory=True)
    structure_dice = InputMultiObject(traits.Dict, mandatory=True)
    structure_error = InputMultiObject(traits.Dict, mandatory=True)
    missed = InputMultiObject(traits.Dict, mandatory=True)


class _ScoreTablesOutputSpec(TraitedSpec):
    subjects_table = File(exists=True, desc="a row for each subject")
    structures_table = File(exists=True, desc="a row for each subject and structure")
    out_files = OutputMultiObject(File(exists=True), desc="each table, followed by its sidecar")


class ScoreTables(base.Interface):
    """Tables of cross-validated Dice and boundary error, with their sidecars."""

    input_spec = _ScoreTablesInputSpec
    output_spec = _ScoreTablesOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        subjects = [
            {**row, "dice": dice, "boundary_error": error, "missed": len(missed)}
            for row, dice, error, missed in self._rows("rows", "dice", "error", "missed")
        ]
        columns = "rows", "structure_dice", "structure_error", "missed"
        structures = [
            {**row, "structure": name, "dice": dice[name], "boundary_error": error.get(name)}
            | {"missed": int(name in missed)}
            for row, dice, error, missed in self._rows(*columns)
            for name in sorted(dice)
        ]
        leading, measures = list(self.inputs.rows[0]), ["dice", "boundary_error", "missed"]
        first = write_table(folder / "subjects.tsv", leading + measures, subjects)
        second = write_table(
            folder / "structures.tsv", [*leading, "structure", *measures], structures
        )
        return {
            "subjects_table": first[0],
            "structures_table": second[0],
            "out_files": [*first, *second],
        }


class _PublishInputSpec(base.Inputs):
    in_files = base.files("what to copy", mandatory=True)
    destinations = traits.List(traits.Str, mandatory=True, hash_files=False, desc="a path for each")
    sidecar = traits.Dict(desc="fields for a JSON file beside each GIFTI, or to add to each JSON")


class Publish(base.Interface):
    """Copy files to their places, each whole or not at all. It reruns, to restore deleted ones."""

    input_spec = _PublishInputSpec
    output_spec = base.FilesOutputs
    _always_run = True

    def _work(self, folder: Path) -> dict[str, Any]:
        written, fields = [], self._given("sidecar")
        for source, place in (map(Path, pair) for pair in self._rows("in_files", "destinations")):
            if fields and place.suffix == ".json":
                written.append(write_json(place, fields | read_json(source)))
                continue
            written.append(copy(source, place))
            if fields and place.suffix in (".gii", ".nii"):
                write_json(place.with_name(place.name.split(".")[0] + ".json"), fields)
        return {"out_files": written}


class _DescribeInputSpec(base.Inputs):
    folder = traits.Str(mandatory=True, hash_files=False, desc="the output folder")


class Describe(base.Interface):
    """Write the files that make a folder a BIDS dataset."""

    input_spec = _DescribeInputSpec
    output_spec = TraitedSpec
    _always_run = True

    def _work(self, folder: Path) -> dict[str, Any]:
        describe_output_folder(Path(self.inputs.folder))
        return {}


class _ExportMeshInputSpec(base.Inputs):
    atlas = base.atlas("whose mesh it is", mandatory=True)
    hemi = base.hemi(mandatory=True)


class ExportMesh(base.Interface):
    """An atlas's sphere and mean shape, as ExportAtlas writes them."""

    input_spec = _ExportMeshInputSpec
    output_spec = base.FilesOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        contents = _meshes(self.inputs.atlas, self.inputs.hemi)
        return {"out_files": list(map(write_bytes, (folder / name for name in MESHES), contents))}


class _CopyFolderInputSpec(base.Inputs):
    beside = File(exists=True, mandatory=True, desc="any output of the node to copy from")
    destination = traits.Str(mandatory=True, hash_files=False, desc="a folder")


class CopyFolder(base.Interface):
    """As Publish, for all that one node wrote, under the same names."""

    input_spec = _CopyFolderInputSpec
    output_spec = base.FilesOutputs
    _always_run = True

    def _work(self, folder: Path) -> dict[str, Any]:
        found = sorted(Path(self.inputs.beside).parent.iterdir())
        ours = (p for p in found if p.is_file() and not p.match("_0x*") and p.suffix != ".pklz")
        return {
            "out_files": [copy(path, Path(self.inputs.destination, path.name)) for path in ours]
        }
