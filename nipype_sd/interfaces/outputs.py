"""Tables, the atlas's companion files, and putting results in the output folder."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, InputMultiObject, OutputMultiObject, TraitedSpec, traits

from ..geometry.sphere import RADIUS
from ..io import gifti
from ..io.atlas import read_atlas, write_atlas
from ..io.atomic import copy, write_bytes
from ..io.tables import read_json, write_table
from . import base

_MAPS = ("sulc", "curv")

ATLAS_ENDINGS = (
    "atlas.npz",
    "sphere.surf.gii",
    "desc-mean_white.surf.gii",
    *(f"desc-{moment}_{name}.shape.gii" for moment in ("mean", "variance") for name in _MAPS),
)
"""How the names of ExportAtlas's files end, in its order."""


class _FilesOutputSpec(TraitedSpec):
    out_files = OutputMultiObject(File(exists=True))


class _ExportAtlasInputSpec(base.Inputs):
    atlas = base.atlas("an atlas file or 'fsaverage'", mandatory=True)
    hemi = base.hemi(mandatory=True)
    space = traits.Str(mandatory=True, desc="the atlas's name")


class ExportAtlas(base.Interface):
    """Write an atlas file with its sphere, mean shape and maps beside it, for viewers."""

    input_spec = _ExportAtlasInputSpec
    output_spec = _FilesOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        hemi = self.inputs.hemi
        atlas = read_atlas(self.inputs.atlas, hemi)
        mean = atlas.target.mean
        variance = atlas.target.variance or {name: 0 * mean[name] for name in _MAPS}
        contents = [
            gifti.format_surface(RADIUS * atlas.vertices, atlas.faces, hemi, "Spherical"),
            gifti.format_surface(atlas.shape, atlas.faces, hemi, "Anatomical"),
            *(gifti.format_maps({n: maps[n]}, hemi) for maps in (mean, variance) for n in _MAPS),
        ]
        first, *others = (folder / ending for ending in ATLAS_ENDINGS)
        written = write_atlas(first, atlas, hemi, self.inputs.space)
        return {"out_files": [written, *map(write_bytes, others, contents)]}


class _TableInputSpec(base.Inputs):
    rows = traits.List(traits.Dict, mandatory=True, desc="each subject's leading columns")


class _RegistrationTableInputSpec(_TableInputSpec):
    quality = base.files("each subject's sidecar", mandatory=True)


class RegistrationTable(base.Interface):
    """A table of each subject's fit and distortion, and its sidecar."""

    input_spec = _RegistrationTableInputSpec
    output_spec = _FilesOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        rows = [
            {**row, **read_json(path)["Quality"]} for row, path in self._rows("rows", "quality")
        ]
        return {"out_files": list(write_table(folder / "registration.tsv", list(rows[0]), rows))}


class _ScoreTablesInputSpec(_TableInputSpec):
    dice = InputMultiObject(traits.Float, mandatory=True)
    error = InputMultiObject(traits.Float, mandatory=True)
    structure_dice = InputMultiObject(traits.Dict, mandatory=True)
    structure_error = InputMultiObject(traits.Dict, mandatory=True)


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
            {**row, "dice": dice, "boundary_error": error}
            for row, dice, error in self._rows("rows", "dice", "error")
        ]
        structures = [
            {**row, "structure": name, "dice": dice[name], "boundary_error": error.get(name)}
            for row, dice, error in self._rows("rows", "structure_dice", "structure_error")
            for name in sorted(dice)
        ]
        leading, measures = list(self.inputs.rows[0]), ["dice", "boundary_error"]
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
    destinations = traits.List(traits.Str, mandatory=True, desc="a path for each")


class Publish(base.Interface):
    """Copy files to their places, each whole or not at all. It reruns, to restore deleted ones."""

    input_spec = _PublishInputSpec
    output_spec = _FilesOutputSpec
    _always_run = True

    def _work(self, folder: Path) -> dict[str, Any]:
        pairs = self._rows("in_files", "destinations")
        return {"out_files": [copy(Path(source), Path(place)) for source, place in pairs]}
