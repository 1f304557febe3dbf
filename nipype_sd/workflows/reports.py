"""The nodes that draw and write a study's report."""

from collections.abc import Mapping, Sequence

from ..interfaces.publishing import CopyFile
from ..interfaces.report import DrawAtlas, ReportSection, WriteReport
from .branch import HemisphereBranch
from .builder import Port, WorkflowBuilder
from .plan import Plan


def add_report_section(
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
        "pages": plan.name_pages(),
    }
    if "commonest_labels" in branch.ports:
        section_inputs["commonest_labels"] = branch.ports["commonest_labels"]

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


def add_report(builder: WorkflowBuilder, plan: Plan, branches: Sequence[HemisphereBranch]) -> None:
    """Join the hemispheres' sections into the report, and publish it."""
    sections = builder.gather("sections", [branch.ports["report_section"] for branch in branches])
    records = [hemisphere_plan.record() for hemisphere_plan in plan.jobs]
    write_report = WriteReport(command=plan.command, runs=records)
    report = builder.add_light("report", write_report, sections=sections)
    copy_report = CopyFile(destination=str(plan.jobs[0].outputs.report()))
    builder.add_light("publish_report", copy_report, in_file=Port(report, "out_file"))
