"""Taking a registered cohort into the standard spaces, and giving it standard parcellations.

Subjects are registered only to the study's atlas. That atlas is *placed* on fsaverage by one more
registration, and a template leads from fsaverage to fs_LR. *Composing* a subject's registered
sphere with those mappings gives its sphere in each standard space.
"""

from dataclasses import replace
from pathlib import Path

from ..interfaces.standard import ExportSpace, PlaceAtlas
from ..io.spaces import FSAVERAGE, FSLR, Space
from ..io.standard.meshes import FSLR_ON_FSAVERAGE_KEY
from ..io.stored.derivatives import MSMSULC, seg_entity
from ..io.stored.input_names import classifier_input, labels_input
from ..io.stored.outputs import Role
from ..operations.apply.request import labels_key, sphere_key
from ..operations.strain import STRAINS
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
    """Publish each subject's spheres in the standard spaces, and its standard parcellations.

    The atlas's mean shape and the parcellations are also written on each space's own mesh.
    """
    plan = branch.plan
    standard = plan.standard

    for space_name in plan.composed_spaces:
        _publish_composed_spheres(branch, space_name, desc=None)
        if space_name == FSLR and standard.as_msmsulc:
            _publish_composed_spheres(branch, space_name, desc=MSMSULC)

    for entities, path in standard.parcellations.items():
        _publish_standard_parcellation(branch, entities, path)

    if standard.parcellations:
        _add_export(branch, space=None)  # the atlas's own mesh
    for space in standard.spaces:
        _add_export(branch, space)


def _publish_composed_spheres(branch: HemisphereBranch, space_name: str, desc: str | None) -> None:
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
        """Publish the spheres or a file that goes with them, under a name with this ending."""
        # The quality file is the sphere's sidecar, so that gets the fields in its place.
        fields = None if field == "registered_sphere" else sidecar
        outputs = []
        for subject in plan.subjects:
            path = paths.registered(subject, ending)
            outputs.append(branch.planner.of_subject(subject, path, role, fields))
        branch.publisher.publish(branch.applied(sphere_key(space_name, field)), outputs)

    publish("registered_sphere", "sphere.surf.gii", Role.OTHER if desc else Role.SPHERE)
    publish("quality", "sphere.json", Role.OTHER)
    if plan.method.needs_sphere and not desc:
        for field, name in STRAINS.items():
            publish(field, f"{name}.shape.gii", Role.OTHER)


def _publish_standard_parcellation(branch: HemisphereBranch, entities: str, path: str) -> None:
    """Publish the parcellation at `path` on each subject's own mesh, as `entities`."""
    plan = branch.plan
    files = branch.applied(labels_key(entities))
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
