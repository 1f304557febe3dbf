"""What the BIDS App is asked to do with one hemisphere. Planning that needs no Nipype."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .. import __version__
from ..defaults import Kind
from ..evaluation.folds import make_folds
from ..io.stored.derivatives import Outputs
from ..io.subject import SubjectFiles
from ..registration.settings import Settings

NODE_GB = 0.5


@dataclass(frozen=True, kw_only=True)
class Job:
    """One hemisphere's work.

    Attributes
    ----------
    hashes
        For each subject, its files' SHA-256 by path.
    vertices
        Of the largest mesh.
    skipped
        By name, the problems of each subject that was left out.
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
    hashes: Sequence[Mapping[str, str]]
    vertices: int
    skipped: Mapping[str, Sequence[str]]
    outputs: Outputs
    method: Settings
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

    @property
    def key(self) -> str:
        """The hemisphere, and a hash of who the subjects are."""
        who = hashlib.sha256(repr([s.white for s in self.subjects]).encode()).hexdigest()[:12]
        return f"{self.outputs.hemi}_{who}"

    def registration_files(self, subject: SubjectFiles) -> dict[str, Path]:
        """Where each output of the method's Interface goes."""
        if self.given:
            return {}
        sphere = self.outputs.sphere
        files = {"registered_sphere": sphere(subject), "quality": sphere(subject, "json")}
        if not self.method.needs_sphere:
            files["matched_surface"] = self.outputs.matched(subject)
        return files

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
            "Skipped": dict(self.skipped),
        }


@dataclass(frozen=True)
class Plan:
    """A study whose input has been checked: a job for each hemisphere, and its command."""

    level: str
    jobs: Sequence[Job]
    command: str


def workflow_name(level: str, jobs: Sequence[Job]) -> str:
    """Also its folder's. Participant jobs on different subjects can so share a work folder."""
    return "_".join(["nipype_sd", level, *(job.key for job in jobs if level != "group")])


def labelled_folds(
    people: Sequence[str], labelled: Sequence[int], leave_out: int
) -> list[list[int]]:
    """The positions that are ``labelled``, fold by fold."""
    folds = make_folds([people[k] for k in labelled], leave_out)
    return [[labelled[i] for i in fold] for fold in folds]
