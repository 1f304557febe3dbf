"""The BIDS App's whole workflow, at either level, from the subjects' files to the output folder.

Each hemisphere has its own branch of the workflow. The branches meet for a symmetric atlas,
asymmetry maps, CIFTI files and the report. The nodes of a study of volumes are in `volume_study`.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from nipype.pipeline.engine import Workflow

from ..interfaces.atlas import AverageAtlas
from ..interfaces.outputs import (
    ATLAS_ENDINGS,
    MESHES,
    Describe,
    ExportAtlas,
    ExportMesh,
    Record,
    RegistrationTable,
)
from ..interfaces.registration import AssessRegistration
from ..io.spaces import FSAVERAGE
from ..io.stored.input_names import area_input, labels_input
from ..io.stored.outputs import Role
from ..operations.strain import STRAINS
from .apply import add_application
from .batches import Batch, add_batched_step
from .borders import add_borders
from .both_hemispheres import add_asymmetry, add_cifti, add_symmetric_atlas
from .branch import HemisphereBranch
from .builder import NodeInputs, Port, WorkflowBuilder
from .cohort import Cohort
from .coregistration import add_coregistration
from .labelling import add_label_learning, add_label_prediction
from .measures import add_measures, add_region_tables
from .participant import add_registration
from .plan import HemispherePlan, Plan, VolumePlan, workflow_name
from .publishing import OutputPlanner, Publisher
from .reports import add_report, add_report_section
from .standard import add_atlas_placement, add_standard_spaces
from .stored import add_missing_registrations

_ATLAS_DESCRIPTION = "Part of the atlas that the subjects were registered to."
_MADE_SPHERE_DESCRIPTION = (
    "An unregistered sphere, made by nipype_sd from the subject's white surface."
)
_REGISTERED_DESCRIPTION = "The subject's own mesh, with each vertex at its place on the atlas."
_STRAIN_DESCRIPTION = (
    "The registration's strain as log2: J is the change of area, and R that of shape."
)
_ROLES_OF_ATLAS_FILES = {"atlas.npz": Role.ATLAS, "desc-mean_white.surf.gii": Role.MEAN_SHAPE}


def init_study_wf(plan: Plan, *, name: str | None = None) -> Workflow:
    """Build the workflow that the BIDS App runs, to run it as you like.

    The workflow has no ``inputnode`` and no ``outputnode``. The plan names all of its input
    files, and its last nodes copy the results into the plan's output folder.

    Parameters
    ----------
    plan : Plan
        A study whose input has been checked, as `nipype_sd.study.plan_study` returns it.
    name : str, optional
        The name of the workflow. The default is ``nipype_sd_group`` at group level. At
        participant level it includes a hash of the subjects, so that runs on different subjects
        can share a work folder.

    Returns
    -------
    workflow : nipype.pipeline.engine.Workflow
        The workflow. Set its ``base_dir`` to keep its intermediate files.

    See Also
    --------
    nipype_sd.study.run_study : Plan a study and run it, in one call.

    Examples
    --------
    >>> from nipype_sd.study import plan_study
    >>> cohort = "bids_examples/freesurfer"
    >>> plan = plan_study(cohort, "out", "group", participant_label=["01", "02"])
    >>> workflow = init_study_wf(plan)
    >>> workflow.name
    'nipype_sd_group'
    >>> workflow.base_dir = "work"
    >>> executed_graph = workflow.run()  # doctest: +SKIP
    """
    first_plan = plan.jobs[0]
    name = name or workflow_name(plan.level, plan.jobs)
    builder = WorkflowBuilder(
        name, first_plan.omp_nthreads, first_plan.node_gb, first_plan.batch_size
    )
    is_of_volumes = isinstance(first_plan, VolumePlan)
    describe = Describe(folder=str(first_plan.outputs.folder), of_volumes=is_of_volumes)
    builder.add_light("describe", describe)

    if isinstance(first_plan, VolumePlan):
        from .volume_study import add_volume_study  # slow to import, and not needed for surfaces

        add_volume_study(builder, plan, first_plan)
    else:
        _add_surface_study(builder, plan)
    return builder.workflow


def _add_surface_study(builder: WorkflowBuilder, plan: Plan) -> None:
    """Add a branch for each hemisphere, and the steps in which they meet."""
    hemisphere_plans = [job for job in plan.jobs if isinstance(job, HemispherePlan)]
    # What concerns the whole study is the same in each hemisphere's plan.
    first_plan = hemisphere_plans[0]
    group_level = plan.level == "group"

    publisher = Publisher(gathers=first_plan.gathers)
    branches = []
    for hemisphere_plan in hemisphere_plans:
        branches.append(_start_branch(builder, hemisphere_plan, group_level, publisher))

    if first_plan.outputs.symmetric and first_plan.atlas is None:
        left, right = branches
        add_symmetric_atlas(builder, left, right)
    for branch in branches:
        _add_registered_spheres(branch)

    for branch, other_branch in zip(branches, reversed(branches), strict=True):
        if group_level:
            _add_group_level(branch, other_branch if branch.plan.taught_by_other else None)
        else:
            _add_participant_level(branch)

    if first_plan.paired:
        left, right = branches
        if first_plan.asymmetry:
            add_asymmetry(builder, left, right, group_level=group_level)
        if first_plan.standard.cifti:
            add_cifti(builder, left, right)

    publisher.add_node(builder, plan, [branch.atlas for branch in branches])
    if first_plan.report:
        add_report(builder, plan, branches)


def _start_branch(
    study_builder: WorkflowBuilder, plan: HemispherePlan, group_level: bool, publisher: Publisher
) -> HemisphereBranch:
    """Start a hemisphere's branch, with the nodes that make any missing spheres."""
    planner = OutputPlanner(plan, group_level)
    builder = study_builder.with_prefix(plan.outputs.hemi)
    cohort = Cohort.from_subjects(plan.subjects)

    without_sphere = [i for i, subject in enumerate(plan.subjects) if plan.makes_sphere(subject)]
    if without_sphere and not plan.gathers:
        cohort = cohort.add_missing_spheres(builder)
        made_spheres = cohort.completed_files["sphere"].pick(without_sphere)
        sidecar = plan.outputs.described(_MADE_SPHERE_DESCRIPTION, in_space=False)
        outputs = []
        for i in without_sphere:
            subject = plan.subjects[i]
            path = plan.outputs.made_sphere(subject)
            outputs.append(planner.of_subject(subject, path, Role.OTHER, sidecar))
        publisher.publish(made_spheres, outputs)
    return HemisphereBranch(plan, builder, cohort, planner, publisher)


def _add_registered_spheres(branch: HemisphereBranch) -> None:
    """Give the branch its atlas and each subject's registered sphere, and publish the spheres."""
    plan = branch.plan
    builder = branch.builder
    if plan.atlas:
        branch.ports["atlas"] = builder.add_constant("given_atlas", plan.atlas)

    if plan.given:
        ports = _add_other_tools_spheres(branch)
    elif plan.registered:
        ports = add_missing_registrations(builder, plan, partial(_register_some, branch))
    elif "atlas" in branch.ports:  # a finished atlas, or the symmetric one that this run builds
        in_atlas = plan.atlas is None
        ports = add_registration(
            builder, "register", branch.cohort, branch.atlas, plan.method, in_atlas=in_atlas
        )
    else:
        ports = add_coregistration(builder, branch.cohort, plan.rounds, plan.method)
    branch.ports.update(ports)
    _publish_registration(branch)


def _register_some(branch: HemisphereBranch, positions: Sequence[int]) -> dict[str, Port]:
    """Register the subjects at these positions to the finished atlas."""
    cohort = branch.cohort.select(positions)
    return add_registration(branch.builder, "register", cohort, branch.atlas, branch.plan.method)


def _add_other_tools_spheres(branch: HemisphereBranch) -> dict[str, Port]:
    """Assess the spheres that another tool registered, and return the ports of a registration.

    If the plan has no atlas, the average of the subjects on those spheres becomes the atlas.
    """
    plan = branch.plan
    builder = branch.builder
    cohort = branch.cohort
    sphere_paths = [str(path) for path in plan.given]

    if plan.atlas is None:
        average = builder.add(
            "average",
            AverageAtlas(hemi=branch.hemi, sphere=sphere_paths),
            **cohort.geometry_inputs(sphere=False),
            **cohort.mask_inputs(),
        )
        atlas = Port(average, "atlas")
    else:
        atlas = branch.atlas

    def assessing_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that assesses one batch's spheres."""
        members = cohort.select(batch)
        return {
            "hemi": branch.hemi,
            "atlas": atlas,
            "in_atlas": plan.atlas is None,
            "registered_sphere": [sphere_paths[i] for i in batch],
            **members.geometry_inputs(),
            **members.mask_inputs(),
        }

    step = add_batched_step(
        builder, "assess", AssessRegistration, cohort.positions, assessing_inputs
    )

    ports = {
        "atlas": atlas,
        "registered_sphere": builder.add_constant("given_spheres", sphere_paths),
    }
    for field in ("quality", *STRAINS):
        ports[field] = step.gather(field)
    return ports


def _publish_registration(branch: HemisphereBranch) -> None:
    """Publish each subject's registered sphere, and the other files that go with it."""
    plan = branch.plan

    def publish(field: str, ending: str, role: Role, sidecar: Mapping[str, Any] | None) -> None:
        """Publish one output of the registration, under a name with this ending."""
        outputs = []
        for subject in plan.subjects:
            path = plan.outputs.registered(subject, ending)
            outputs.append(branch.planner.of_subject(subject, path, role, sidecar))
        branch.publisher.publish(branch.ports[field], outputs)

    in_atlas_space = plan.outputs.described(_REGISTERED_DESCRIPTION)
    if plan.given:  # Another tool's spheres are not copied.
        publish("quality", "registration.json", Role.REGISTRATION, sidecar=None)
    else:
        publish("registered_sphere", "sphere.surf.gii", Role.SPHERE, sidecar=None)
        # The quality file is the sphere's sidecar.
        publish("quality", "sphere.json", Role.REGISTRATION, in_atlas_space)
    if not plan.method.needs_sphere:
        publish("matched_surface", "white.surf.gii", Role.OTHER, in_atlas_space)

    strain_sidecar = plan.outputs.described(_STRAIN_DESCRIPTION, in_space=False)
    for field, name in STRAINS.items():
        publish(field, f"{name}.shape.gii", Role.OTHER, strain_sidecar)


def _publish_atlas_files(branch: HemisphereBranch, files: Port, endings: Sequence[str]) -> None:
    """Publish the atlas's files that have these endings as their work names."""
    paths = branch.plan.outputs
    sidecar = paths.described(_ATLAS_DESCRIPTION)
    outputs = {}
    for ending in endings:
        role = _ROLES_OF_ATLAS_FILES.get(ending, Role.OTHER)
        outputs[ending] = [branch.planner.of_atlas(paths.of_atlas(ending), role, sidecar)]
    branch.publisher.publish_by_name(files, outputs)


def _add_participant_level(branch: HemisphereBranch) -> None:
    """Add all that follows registration at participant level."""
    plan = branch.plan
    builder = branch.builder

    if plan.outputs.space != FSAVERAGE:  # The subjects' sidecars refer to the atlas's mesh.
        export = builder.add("mesh", ExportMesh(hemi=branch.hemi), atlas=branch.atlas)
        _publish_atlas_files(branch, Port(export, "out_files"), MESHES)

    _add_stored_classifiers(branch)
    if plan.standard:
        add_atlas_placement(branch)
    _add_spaces_and_measures(branch, group_level=False)


def _add_stored_classifiers(branch: HemisphereBranch) -> None:
    """Label the subjects with the finished atlas's classifiers."""
    for parcellation, path in branch.plan.classifiers.items():
        classifier = branch.builder.add_constant(f"classifier_{parcellation}", str(path))
        add_label_prediction(branch, parcellation, classifier)


def _add_group_level(branch: HemisphereBranch, other_branch: HemisphereBranch | None) -> None:
    """Add all that follows registration at group level.

    If `other_branch` is given, the classifier is trained on that hemisphere's labels too.
    """
    plan = branch.plan
    builder = branch.builder

    _add_atlas_export(branch)
    add_atlas_placement(branch)

    tables = {"registration": _add_registration_table(branch)}
    _add_stored_classifiers(branch)
    if plan.parcellation:
        tables.update(add_label_learning(branch, plan.parcellation, other_branch))
    borders = add_borders(builder, branch.cohort, branch.registered_spheres)
    if borders:
        _publish_borders(branch, Port(borders, "table"))
        tables["borders"] = Port(borders, "table")

    region_tables = _add_spaces_and_measures(branch, group_level=True)

    # The run's settings also say which tables it made.
    record = builder.add_light("record", Record(content=plan.record()), **tables)
    settings_file = branch.planner.of_group(plan.outputs.record(), Role.OTHER)
    branch.publisher.publish(Port(record, "out_file"), [settings_file])

    if plan.report:
        branch.ports["report_section"] = add_report_section(branch, tables, region_tables)


def _add_atlas_export(branch: HemisphereBranch) -> None:
    """Write the atlas, with the settings that its subjects were registered by, and publish it."""
    outputs = branch.plan.outputs
    settings = branch.plan.record()["Settings"] or {}
    export_atlas = ExportAtlas(hemi=branch.hemi, space=outputs.space, settings=settings)
    export = branch.builder.add("export", export_atlas, atlas=branch.atlas)
    _publish_atlas_files(branch, Port(export, "out_files"), ATLAS_ENDINGS)


def _publish_borders(branch: HemisphereBranch, table: Port) -> None:
    """Publish the table of distances between borders, which holds the bordered subjects' rows."""
    plan = branch.plan
    subjects = [subject for subject in plan.subjects if subject.labels or subject.areas]
    inputs = [labels_input(entities) for entities in plan.learned_entities]
    inputs += [area_input(area) for area in branch.cohort.files("areas")]

    path = plan.outputs.borders_table()
    output = branch.planner.of_group(path, Role.BORDERS, inputs=inputs, holds_rows_of=subjects)
    branch.publisher.publish(table, [output])


def _add_registration_table(branch: HemisphereBranch) -> Port:
    """Tabulate the quality of each subject's registration, publish the table, and return it."""
    table = RegistrationTable(rows=branch.cohort.id_rows())
    node = branch.builder.add_light("table", table, quality=branch.ports["quality"])
    output = branch.planner.of_group(branch.plan.outputs.registration_table(), Role.REGISTRATION)
    branch.publisher.publish(Port(node, "table"), [output])
    return Port(node, "table")


def _add_spaces_and_measures(branch: HemisphereBranch, *, group_level: bool) -> dict[str, Port]:
    """Add the standard spaces, the measures on each mesh, and the tables of regions.

    Returns the cohort's long table of each parcellation's regions, by the entities that name it.
    """
    plan = branch.plan
    add_application(branch, group_level=group_level)
    if plan.standard:
        add_standard_spaces(branch)

    add_measures(branch, space=None, group_level=group_level)  # on the atlas's own mesh
    for space in plan.standard.spaces:
        add_measures(branch, space, group_level=group_level)

    region_tables = {}
    for entities in plan.tabulated_entities:
        group_table = add_region_tables(branch, entities, group_level=group_level)
        if group_table:
            region_tables[entities] = group_table
    return region_tables
