"""The nodes that write and publish the report of a study of volumes."""

from collections.abc import Mapping
from itertools import chain
from typing import NamedTuple

from ..interfaces.publishing import CopyFile
from ..interfaces.volume_report import VolumeReport
from .batches import fill_in_files
from .builder import NodeInputs, Port, WorkflowBuilder
from .plan import VolumePlan, labelled_folds
from .volume_cohort import VolumeCohort

_REGISTRATION_PORTS = ("warped", "quality", "rounds_table", "round_templates")


class ParcellationPorts(NamedTuple):
    """What the report shows of one parcellation. Each is a port, a path, or "" if there is none.

    Attributes
    ----------
    regions
        The cohort's long table of regions.
    commonest_labels
        The labelled subjects' commonest labels, on the template.
    label_names
        The table of the regions' names and colours.
    """

    regions: Port
    commonest_labels: Port | str = ""
    label_names: Port | str = ""


def add_volume_report(
    builder: WorkflowBuilder,
    plan: VolumePlan,
    cohort: VolumeCohort,
    *,
    command: str,
    template: Port | str,
    registration: Mapping[str, Port],
    tables: Mapping[str, Port],
    parcellations: Mapping[str, ParcellationPorts],
    cv_labels: Port | None = None,
) -> None:
    """Add the nodes that write the report and copy it into the output folder.

    Parameters
    ----------
    builder, plan, cohort
        The study's workflow, its plan and its subjects.
    command
        The shell command that the report quotes.
    template
        The stored template.
    registration
        The ports ``warped`` and ``quality``, and if this run builds the template, ``rounds_table``
        and ``round_templates``. Any others are ignored.
    tables
        The table ``registration``, and cross-validation's ``scores`` and ``structures`` if any.
    parcellations
        What to show of each parcellation, by its name.
    cv_labels
        The cross-validated labels, one cross-validation fold after another.
    """
    inputs: NodeInputs = {"template": template, "pages": plan.name_pages(), **tables}
    inputs.update(cohort.file_inputs("image", "mask"))
    for name in _REGISTRATION_PORTS:
        if name in registration:
            inputs[name] = registration[name]

    if cv_labels:
        inputs["labels"] = cohort.files("labels")
        inputs["cv_labels"] = _list_by_subject(builder, plan, cohort, cv_labels)

    if parcellations:
        inputs["names"] = list(parcellations)
        for field in ParcellationPorts._fields:
            files = {name: getattr(ports, field) for name, ports in parcellations.items()}
            inputs[field] = _gather_files(builder.with_prefix(f"report_{field}"), files)

    report = builder.add("report", VolumeReport(command=command, run=plan.record()), **inputs)
    copy_report = CopyFile(destination=str(plan.outputs.report()))
    builder.add_light("publish_report", copy_report, in_file=Port(report, "out_file"))


def _list_by_subject(
    builder: WorkflowBuilder, plan: VolumePlan, cohort: VolumeCohort, cv_labels: Port
) -> Port:
    """Return the cross-validated labels in the cohort's order, with "" for an untested subject."""
    cv_folds = labelled_folds(cohort.people, cohort.labelled_positions, plan.leave_out)
    tested = list(chain.from_iterable(cv_folds))
    return fill_in_files(builder, "report_cv_labels", [""] * len(cohort), cv_labels, tested)


def _gather_files(builder: WorkflowBuilder, files: Mapping[str, Port | str]) -> Port:
    """Return a port that lists some files in order, each of which is a port or a text."""
    ports = []
    for number, file in enumerate(files.values()):
        ports.append(file if isinstance(file, Port) else builder.add_constant(str(number), [file]))
    return builder.gather("all", ports)
