"""A registered cohort's measures: on a common mesh, over the group, and by region.

A *measure* is a per-vertex map that each subject has, such as thickness. A *stack* is one file
with every subject's map of a measure.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..evaluation.group_maps import FOLDING
from ..interfaces.measures import format_descriptions
from ..interfaces.regions import MeasureRegions, RegionTables
from ..interfaces.resampling import STATISTICS, GroupStatistics, ResampleMeasures
from ..io.spaces import Space
from ..io.stored.derivatives import WHITE_AREA, OutputPaths, built_in_name
from ..io.subject import SubjectFiles
from .batches import Batch, add_batched_step
from .branch import HemisphereBranch
from .builder import NodeInputs, Port, WorkflowBuilder
from .cohort import Cohort
from .job import HemispherePlan
from .publishing import publish, publish_tables

_MEASURE_DESCRIPTION = "The subject's map, resampled onto the space's mesh."
_STACK_DESCRIPTION = "Every subject's map, in the order of the table of subjects beside it."
_STATISTIC_DESCRIPTION = "A statistic over the subjects at each vertex."

_BUILT_IN_MAPS = (WHITE_AREA, *FOLDING)  # A group run averages these even with no measures.


def add_measures(branch: HemisphereBranch, space: Space | None, *, group_level: bool) -> None:
    """Add the nodes that resample the measures onto a space's mesh, or with None the atlas's.

    At group level, also add the group's statistics on that mesh.
    """
    plan = branch.plan
    cohort = branch.cohort
    if not (plan.measures or group_level):
        return

    outputs = plan.outputs.on(space)
    mesh_inputs: NodeInputs
    if space:
        builder = branch.builder.with_prefix(space.entities)
        spheres = branch.standard_spheres[space.name]
        mesh_inputs = {"space": str(space), "templates": dict(plan.standard.templates)}
    else:
        builder = branch.builder
        spheres = branch.registered_spheres
        mesh_inputs = {"atlas": branch.atlas}

    def resampling_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that resamples one batch."""
        return {
            "fwhm": plan.fwhm,
            "summed": group_level,
            **mesh_inputs,
            **_measure_inputs(plan, cohort, batch, spheres),
        }

    step = add_batched_step(
        builder, "resample", ResampleMeasures, cohort.positions, resampling_inputs
    )

    statistics_inputs = {}
    if plan.measures:
        maps = step.gather("maps", name="resampled")
        destinations = measure_destinations(plan, outputs, plan.subjects)
        publish(builder, "measures", maps, destinations, outputs.described(_MEASURE_DESCRIPTION))
        branch.resampled_measures[space] = maps
        statistics_inputs["maps"] = maps

    if group_level:
        statistics_inputs["moments"] = step.gather("moments", name="resampled")
        if space is None:
            statistics_inputs["signatures"] = step.gather("signatures", name="resampled")
            statistics_inputs["atlas"] = branch.atlas
        built_in_maps = [built_in_name(name, plan.measures) for name in _BUILT_IN_MAPS]
        add_group_statistics(
            builder, plan, outputs, cohort.id_rows(), built_in_maps, **statistics_inputs
        )


def measure_destinations(
    plan: HemispherePlan, outputs: OutputPaths, subjects: Sequence[SubjectFiles]
) -> list[Path]:
    """Return the paths of the subjects' measures, in the order that nodes list such maps.

    That is all of the first subject's measures, then all of the second's, and so on.
    """
    destinations = []
    for subject in subjects:
        for measure in plan.measures:
            destinations.append(outputs.measure(subject, measure, plan.fwhm))
    return destinations


def add_group_statistics(
    builder: WorkflowBuilder,
    plan: HemispherePlan,
    outputs: OutputPaths,
    id_rows: list[dict[str, Any]],
    built_in_maps: Sequence[str],
    **ports: Port,
) -> None:
    """Add the node that makes the group maps and the stacks, and publish them at `outputs`.

    `built_in_maps` names the maps that are summed beside the plan's measures. `ports` are inputs
    of `GroupStatistics`. If they include the ``atlas``, the histogram of T is published too.
    """
    statistics = GroupStatistics(
        hemi=plan.outputs.hemi, rows=id_rows, measures=plan.measures, built_in=list(built_in_maps)
    )
    node = builder.add("statistics", statistics, **ports)

    destinations = _group_map_destinations(plan, outputs, built_in_maps)
    sidecar = outputs.described(_STATISTIC_DESCRIPTION)
    publish(builder, "statistics", Port(node, "statistics"), destinations, sidecar)

    if "atlas" in ports:
        histogram_path = outputs.histogram_table(plan.measures)
        publish_tables(builder, "histogram", Port(node, "histogram"), [histogram_path])

    if plan.measures:
        stack_paths = [outputs.stack(measure, plan.fwhm) for measure in plan.measures]
        sidecar = outputs.described(_STACK_DESCRIPTION)
        publish(builder, "stacks", Port(node, "stacks"), stack_paths, sidecar)
        table_paths = [outputs.stack_table(measure, plan.fwhm) for measure in plan.measures]
        publish_tables(builder, "stack_tables", Port(node, "tables"), table_paths)


def add_region_tables(branch: HemisphereBranch, entities: str, *, group_level: bool) -> Port:
    """Add the nodes that tabulate the area and the measures of each region of a parcellation.

    `entities` names the parcellation, as in ``seg-aparc``; "" takes the hemisphere as one region.
    The group level writes one long and one wide table, and the participant level two for each
    subject. Returns the first long table.
    """
    plan = branch.plan
    cohort = branch.cohort
    labels = branch.subject_labels.get(entities)
    name = f"regions_{entities}"

    def region_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that measures one batch's regions."""
        inputs = _measure_inputs(plan, cohort, batch, branch.registered_spheres)
        if labels:
            inputs["labels"] = labels.files.pick(batch)
        return inputs

    step = add_batched_step(branch.builder, name, MeasureRegions, cohort.positions, region_inputs)
    regions = step.gather("out_file", name=f"{name}_all")

    rows = cohort.id_rows()
    for i, row in enumerate(rows):
        row["labels"] = labels.origins[i] if labels else None
    builder = branch.builder.with_prefix(name)
    descriptions = format_descriptions(plan.descriptions)
    region_tables = RegionTables(rows=rows, descriptions=descriptions, apart=not group_level)
    tables = Port(builder.add("tables", region_tables, regions=regions), "out_files")

    if group_level:
        table_paths = plan.outputs.regions_tables(entities, None)
    else:
        table_paths = []
        for subject in plan.subjects:
            table_paths.extend(plan.outputs.regions_tables(entities, subject))
    publish_tables(builder, "tables", tables, table_paths)
    return tables.pick([0])


def _measure_inputs(
    plan: HemispherePlan, cohort: Cohort, batch: Batch, registered_spheres: Port
) -> NodeInputs:
    """Return the inputs that a node needs to read a batch's measures and their meshes."""
    members = cohort.select(batch)
    return {
        "hemi": cohort.hemi,
        "sphere": registered_spheres.pick(batch),
        "measures": members.files("measures"),
        "descriptions": format_descriptions(plan.descriptions),
        "cortex": members.files("cortex"),
        **members.geometry_inputs(sphere=False),
        **members.mask_inputs(),
    }


def _group_map_destinations(
    plan: HemispherePlan, outputs: OutputPaths, built_in_maps: Sequence[str]
) -> list[Path]:
    """Return the paths of the group maps, in the order that `GroupStatistics` lists them."""
    fwhm_by_map = dict.fromkeys(built_in_maps, 0.0)  # Only the measures are smoothed.
    for measure in plan.measures:
        fwhm_by_map[measure] = plan.fwhm

    area_name = built_in_name(WHITE_AREA, plan.measures)
    destinations = []
    for name, fwhm in fwhm_by_map.items():
        statistics = ["mean"] if name == area_name else STATISTICS
        for statistic in statistics:
            destinations.append(outputs.group_map(name, fwhm, statistic))
    return destinations
