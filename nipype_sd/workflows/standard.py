"""Taking a registered cohort into the standard spaces, and giving it standard parcellations.

Subjects are registered only to the study's atlas. That atlas is *placed* on fsaverage by one more
registration, and a template leads from fsaverage to fs_LR. *Composing* a subject's registered
sphere with those mappings gives its sphere in each standard space.
"""

from dataclasses import replace
from pathlib import Path

from ..interfaces.standard import ComposeSpheres, ExportSpace, ParcellateSubjects, PlaceAtlas
from ..io.spaces import FSAVERAGE, FSLR, Space
from ..io.standard.meshes import FSLR_ON_FSAVERAGE_KEY
from ..io.stored.derivatives import MSMSULC, seg_entity
from ..io.stored.input_names import classifier_input, labels_input
from ..io.stored.outputs import Role
from ..operations.strain import STRAINS
from .batches import Batch, BatchedStep, add_batched_step
from .branch import HemisphereBranch, SubjectLabels
from .builder import NodeInputs, Port

_PLACED_DESCRIPTION = "The atlas's mesh, with each vertex at its place on fsaverage."
_COMPOSED_DESCRIPTION = "The subject's own mesh, with each vertex at its place in this space."
_AS_MSMSULC_DESCRIPTION = (
    "Made by nipype_sd, not by MSM. It has MSMSulc's name so that sMRIPrep uses it in its place."
)
_PARCELLATION_DESCRIPTION = (
    "Model-labelled: a standard parcellation, carried across by the registration."
)
_MEAN_SHAPE_DESCRIPTION = "The atlas's mean white surface, on this space's mesh."


def add_atlas_placement(branch: HemisphereBranch) -> None:
    """Add the node that registers the atlas to fsaverage, unless the atlas is fsaverage."""
    outputs = branch.plan.outputs
    if outputs.space == FSAVERAGE:
        return

    place_atlas = PlaceAtlas(hemi=branch.hemi, judged=bool(branch.plan.standard))
    node = branch.builder.add("place", place_atlas, atlas=branch.atlas)
    branch.placement_node = node

    path = outputs.of_atlas(f"space-{FSAVERAGE}_sphere.surf.gii")
    placed_file = branch.planner.of_atlas(path, Role.OTHER, outputs.described(_PLACED_DESCRIPTION))
    branch.publisher.publish(Port(node, "placed"), [placed_file])


def add_standard_spaces(branch: HemisphereBranch) -> None:
    """Add each subject's spheres in the standard spaces, and its standard parcellations.

    The atlas's mean shape and the parcellations are also written on each space's own mesh.
    """
    plan = branch.plan
    standard = plan.standard

    if branch.placement_node:
        atlas_to_fsaverage = {
            "source": Port(branch.placement_node, "sphere"),
            "target": Port(branch.placement_node, "placed"),
        }
        _add_composed_spheres(branch, FSAVERAGE, branch.registered_spheres, atlas_to_fsaverage)
    elif FSAVERAGE in plan.composed_spaces:
        # Another tool's spheres are on fsaverage already, and need only be written as ours are.
        _add_composed_spheres(branch, FSAVERAGE, branch.registered_spheres, {})
    else:
        branch.standard_spheres[FSAVERAGE] = branch.registered_spheres

    if FSLR in plan.composed_spaces:
        fsaverage_to_fslr = {
            "source": standard.templates[FSLR_ON_FSAVERAGE_KEY],
            "target": standard.templates[FSLR],
        }
        _add_composed_spheres(branch, FSLR, branch.standard_spheres[FSAVERAGE], fsaverage_to_fslr)

    for entities, path in standard.parcellations.items():
        _add_standard_parcellation(branch, entities, path)

    if standard.parcellations:
        _add_export(branch, space=None)  # the atlas's own mesh
    for space in standard.spaces:
        _add_export(branch, space)


def _add_composed_spheres(
    branch: HemisphereBranch, space_name: str, spheres: Port, mapping: NodeInputs
) -> None:
    """Carry the subjects' spheres into a standard space, and publish them if the plan asks.

    `mapping` has one mesh twice: as ``source`` in the spheres' present space, and as ``target`` in
    the new one. If it is empty, the spheres stay where they are.
    """
    plan = branch.plan
    is_published = space_name in plan.composed_spaces

    def composing_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that carries one batch's spheres across."""
        inputs = {"hemi": branch.hemi, "sphere": spheres.pick(batch), **mapping}
        if is_published and plan.method.needs_sphere:  # for the maps of strain
            inputs["unregistered"] = branch.cohort.select(batch).files("sphere")
        return inputs

    step = add_batched_step(
        branch.builder,
        f"to_{space_name}",
        ComposeSpheres,
        branch.cohort.positions,
        composing_inputs,
    )
    branch.standard_spheres[space_name] = step.gather("registered_sphere")

    if is_published:
        _publish_composed_spheres(branch, step, space_name, desc=None)
        if space_name == FSLR and plan.standard.as_msmsulc:
            _publish_composed_spheres(branch, step, space_name, desc=MSMSULC)


def _publish_composed_spheres(
    branch: HemisphereBranch, step: BatchedStep, space_name: str, desc: str | None
) -> None:
    """Publish the spheres in a standard space, under the method's name or else under `desc`."""
    plan = branch.plan
    sidecar = {
        "Description": _AS_MSMSULC_DESCRIPTION if desc else _COMPOSED_DESCRIPTION,
        "Method": plan.outputs.method,
        "RegisteredTo": plan.outputs.space,
    }
    if space_name == FSLR:
        sidecar["FromFsaverageBy"] = Path(plan.standard.templates[FSLR_ON_FSAVERAGE_KEY]).name

    paths = replace(plan.outputs, space=space_name, method=desc or plan.outputs.method)

    def publish(field: str, ending: str, role: Role) -> None:
        """Publish one output of the step, under a name with this ending."""
        # The quality file is the sphere's sidecar, so that gets the fields in its place.
        fields = None if field == "registered_sphere" else sidecar
        outputs = []
        for subject in plan.subjects:
            path = paths.registered(subject, ending)
            outputs.append(branch.planner.of_subject(subject, path, role, fields))
        branch.publisher.publish(step.gather(field, name=f"{space_name}_{desc}"), outputs)

    publish("registered_sphere", "sphere.surf.gii", Role.OTHER if desc else Role.SPHERE)
    publish("quality", "sphere.json", Role.OTHER)
    if plan.method.needs_sphere and not desc:
        for field, name in STRAINS.items():
            publish(field, f"{name}.shape.gii", Role.OTHER)


def _add_standard_parcellation(branch: HemisphereBranch, entities: str, path: str) -> None:
    """Carry the parcellation at `path` onto each subject's mesh, and publish it as `entities`."""
    plan = branch.plan

    def parcellating_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that parcellates one batch."""
        return {
            "hemi": branch.hemi,
            "templates": dict(plan.standard.templates),
            "parcellation": path,
            "names": [plan.subjects[i].name for i in batch],
            "sphere": branch.standard_spheres[FSAVERAGE].pick(batch),
        }

    step = add_batched_step(
        branch.builder, entities, ParcellateSubjects, branch.cohort.positions, parcellating_inputs
    )
    files = step.gather("out_files")
    input_name = labels_input(entities)
    branch.subject_labels[entities] = SubjectLabels(
        files, origins=["atlas"] * len(plan.subjects), input_names=[input_name] * len(plan.subjects)
    )

    sidecar = plan.outputs.described(_PARCELLATION_DESCRIPTION, in_space=False)
    sidecar["Template"] = Path(path).name
    outputs = []
    for subject in plan.subjects:
        destination = plan.outputs.parcels(subject, entities)
        output = branch.planner.of_subject(
            subject, destination, Role.LABELS, sidecar, inputs=[input_name]
        )
        outputs.append(output)
    branch.publisher.publish(files, outputs)


def _add_export(branch: HemisphereBranch, space: Space | None) -> None:
    """Write the standard parcellations on a space's mesh, or with None on the atlas's.

    A standard space also gets the atlas's mean shape, and the subjects' commonest labels.
    """
    plan = branch.plan
    outputs = plan.outputs.on(space)
    parcellations = plan.standard.parcellations

    inputs: NodeInputs = {"atlas": branch.atlas}
    if branch.placement_node:
        inputs["placed"] = Port(branch.placement_node, "placed")
    if space:
        inputs["space"] = str(space)

    # The node writes the labels in the order in which it is given them.
    input_name_by_entities = {entities: labels_input(entities) for entities in parcellations}
    if parcellations:
        inputs["parcellations"] = list(parcellations.values())
    if space and plan.parcellation:
        inputs["own"] = branch.ports["commonest_labels"]
        own_entities = seg_entity(plan.parcellation)
        input_name_by_entities[own_entities] = classifier_input(own_entities)

    name = f"export_{space.entities}" if space else "export_own"
    export_space = ExportSpace(hemi=branch.hemi, templates=dict(plan.standard.templates))
    node = branch.builder.add(name, export_space, **inputs)

    label_files = []
    sidecar = outputs.described(_PARCELLATION_DESCRIPTION)
    for entities, input_name in input_name_by_entities.items():
        path = outputs.atlas_parcels(entities)
        label_files.append(
            branch.planner.of_atlas(path, Role.ATLAS_LABELS, sidecar, inputs=[input_name])
        )
    if label_files:
        branch.standard_labels[space] = Port(node, "labels")
        branch.publisher.publish(Port(node, "labels"), label_files)

    if space:
        path = outputs.of_atlas("desc-mean_white.surf.gii")
        sidecar = outputs.described(_MEAN_SHAPE_DESCRIPTION)
        shape_file = branch.planner.of_atlas(path, Role.MEAN_SHAPE, sidecar)
        branch.publisher.publish(Port(node, "shape"), [shape_file])
