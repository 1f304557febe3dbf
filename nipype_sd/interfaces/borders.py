"""Boundary error between registered subjects."""

from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from nipype.interfaces.base import traits

from ..evaluation.pairs import MOST_PARTNERS, Borders, by_subject
from ..io.files import read_surface
from ..io.formats.tables import read_json, write_json, write_table
from ..io.stored import scratch
from ..io.subject import read_labels_for, read_region, read_sphere
from . import base


class _BordersInputSpec(base.Inputs):
    sphere = base.files("the registered sphere", mandatory=True)
    white = base.files("the white surface", mandatory=True)
    labels = base.optional_files("the subject's own labels")
    areas = base.named_files("by name, each subject's .label file, or ''")


class _OnBorders(base.Interface):
    output_spec = base.FilesOutputs

    def _borders(self) -> Iterator[Borders]:
        for i, (path, white) in enumerate(self._rows("sphere", "white")):
            sphere, own = read_sphere(path), self._column("labels")[i]
            count = len(sphere.vertices)
            areas = {
                n: read_region(p[i], path, count) for n, p in self._named("areas").items() if p[i]
            }
            labels = read_labels_for(own, path, count) if own else None
            yield Borders.of(sphere, read_surface(white)[0], labels, areas)


class SampleBorders(_OnBorders):
    """Points along each subject's borders, in the common space."""

    input_spec = _BordersInputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        return {
            "out_files": [
                scratch.write_points(folder / f"{i}.npz", borders.samples())
                for i, borders in enumerate(self._borders())
            ]
        }


class _MeasureBordersInputSpec(_BordersInputSpec):
    samples = base.files("the partners', from SampleBorders", mandatory=True)
    sampled = traits.List(traits.Int, mandatory=True, desc="the number of each of those subjects")
    partners = traits.List(traits.List(traits.Int), mandatory=True, desc="each one's, by number")


class MeasureBorders(_OnBorders):
    """On each subject's white surface, the distance of its partners' borders from its own."""

    input_spec = _MeasureBordersInputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        written, paths = [], dict(self._rows("sampled", "samples"))
        read = lru_cache(2 * MOST_PARTNERS)(scratch.read_points)  # neighbours share partners
        for i, (borders, partners) in enumerate(
            zip(self._borders(), self.inputs.partners, strict=True)
        ):
            errors = borders.distances([read(paths[k]) for k in partners])
            written.append(
                write_json(folder / f"{i}.json", list(zip(partners, errors, strict=True)))
            )
        return {"out_files": written}


class _BordersTableInputSpec(base.TableInputs):
    distances = base.files("each subject's, from MeasureBorders", mandatory=True)


class BordersTable(base.Interface):
    """For each subject and structure, the mean error over its pairs."""

    input_spec = _BordersTableInputSpec
    output_spec = base.TableOutputs

    def _work(self, folder: Path) -> dict[str, Any]:
        distances = (
            (i, partner, errors)
            for i, path in enumerate(self.inputs.distances)
            for partner, errors in read_json(path)
        )
        rows = [
            self.inputs.rows[i] | {"structure": name, "pairs": pairs, "pair_error": error}
            for (i, name), (pairs, error) in by_subject(distances).items()
        ]
        columns = [*self.inputs.rows[0], "structure", "pairs", "pair_error"]
        files = write_table(folder / "borders.tsv", columns, rows)
        return {"table": files[0], "out_files": list(files)}
