"""The one step that makes all that a study's subjects get from their registered spheres.

It comes after the registration and the classifier, so a changed measure redoes neither. The other
modules of this package take its files by their keys, to publish them or to sum them up.
"""

from ..interfaces.apply import ApplyRegistration
from ..interfaces.measures import format_descriptions
from ..io.stored.outputs import Role
from ..operations.apply.request import SUMMARIES
from .batches import Batch, add_batched_step
from .branch import HemisphereBranch
from .builder import NodeInputs, Port
from .stored import add_stored_applications


def add_application(branch: HemisphereBranch, *, group_level: bool) -> None:
    """Add the nodes that apply each subject's registration, and set ``branch.applied_files``."""
    plan = branch.plan
    cohort = branch.cohort
    if plan.gathers:
        add_stored_applications(branch)
        return
    is_summarised = plan.keeps_summaries
    if not (plan.standard or plan.measures or group_level or is_summarised):
        return

    # Labels that nothing here uses are no input, so that this need not wait for a classifier.
    used_entities = {*plan.tabulated_entities, *plan.dense_labels}
    label_entities = [entities for entities in plan.learned_entities if entities in used_entities]
    label_ports = []
    for entities in label_entities:
        files = branch.subject_labels[entities].files
        assert files is not None
        label_ports.append(files)
    label_files = branch.builder.gather("apply_labels", label_ports) if label_ports else None
    rows = cohort.id_rows()

    def batch_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that takes one batch."""
        inputs = {
            "rows": [rows[i] for i in batch],
            "for_group": group_level,
            "summarised": is_summarised,
            **_mesh_inputs(branch, batch),
            **_subject_output_inputs(branch, batch),
        }
        if label_files:
            inputs |= _label_inputs(branch, batch, label_entities, label_files)
        return inputs

    step = add_batched_step(
        branch.builder, "apply", ApplyRegistration, cohort.positions, batch_inputs
    )
    branch.applied_files = step.gather("files")
    if is_summarised:
        _publish_summaries(branch)


def _publish_summaries(branch: HemisphereBranch) -> None:
    """Publish each subject's summary, by which a later group run can gather it."""
    outputs = []
    for subject in branch.plan.subjects:
        path = branch.plan.outputs.summary(subject)
        outputs.append(branch.planner.of_subject(subject, path, Role.OTHER))
    branch.publisher.publish(branch.applied(SUMMARIES), outputs)


def _mesh_inputs(branch: HemisphereBranch, batch: Batch) -> NodeInputs:
    """Return the inputs that give a batch's meshes, and the meshes that its maps go onto.

    With ``rows`` and ``for_group``, they are enough for all that only a group needs.
    """
    standard = branch.plan.standard
    members = branch.cohort.select(batch)
    inputs = {
        "hemi": branch.hemi,
        "atlas": branch.atlas,
        "templates": dict(standard.templates),
        "spaces": [str(space) for space in standard.spaces],
        "sphere": branch.registered_spheres.pick(batch),
        **members.geometry_inputs(sphere=False),
        **members.mask_inputs(),
    }
    if standard and branch.placement_node:
        inputs["atlas_sphere"] = Port(branch.placement_node, "sphere")
        inputs["placed"] = Port(branch.placement_node, "placed")
    return inputs


def _subject_output_inputs(branch: HemisphereBranch, batch: Batch) -> NodeInputs:
    """Return the inputs that ask for the subjects' own files."""
    plan = branch.plan
    members = branch.cohort.select(batch)

    origins = {entities: ["atlas"] * len(batch) for entities in plan.standard.parcellations}
    for entities in plan.learned_entities:
        origins[entities] = [branch.subject_labels[entities].origins[i] for i in batch]

    inputs = {
        "sphere_spaces": plan.composed_spaces,
        "measures": members.files("measures"),
        "descriptions": format_descriptions(plan.descriptions),
        "cortex": members.files("cortex"),
        "fwhm": plan.fwhm,
        "parcellations": dict(plan.standard.parcellations),
        "label_origins": origins,
        "tabulated": plan.tabulated_entities,
        "fslr_labels": list(plan.dense_labels) if plan.paired else [],
    }
    if plan.composed_spaces and plan.method.needs_sphere:  # for the maps of strain
        inputs["unregistered"] = members.files("sphere")
    return inputs


def _label_inputs(
    branch: HemisphereBranch, batch: Batch, label_entities: list[str], label_files: Port
) -> NodeInputs:
    """Return a batch's share of `label_files`, which has the cohort's for each of the entities."""
    positions: list[int] = []
    for n_before in range(len(label_entities)):
        positions.extend(n_before * len(branch.cohort) + i for i in batch)
    return {"label_entities": label_entities, "labels": label_files.pick(positions)}
