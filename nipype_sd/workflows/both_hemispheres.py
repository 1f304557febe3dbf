"""What a study makes from its two hemispheres together: a symmetric atlas, asymmetry and CIFTI.

A *paired* subject is one that has both hemispheres in the run. Each hemisphere has its own cohort,
so a paired subject may have another position on the left than on the right.
"""

from dataclasses import replace

from nipype.interfaces.base import BaseInterface

from ..interfaces.measures import format_descriptions
from ..interfaces.sides import Asymmetry, JoinCifti, MirrorAtlas
from ..io.spaces import FSLR32
from ..io.stored.derivatives import ASYMMETRY_HEMI, OutputPaths
from ..io.stored.input_names import classifier_input, labels_input, measure_inputs
from ..io.stored.outputs import Role
from ..operations.apply.request import fslr_labels_key, maps_key
from .batches import Batch, BatchedStep, add_batched_step
from .branch import HemisphereBranch
from .builder import NodeInputs, Port, WorkflowBuilder
from .cohort import Cohort
from .coregistration import add_atlas_rounds
from .measures import add_group_statistics
from .stored import add_stored_maps

_CIFTI_MAPS_DESCRIPTION = (
    "Both hemispheres on fs_LR, without the medial wall. sulc and curv are positive on gyri."
)
_CIFTI_LABELS_DESCRIPTION = "Both hemispheres' labels on fs_LR, without the medial wall."
_ASYMMETRY_DESCRIPTION = "The left hemisphere's map minus the right one's, on the left one's mesh."


def add_symmetric_atlas(
    builder: WorkflowBuilder, left: HemisphereBranch, right: HemisphereBranch
) -> None:
    """Add the nodes that build one atlas from the left and the mirrored right hemispheres.

    The left branch gets that atlas, and the right branch its mirror image.
    """
    cohort = left.cohort.join_mirrored(builder, right.cohort)
    atlas_rounds = add_atlas_rounds(
        builder, "symmetric", cohort, left.plan.rounds, left.plan.method
    )
    mirror_node = builder.add("symmetric", MirrorAtlas(), atlas=atlas_rounds.final_atlas)

    left.ports["atlas"] = Port(mirror_node, "L")
    right.ports["atlas"] = Port(mirror_node, "R")
    left.ports["round_atlases"] = builder.gather("rounds", atlas_rounds.atlases)


def add_asymmetry(
    builder: WorkflowBuilder, left: HemisphereBranch, right: HemisphereBranch, *, group_level: bool
) -> None:
    """Add each paired subject's maps of left minus right, and at group level their statistics."""
    plan = left.plan
    paired_cohort = _select_paired(left)
    outputs = replace(plan.outputs, hemi=ASYMMETRY_HEMI)

    if plan.gathers:
        maps = add_stored_maps(left, "asymmetry", outputs, list(paired_cohort.subjects))
    else:
        maps = _add_asymmetry_maps(builder, left, right, outputs)

    if group_level:
        id_rows = paired_cohort.id_rows()
        add_group_statistics(left, builder.with_prefix("asymmetry"), outputs, id_rows, maps=maps)


def _add_asymmetry_maps(
    builder: WorkflowBuilder, left: HemisphereBranch, right: HemisphereBranch, outputs: OutputPaths
) -> Port:
    """Make each paired subject's maps of left minus right, publish them, and return them."""
    plan = left.plan
    paired_cohort = _select_paired(left)
    step = _add_paired_step(
        builder,
        "asymmetry",
        Asymmetry,
        left,
        right,
        left_files=left.applied(maps_key(None)),
        right_files=right.applied(maps_key(None)),
        map_names=plan.measures,
        other_inputs={},
    )
    maps = step.gather("maps", name="asymmetry_all")

    planned = {}
    for measure, description in plan.descriptions.items():
        asymmetry = description.of_statistic("asymmetry")
        sidecar = plan.outputs.described(_ASYMMETRY_DESCRIPTION) | asymmetry.sidecar_fields()
        planned[f"{measure}.shape.gii"] = [
            left.planner.of_pair(
                subject,
                outputs.measure(subject, measure, plan.fwhm),
                Role.MEASURE,
                sidecar,
                inputs=measure_inputs([measure]),
                kind=asymmetry.kind,
            )
            for subject in paired_cohort.subjects
        ]
    left.publisher.publish_by_name(maps, planned)
    return maps


def add_cifti(builder: WorkflowBuilder, left: HemisphereBranch, right: HemisphereBranch) -> None:
    """Add the CIFTI files: paired subjects' measures and labels, and the standard parcellations."""
    if not left.plan.gathers:
        if left.plan.measures:
            _add_cifti_measures(builder, left, right)
        for entities in left.plan.dense_labels:
            _add_cifti_subject_labels(builder, left, right, entities)
    _add_cifti_parcellations(builder, left, right)


def _add_cifti_measures(
    builder: WorkflowBuilder, left: HemisphereBranch, right: HemisphereBranch
) -> None:
    """Add a dense scalar file for each measure of each paired subject."""
    plan = left.plan
    other_inputs = _template_inputs(left, right)
    other_inputs["descriptions"] = format_descriptions(plan.descriptions)
    step = _add_paired_step(
        builder,
        "cifti_maps",
        JoinCifti,
        left,
        right,
        left_files=left.applied(maps_key(FSLR32)),
        right_files=right.applied(maps_key(FSLR32)),
        map_names=plan.measures,
        other_inputs=other_inputs,
    )

    planned = {}
    for measure, description in plan.descriptions.items():
        sidecar = {"Description": _CIFTI_MAPS_DESCRIPTION, **description.sidecar_fields()}
        planned[f"{measure}.nii"] = [
            left.planner.of_pair(
                subject,
                plan.outputs.dscalar(subject, measure, plan.fwhm),
                Role.OTHER,
                sidecar,
                inputs=measure_inputs([measure]),
            )
            for subject in _select_paired(left).subjects
        ]
    left.publisher.publish_by_name(step.gather("out_files", name=f"{step.name}_all"), planned)


def _add_cifti_subject_labels(
    builder: WorkflowBuilder, left: HemisphereBranch, right: HemisphereBranch, entities: str
) -> None:
    """Add a dense label file for each paired subject, of the parcellation that `entities` names."""
    step = _add_paired_step(
        builder,
        f"cifti_{entities}",
        JoinCifti,
        left,
        right,
        left_files=left.applied(fslr_labels_key(entities)),
        right_files=right.applied(fslr_labels_key(entities)),
        map_names=[entities],
        other_inputs=_template_inputs(left, right),
    )

    sidecar = {"Description": _CIFTI_LABELS_DESCRIPTION}
    inputs = [labels_input(entities), classifier_input(entities)]
    planned = []
    for subject in _select_paired(left).subjects:
        path = left.plan.outputs.dlabel(subject, entities)
        planned.append(left.planner.of_pair(subject, path, Role.OTHER, sidecar, inputs=inputs))
    left.publisher.publish(step.gather("out_files", name=f"{step.name}_all"), planned)


def _add_cifti_parcellations(
    builder: WorkflowBuilder, left: HemisphereBranch, right: HemisphereBranch
) -> None:
    """Add one dense label file for each standard parcellation that both hemispheres have."""
    on_right = right.plan.standard.parcellations
    on_both = [entities for entities in left.plan.standard.parcellations if entities in on_right]
    if not on_both:
        return

    inputs = _template_inputs(left, right)
    for branch in (left, right):
        listed_entities = list(branch.plan.standard.parcellations)
        positions = [listed_entities.index(entities) for entities in on_both]
        inputs[branch.hemi] = branch.standard_labels[FSLR32].pick(positions)
    node = builder.add("cifti_parcellations", JoinCifti(names=on_both), **inputs)

    sidecar = {"Description": _CIFTI_LABELS_DESCRIPTION}
    planned = {}
    for entities in on_both:
        path = left.plan.outputs.dlabel(None, entities)
        output = left.planner.of_atlas(path, Role.OTHER, sidecar, inputs=[labels_input(entities)])
        planned[f"{entities}.nii"] = [output]
    left.publisher.publish_by_name(Port(node, "out_files"), planned)


def _template_inputs(left: HemisphereBranch, right: HemisphereBranch) -> NodeInputs:
    """Return the inputs that give `JoinCifti` each hemisphere's standard meshes."""
    return {
        "L_templates": dict(left.plan.standard.templates),
        "R_templates": dict(right.plan.standard.templates),
    }


def _add_paired_step(
    builder: WorkflowBuilder,
    name: str,
    interface_class: type[BaseInterface],
    left: HemisphereBranch,
    right: HemisphereBranch,
    *,
    left_files: Port,
    right_files: Port,
    map_names: list[str],
    other_inputs: NodeInputs,
) -> BatchedStep:
    """Add a step whose nodes take the paired subjects' left and right files, as ``L`` and ``R``.

    `left_files` and `right_files` go through their hemisphere's whole cohort subject by subject,
    with a file for each of `map_names`. Every node also gets `other_inputs`.
    """
    paired_subjects = _select_paired(left).subjects
    right_position_by_name = {subject.name: i for i, subject in enumerate(right.plan.subjects)}
    left_positions = _paired_positions(left)
    right_positions = [right_position_by_name[subject.name] for subject in paired_subjects]
    n_maps = len(map_names)

    def pick_files(files: Port, subject_positions: list[int]) -> Port:
        """Return a port that gives all files of the subjects at these positions."""
        file_positions: list[int] = []
        for position in subject_positions:
            file_positions.extend(range(position * n_maps, (position + 1) * n_maps))
        return files.pick(file_positions)

    def paired_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that takes one batch of the paired subjects."""
        return {
            "L": pick_files(left_files, [left_positions[i] for i in batch]),
            "R": pick_files(right_files, [right_positions[i] for i in batch]),
            "names": map_names * len(batch),
            **other_inputs,
        }

    positions = range(len(paired_subjects))
    return add_batched_step(builder, name, interface_class, positions, paired_inputs)


def _paired_positions(branch: HemisphereBranch) -> list[int]:
    """Return the positions of the paired subjects in one hemisphere's cohort."""
    plan = branch.plan
    return [i for i, subject in enumerate(plan.subjects) if subject.name in plan.paired]


def _select_paired(branch: HemisphereBranch) -> Cohort:
    """Return the paired subjects of one hemisphere's cohort."""
    return branch.cohort.select(_paired_positions(branch))
