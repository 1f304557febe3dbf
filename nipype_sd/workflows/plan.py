"""A study's plan: what is to be done in each domain, once the input has been checked.

A *domain* is one hemisphere's surface, or the brain's volume. A study of surfaces has a
`HemispherePlan` for each hemisphere, and a study of volumes has one `VolumePlan`.

Nothing here needs Nipype. A parcellation is known by its *entities*, the part of a BIDS file name
that says which it is, such as ``seg-aparc`` or ``atlas-Desikan2006``.
"""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence, Set
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeAlias, TypeVar

from .. import __version__
from ..defaults import Kind
from ..evaluation.cross_validation import make_folds
from ..io.descriptions.measures import MeasureDescription
from ..io.standard.choice import StandardOutputs
from ..io.stored.derivatives import OutputPaths, StudyPaths, VolumeOutputPaths, seg_entity
from ..io.stored.pages import find_scans_with_pages, page_name
from ..io.subject import PARTS, SubjectFiles
from ..operations.strain import STRAINS
from ..registration.settings import Settings

if TYPE_CHECKING:  # These are slow to import, and surfaces need neither.
    from ..io.volume_subject import VolumeSubjectFiles
    from ..registration.volume import VolumeDemons

NODE_GB = 0.5
"""The memory that is reserved for each node that does real work."""

SURFACE_BATCH_SIZE = 25
"""The usual number of hemispheres that one node works on, on one machine."""

VOLUME_BATCH_SIZE = 3
"""The same for volumes, each of which takes far longer than Nipype's handling of a node."""

# A process needs a fixed amount of memory, and more for each vertex or voxel of its largest input.
_PROCESS_BASE_GB = 0.35
_VERTICES_PER_GB = 1_000_000
_VOXELS_PER_GB = 8_000_000

_KEY_LENGTH = 12  # hexadecimal digits


Subject = TypeVar("Subject", SubjectFiles, "VolumeSubjectFiles")
"""The files of one scan, in whichever domain a plan or a cohort is of."""


@dataclass(frozen=True, kw_only=True)
class DomainPlan(ABC, Generic[Subject]):
    """What is to be done in one domain, as far as that is alike for surfaces and volumes.

    Attributes
    ----------
    batch_size, subjects_per_job
        The usual number of subjects that a node works on, on one machine and on a queue.
    subjects
        The files of each subject that is to be worked on.
    hashes
        For each subject, its files' SHA-256 by path.
    skipped
        By its name, the problems of each subject that was left out.
    screening_warnings
        By its name, what screening warned of in each subject's files, for the subject's page.
    outputs
        The paths of the results.
    atlas
        A finished atlas or volume template, or None to build one.
    masks
        The names that ``--mask`` and ``--exclude`` gave.
    classifiers
        The finished atlas's classifier for each parcellation to predict.
    labels_of_classifiers
        For each of those parcellations, the files of the subjects that have it, by their names.
    parcellation
        At group level, the name of the subjects' own labels, if any subject has them.
    rounds
        How often the subjects are registered and averaged, to build an atlas.
    leave_out
        The number of people in a cross-validation fold, or 0 for no cross-validation.
    strict
        Whether each cross-validation fold gets an atlas that was built without it.
    report
        Whether the report is written.
    omp_nthreads
        The number of threads for each node.
    registered
        The names of the subjects whose registration is taken from the output folder.
    gathers
        Whether all of every subject's results are taken from there.
    """

    batch_size: ClassVar[int]
    subjects_per_job: ClassVar[int]

    subjects: Sequence[Subject]
    hashes: Sequence[Mapping[str, str]]
    skipped: Mapping[str, Sequence[str]]
    screening_warnings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    outputs: StudyPaths
    atlas: str | None
    masks: Sequence[str]
    classifiers: Mapping[str, Path]
    labels_of_classifiers: Mapping[str, Mapping[str, Path]] = field(default_factory=dict)
    parcellation: str | None
    rounds: int
    leave_out: int
    strict: bool
    report: bool
    omp_nthreads: int
    registered: frozenset[str] = frozenset()
    gathers: bool = False

    @property
    @abstractmethod
    def main_inputs(self) -> list[Path]:
        """For each subject, the file that every subject must have."""

    @property
    @abstractmethod
    def keeps_summaries(self) -> bool:
        """Whether each subject's results depend on it alone, so that they can be gathered."""

    @property
    @abstractmethod
    def memory_gb(self) -> float:
        """The memory that one process needs for these subjects, in GB."""

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """Return the settings that shape the results, for ``run.json`` and the report."""

    @abstractmethod
    def registration_inputs(self, position: int) -> dict[str, Path | None]:
        """Return what the registration of the subject at this position reads, by name."""

    @abstractmethod
    def registration_outputs(self, subject: Subject) -> dict[str, Path]:
        """Return the files of our registration of a subject, by the Interface's outputs."""

    @abstractmethod
    def summaries(self, subject: Subject) -> list[Path]:
        """Return the files of a subject that a run which gathers needs."""

    @property
    def has_reusable_registrations(self) -> bool:
        """Whether a later run to the same atlas may take this plan's registrations as they are."""
        return True

    @property
    def node_gb(self) -> float:
        """The memory that each node which does real work claims from a plugin, in GB."""
        return self.memory_gb

    @property
    def registers(self) -> bool:
        """Whether the registrations are ours, and not another tool's."""
        return True

    @property
    def learned_parcellations(self) -> list[str]:
        """The names of the parcellations that each subject has, or gets from a classifier."""
        names = list(self.classifiers)
        if self.parcellation:
            names.append(self.parcellation)
        return names

    @property
    def learned_entities(self) -> list[str]:
        """The entities of the `learned_parcellations`."""
        return [seg_entity(name) for name in self.learned_parcellations]

    @property
    def key(self) -> str:
        """The domain, and a hash of who the subjects are."""
        digest = hashlib.sha256(repr(self.main_inputs).encode()).hexdigest()
        return f"{self.outputs.domain}_{digest[:_KEY_LENGTH]}"

    def keep(self, names: Set[str]) -> Self:
        """Return the plan of only the named subjects, with a finished atlas to register to."""
        positions = [i for i, subject in enumerate(self.subjects) if subject.name in names]
        return replace(
            self,
            subjects=[self.subjects[i] for i in positions],
            hashes=[self.hashes[i] for i in positions],
        )

    def own_labels(self, subject: Subject, parcellation: str) -> Path | None:
        """Return a subject's own file of one of the `learned_parcellations`, if it has one."""
        if parcellation == self.parcellation:
            return subject.labels
        return self.labels_of_classifiers.get(parcellation, {}).get(subject.name)

    def name_pages(self) -> list[str]:
        """Return the name of each subject's own page, or an empty text if it has none."""
        scans_with_pages = find_scans_with_pages(self.outputs.folder)
        return [
            page_name(subject.name) if subject.name in scans_with_pages else ""
            for subject in self.subjects
        ]


AnyPlan: TypeAlias = DomainPlan[Any]
"""The plan of a hemisphere, or of the volume."""


@dataclass(frozen=True, kw_only=True)
class HemispherePlan(DomainPlan[SubjectFiles]):
    """What is to be done with one hemisphere.

    Attributes
    ----------
    vertices
        The number of vertices of the largest mesh.
    method
        The registration method, with its settings.
    given, given_name
        Each subject's sphere from another tool, to use in place of registering, and their name.
    kind
        The kind of classifier to train on the subjects' own labels.
    fwhm
        The smoothing of the measures, in mm.
    standard
        The outputs in standard spaces.
    both_ways
        Whether the run was asked to use the atlas's symmetry.
    taught_by_other
        Whether the classifier then learns from the other hemisphere's labels too.
    paired
        The names of the subjects that get results from both hemispheres.
    dense_labels
        The entities of the labels that those subjects get as CIFTI.
    """

    batch_size = SURFACE_BATCH_SIZE
    subjects_per_job = 200

    outputs: OutputPaths
    vertices: int
    method: Settings
    given: Sequence[Path]
    given_name: str | None
    kind: Kind
    fwhm: float
    standard: StandardOutputs = field(default_factory=StandardOutputs)
    both_ways: bool = False
    taught_by_other: bool = False
    paired: frozenset[str] = frozenset()
    dense_labels: Sequence[str] = ()

    @property
    def measures(self) -> list[str]:
        """The names of the measures, sorted. Every subject has them all."""
        return sorted(self.subjects[0].measures)

    @property
    def descriptions(self) -> dict[str, MeasureDescription]:
        """What each measure is. Screening has checked that this holds for every subject."""
        return {name: self.subjects[0].descriptions[name] for name in self.measures}

    @property
    def asymmetry(self) -> bool:
        """Whether maps of left minus right are made."""
        return self.both_ways and bool(self.measures)

    @property
    def tabulated_entities(self) -> list[str]:
        """The entities of the parcellations that get tables of regions.

        With measures, "" takes the whole hemisphere as one region, unless the run trains a
        classifier. That is a group run's default table, so participant jobs make its rows too.
        """
        entities = []
        if self.measures:
            entities.extend(self.learned_entities)
            if not self.parcellation:
                entities.append("")
        return [*entities, *self.standard.parcellations]

    @property
    def keeps_summaries(self) -> bool:
        """Whether each subject's results depend on it alone, so that they can be gathered."""
        if not self.atlas or self.given or self.parcellation:
            return False
        return not any(subject.areas for subject in self.subjects)

    @property
    def registration_endings(self) -> dict[str, str]:
        """How the names of a registration's files end, by the Interface's outputs."""
        endings = {"registered_sphere": "sphere.surf.gii", "quality": "sphere.json"}
        if not self.method.needs_sphere:
            endings["matched_surface"] = "white.surf.gii"
        for output, name in STRAINS.items():
            endings[output] = f"{name}.shape.gii"
        return endings

    @property
    def composed_spaces(self) -> list[str]:
        """The standard spaces in which a subject's sphere is not the registration's own file."""
        names = dict.fromkeys(space.name for space in self.standard.spaces)
        return [name for name in names if self.given or name != self.outputs.space]

    @property
    def main_inputs(self) -> list[Path]:
        """Each subject's white surface."""
        return [subject.white for subject in self.subjects]

    @property
    def memory_gb(self) -> float:
        """The memory that one process needs for the largest mesh, in GB."""
        return max(NODE_GB, round(_PROCESS_BASE_GB + self.vertices / _VERTICES_PER_GB, 1))

    @property
    def has_reusable_registrations(self) -> bool:
        """Whether the registrations are ours, to a finished atlas. No others can be reused."""
        return bool(self.atlas) and self.registers

    @property
    def node_gb(self) -> float:
        """The memory that each node claims, in GB. It is the same for meshes of any size."""
        return NODE_GB

    @property
    def registers(self) -> bool:
        """Whether the registrations are ours, and not another tool's."""
        return not self.given

    def registration_inputs(self, position: int) -> dict[str, Path | None]:
        """Return what the registration of the subject at this position reads, by name."""
        subject = self.subjects[position]
        paths = {role: getattr(subject, role) for role in (*PARTS, "mask", "exclude")}
        for feature, path in subject.maps.items():
            paths[f"feature {feature}"] = path
        if self.given:
            paths["registered sphere"] = self.given[position]
        return paths

    def registration_outputs(self, subject: SubjectFiles) -> dict[str, Path]:
        """Return the files of our registration of a subject, by the Interface's outputs."""
        endings = self.registration_endings
        return {name: self.outputs.registered(subject, endings[name]) for name in endings}

    def summaries(self, subject: SubjectFiles) -> list[Path]:
        """Return the files of a subject that a run which gathers needs."""
        return [self.outputs.summary(subject)]

    def keep(self, names: Set[str]) -> Self:
        """Return the plan of only the named subjects, with a finished atlas to register to."""
        return replace(super().keep(names), paired=self.paired & names)

    def makes_sphere(self, subject: SubjectFiles) -> bool:
        """Return whether a sphere must be made for a subject."""
        return self.method.needs_sphere and not subject.sphere

    def record(self) -> dict[str, Any]:
        """Return the settings that shape the results, for ``run.json`` and the report."""
        is_registered_here = not self.given
        builds_atlas = is_registered_here and not self.atlas
        is_labelled = self.parcellation is not None
        n_made_spheres = sum(self.makes_sphere(subject) for subject in self.subjects)
        descriptions = {name: each.sidecar_fields() for name, each in self.descriptions.items()}
        return {
            "Version": __version__,
            "Hemisphere": self.outputs.hemi,
            "Space": self.outputs.space,
            "GivenRegistration": self.given_name,
            "Method": self.method.name if is_registered_here else None,
            "Settings": asdict(self.method) if is_registered_here else None,
            "MadeSpheres": n_made_spheres or None,
            "Rounds": self.rounds if builds_atlas else None,
            "Masks": list(self.masks),
            "Parcellation": self.parcellation,
            "Classifier": self.kind if is_labelled else None,
            "LeaveOut": self.leave_out if is_labelled else None,
            "StrictCV": self.strict if is_labelled else None,
            "Measures": self.measures,
            "MeasureDescriptions": descriptions,
            "FWHM": self.fwhm or None,
            "Symmetric": self.outputs.symmetric or None,
            "OutputSpaces": [str(space) for space in self.standard.spaces],
            "Parcellations": list(self.standard.parcellations),
            "Skipped": dict(self.skipped),
        }


@dataclass(frozen=True, kw_only=True)
class VolumePlan(DomainPlan["VolumeSubjectFiles"]):
    """What is to be done with a cohort's volumes.

    Attributes
    ----------
    voxels
        The number of voxels of the largest image.
    method
        Geometric Demons, with its settings.
    """

    batch_size = VOLUME_BATCH_SIZE
    subjects_per_job = 20

    outputs: VolumeOutputPaths
    voxels: int
    method: "VolumeDemons"

    @property
    def main_inputs(self) -> list[Path]:
        """Each subject's image."""
        return [subject.image for subject in self.subjects]

    @property
    def keeps_summaries(self) -> bool:
        """Whether each subject's results depend on it alone, so that they can be gathered."""
        return bool(self.atlas) and not self.parcellation

    @property
    def memory_gb(self) -> float:
        """The memory that one process needs for the largest image, in GB."""
        return max(NODE_GB, round(_PROCESS_BASE_GB + self.voxels / _VOXELS_PER_GB, 1))

    def registration_inputs(self, position: int) -> dict[str, Path | None]:
        """Return what the registration of the subject at this position reads, by name."""
        subject = self.subjects[position]
        return {"image": subject.image, "mask": subject.mask, "exclude": subject.exclude}

    def registration_outputs(self, subject: "VolumeSubjectFiles") -> dict[str, Path]:
        """Return the files of our registration of a subject, by the Interface's outputs."""
        return {
            "field": self.outputs.field(subject),
            "inverse_field": self.outputs.inverse_field(subject),
            "warped": self.outputs.warped(subject),
            "log_jacobian": self.outputs.log_jacobian(subject),
            "quality": self.outputs.quality(subject),
        }

    def summaries(self, subject: "VolumeSubjectFiles") -> list[Path]:
        """Return the files of a subject that a run which gathers needs."""
        paths = [self.outputs.quality(subject)]
        for entities in self.learned_entities:
            paths.extend(self.outputs.regions_tables(entities, subject))
        return paths

    def record(self) -> dict[str, Any]:
        """Return the settings that shape the results, for ``run.json`` and the report."""
        is_labelled = self.parcellation is not None
        return {
            "Version": __version__,
            "Space": self.outputs.space,
            "GivenRegistration": None,
            "Method": self.outputs.method,
            "Settings": {"metric": self.method.metric, "smoothness": self.method.smoothness},
            "Rounds": None if self.atlas else self.rounds,
            "Masks": list(self.masks),
            "Parcellation": self.parcellation,
            "LeaveOut": self.leave_out if is_labelled else None,
            "StrictCV": self.strict if is_labelled else None,
            "Skipped": dict(self.skipped),
        }


@dataclass(frozen=True)
class Plan:
    """A study whose input has been checked.

    Attributes
    ----------
    level : {"participant", "group"}
        The analysis level.
    jobs : sequence of HemispherePlan or of VolumePlan
        What is to be done with each hemisphere, or with the volumes.
    command : str
        The shell command that the report quotes.
    """

    level: str
    jobs: Sequence[AnyPlan]
    command: str


def workflow_name(level: str, plans: Sequence[AnyPlan]) -> str:
    """Return the name of a study's workflow, which is also that of its folder.

    At participant level it depends on the subjects, so that several jobs can share a work folder.
    """
    words = ["nipype_sd", level]
    if level == "participant":
        words.extend(plan.key for plan in plans)
    return "_".join(words)


def labelled_folds(
    people: Sequence[str], labelled_positions: Sequence[int], leave_out: int
) -> list[list[int]]:
    """Return the positions of the labelled subjects in each cross-validation fold."""
    labelled_people = [people[position] for position in labelled_positions]
    cv_folds = []
    for fold in make_folds(labelled_people, leave_out):
        cv_folds.append([labelled_positions[i] for i in fold])
    return cv_folds
