"""What the BIDS App is asked to do with one hemisphere. Planning that needs no Nipype."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from .. import __version__
from ..defaults import Kind
from ..evaluation.cross_validation import make_folds
from ..io.descriptions.measures import MeasureDescription
from ..io.spaces import FSLR
from ..io.standard.choice import StandardOutputs
from ..io.stored.derivatives import ASYMMETRY_HEMI, MSMSULC, OutputPaths, seg_entity
from ..io.subject import SubjectFiles
from ..operations.strain import STRAINS
from ..registration.settings import Settings

NODE_GB = 0.5

_SPHERE = {"registered_sphere": "sphere.surf.gii", "quality": "sphere.json"}
_STRAIN = {key: f"{name}.shape.gii" for key, name in STRAINS.items()}


@dataclass(frozen=True, kw_only=True)
class HemispherePlan:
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
    both_ways
        True if asked to use the atlas's symmetry; ``taught_by_other`` if its labels then serve.
    paired, dense_labels
        The subjects that get results from both sides; and the labels that they get as CIFTI.
    """

    subjects: Sequence[SubjectFiles]
    hashes: Sequence[Mapping[str, str]]
    vertices: int
    skipped: Mapping[str, Sequence[str]]
    outputs: OutputPaths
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
    standard: StandardOutputs = field(default_factory=StandardOutputs)
    both_ways: bool = False
    taught_by_other: bool = False
    paired: frozenset[str] = frozenset()
    dense_labels: Sequence[str] = ()

    @property
    def measures(self) -> list[str]:
        return sorted(self.subjects[0].measures)

    @property
    def descriptions(self) -> dict[str, MeasureDescription]:
        """What each measure is. Screening has checked that this holds for every subject."""
        return {name: self.subjects[0].descriptions[name] for name in self.measures}

    @property
    def asymmetry(self) -> bool:
        return self.both_ways and bool(self.measures)

    @property
    def own_labels(self) -> list[str]:
        """The entities of the labels that each subject has, or gets from a classifier."""
        return [seg_entity(name) for name in (*self.classifiers, self.parcellation) if name]

    def tabled(self, *, group: bool) -> list[str]:
        """The entities of the labels that get tables of regions; '' for the whole hemisphere."""
        own = self.own_labels or [""] * group
        return [*own * bool(self.measures), *self.standard.parcellations]

    @property
    def composed(self) -> list[str]:
        """The standard spaces in which a subject's sphere is not the registration's own file."""
        names = dict.fromkeys(space.name for space in self.standard.spaces)
        return [name for name in names if self.given or name != self.outputs.space]

    @property
    def key(self) -> str:
        """The hemisphere, and a hash of who the subjects are."""
        who = hashlib.sha256(repr([s.white for s in self.subjects]).encode()).hexdigest()[:12]
        return f"{self.outputs.hemi}_{who}"

    def makes_sphere(self, subject: SubjectFiles) -> bool:
        return self.method.needs_sphere and not subject.sphere

    def registration_files(self, subject: SubjectFiles) -> dict[str, Path]:
        """Where each output of the method's Interface goes."""
        names = {} if self.given else {**_SPHERE}
        if not self.method.needs_sphere:
            names["matched_surface"] = "white.surf.gii"
        return {k: self.outputs.registered(subject, name) for k, name in (names | _STRAIN).items()}

    def composed_files(
        self, subject: SubjectFiles, space: str, desc: str | None
    ) -> dict[str, Path]:
        """The same in a standard space. Under another ``desc``, only the sphere."""
        outputs = replace(self.outputs, space=space, method=desc or self.outputs.method)
        names = _SPHERE | (_STRAIN if self.method.needs_sphere and not desc else {})
        return {k: outputs.registered(subject, name) for k, name in names.items()}

    def results(self, subject: SubjectFiles, *, group: bool) -> list[Path]:
        """The files that the subject gets, but for the sidecars that only describe another."""
        outputs, standard = self.outputs, self.standard
        paths = list(self.registration_files(subject).values())
        paths += [outputs.made_sphere(subject)] * self.makes_sphere(subject)
        for space in self.composed:
            for desc in (None, *[MSMSULC] * (space == FSLR and standard.as_msmsulc)):
                paths += self.composed_files(subject, space, desc).values()
        meshes = [outputs.on(space) for space in (None, *standard.spaces)]
        if subject.name in self.paired:
            meshes += [replace(outputs, hemi=ASYMMETRY_HEMI)] * self.asymmetry
            paths += [
                outputs.dscalar(subject, m, self.fwhm) for m in self.measures * standard.cifti
            ]
            paths += [outputs.dlabel(subject, entities) for entities in self.dense_labels]
        paths += [mesh.measure(subject, m, self.fwhm) for mesh in meshes for m in self.measures]
        paths += [outputs.parcels(subject, entities) for entities in standard.parcellations]
        if not group:
            paths += [
                p for e in self.tabled(group=False) for p in outputs.regions_tables(e, subject)
            ]
        predicted = [(name, "auto") for name in self.classifiers]
        if self.parcellation and (self.leave_out or not subject.labels):
            predicted.append((self.parcellation, "cv" if subject.labels else "auto"))
        for name, desc in predicted:
            paths += [outputs.labels(subject, name, desc), outputs.confidence(subject, name, desc)]
        return paths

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
            "MadeSpheres": sum(map(self.makes_sphere, self.subjects)) or None,
            "Rounds": None if self.given or self.atlas else self.rounds,
            "Masks": list(self.masks),
            "Parcellation": self.parcellation,
            "Classifier": self.kind if labelled else None,
            "LeaveOut": self.leave_out if labelled else None,
            "StrictCV": self.strict if labelled else None,
            "Measures": self.measures,
            "MeasureDescriptions": {
                name: each.sidecar_fields() for name, each in self.descriptions.items()
            },
            "FWHM": self.fwhm or None,
            "Symmetric": self.outputs.symmetric or None,
            "OutputSpaces": [str(space) for space in self.standard.spaces],
            "Parcellations": list(self.standard.parcellations),
            "Skipped": dict(self.skipped),
        }


@dataclass(frozen=True)
class Plan:
    """A study whose input has been checked: a job for each hemisphere, and its command."""

    level: str
    jobs: Sequence[HemispherePlan]
    command: str


def workflow_name(level: str, jobs: Sequence[HemispherePlan]) -> str:
    """Also its folder's. Participant jobs on different subjects can so share a work folder."""
    return "_".join(["nipype_sd", level, *(job.key for job in jobs if level != "group")])


def labelled_folds(
    people: Sequence[str], labelled: Sequence[int], leave_out: int
) -> list[list[int]]:
    """The positions that are ``labelled``, fold by fold."""
    folds = make_folds([people[k] for k in labelled], leave_out)
    return [[labelled[i] for i in fold] for fold in folds]
