"""A registered cohort's measures: on a common mesh, over the group, and by region.

A *measure* is a per-vertex map that each subject has, such as thickness. A *stack* is one file
with every subject's map of a measure.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from nipype.pipeline.engine import Node

from ..evaluation.group_maps import FOLDING
from ..interfaces.measures import format_descriptions
from ..interfaces.regions import RegionTables
from ..interfaces.resampling import STATISTICS, GroupStatistics
from ..io.descriptions.measures import MeasureDescription
from ..io.spaces import Space
from ..io.stored.derivatives import ASYMMETRY_HEMI, WHITE_AREA, OutputPaths, built_in_name
from ..io.stored.input_names import measure_inputs
from ..io.stored.outputs import Role
from ..operations.apply.request import (
    SIGNATURES,
    map_work_name,
    maps_key,
    moments_key,
    regions_key,
    table_key,
)
from ..operations.publish.request import Delivery
from .branch import HemisphereBranch
from .builder import Port, WorkflowBuilder
from .plan import HemispherePlan

_MEASURE_DESCRIPTION = "The subject's map, resampled onto the space's mesh."
_STACK_DESCRIPTION = "Every subject's map, in the order of the table of subjects beside it."
_STATISTIC_DESCRIPTION = "A statistic over the subjects at each vertex."

# A group run averages these even with no measures.
_ROLES_OF_BUILT_IN_MAPS = {WHITE_AREA: Role.MEAN_AREA} | dict.fromkeys(FOLDING, Role.FOLDING_MAP)

# The long and the wide table of regions, by their forms.
_ROLES_OF_REGION_TABLES = {"long": Role.REGIONS, "wide": Role.REGIONS_WIDE}


def add_measures(branch: HemisphereBranch, space: Space | None, *, group_level: bool) -> None:
    """Publish the subjects' measures on a space's mesh, or with None on the atlas's.

    At group level, also add the group's statistics on that mesh.
    """
    plan = branch.plan
    statistics_inputs = {}
    if plan.measures:
        _publish_measures(branch, space)
        statistics_inputs["maps"] = branch.applied(maps_key(space))
    if not group_level:
        return

    builder = branch.builder
    statistics_inputs["moments"] = branch.applied(moments_key(space))
    if space:
        builder = builder.with_prefix(space.entities)
    else:
        statistics_inputs["signatures"] = branch.applied(SIGNATURES)
        statistics_inputs["atlas"] = branch.atlas
    id_rows = branch.cohort.id_rows()
    add_group_statistics(branch, builder, plan.outputs.on(space), id_rows, **statistics_inputs)


def _publish_measures(branch: HemisphereBranch, space: Space | None) -> None:
    """Publish each subject's measures on one mesh, each with its description in its sidecar."""
    plan = branch.plan
    paths = plan.outputs.on(space)
    outputs = {}
    for measure, description in plan.descriptions.items():
        sidecar = paths.described(_MEASURE_DESCRIPTION) | description.sidecar_fields()
        outputs[map_work_name(space, measure)] = [
            branch.planner.of_subject(
                subject,
                paths.measure(subject, measure, plan.fwhm),
                Role.MEASURE,
                sidecar,
                inputs=measure_inputs([measure]),
                kind=description.kind,
            )
            for subject in plan.subjects
        ]
    branch.publisher.publish_by_name(branch.applied(maps_key(space)), outputs)


def add_group_statistics(
    branch: HemisphereBranch,
    builder: WorkflowBuilder,
    paths: OutputPaths,
    id_rows: list[dict[str, Any]],
    **ports: Port,
) -> None:
    """Add the node that makes the group maps and the stacks, and publish them at `paths`.

    `ports` are inputs of `GroupStatistics`. If they include the ``atlas``, the histogram of T is
    published too.
    """
    plan = branch.plan
    built_in_roles = {}
    if paths.hemi != ASYMMETRY_HEMI:
        for name, role in _ROLES_OF_BUILT_IN_MAPS.items():
            built_in_roles[built_in_name(name, plan.measures)] = role

    statistics = GroupStatistics(hemi=branch.hemi, rows=id_rows, measures=plan.measures)
    node = builder.add("statistics", statistics, **ports)
    group_maps = _plan_group_maps(branch, paths, built_in_roles)
    branch.publisher.publish_by_name(Port(node, "statistics"), group_maps)

    if "atlas" in ports:
        histogram = branch.planner.of_group(paths.histogram_table(plan.measures), Role.T_HISTOGRAM)
        branch.publisher.publish(Port(node, "histogram"), [histogram])
    if plan.measures:
        _publish_stacks(branch, node, paths)


def _plan_group_maps(
    branch: HemisphereBranch, paths: OutputPaths, built_in_roles: Mapping[str, Role]
) -> Delivery:
    """Plan each statistic of each built-in map, whose roles are given, and of each measure."""
    plan = branch.plan
    common_fields = paths.described(_STATISTIC_DESCRIPTION)
    outputs = {}
    for name, role in built_in_roles.items():
        for statistic in ["mean"] if role == Role.MEAN_AREA else STATISTICS:
            description = MeasureDescription(kind="amount" if role == Role.MEAN_AREA else "map")
            sidecar = common_fields | description.sidecar_fields()
            path = paths.group_map(name, 0, statistic)  # Only the measures are smoothed.
            outputs[f"{statistic}_{name}.shape.gii"] = [
                branch.planner.of_group(path, role, sidecar)
            ]

    for measure, description in _describe_maps(plan, paths).items():
        for statistic in STATISTICS:
            sidecar = common_fields | description.of_statistic(statistic).sidecar_fields()
            path = paths.group_map(measure, plan.fwhm, statistic)
            group_map = branch.planner.of_group(path, Role.GROUP_MAP, sidecar)
            outputs[f"{statistic}_{measure}.shape.gii"] = [group_map]
    return outputs


def _publish_stacks(branch: HemisphereBranch, node: Node, paths: OutputPaths) -> None:
    """Publish the stack of each measure from a `GroupStatistics` node, and a table beside each."""
    plan = branch.plan
    stacks = {}
    tables = []
    for measure, description in _describe_maps(plan, paths).items():
        sidecar = paths.described(_STACK_DESCRIPTION) | description.sidecar_fields()
        stack = branch.planner.of_group(paths.stack(measure, plan.fwhm), Role.STACK, sidecar)
        stacks[f"stack_{measure}.func.gii"] = [stack]
        table_path = paths.stack_table(measure, plan.fwhm)
        tables.append(branch.planner.of_group(table_path, Role.STACK_TABLE))

    branch.publisher.publish_by_name(Port(node, "stacks"), stacks)
    branch.publisher.publish(Port(node, "tables"), tables)  # They are all the same table.


def _describe_maps(plan: HemispherePlan, paths: OutputPaths) -> dict[str, MeasureDescription]:
    """Return what the subjects' maps at `paths` are: the measures, or else their asymmetry."""
    if paths.hemi != ASYMMETRY_HEMI:
        return plan.descriptions
    return {name: each.of_statistic("asymmetry") for name, each in plan.descriptions.items()}


def add_region_tables(branch: HemisphereBranch, entities: str, *, group_level: bool) -> Port | None:
    """Publish the tables of the area and the measures of each region of a parcellation.

    `entities` names the parcellation, as in ``seg-aparc``; "" takes the hemisphere as one region.
    Each subject gets a long and a wide table, and at group level so does the cohort. Returns the
    cohort's long table, or at participant level None.
    """
    _publish_subject_tables(branch, entities)
    if not group_level:
        return None
    return _add_group_tables(branch, entities)


def _add_group_tables(branch: HemisphereBranch, entities: str) -> Port:
    """Add the cohort's tables of one parcellation's regions, and return the long one."""
    plan = branch.plan
    labels = branch.subject_labels.get(entities)
    rows = branch.cohort.id_rows()
    for i, row in enumerate(rows):
        row["labels"] = labels.origins[i] if labels else None
    tables = RegionTables(rows=rows, descriptions=format_descriptions(plan.descriptions))
    regions = branch.applied(regions_key(entities))
    node = branch.builder.add(f"regions_{entities}_tables", tables, regions=regions)
    group_tables = Port(node, "out_files")

    outputs = {}
    paths = plan.outputs.regions_tables(entities, None)
    for path, (form, role) in zip(paths, _ROLES_OF_REGION_TABLES.items(), strict=True):
        outputs[f"{form}.tsv"] = [branch.planner.of_group(path, role)]
    branch.publisher.publish_by_name(group_tables, outputs)
    return group_tables.pick([0])


def _publish_subject_tables(branch: HemisphereBranch, entities: str) -> None:
    """Publish each subject's long and wide table of one parcellation's regions."""
    plan = branch.plan
    labels = branch.subject_labels.get(entities)
    outputs = defaultdict(list)
    for i, subject in enumerate(plan.subjects):
        inputs = measure_inputs(plan.measures)
        if labels:
            inputs.append(labels.input_names[i])

        paths = plan.outputs.regions_tables(entities, subject)
        for path, (form, role) in zip(paths, _ROLES_OF_REGION_TABLES.items(), strict=True):
            outputs[form].append(branch.planner.of_subject(subject, path, role, inputs=inputs))

    for form, planned_files in outputs.items():
        branch.publisher.publish(branch.applied(table_key(entities, form)), planned_files)
