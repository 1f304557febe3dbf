"""The BIDS App's whole workflow, at either level, from the subjects' files to the output folder.

Each hemisphere has its own branch of the workflow. The branches meet for a symmetric atlas,
asymmetry maps, CIFTI files and the report.
"""

from collections.abc import Mapping, Sequence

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
from ..interfaces.report import DrawAtlas, ReportSection, WriteReport
from ..io.spaces import FSAVERAGE
from ..operations.strain import STRAINS
from .batches import Batch, add_batched_step
from .borders import add_borders
from .both_hemispheres import add_asymmetry, add_cifti, add_symmetric_atlas
from .branch import HemisphereBranch
from .builder import NodeInputs, Port, WorkflowBuilder
from .cohort import Cohort
from .coregistration import add_coregistration
from .job import HemispherePlan, Plan, workflow_name
from .labelling import add_label_learning, add_label_prediction
from .measures import add_measures, add_region_tables
from .participant import add_registration
from .publishing import publish, publish_tables
from .standard import add_atlas_placement, add_standard_spaces

_ATLAS_DESCRIPTION = "Part of the atlas that the subjects were registered to."
_MADE_SPHERE_DESCRIPTION = (
    "An unregistered sphere, made by nipype_sd from the subject's white surface."
)
_REGISTERED_DESCRIPTION = "The subject's own mesh, with each vertex at its place on the atlas."
_STRAIN_DESCRIPTION = (
    "The registration's strain as log2: J is the change of area, and R that of shape."
)


def init_study_wf(plan: Plan, *, name: str | None = None) -> Workflow:
    """Build the workflow that the BIDS App runs, to run it as you like.

    The workflow has no ``inputnode`` and no ``outputnode``. The plan names all of its input
    files, and its nodes copy their results into the plan's output folder.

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
    # What concerns the whole study is the same in each hemisphere's plan.
    first_plan = plan.jobs[0]
    group_level = plan.level == "group"

    builder = WorkflowBuilder(name or workflow_name(plan.level, plan.jobs), first_plan.omp_nthreads)
    branches = [_start_branch(builder, hemisphere_plan) for hemisphere_plan in plan.jobs]
    builder.add_light("describe", Describe(folder=str(first_plan.outputs.folder)))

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

    if first_plan.report:
        _add_report(builder, plan, branches)
    return builder.workflow


def _start_branch(study_builder: WorkflowBuilder, plan: HemispherePlan) -> HemisphereBranch:
    """Start a hemisphere's branch, with the nodes that make and publish any missing spheres."""
    builder = study_builder.with_prefix(plan.outputs.hemi)
    cohort = Cohort.from_subjects(plan.subjects)

    without_sphere = [i for i, subject in enumerate(plan.subjects) if plan.makes_sphere(subject)]
    if without_sphere:
        cohort = cohort.add_missing_spheres(builder)
        made_spheres = cohort.completed_files["sphere"].pick(without_sphere)
        destinations = [plan.outputs.made_sphere(plan.subjects[i]) for i in without_sphere]
        sidecar = plan.outputs.described(_MADE_SPHERE_DESCRIPTION, in_space=False)
        publish(builder, "made", made_spheres, destinations, sidecar)
    return HemisphereBranch(plan, builder, cohort)


def _add_registered_spheres(branch: HemisphereBranch) -> None:
    """Give the branch its atlas and each subject's registered sphere, and publish the spheres."""
    plan = branch.plan
    builder = branch.builder
    if plan.atlas:
        branch.ports["atlas"] = builder.add_constant("given_atlas", plan.atlas)

    if plan.given:
        ports = _add_other_tools_spheres(branch)
    elif "atlas" in branch.ports:  # a finished atlas, or the symmetric one that this run builds
        in_atlas = plan.atlas is None
        ports = add_registration(
            builder, "register", branch.cohort, branch.atlas, plan.method, in_atlas=in_atlas
        )
    else:
        ports = add_coregistration(builder, branch.cohort, plan.rounds, plan.method)
    branch.ports.update(ports)
    _publish_registration(branch)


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
    subject_paths = [plan.registration_files(subject) for subject in plan.subjects]
    for field in subject_paths[0]:
        if field == "registered_sphere":
            sidecar = {}  # Its sidecar is the quality file.
        elif field in STRAINS:
            sidecar = plan.outputs.described(_STRAIN_DESCRIPTION, in_space=False)
        else:
            sidecar = plan.outputs.described(_REGISTERED_DESCRIPTION)
        destinations = [paths[field] for paths in subject_paths]
        publish(branch.builder, field, branch.ports[field], destinations, sidecar)


def _add_participant_level(branch: HemisphereBranch) -> None:
    """Add all that follows registration at participant level."""
    plan = branch.plan
    builder = branch.builder

    if plan.outputs.space != FSAVERAGE:  # The subjects' sidecars refer to the atlas's mesh.
        export = builder.add("mesh", ExportMesh(hemi=branch.hemi), atlas=branch.atlas)
        destinations = [plan.outputs.of_atlas(ending) for ending in MESHES]
        sidecar = plan.outputs.described(_ATLAS_DESCRIPTION)
        publish(builder, "mesh", Port(export, "out_files"), destinations, sidecar)

    for parcellation, path in plan.classifiers.items():
        classifier = builder.add_constant(f"classifier_{parcellation}", str(path))
        add_label_prediction(branch, parcellation, classifier)

    if plan.standard:
        add_atlas_placement(branch)
    _add_spaces_and_measures(branch, group_level=False)


def _add_group_level(branch: HemisphereBranch, other_branch: HemisphereBranch | None) -> None:
    """Add all that follows registration at group level.

    If `other_branch` is given, the classifier is trained on that hemisphere's labels too.
    """
    plan = branch.plan
    builder = branch.builder

    _add_atlas_export(branch)
    add_atlas_placement(branch)

    tables = {"registration": _add_registration_table(branch)}
    if plan.parcellation:
        tables.update(add_label_learning(branch, plan.parcellation, other_branch))
    borders = add_borders(builder, branch.cohort, branch.registered_spheres)
    if borders:
        borders_path = plan.outputs.borders_table()
        publish_tables(builder, "borders", Port(borders, "out_files"), [borders_path])
        tables["borders"] = Port(borders, "table")

    region_tables = _add_spaces_and_measures(branch, group_level=True)

    # The record comes after the tables, as it says which of the folder's tables are this run's.
    record = builder.add_light("record", Record(content=plan.record()), **tables)
    publish(builder, "record", Port(record, "out_file"), [plan.outputs.record()])

    if plan.report:
        branch.ports["report_section"] = _add_report_section(branch, tables, region_tables)


def _add_atlas_export(branch: HemisphereBranch) -> None:
    """Write the atlas, with the settings that its subjects were registered by, and publish it."""
    outputs = branch.plan.outputs
    settings = branch.plan.record()["Settings"] or {}
    export_atlas = ExportAtlas(hemi=branch.hemi, space=outputs.space, settings=settings)
    export = branch.builder.add("export", export_atlas, atlas=branch.atlas)

    destinations = [outputs.of_atlas(ending) for ending in ATLAS_ENDINGS]
    sidecar = outputs.described(_ATLAS_DESCRIPTION)
    publish(branch.builder, "atlas", Port(export, "out_files"), destinations, sidecar)


def _add_registration_table(branch: HemisphereBranch) -> Port:
    """Tabulate the quality of each subject's registration, publish the table, and return it."""
    table = RegistrationTable(rows=branch.cohort.id_rows())
    node = branch.builder.add_light("table", table, quality=branch.ports["quality"])
    destination = branch.plan.outputs.registration_table()
    publish_tables(branch.builder, "table", Port(node, "out_files"), [destination])
    return Port(node, "table")


def _add_spaces_and_measures(branch: HemisphereBranch, *, group_level: bool) -> dict[str, Port]:
    """Add the standard spaces, the measures on each mesh, and the tables of regions.

    Returns each parcellation's long table of regions, by the BIDS entities that name it.
    """
    plan = branch.plan
    if plan.standard:
        add_standard_spaces(branch)

    add_measures(branch, space=None, group_level=group_level)  # on the atlas's own mesh
    for space in plan.standard.spaces:
        add_measures(branch, space, group_level=group_level)

    region_tables = {}
    for entities in plan.tabled(group=group_level):
        region_tables[entities] = add_region_tables(branch, entities, group_level=group_level)
    return region_tables


def _add_report_section(
    branch: HemisphereBranch, tables: Mapping[str, Port], region_tables: Mapping[str, Port]
) -> Port:
    """Add the nodes that draw one hemisphere's section of the report, and return the section."""
    plan = branch.plan
    builder = branch.builder

    picture_inputs = {"atlas": branch.atlas}
    if "round_atlases" in branch.ports:
        picture_inputs["round_atlases"] = branch.ports["round_atlases"]
    section_inputs = {
        "atlas": branch.atlas,
        "sphere": branch.registered_spheres,
        **branch.cohort.geometry_inputs(sphere=False),
        **tables,
    }

    parcellation_names = list(plan.standard.parcellations)
    if parcellation_names:
        picture_inputs["parcellations"] = branch.standard_labels[None]
        standard_tables = [region_tables[entities] for entities in parcellation_names]
        section_inputs["names"] = parcellation_names
        section_inputs["regions"] = builder.gather("regions", standard_tables)

    first_round_title = "Rotation only" if plan.method.needs_sphere else "The first reference"
    draw_atlas = DrawAtlas(hemi=branch.hemi, first_round=first_round_title)
    pictures = builder.add("pictures", draw_atlas, **picture_inputs)

    section_inputs["pictures"] = Port(pictures, "out_file")
    section = builder.add("section", ReportSection(hemi=branch.hemi), **section_inputs)
    return Port(section, "out_file")


def _add_report(builder: WorkflowBuilder, plan: Plan, branches: Sequence[HemisphereBranch]) -> None:
    """Join the hemispheres' sections into the report, and publish it."""
    sections = builder.gather("sections", [branch.ports["report_section"] for branch in branches])
    records = [hemisphere_plan.record() for hemisphere_plan in plan.jobs]
    write_report = WriteReport(command=plan.command, runs=records)
    report = builder.add_light("report", write_report, sections=sections)
    publish(builder, "report", Port(report, "out_file"), [plan.jobs[0].outputs.report()])
