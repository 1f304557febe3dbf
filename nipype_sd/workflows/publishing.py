"""Publishing: giving nodes' results their places in the output folder, and in its record.

Each step of a study says here what it makes. That is the only list of a run's outputs: one last
node copies them and writes the record, which resuming, `Results` and ``sdtool glm`` then read.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype.interfaces.utility import Merge

from ..interfaces.publishing import PublishRun
from ..io.stored.derivatives import ScanFiles
from ..io.stored.outputs import Role
from ..io.stored.record import GROUP
from ..operations.publish.request import ANY_NAME, Delivery, Owner, PlannedFile, PublishRequest
from .builder import Port, WorkflowBuilder
from .plan import AnyPlan, Plan
from .run_inputs import describe_run

Sidecar = Mapping[str, Any]


@dataclass
class Publisher:
    """Collects what a study's steps publish, and adds the node that publishes it all.

    In a run that `gathers`, the subjects' own files are in their places already, and stay so.
    """

    gathers: bool = False
    _ports: list[Port] = field(default_factory=list)
    _deliveries: list[Delivery] = field(default_factory=list)

    def publish(self, files: Port, outputs: Sequence[PlannedFile]) -> None:
        """Publish files that are all of one kind, such as one for each subject in turn."""
        self.publish_by_name(files, {ANY_NAME: outputs})

    def publish_by_name(self, files: Port, outputs_by_work_name: Delivery) -> None:
        """Publish files of several kinds, which are told apart by the names that nodes give."""
        if self.gathers and not _is_of_group(outputs_by_work_name):
            return
        self._ports.append(files)
        self._deliveries.append(outputs_by_work_name)

    def add_node(self, builder: WorkflowBuilder, plan: Plan, atlases: Sequence[Port]) -> None:
        """Add the node that publishes everything. `atlases` has each of the plan's domains'."""
        domains = {}
        for domain_plan in plan.jobs:
            domains[domain_plan.outputs.domain] = describe_run(plan.level, domain_plan)
        request = PublishRequest(
            folder=plan.jobs[0].outputs.folder,
            domains=domains,
            deliveries=self._deliveries,
            makes_report=plan.jobs[0].report,
        )

        lists = {f"in{number}": port for number, port in enumerate(self._ports, start=1)}
        work_files = builder.add_light("results", Merge(len(lists), no_flatten=True), **lists)
        builder.add_light(
            "publish",
            PublishRun(request=request),
            work_files=Port(work_files, "out"),
            atlases=builder.gather("atlases", atlases),
        )


def _is_of_group(delivery: Delivery) -> bool:
    """Return whether a delivery has the cohort's or the atlas's files, and not subjects' own."""
    return any(files[0].owners[0].name == GROUP for files in delivery.values())


@dataclass(frozen=True)
class OutputPlanner:
    """Says whose each of one domain's outputs is.

    In each method, ``inputs`` names what the file is made from, as `input_names` does.

    Attributes
    ----------
    plan : HemispherePlan or VolumePlan
        What is to be done in the domain.
    is_group_level : bool
        Whether the run is at group level.
    """

    plan: AnyPlan
    is_group_level: bool

    def of_subject(
        self,
        subject: ScanFiles,
        path: Path,
        role: Role,
        sidecar: Sidecar | None = None,
        *,
        inputs: Sequence[str] = (),
        kind: str | None = None,
    ) -> PlannedFile:
        """Plan a file of one subject."""
        owner = Owner(subject.name, self.plan.outputs.domain)
        return PlannedFile(path, role, [owner], inputs, sidecar or {}, kind)

    def of_pair(
        self,
        subject: ScanFiles,
        path: Path,
        role: Role,
        sidecar: Sidecar,
        *,
        inputs: Sequence[str],
        kind: str | None = None,
    ) -> PlannedFile:
        """Plan a file that is made from both of a subject's hemispheres."""
        owners = [Owner(subject.name, "L"), Owner(subject.name, "R")]
        return PlannedFile(path, role, owners, inputs, sidecar, kind)

    def of_group(
        self,
        path: Path,
        role: Role,
        sidecar: Sidecar | None = None,
        *,
        inputs: Sequence[str] = (),
        holds_rows_of: Sequence[ScanFiles] = (),
    ) -> PlannedFile:
        """Plan a file of the cohort. `holds_rows_of` has the subjects with rows in no other."""
        names = [GROUP, *(subject.name for subject in holds_rows_of)]
        owners = [Owner(name, self.plan.outputs.domain) for name in names]
        return PlannedFile(path, role, owners, inputs, sidecar or {})

    def of_atlas(
        self, path: Path, role: Role, sidecar: Sidecar | None = None, *, inputs: Sequence[str] = ()
    ) -> PlannedFile:
        """Plan a file of the atlas.

        Participant jobs share no part of the record, so there each subject's part lists it.
        """
        if self.is_group_level:
            return self.of_group(path, role, sidecar, inputs=inputs)
        owners = [Owner(subject.name, self.plan.outputs.domain) for subject in self.plan.subjects]
        return PlannedFile(path, role, owners, inputs, sidecar or {})
