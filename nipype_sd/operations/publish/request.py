"""Say what a run is to publish, and find each file among those that its nodes wrote.

A *delivery* is one list of files from the nodes, with the outputs that they are to become.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ...io.stored.outputs import Role
from ...io.stored.record import InputFile

ANY_NAME = "*"
"""The work name in a delivery whose files are all of one kind, so that their names do not count."""

_POSITION_IN_BATCH = re.compile(r"^\d+_")


class Owner(NamedTuple):
    """Whose part of the record lists a file: a scan's or the group's, of one domain."""

    name: str
    domain: str


@dataclass(frozen=True)
class PlannedFile:
    """One file that a run is to publish.

    Attributes
    ----------
    path : Path
        Its place in the output folder.
    role : Role
        What it is for.
    owners : sequence of Owner
        The parts of the record that list it.
    inputs : sequence of str
        The names of the inputs that it is made from, beside those of its subject's registration.
        An owner need not have them all.
    sidecar : mapping
        The fields of its JSON sidecar. A table brings its own.
    kind : str or None
        For a measure, whether it is a map or an amount.
    """

    path: Path
    role: Role
    owners: Sequence[Owner]
    inputs: Sequence[str] = ()
    sidecar: Mapping[str, Any] = field(default_factory=dict)
    kind: str | None = None


Delivery = Mapping[str, Sequence[PlannedFile]]
"""The outputs that a list of work files become, by their *work name*.

That is the name which a node gives such a file, without any position in its batch before it:
``3_thickness.shape.gii`` has the work name ``thickness.shape.gii``. Files of one work name are in
the order of their subjects.
"""


@dataclass(frozen=True)
class OwnerInputs:
    """The files that a run read for one owner.

    Attributes
    ----------
    of_registration : mapping of str to InputFile
        By name, those that the registration read. All of a subject's outputs depend on them.
    others : mapping of str to InputFile
        By name, those that only some outputs depend on, such as a measure's.
    """

    of_registration: Mapping[str, InputFile]
    others: Mapping[str, InputFile]


@dataclass(frozen=True)
class DomainRun:
    """How a run made one domain's results.

    Attributes
    ----------
    atlas_name : str
        The name of the atlas.
    registration : mapping
        The options that shaped the registration.
    inputs : mapping of str to OwnerInputs
        What was read for each scan, and at group level for the group, by its name.
    made_inputs : mapping of str to Path
        By name, the inputs that this very run makes and publishes, such as a classifier.
    gathered : sequence of str
        The scans whose last run's results the cohort's files were made from.
    """

    atlas_name: str
    registration: Mapping[str, Any]
    inputs: Mapping[str, OwnerInputs]
    made_inputs: Mapping[str, Path]
    gathered: Sequence[str] = ()


@dataclass(frozen=True)
class PublishRequest:
    """All that a run is to publish, and what it was made from.

    Attributes
    ----------
    folder : Path
        The output folder.
    domains : mapping of str to DomainRun
        How each domain's results were made.
    deliveries : sequence of Delivery
        The files to publish.
    makes_report : bool
        Whether the run goes on to write the report.
    """

    folder: Path
    domains: Mapping[str, DomainRun]
    deliveries: Sequence[Delivery]
    makes_report: bool


def match_files(delivery: Delivery, files: Sequence[Path]) -> Iterator[tuple[Path, PlannedFile]]:
    """Yield each work file with the output that it becomes. Any mismatch raises ValueError."""
    table_sidecars = {path.with_suffix(".json") for path in files if path.suffix == ".tsv"}
    files_by_work_name = defaultdict(list)
    for path in files:
        if path not in table_sidecars:
            files_by_work_name[_find_work_name(path, delivery)].append(path)

    for work_name, planned_files in delivery.items():
        yield from zip(files_by_work_name[work_name], planned_files, strict=True)


def _find_work_name(path: Path, delivery: Delivery) -> str:
    """Return the name under which a delivery expects a work file."""
    for work_name in (_POSITION_IN_BATCH.sub("", path.name), path.name, ANY_NAME):
        if work_name in delivery:
            return work_name
    raise ValueError(f"{path} is none of the planned outputs: {', '.join(delivery)}")
