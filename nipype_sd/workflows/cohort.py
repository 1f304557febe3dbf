"""The subjects of a workflow, whose files are known now or come from other nodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..defaults import HEMIS
from ..errors import InputError
from ..interfaces.cohort import FIELDS, ListFiles
from ..interfaces.sphere import MakeSphere
from ..io.subject import PARTS, SubjectFiles
from .builder import Port, WorkflowBuilder, batches, pick

_MADE = ("sphere", "sulc", "curv")
_NAMED = ("maps", "measures", "areas")


@dataclass(frozen=True)
class Cohort:
    """Either ``subjects``, or the ``positions`` of some in the lists that ``source`` will give.

    ``made`` has, by part, a file for each subject in place of its own.
    """

    hemi: str
    people: Sequence[str]
    subjects: Sequence[SubjectFiles] = ()
    source: Any = None
    positions: Sequence[int] = ()
    made: Mapping[str, Port] = field(default_factory=dict)

    @classmethod
    def of(cls, subjects: Sequence[SubjectFiles]) -> "Cohort":
        if len(hemis := {subject.hemi for subject in subjects}) != 1:
            raise InputError("A workflow takes one or more subjects, all of one hemisphere.")
        return cls(hemis.pop(), [subject.participant for subject in subjects], subjects)

    def __len__(self) -> int:
        return len(self.people)

    def at(self, chosen: Sequence[int]) -> "Cohort":
        """Some of the subjects."""
        return Cohort(
            self.hemi,
            [self.people[k] for k in chosen],
            [self.subjects[k] for k in chosen if not self.source],
            self.source,
            [self.positions[k] for k in chosen if self.source],
            {part: pick(port, chosen) for part, port in self.made.items()},
        )

    def with_spheres(self, graph: WorkflowBuilder) -> "Cohort":
        """Add the nodes that make the missing spheres, and those subjects' missing maps."""
        if not (bare := [k for k, subject in enumerate(self.subjects) if not subject.sphere]):
            return self
        nodes, made = [], {}
        for i, batch in enumerate(batches(len(bare))):
            white = self.at([bare[k] for k in batch]).files("white")
            nodes.append(
                graph.add(f"sphere_{i}", MakeSphere(hemi=self.hemi, inflated=False), **white)
            )
        place = {k: len(self) + i for i, k in enumerate(bare)}
        for part in _MADE:
            own = self._listed(part)
            ports = [graph.constant(f"own_{part}", own), *((node, part) for node in nodes)]
            chosen = [k if path else place.get(k, k) for k, path in enumerate(own)]
            made[part] = pick(graph.gather(f"made_{part}", ports), chosen)
        return replace(self, made=made)

    def with_mirrored(self, graph: WorkflowBuilder, other: "Cohort") -> "Cohort":
        """These subjects, and then the other hemisphere's as their mirror images."""
        made = {}
        for part in _MADE if self.made or other.made else ():
            ports = [
                side.made.get(part) or graph.constant(f"{part}_of_{side.hemi}", side._listed(part))
                for side in (self, other)
            ]
            made[part] = graph.gather(f"both_{part}", ports)
        subjects = [*self.subjects, *other.subjects]
        return Cohort(self.hemi, [*self.people, *other.people], subjects, made=made)

    @property
    def labelled(self) -> list[int]:
        return [k for k in range(len(self)) if self.source or self.subjects[k].labels]

    @property
    def mirrored(self) -> list[bool]:
        return [not self.source and self.subjects[k].hemi != self.hemi for k in range(len(self))]

    def files(self, *parts: str) -> dict[str, Any]:
        """For a node's inputs, one of each part for each subject; '' where it has none."""
        if self.source:
            return {part: pick((self.source, part), self.positions) for part in parts}
        return {part: self.made.get(part) or self._listed(part) for part in parts}

    def geometry(self, *, sphere: bool = True) -> dict[str, Any]:
        files = self.files(*(part for part in PARTS if sphere or part != "sphere"))
        return files | ({"mirror": self.mirrored} if any(self.mirrored) else {})

    def masks(self) -> dict[str, Any]:
        return self.files("mask", "exclude")

    def guidance(self, *, sphere: bool = True) -> dict[str, Any]:
        """All that registration reads."""
        return self.geometry(sphere=sphere) | self.masks() | self.files("maps")

    def names(self) -> dict[str, Any]:
        """For the outputs of files from other nodes, which may all have one name."""
        return self.files("names") if self.source else {}

    def rows(self) -> list[dict[str, Any]]:
        """The columns that name each subject in a table."""
        rows: list[dict[str, Any]] = [{"participant_id": f"sub-{name}"} for name in self.people]
        if any(subject.session for subject in self.subjects):
            for row, subject in zip(rows, self.subjects, strict=True):
                row["session_id"] = subject.session and f"ses-{subject.session}"
        elif self.source and len({*self.people}) < len(self):
            for k, row in enumerate(rows):
                row["session_id"] = f"ses-{self.people[: k + 1].count(self.people[k])}"
        return rows

    def _listed(self, part: str) -> Any:
        own = [getattr(subject, part) for subject in self.subjects]
        if part not in _NAMED:
            return [str(path or "") for path in own]
        names = sorted({name for paths in own for name in paths})
        return {name: [str(paths.get(name, "")) for paths in own] for name in names}


def add_inputs(
    graph: WorkflowBuilder,
    subjects: Sequence[SubjectFiles] | None,
    count: int | None,
    hemi: str | None,
    *fields: str,
    needed: Sequence[str],
    people: Sequence[str] | None = None,
) -> tuple[Cohort, dict[str, Port]]:
    """A factory's cohort, and its ``inputnode``, if it needs one, with these further fields."""
    if subjects is not None:
        if count is not None or hemi is not None or people is not None:
            raise InputError("Give either subjects, or count and hemi.")
        cohort = Cohort.of(subjects)
        cohort = cohort.with_spheres(graph) if "sphere" in needed else cohort
        return cohort, graph.inputs(*fields) if fields else {}
    if count is None or count < 1 or hemi not in HEMIS:
        raise InputError(
            "Give subjects; or their count, and hemi as L or R, to connect their files."
        )
    if people is not None and len(people) != count:
        raise InputError(f"people names {len(people)} subjects, but count is {count}.")
    parts = [part for part in FIELDS if part != "labels" or part in needed]
    ports = graph.inputs(*parts, *fields)
    lister = ListFiles(count=count, hemi=hemi, needed=list(needed))
    source = graph.add("files", lister, light=True, **{part: ports[part] for part in parts})
    numbers = [f"{k:0{max(len(str(count)), 2)}d}" for k in range(1, count + 1)]
    names = [name.removeprefix("sub-") for name in people] if people else numbers
    cohort = Cohort(hemi, names, source=source, positions=range(count))
    return cohort, {name: ports[name] for name in fields}
