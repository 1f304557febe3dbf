"""What the BIDS App is asked to do with one hemisphere."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .. import __version__
from ..io.derivatives import Outputs
from ..io.subject import SubjectFiles
from ..labels.classifier import Kind
from ..registration.method import Method


@dataclass(frozen=True, kw_only=True)
class Job:
    """One hemisphere's work.

    Attributes
    ----------
    atlas
        A finished atlas, or None to build one.
    given, given_name
        Each subject's sphere from another tool, to use in place of registering; and their name.
    classifiers
        At participant level, the classifier for each parcellation to predict.
    parcellation
        At group level, the name of the subjects' own labels, if any has them.
    leave_out
        0 means no cross-validation.
    """

    subjects: Sequence[SubjectFiles]
    outputs: Outputs
    method: Method
    atlas: str | None
    given: Sequence[Path]
    given_name: str | None
    masks: Sequence[str]
    classifiers: Mapping[str, Path]
    parcellation: str | None
    kind: Kind
    rounds: int
    leave_out: int
    strict: bool
    fwhm: float
    report: bool
    omp_nthreads: int

    def record(self) -> dict[str, Any]:
        """The settings that shaped the results, for ``run.json`` and the report."""
        labelled = self.parcellation is not None
        return {
            "Version": __version__,
            "Hemisphere": self.outputs.hemi,
            "Space": self.outputs.space,
            "GivenRegistration": self.given_name,
            "Method": None if self.given else self.method.name,
            "Settings": None if self.given else asdict(self.method),
            "Rounds": None if self.given or self.atlas else self.rounds,
            "Masks": list(self.masks),
            "Parcellation": self.parcellation,
            "Classifier": self.kind if labelled else None,
            "LeaveOut": self.leave_out if labelled else None,
            "StrictCV": self.strict if labelled else None,
            "Measures": sorted(self.subjects[0].measures),
            "FWHM": self.fwhm or None,
        }
