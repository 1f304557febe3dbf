"""A registered cohort's measures: on each mesh, over the group, and by region."""

from collections.abc import Sequence
from typing import Any

from ..evaluation.group_maps import FOLDING
from ..interfaces.regions import MeasureRegions, RegionTables
from ..interfaces.resampling import STATISTICS, GroupStatistics, ResampleMeasures
from ..io.spaces import Space
from ..io.stored.derivatives import WHITE_AREA, Outputs
from .branch import HemisphereBranch, Labels, publish, publish_tables
from .builder import Port, WorkflowBuilder, batches, pick
from .job import HemispherePlan

_MEASURE = "The subject's map, resampled onto the space's mesh."
_STACK = "Every subject's map, in the order of the table of subjects beside it."
_STATISTIC = "A statistic over the subjects at each vertex."


def add_measures(side: HemisphereBranch, space: Space | None, *, group: bool) -> None:
    """Bring the subjects' measures onto a mesh and, for a ``group``, sum them up."""
    job, cohort, outputs = side.job, side.cohort, side.job.outputs.on(space)
    if not (job.measures or group):
        return
    graph, nodes = side.graph.within(space.entities) if space else side.graph, []
    mesh: dict[str, Any] = {"atlas": side.ports["atlas"]}
    if space:
        mesh = {"space": str(space), "templates": dict(job.standard.templates)}
    for i, batch in enumerate(batches(len(cohort))):
        members = cohort.at(batch)
        files = members.files("measures") | members.geometry(sphere=False) | members.masks()
        step = ResampleMeasures(hemi=cohort.hemi, fwhm=job.fwhm, summed=group)
        sphere = pick(side.sphere_in(space), batch)
        nodes.append(graph.add(f"resample_{i}", step, sphere=sphere, **mesh, **files))
    sources = {}
    if job.measures:
        side.maps[space] = sources["maps"] = graph.gather_field("resampled", nodes, "maps")
        places = [outputs.measure(s, name, job.fwhm) for s in job.subjects for name in job.measures]
        publish(graph, "measures", sources["maps"], places, outputs.described(_MEASURE))
    if group:
        sources["moments"] = graph.gather_field("resampled", nodes, "moments")
        if not space:
            sources |= {"signatures": graph.gather_field("resampled", nodes, "signatures"), **mesh}
        add_statistics(graph, job, outputs, cohort.rows(), (WHITE_AREA, *FOLDING), **sources)


def add_statistics(
    graph: WorkflowBuilder,
    job: HemispherePlan,
    outputs: Outputs,
    rows: list[dict[str, Any]],
    built_in: Sequence[str],
    **sources: Port,
) -> None:
    """Group maps and stacks; given the ``atlas``, also the histogram of T."""
    step = GroupStatistics(hemi=job.outputs.hemi, rows=rows, measures=job.measures)
    node = graph.add("statistics", step, built_in=list(built_in), **sources)
    widths = dict.fromkeys(built_in, 0.0) | dict.fromkeys(job.measures, job.fwhm)
    places = [
        outputs.group_map(name, fwhm, stat)
        for name, fwhm in widths.items()
        for stat in (STATISTICS[:1] if name == WHITE_AREA else STATISTICS)
    ]
    publish(graph, "statistics", (node, "statistics"), places, outputs.described(_STATISTIC))
    if "atlas" in sources:
        publish_tables(graph, "histogram", (node, "histogram"), outputs.histogram_table())
    if job.measures:
        stacks = [outputs.stack(name, job.fwhm) for name in job.measures]
        publish(graph, "stacks", (node, "stacks"), stacks, outputs.described(_STACK))
        tables = (outputs.stack_table(name, job.fwhm) for name in job.measures)
        publish_tables(graph, "stack_tables", (node, "tables"), *tables)


def add_regions(side: HemisphereBranch, *, group: bool) -> dict[str, Port]:
    """The tables of each parcellation. Returns the long ones by the entities that name them."""
    job, cohort, outputs, tables = side.job, side.cohort, side.job.outputs, {}
    for entities in job.tabled(group=group):
        labels: Labels | None = side.labels.get(entities)
        graph, nodes = side.graph.within(f"regions_{entities}"), []
        for i, batch in enumerate(batches(len(cohort))):
            members = cohort.at(batch)
            files = members.files("measures") | members.geometry(sphere=False) | members.masks()
            sources = {"sphere": pick(side.sphere_in(None), batch)}
            sources |= {"labels": pick(labels.files, batch)} if labels else {}
            nodes.append(graph.add(str(i), MeasureRegions(hemi=cohort.hemi), **files, **sources))
        origins = labels.origins if labels else [None] * len(cohort)
        rows = [{**row, "labels": each} for row, each in zip(cohort.rows(), origins, strict=True)]
        step = RegionTables(rows=rows, measures=job.measures, apart=not group)
        node = graph.add("tables", step, regions=graph.gather_field("all", nodes, "out_file"))
        whose = [None] if group else job.subjects
        places = (path for subject in whose for path in outputs.regions_tables(entities, subject))
        publish_tables(graph, "tables", (node, "out_files"), *places)
        tables[entities] = pick((node, "out_files"), [0])
    return tables
