"""Scoring predicted labels against a reference."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nipype.interfaces.base import OutputMultiObject, TraitedSpec, traits

from ..evaluation.boundary import boundary_error
from ..evaluation.overlap import dice, overreach
from ..geometry.arrays import Array
from ..geometry.mesh import vertex_areas
from ..io.files import read_surface
from ..io.subject import read_labels_for
from ..labels.parcellation import Parcellation
from ..messages import warn
from . import base

_MUCH_OVERREACH = 0.1


class _ComparisonInputSpec(base.Inputs):
    predicted = base.files("the labels to score", mandatory=True)
    reference = base.files("the right labels; regions are matched by name", mandatory=True)
    white = base.files("the surface that both are on", mandatory=True)


class _Comparison(base.Interface):
    input_spec = _ComparisonInputSpec

    def _pairs(self) -> Iterator[tuple[Parcellation, Parcellation, Array, Array]]:
        for *paths, white in self._rows("predicted", "reference", "white"):
            vertices, faces = read_surface(white)
            predicted, reference = (read_labels_for(p, white, len(vertices)) for p in paths)
            yield predicted, reference, vertices, faces


class _DiceOverlapOutputSpec(TraitedSpec):
    dice = OutputMultiObject(traits.Float, desc="the share of labelled cortex that is right")
    structures = OutputMultiObject(traits.Dict, desc="Dice by structure's name")


class DiceOverlap(_Comparison):
    """Dice overlap by white-surface area, for one subject or each of a list."""

    output_spec = _DiceOverlapOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        scores = []
        for path, (predicted, reference, vertices, faces) in zip(
            self.inputs.reference, self._pairs(), strict=True
        ):
            areas = vertex_areas(vertices, faces)
            scores.append(dice(predicted, reference, areas))
            if overreach(predicted, reference, areas) > _MUCH_OVERREACH:
                warn(
                    f"{path}: leaves much unlabelled that was predicted, which the overall Dice "
                    "does not count. Go by each structure's Dice."
                )
        return {"dice": [s.overall for s in scores], "structures": [s.structures for s in scores]}


class _BoundaryErrorOutputSpec(TraitedSpec):
    error = OutputMultiObject(traits.Float, desc="the mean over structures, in mm")
    structures = OutputMultiObject(traits.Dict, desc="the error in mm by structure's name")
    missed = OutputMultiObject(traits.Dict, desc="the same, of those that were not predicted")


class BoundaryError(_Comparison):
    """Mean distance between predicted and reference borders, for one subject or each of a list."""

    output_spec = _BoundaryErrorOutputSpec

    def _work(self, folder: Path) -> dict[str, Any]:
        scores = [boundary_error(*pair) for pair in self._pairs()]
        return {
            "error": [s.overall for s in scores],
            "structures": [s.structures for s in scores],
            "missed": [{name: s.structures[name] for name in s.missed} for s in scores],
        }
