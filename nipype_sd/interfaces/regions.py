"""Tables of each region's area and measures."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import traits

from ..evaluation.regions import regional_means
from ..geometry.mesh import vertex_areas
from ..io.formats.tables import COLUMNS, read_json, write_json, write_table
from ..io.names import is_amount
from ..io.subject import read_labels_for, read_measure
from . import base


class _MeasureRegionsInputSpec(base.RegisteredInputs):
    measures = base.named_files("by name, each subject's map")
    labels = base.files("each subject's regions; by default its whole hemisphere")


class MeasureRegions(base.Interface):
    """For a batch of subjects, each region's area and each measure's mean in it."""

    input_spec = _MeasureRegionsInputSpec
    output_spec = base.FileOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        paths, regions = dict(sorted(self._named("measures").items())), []
        for i, subject in enumerate(self._hemispheres()):
            white, areas = self.inputs.white[i], vertex_areas(subject.white, subject.sphere.faces)
            blank = np.where(True if subject.mask is None else subject.mask, 0, np.nan)
            maps = {
                name: read_measure(p[i], white, len(areas)) + blank for name, p in paths.items()
            }
            source = self._column("labels")[i]
            labels = read_labels_for(source, white, len(areas)) if source else None
            regions.append(regional_means(maps, areas, labels, {*filter(is_amount, paths)}))
        return {"out_file": write_json(folder / "regions.json", regions)}


class _RegionTablesInputSpec(base.TableInputs):
    regions = base.files("from MeasureRegions", mandatory=True)
    measures = traits.List(traits.Str, usedefault=True, desc="their names, sorted")
    apart = traits.Bool(False, usedefault=True, desc="tables for each subject, not for all")


class RegionTables(base.Interface):
    """A long table and a wide one, each followed by its sidecar."""

    input_spec = _RegionTablesInputSpec
    output_spec = base.FilesOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        if not self.inputs.apart:
            return {"out_files": self._write(folder / "all", self._subjects)}
        tables = (
            self._write(folder / str(i), [subject].__iter__)
            for i, subject in enumerate(self._subjects())
        )
        return {"out_files": [path for files in tables for path in files]}

    def _subjects(self) -> Iterator[tuple[dict[str, Any], list[dict[str, Any]]]]:
        regions = (subject for path in self.inputs.regions for subject in read_json(path))
        return zip(self.inputs.rows, regions, strict=True)

    def _write(self, stem: Path, subjects: Any) -> list[Path]:
        """``subjects`` gives them anew each time, so that only a batch is in memory."""
        leading = list(self.inputs.rows[0])
        columns = [*leading, "structure", "area", "measure", "mean"]
        columns += ["sum"] * any(map(is_amount, self.inputs.measures))
        long = (who | region for who, regions in subjects() for region in regions)
        described = {
            column: {**COLUMNS[key], "LongName": column}
            for _, regions in subjects()
            for column, key, _ in _cells(regions)
        }
        wide = (
            who | {column: value for column, _, value in _cells(regions)}
            for who, regions in subjects()
        )
        return [
            *write_table(Path(f"{stem}_long.tsv"), columns, long),
            *write_table(Path(f"{stem}_wide.tsv"), [*leading, *described], wide, described),
        ]


def _cells(regions: list[dict[str, Any]]) -> Iterator[tuple[str, str, float]]:
    """For each of a subject's figures: its column when wide, its column when long, its value."""
    for region in regions:
        name = region["structure"]
        yield f"{name}_area", "area", region["area"]
        for key, ending in (("mean", ""), ("sum", "_sum")):
            if key in region:
                yield f"{name}_{region['measure']}{ending}", key, region[key]
