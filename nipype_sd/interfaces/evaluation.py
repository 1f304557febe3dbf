"""Interfaces that score predicted labels against reference labels."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import OutputMultiObject, TraitedSpec, traits

from ..operations.scores import ScoringFiles, score_boundaries, score_overlap
from . import base, specs


class _ScoringInputSpec(base.Inputs):
    """The inputs of DiceOverlap and BoundaryError."""

    predicted = specs.files("Labels to score, of each subject.", mandatory=True)
    reference = specs.files(
        "Right labels of each subject. Regions are matched with the predicted ones by name.",
        mandatory=True,
    )
    white = specs.files(
        "White surface of each subject, on whose mesh both sets of labels lie.", mandatory=True
    )


class _ScoringInterface(base.Interface):
    """The base of the Interfaces that compare two parcellations of each subject."""

    input_spec = _ScoringInputSpec

    def _list_scoring_files(self) -> list[ScoringFiles]:
        """Return each subject's two label files and its white surface."""
        subjects = self._zip_inputs("predicted", "reference", "white")
        return [ScoringFiles(*files) for files in subjects]


class _DiceOverlapOutputSpec(TraitedSpec):
    """The outputs of DiceOverlap."""

    dice = OutputMultiObject(
        traits.Float,
        desc="Overall Dice of each subject: the fraction of the reference's cortex, by area, that "
        "is labelled correctly.",
    )
    structures = OutputMultiObject(
        traits.Dict, desc="For each subject, the Dice of each structure by name, from 0 to 1."
    )


class DiceOverlap(_ScoringInterface):
    """Measure the Dice overlap of predicted and reference labels, for one subject or a list.

    Vertices count by their area on the white surface. There is a warning if the reference leaves
    much unlabelled that the prediction labels, as the overall Dice does not count that.

    See Also
    --------
    BoundaryError : Score the same labels by the distance between their borders.

    Examples
    --------
    >>> subject = "bids_examples/freesurfer/sub-01"
    >>> overlap = DiceOverlap(
    ...     predicted=f"{subject}/label/lh.regions.annot",
    ...     reference=f"{subject}/label/lh.regions.annot",
    ...     white=f"{subject}/surf/lh.white",
    ... )
    >>> overlap.run().outputs.dice
    1.0
    """

    output_spec = _DiceOverlapOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Return each subject's scores. Nothing is written."""
        subject_scores = score_overlap(self._list_scoring_files())
        return {
            "dice": [scores.overall for scores in subject_scores],
            "structures": [scores.structures for scores in subject_scores],
        }


class _BoundaryErrorOutputSpec(TraitedSpec):
    """The outputs of BoundaryError."""

    error = OutputMultiObject(
        traits.Float, desc="Boundary error of each subject: the mean over its structures, in mm."
    )
    structures = OutputMultiObject(
        traits.Dict,
        desc="For each subject, the boundary error of each structure by name, in mm. It is NaN "
        "for a structure that the reference lacks.",
    )
    missed = OutputMultiObject(
        traits.Dict,
        desc="For each subject, the structures that the prediction lacks, each with the error in "
        "mm that was counted for it.",
    )


class BoundaryError(_ScoringInterface):
    """Measure the distance between predicted and reference borders, for one subject or a list.

    A structure's error is the mean straight distance between its two borders on the white surface,
    taken both ways. A structure that the prediction lacks counts as wrong by its own width, or as
    much as the worst of the others if that is more.

    See Also
    --------
    DiceOverlap : Score the same labels by their overlap.

    Examples
    --------
    >>> subject = "bids_examples/freesurfer/sub-01"
    >>> boundary_error = BoundaryError(
    ...     predicted=f"{subject}/label/lh.regions.annot",
    ...     reference=f"{subject}/label/lh.regions.annot",
    ...     white=f"{subject}/surf/lh.white",
    ... )
    >>> boundary_error.run().outputs.error
    0.0
    """

    output_spec = _BoundaryErrorOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Return each subject's scores. Nothing is written."""
        subject_scores = score_boundaries(self._list_scoring_files())

        missed = []
        for scores in subject_scores:
            missed.append({name: scores.structures[name] for name in scores.missed})

        return {
            "error": [scores.overall for scores in subject_scores],
            "structures": [scores.structures for scores in subject_scores],
            "missed": missed,
        }
