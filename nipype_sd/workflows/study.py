"""The BIDS App's two levels, from the subjects' files to the output folder."""

from collections.abc import Mapping
from typing import Any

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
from .borders import add_borders
from .both_hemispheres import add_asymmetry, add_cifti, add_symmetric_atlas
from .branch import HemisphereBranch, publish, publish_tables
from .builder import Port, WorkflowBuilder, batches, pick
from .cohort import Cohort
from .coregistration import add_coregistration
from .job import HemispherePlan, Plan, workflow_name
from .labelling import add_learning, add_prediction
from .measures import add_measures, add_regions
from .participant import add_registration
from .standard import add_placement, add_standard

_ATLAS = "Part of the atlas that the subjects were registered to."
_MADE = "An unregistered sphere, made by nipype_sd from the subject's white surface."
_REGISTERED = "The subject's own mesh, with each vertex at its place on the atlas."
_STRAIN = "The registration's strain as log2: J is the change of area, and R that of shape."


def init_study_wf(plan: Plan, *, name: str | None = None) -> Any:
    """All that the BIDS App does with a plan from ``plan_study``, into its output folder."""
    jobs, group = plan.jobs, plan.level == "group"
    graph = WorkflowBuilder(name or workflow_name(plan.level, jobs), jobs[0].omp_nthreads)
    sides = [_begin(job, graph.within(job.outputs.hemi)) for job in jobs]
    graph.add("describe", Describe(folder=str(jobs[0].outputs.folder)), light=True)
    if jobs[0].outputs.symmetric and jobs[0].atlas is None:
        add_symmetric_atlas(graph, *sides)
    for side in sides:
        _add_spheres(side)
    for side, other in zip(sides, reversed(sides), strict=True):
        if group:
            _add_group(side, other if side.job.taught_by_other else None)
        else:
            _add_participants(side)
    if jobs[0].paired and jobs[0].asymmetry:
        add_asymmetry(graph, sides, group=group)
    if jobs[0].paired and jobs[0].standard.cifti:
        add_cifti(graph, sides)
    if jobs[0].report:
        sections = graph.gather("sections", [side.ports["section"] for side in sides])
        writer = WriteReport(command=plan.command, runs=[job.record() for job in jobs])
        report = graph.add("report", writer, light=True, sections=sections)
        publish(graph, "report", (report, "out_file"), [jobs[0].outputs.report()])
    return graph.workflow


def _begin(job: HemispherePlan, graph: WorkflowBuilder) -> HemisphereBranch:
    cohort = Cohort.of(job.subjects)
    if bare := [k for k, subject in enumerate(job.subjects) if job.makes_sphere(subject)]:
        cohort = cohort.with_spheres(graph)
        places = [job.outputs.made_sphere(job.subjects[k]) for k in bare]
        sidecar = job.outputs.described(_MADE, in_space=False)
        publish(graph, "made", pick(cohort.made["sphere"], bare), places, sidecar)
    return HemisphereBranch(job, graph, cohort)


def _add_spheres(side: HemisphereBranch) -> None:
    job, graph, ports = side.job, side.graph, side.ports
    if job.atlas:
        ports["atlas"] = graph.constant("given_atlas", job.atlas)
    if job.given:
        _add_given_spheres(side)
    elif "atlas" in ports:
        own = job.atlas is None
        ports |= add_registration(
            graph, "register", side.cohort, ports["atlas"], job.method, own=own
        )
    else:
        ports |= add_coregistration(graph, side.cohort, job.rounds, job.method)
    places = [job.registration_files(subject) for subject in job.subjects]
    for field in places[0]:
        sidecar = job.outputs.described(_REGISTERED)
        if field in STRAINS:
            sidecar = job.outputs.described(_STRAIN, in_space=False)
        if field == "registered_sphere":  # whose sidecar is the quality file
            sidecar = {}
        publish(graph, field, ports[field], [own[field] for own in places], sidecar)


def _add_given_spheres(side: HemisphereBranch) -> None:
    """Take another tool's spheres as they are. Without an atlas, their average is the atlas."""
    job, graph, cohort, ports = side.job, side.graph, side.cohort, side.ports
    given, nodes = [str(path) for path in job.given], []
    if job.atlas is None:
        files = cohort.geometry(sphere=False) | cohort.masks()
        average = AverageAtlas(hemi=cohort.hemi, sphere=given, **files)
        ports["atlas"] = graph.add("average", average), "atlas"
    for i, batch in enumerate(batches(len(given))):
        members = cohort.at(batch)
        assess = AssessRegistration(
            hemi=cohort.hemi,
            registered_sphere=[given[k] for k in batch],
            in_atlas=job.atlas is None,
            **members.geometry(),
            **members.masks(),
        )
        nodes.append(graph.add(f"assess_{i}", assess, atlas=ports["atlas"]))
    ports["registered_sphere"] = graph.constant("given_spheres", given)
    ports |= {field: graph.gather_field("assess", nodes, field) for field in ("quality", *STRAINS)}


def _add_participants(side: HemisphereBranch) -> None:
    job, graph, outputs = side.job, side.graph, side.job.outputs
    if outputs.space != FSAVERAGE:  # the sidecars refer to its mesh
        mesh = graph.add("mesh", ExportMesh(hemi=outputs.hemi), atlas=side.ports["atlas"])
        places = [outputs.of_atlas(ending) for ending in MESHES]
        publish(graph, "mesh", (mesh, "out_files"), places, outputs.described(_ATLAS))
    for name, path in job.classifiers.items():
        add_prediction(side, name, graph.constant(f"classifier_{name}", str(path)))
    if job.standard:
        add_placement(side)
    _add_analyses(side, group=False)


def _add_group(side: HemisphereBranch, other: HemisphereBranch | None) -> None:
    job, graph, outputs, ports = side.job, side.graph, side.job.outputs, side.ports
    settings = job.record()["Settings"] or {}
    export = ExportAtlas(hemi=outputs.hemi, space=outputs.space, settings=settings)
    export = graph.add("export", export, atlas=ports["atlas"])
    places = [outputs.of_atlas(ending) for ending in ATLAS_ENDINGS]
    publish(graph, "atlas", (export, "out_files"), places, outputs.described(_ATLAS))
    add_placement(side)
    table = RegistrationTable(rows=side.cohort.rows())
    table = graph.add("table", table, light=True, quality=ports["quality"])
    publish_tables(graph, "table", (table, "out_files"), outputs.registration_table())

    tables: dict[str, Port] = {"registration": (table, "table")}
    if job.parcellation:
        tables |= add_learning(side, job.parcellation, other)
    if borders := add_borders(graph, side.cohort, side.sphere_in(None)):
        publish_tables(graph, "borders", (borders, "out_files"), outputs.borders_table())
        tables["borders"] = borders, "table"
    regions = _add_analyses(side, group=True)

    # Last, as it says which of the folder's tables are this run's.
    record = graph.add("record", Record(content=job.record()), light=True, **tables)
    publish(graph, "record", (record, "out_file"), [outputs.record()])
    if job.report:
        _add_section(side, tables, regions)


def _add_analyses(side: HemisphereBranch, *, group: bool) -> dict[str, Port]:
    if side.job.standard:
        add_standard(side)
    for space in (None, *side.job.standard.spaces):
        add_measures(side, space, group=group)
    return add_regions(side, group=group)


def _add_section(
    side: HemisphereBranch, tables: Mapping[str, Port], regions: Mapping[str, Port]
) -> None:
    job, graph, ports, hemi = side.job, side.graph, side.ports, side.job.outputs.hemi
    sources = {name: port for name, port in ports.items() if name.endswith(("atlas", "atlases"))}
    inputs = side.cohort.geometry(sphere=False) | {"sphere": side.sphere_in(None), **tables}
    section, inputs["atlas"] = ReportSection(hemi=hemi), ports["atlas"]
    if names := list(job.standard.parcellations):
        sources["parcellations"] = side.standard_labels[None]
        inputs |= {"names": names, "regions": graph.gather("regions", [regions[n] for n in names])}
    first = "Rotation only" if job.method.needs_sphere else "The first reference"
    drawn = graph.add("pictures", DrawAtlas(hemi=hemi, first_round=first), **sources)
    ports["section"] = (
        graph.add("section", section, pictures=(drawn, "out_file"), **inputs),
        "out_file",
    )
