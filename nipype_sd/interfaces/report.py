"""Drawing the report."""

from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, traits

from ..geometry.icosphere import at_level, icosphere
from ..io.atomic import write_bytes
from ..io.files import read_labels
from ..io.formats.tables import read_json, read_table, rows_of, write_json
from ..io.stored.atlas import atlas_mesh, read_atlas
from ..labels.parcellation import Parcellation, is_cortex
from ..registration.features import LEVEL, extract_features
from ..reports.page import page, section
from ..reports.render import DEPTH, VARIANCE, View, lateral_and_medial
from . import base

_WALL = (200, 200, 200)


def _views(atlas: str, hemi: str) -> list[View]:
    shape = at_level(read_atlas(atlas, hemi).shape, LEVEL)
    return lateral_and_medial(icosphere(LEVEL).sphere, shape, hemi)


class _DrawAtlasInputSpec(base.Inputs):
    atlas = base.atlas("the finished atlas", mandatory=True)
    hemi = base.hemi(mandatory=True)
    round_atlases = base.files("the atlas after each round, the rigid one first")
    first_round = traits.Str("Rotation only", usedefault=True, desc="the first one's caption")
    parcellations = base.files("labels on the atlas's mesh")


class DrawAtlas(base.Interface):
    """The report's pictures of the atlas, drawn while other steps still run."""

    input_spec = _DrawAtlasInputSpec
    output_spec = base.FileOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        views = _views(self.inputs.atlas, self.inputs.hemi)
        target = read_atlas(self.inputs.atlas, self.inputs.hemi).target
        depth = at_level(target.mean["sulc"], LEVEL)
        pictures: dict[str, list[Any]] = {"mean": [view.draw(depth, DEPTH) for view in views]}
        pictures |= {"variance": [], "rounds": []}
        if target.variance and target.variance["sulc"].std() > 1e-6:
            variance = at_level(target.variance["sulc"], LEVEL)
            pictures["variance"] = [view.draw(variance, VARIANCE) for view in views]
        for number, path in enumerate(self._given("round_atlases") or []):
            stage = read_atlas(path).target
            spread = float(stage.variance["sulc"].mean()) if stage.variance else None
            image = views[0].draw(1.5 * stage.mean["curv"], DEPTH)
            name = f"Round {number}" if number else self.inputs.first_round
            pictures["rounds"].append({"name": name, "image": image, "variance": spread})
        pictures["parcellations"] = [
            self._parcellation(read_labels(path), views)
            for path in self._given("parcellations") or []
        ]
        return {"out_file": write_json(folder / "pictures.json", pictures)}

    def _parcellation(self, labels: Parcellation, views: list[View]) -> dict[str, Any]:
        mesh, _ = atlas_mesh(self.inputs.atlas, self.inputs.hemi)
        index = labels.index[mesh.locate(icosphere(LEVEL).vertices).nearest()]
        colours = {name: rgb if is_cortex(name) else _WALL for name, rgb in labels.table.items()}
        images = [view.draw_colours(np.array([*colours.values()])[index]) for view in views]
        return {"images": images, "colours": colours}


class _ReportSectionInputSpec(base.RegisteredInputs):
    # A change to these changes the spheres too, and hashing them would read the whole cohort.
    sulc = base.optional_files("sulcal depth", hash_files=False)
    curv = base.optional_files("curvature", hash_files=False)
    white = base.files("the white surface", mandatory=True, hash_files=False)
    atlas = base.atlas("the finished atlas", mandatory=True)
    pictures = File(exists=True, mandatory=True, desc="from DrawAtlas")
    registration = File(exists=True, mandatory=True, desc="the registration table")
    scores = File(exists=True, desc="the cross-validation's table of subjects")
    structures = File(exists=True, desc="its table of structures")
    borders = File(exists=True, desc="the table of errors between subjects")
    names = traits.List(traits.Str, usedefault=True, desc="of the pictures' parcellations")
    regions = base.files("their long tables")


class ReportSection(base.Interface):
    """One hemisphere's part of the report. Only flagged subjects' meshes are read."""

    input_spec = _ReportSectionInputSpec
    output_spec = base.FileOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        views: list[View] = []

        def draw_subject(position: int) -> list[str]:
            views[:] = views or _views(self.inputs.atlas, self.inputs.hemi)
            depth = extract_features(self._readers()[position]())["sulc"]
            return [view.draw(depth, DEPTH) for view in views]

        tables = {
            name: read_table(path) if (path := self._given(name)) else []
            for name in ("registration", "scores", "structures", "borders")
        }
        pictures = read_json(self.inputs.pictures)
        regions = {name: rows_of(path) for name, path in self._rows("names", "regions")}
        html = section(
            hemi=self.inputs.hemi,
            pictures=pictures,
            draw_subject=draw_subject,
            regions=regions,
            **tables,
        )
        return {"out_file": write_bytes(folder / "section.html", html.encode())}


class _WriteReportInputSpec(base.Inputs):
    sections = base.files("from ReportSection", mandatory=True)
    runs = traits.List(traits.Dict, mandatory=True, desc="each hemisphere's settings")
    command = traits.Str(mandatory=True)


class WriteReport(base.Interface):
    """The report as one page that needs no other file."""

    input_spec = _WriteReportInputSpec
    output_spec = base.FileOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        sections = [Path(path).read_text("utf-8") for path in self.inputs.sections]
        html = page(command=self.inputs.command, runs=self.inputs.runs, sections=sections)
        return {"out_file": write_bytes(folder / "report.html", html.encode(errors="replace"))}
