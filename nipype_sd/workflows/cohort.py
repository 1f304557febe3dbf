"""The subjects of a workflow, and their files as inputs for its nodes.

A subject's files either exist when the workflow is built, or are made by earlier nodes and
connected to its ``inputnode``. A `Cohort` hides that difference from the rest of the package.
A *role* is what a file is to its subject, such as ``"white"`` or ``"mask"``. It names both a field
of `SubjectFiles` and an input of the Interfaces.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Self

from nipype.pipeline.engine import Node

from ..defaults import HEMIS
from ..errors import InputError
from ..interfaces.cohort import FIELDS, ListFiles
from ..interfaces.sphere import MakeSphere
from ..io.subject import PARTS, SubjectFiles
from .batches import Batch, add_batched_step
from .builder import NodeInputs, Port, WorkflowBuilder
from .plan import Subject

_ROLES_MADE_WITH_SPHERE = ("sphere", "sulc", "curv")
_ROLES_WITH_NAMED_FILES = ("maps", "measures", "areas")  # a subject has several of each, by name
_MIN_ID_DIGITS = 2  # as in sub-01


@dataclass(frozen=True, kw_only=True)
class BaseCohort(Generic[Subject]):
    """Some subjects in a fixed order, whether their files are surfaces or volumes.

    It has either `subjects`, or a `listing_node` and `listed_positions`.

    Attributes
    ----------
    people : sequence of str
        Each subject's participant label, without ``sub-``. A person's sessions share one.
    subjects : sequence of SubjectFiles or of VolumeSubjectFiles
        Each subject's files, if they exist already.
    listing_node : Node or None
        The node that will list the files by role, if earlier nodes make them.
    listed_positions : sequence of int
        Each subject's position in that node's lists.
    """

    people: Sequence[str]
    subjects: Sequence[Subject] = ()
    listing_node: Node | None = None
    listed_positions: Sequence[int] = ()

    def __len__(self) -> int:
        """Return the number of subjects."""
        return len(self.people)

    @property
    def positions(self) -> range:
        """The positions of all subjects."""
        return range(len(self))

    @property
    def labelled_positions(self) -> list[int]:
        """The positions of the subjects that have labels. With connected files, all must have."""
        if self.listing_node:
            return list(self.positions)
        return [i for i, subject in enumerate(self.subjects) if subject.labels]

    def select(self, positions: Sequence[int]) -> Self:
        """Return the cohort of the subjects at these positions, in this order."""
        people = [self.people[i] for i in positions]
        if self.listing_node:
            listed_positions = [self.listed_positions[i] for i in positions]
            return replace(self, people=people, listed_positions=listed_positions)
        return replace(self, people=people, subjects=[self.subjects[i] for i in positions])

    def files(self, role: str) -> Any:
        """Return every subject's file of one role, as a node's input.

        That is a list with "" for a subject that has no such file, or a port that will give one.
        """
        if self.listing_node:
            return Port(self.listing_node, role).pick(self.listed_positions)
        return self._list_paths(role)

    def file_inputs(self, *roles: str) -> NodeInputs:
        """Return the subjects' files of these roles, as the inputs of the same names."""
        return {role: self.files(role) for role in roles}

    def id_rows(self) -> list[dict[str, Any]]:
        """Return the columns that identify each subject in a table, as a row for each.

        There is a ``session_id`` only if some subject has a session. With connected files, a
        person's scans are numbered in order, if anyone has several.
        """
        rows: list[dict[str, Any]] = [{"participant_id": f"sub-{name}"} for name in self.people]

        if any(subject.session for subject in self.subjects):
            for row, subject in zip(rows, self.subjects, strict=True):
                row["session_id"] = f"ses-{subject.session}" if subject.session else subject.session
        elif self.listing_node and len(set(self.people)) < len(self):
            n_scans_so_far: Counter[str] = Counter()
            for row, person in zip(rows, self.people, strict=True):
                n_scans_so_far[person] += 1
                row["session_id"] = f"ses-{n_scans_so_far[person]}"
        return rows

    def _list_paths(self, role: str) -> list[str]:
        """Return each subject's existing file of one role, or "" where it has none."""
        return [str(getattr(subject, role) or "") for subject in self.subjects]


@dataclass(frozen=True, kw_only=True)
class Cohort(BaseCohort[SubjectFiles]):
    """One hemisphere of some subjects, in a fixed order.

    Attributes
    ----------
    hemi : str
        The hemisphere, L or R.
    completed_files : mapping of str to Port
        By role, a file for every subject, to use in place of those in `subjects`. These lists
        include the spheres and maps that the workflow makes for subjects that lack them.
    """

    hemi: str
    completed_files: Mapping[str, Port] = field(default_factory=dict)

    @classmethod
    def from_subjects(cls, subjects: Sequence[SubjectFiles]) -> "Cohort":
        """Return the cohort of subjects whose files exist already."""
        hemis = {subject.hemi for subject in subjects}
        if len(hemis) != 1:
            raise InputError("A workflow takes one or more subjects, all of one hemisphere.")
        people = [subject.participant for subject in subjects]
        return cls(hemi=hemis.pop(), people=people, subjects=subjects)

    @property
    def mirror_flags(self) -> list[bool]:
        """For each subject, whether it is of the other hemisphere, and so is to be mirrored."""
        if self.listing_node:
            return [False] * len(self)
        return [subject.hemi != self.hemi for subject in self.subjects]

    def select(self, positions: Sequence[int]) -> Self:
        """Return the cohort of the subjects at these positions, in this order."""
        completed = {role: port.pick(positions) for role, port in self.completed_files.items()}
        return replace(super().select(positions), completed_files=completed)

    def add_missing_spheres(self, builder: WorkflowBuilder) -> "Cohort":
        """Add the nodes that make the missing spheres, and return a cohort that uses them.

        A subject that gets a sphere also gets sulcal depth and curvature, where it has none.
        """
        without_sphere = [i for i, subject in enumerate(self.subjects) if not subject.sphere]
        if not without_sphere:
            return self

        def sphere_inputs(batch: Batch) -> NodeInputs:
            return {"hemi": self.hemi, "inflated": False, **self.select(batch).file_inputs("white")}

        step = add_batched_step(builder, "sphere", MakeSphere, without_sphere, sphere_inputs)

        completed_files = {}
        for role in _ROLES_MADE_WITH_SPHERE:
            # One list has every subject's existing file, followed by the files that are made.
            existing_paths = self._list_paths(role)
            existing_files = builder.add_constant(f"own_{role}", existing_paths)
            made_files = [Port(node, role) for node in step.nodes.values()]
            all_files = builder.gather(f"made_{role}", [existing_files, *made_files])

            positions_to_use = list(self.positions)
            for n_made_before, i in enumerate(without_sphere):
                if not existing_paths[i]:
                    positions_to_use[i] = len(self) + n_made_before
            completed_files[role] = all_files.pick(positions_to_use)
        return replace(self, completed_files=completed_files)

    def join_mirrored(self, builder: WorkflowBuilder, other: "Cohort") -> "Cohort":
        """Return these subjects, followed by the other hemisphere's as their mirror images."""
        completed_files = {}
        if self.completed_files or other.completed_files:
            for role in _ROLES_MADE_WITH_SPHERE:
                ports = [self._files_as_port(builder, role), other._files_as_port(builder, role)]
                completed_files[role] = builder.gather(f"both_{role}", ports)

        people = [*self.people, *other.people]
        subjects = [*self.subjects, *other.subjects]
        return Cohort(
            hemi=self.hemi, people=people, subjects=subjects, completed_files=completed_files
        )

    def files(self, role: str) -> Any:
        """Return every subject's file of one role, as a node's input.

        That is a list with "" for a subject that has no such file, or a port that will give one.
        For maps, measures and areas, it is a dictionary of such lists by name.
        """
        if role in self.completed_files:
            return self.completed_files[role]
        if role in _ROLES_WITH_NAMED_FILES and not self.listing_node:
            return self._list_paths_by_name(role)
        return super().files(role)

    def geometry_inputs(self, *, sphere: bool = True) -> NodeInputs:
        """Return the inputs for the white surfaces, their cortical folding, and the spheres.

        With ``sphere=False`` the subjects' unregistered spheres are left out.
        """
        roles = list(PARTS)
        if not sphere:
            roles.remove("sphere")
        inputs = self.file_inputs(*roles)

        mirror_flags = self.mirror_flags
        if any(mirror_flags):
            inputs["mirror"] = mirror_flags
        return inputs

    def mask_inputs(self) -> NodeInputs:
        """Return the inputs for the vertices to use, and for those to leave out."""
        return self.file_inputs("mask", "exclude")

    def registration_inputs(self, *, sphere: bool = True) -> NodeInputs:
        """Return all that a registration reads: the geometry, the masks and any further maps."""
        return {
            **self.geometry_inputs(sphere=sphere),
            **self.mask_inputs(),
            "maps": self.files("maps"),
        }

    def naming_inputs(self) -> NodeInputs:
        """Return the input that names each subject's outputs, if one is needed.

        Outputs are otherwise named after input files, and connected files may all have one name.
        """
        if self.listing_node:
            return self.file_inputs("names")
        return {}

    def _files_as_port(self, builder: WorkflowBuilder, role: str) -> Port:
        """Return a port that gives every subject's file of one role."""
        if role in self.completed_files:
            return self.completed_files[role]
        return builder.add_constant(f"{role}_of_{self.hemi}", self._list_paths(role))

    def _list_paths_by_name(self, role: str) -> dict[str, list[str]]:
        """Return, for each name that any subject has in this role, each subject's file or ""."""
        paths_of_subjects = [getattr(subject, role) for subject in self.subjects]
        names: set[str] = set()
        for paths in paths_of_subjects:
            names.update(paths)

        paths_by_name = {}
        for name in sorted(names):
            paths_by_name[name] = [str(paths.get(name, "")) for paths in paths_of_subjects]
        return paths_by_name


def add_cohort_inputs(
    builder: WorkflowBuilder,
    *,
    subjects: Sequence[SubjectFiles] | None,
    count: int | None,
    hemi: str | None,
    people: Sequence[str] | None = None,
    required_roles: Sequence[str],
    other_fields: Sequence[str] = (),
) -> tuple[Cohort, dict[str, Port]]:
    """Make the cohort that a workflow factory's arguments describe, and add the ``inputnode``.

    Parameters
    ----------
    builder : WorkflowBuilder
        The builder of the factory's workflow.
    subjects, count, hemi, people
        The factory's own arguments: either `subjects`, or `count`, `hemi` and perhaps `people`.
    required_roles : sequence of str
        The files that every subject must have. If they include the sphere, then any of
        `subjects` that has none gets one.
    other_fields : sequence of str
        The fields that the ``inputnode`` has beside the subjects' files. There is no
        ``inputnode`` if it would have no field at all.

    Returns
    -------
    cohort : Cohort
        The subjects.
    other_ports : dict of str to Port
        The ``inputnode``'s port for each of `other_fields`.
    """
    if subjects is not None:
        if count is not None or hemi is not None or people is not None:
            raise InputError("Give either subjects, or count and hemi.")
        cohort = Cohort.from_subjects(subjects)
        if "sphere" in required_roles:
            cohort = cohort.add_missing_spheres(builder)
        other_ports = builder.add_inputnode(other_fields) if other_fields else {}
        return cohort, other_ports

    if count is None or count < 1 or hemi not in HEMIS:
        raise InputError(
            "Give subjects; or their count, and hemi as L or R, to connect their files."
        )
    if people is not None and len(people) != count:
        raise InputError(f"people names {len(people)} subjects, but count is {count}.")

    roles = list(FIELDS)
    if "labels" not in required_roles:
        roles.remove("labels")
    ports = builder.add_inputnode([*roles, *other_fields])
    file_ports = {role: ports[role] for role in roles}
    other_ports = {name: ports[name] for name in other_fields}

    list_files = ListFiles(count=count, hemi=hemi, needed=list(required_roles))
    listing_node = builder.add_light("files", list_files, **file_ports)
    participants = participant_labels(people, count)
    cohort = Cohort(
        hemi=hemi, people=participants, listing_node=listing_node, listed_positions=range(count)
    )
    return cohort, other_ports


def participant_labels(people: Sequence[str] | None, count: int) -> list[str]:
    """Return the people's names without ``sub-``, or else number the subjects from 01."""
    if people:
        return [name.removeprefix("sub-") for name in people]
    n_digits = max(len(str(count)), _MIN_ID_DIGITS)
    return [str(number).zfill(n_digits) for number in range(1, count + 1)]
