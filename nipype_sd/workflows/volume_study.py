"""The BIDS App's workflow for volumes, at either level, from the images to the output folder.

::

    images --> template --> registrations --> labels --> tables --> report
"""

from collections.abc import Sequence
from functools import partial

from ..interfaces.outputs import Record
from ..interfaces.volume_template import ExportVolumeTemplate
from ..io.stored.outputs import Role
from ..operations.template.export import list_template_files
from .builder import Port, WorkflowBuilder
from .plan import Plan, VolumePlan
from .publishing import OutputPlanner, Publisher
from .stored import add_missing_registrations
from .volume_branch import VolumeBranch
from .volume_cohort import VolumeCohort
from .volume_coregistration import add_volume_coregistration, add_volume_registration
from .volume_labelling import add_stored_volume_classifiers, add_volume_label_learning
from .volume_report import add_volume_report
from .volume_scores import add_volume_registration_table

# The role of each of a registration's files, and what its sidecar says, by the Interface's output.
_REGISTRATION_FILES = {
    "field": (
        Role.FIELD,
        "The displacement field that brings the subject's images onto the template, affine part "
        "included. It is on the template's grid, in LPS mm, as ITK and ANTs take it.",
    ),
    "inverse_field": (
        Role.INVERSE_FIELD,
        "The displacement field that brings the template's images onto the subject, affine part "
        "included. It is on the subject's grid, in LPS mm, as ITK and ANTs take it.",
    ),
    "warped": (Role.WARPED, "The subject's brain on the template's grid, in its own intensities."),
    "log_jacobian": (
        Role.LOG_JACOBIAN,
        "The natural logarithm of the subject's local volume over the template's, affine part "
        "included. It is above 0 where the subject is larger.",
    ),
    "quality": (Role.REGISTRATION, "The figures of the registration, and the verdict on it."),
}


def add_volume_study(builder: WorkflowBuilder, study: Plan, plan: VolumePlan) -> None:
    """Add all nodes of a study of volumes, whose only plan is `plan`."""
    planner = OutputPlanner(plan, is_group_level=study.level == "group")
    cohort = VolumeCohort.from_subjects(plan.subjects)
    branch = VolumeBranch(plan, builder, cohort, planner, Publisher(gathers=plan.gathers))

    _add_registrations(branch)
    _publish_registrations(branch)
    # The subjects' sidecars refer to the template's image, so participant jobs need it there too.
    if planner.is_group_level or not plan.outputs.atlas().exists():
        _add_template_export(branch)

    add_stored_volume_classifiers(branch)
    if plan.parcellation:
        add_volume_label_learning(branch, plan.parcellation)
    if planner.is_group_level:
        _add_group_files(branch)

    branch.publisher.add_node(builder, study, [branch.template])
    if plan.report:
        add_volume_report(
            builder,
            plan,
            cohort,
            command=study.command,
            template=branch.template,
            registration=branch.ports,
            tables=branch.tables,
            parcellations=branch.parcellations,
            cv_labels=branch.ports.get("cv_labels"),
        )


def _add_registrations(branch: VolumeBranch) -> None:
    """Give the branch its template, and each subject's registration to it."""
    plan = branch.plan
    builder = branch.builder
    if plan.atlas is None:
        ports = add_volume_coregistration(builder, branch.cohort, plan.rounds, plan.method)
    else:
        branch.ports["template"] = builder.add_constant("given_template", plan.atlas)
        ports = add_missing_registrations(builder, plan, partial(_register_some, branch))
    branch.ports.update(ports)


def _register_some(branch: VolumeBranch, positions: Sequence[int]) -> dict[str, Port]:
    """Register the subjects at these positions to the finished template."""
    cohort = branch.cohort.select(positions)
    method = branch.plan.method
    return add_volume_registration(branch.builder, "register", cohort, branch.template, method)


def _publish_registrations(branch: VolumeBranch) -> None:
    """Publish each subject's two fields, its images on the template's grid, and its figures."""
    plan = branch.plan
    paths_of_subjects = [plan.registration_outputs(subject) for subject in plan.subjects]
    for field, (role, description) in _REGISTRATION_FILES.items():
        sidecar = plan.outputs.described(description, in_space=role != Role.INVERSE_FIELD)
        if role == Role.WARPED:
            sidecar["SkullStripped"] = True

        outputs = []
        for subject, paths in zip(plan.subjects, paths_of_subjects, strict=True):
            outputs.append(branch.planner.of_subject(subject, paths[field], role, sidecar))
        branch.publisher.publish(branch.ports[field], outputs)


def _add_template_export(branch: VolumeBranch) -> None:
    """Publish the template's folder. Its images get no sidecars, which fMRIPrep would trip on.

    Only the group level stores the file that makes this the folder's own template.
    """
    paths = branch.plan.outputs
    roles = {
        paths.atlas(): Role.ATLAS,
        paths.template_image(): Role.MEAN_IMAGE,
        paths.template_variance(): Role.VARIANCE_IMAGE,
        paths.template_mask(): Role.BRAIN_MASK,
    }

    positions = []
    outputs = {}
    for position, name in enumerate(list_template_files(paths.space)):
        path = paths.in_template_folder(name)
        if path != paths.atlas() or branch.planner.is_group_level:
            positions.append(position)
            outputs[name] = [branch.planner.of_atlas(path, roles.get(path, Role.OTHER))]

    interface = ExportVolumeTemplate(space=paths.space)
    export = branch.builder.add("export", interface, template=branch.template)
    branch.publisher.publish_by_name(Port(export, "out_files").pick(positions), outputs)


def _add_group_files(branch: VolumeBranch) -> None:
    """Publish the tables of the registrations and of the rounds, and the run's settings."""
    plan = branch.plan
    builder = branch.builder
    planner = branch.planner

    table = add_volume_registration_table(builder, branch.cohort, branch.ports["quality"])
    branch.tables["registration"] = table
    table_file = planner.of_group(plan.outputs.registration_table(), Role.REGISTRATION)
    branch.publisher.publish(table, [table_file])

    if "rounds_table" in branch.ports:
        rounds_file = planner.of_group(plan.outputs.rounds_table(), Role.ROUNDS)
        branch.publisher.publish(branch.ports["rounds_table"], [rounds_file])

    # The run's settings also say which tables it made.
    record = builder.add_light("record", Record(content=plan.record()), **branch.tables)
    settings_file = planner.of_group(plan.outputs.record(), Role.OTHER)
    branch.publisher.publish(Port(record, "out_file"), [settings_file])
