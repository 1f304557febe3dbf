"""The BIDS App's two levels: the public workflows, the analyses, and the output folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..evaluation.group_maps import FOLDING
from ..interfaces.atlas import AverageAtlas
from ..interfaces.outputs import (
    MESHES,
    Describe,
    ExportAtlas,
    ExportLabels,
    ExportMesh,
    Publish,
    Record,
    RegistrationTable,
    atlas_endings,
)
from ..interfaces.registration import AssessRegistration
from ..interfaces.report import DrawAtlas, ReportSection, WriteReport
from ..interfaces.resampling import STATISTICS
from ..io.names import bids_label
from ..io.spaces import FSAVERAGE
from ..io.stored.derivatives import WHITE_AREA
from ..labels.classifier import evenly
from .analysis import add_borders, add_group_statistics, add_resampling
from .cohort import Cohort
from .coregistration import init_coregistration_wf
from .cross_validation import add_training, init_cross_validation_wf
from .graph import Graph, Port, batches, pick
from .job import Job, Plan, labelled_folds, workflow_name
from .participant import add_labelling, init_participant_wf

_ATLAS = "Part of the atlas that the subjects were registered to."
_USUAL = "The labelled subjects' commonest label at each vertex of the atlas."
_REGISTERED = "The subject's own mesh, with each vertex at its place on the atlas."
_MEASURE = "The subject's map, resampled onto the space's mesh."
_STACK = "Every subject's map, in the order of the table of subjects beside it."
_STATISTIC = "A statistic over the subjects at each vertex."
_PREDICTED = {
    "labels": "Model-labelled: predicted from other people's labels.",
    "confidence": "The probability that each vertex's predicted label is right.",
}
_LEFT_OUT = " This subject's own labels were left out."


def init_study_wf(plan: Plan, *, name: str | None = None) -> Any:
    """All that the BIDS App does with a plan from ``plan_study``, into its output folder."""
    level, jobs, command = plan.level, plan.jobs, plan.command
    graph = Graph(name or workflow_name(level, jobs))
    parts = [(_group_wf if level == "group" else _participant_wf)(job) for job in jobs]
    graph.workflow.add_nodes(parts)
    graph.add("describe", Describe(folder=str(jobs[0].outputs.folder)), light=True)
    if jobs[0].report:
        sections = graph.gather("sections", [(part, "section.out_file") for part in parts])
        writer = WriteReport(command=command, runs=[job.record() for job in jobs])
        report = graph.add("report", writer, light=True, sections=sections)
        _publish(graph, "report", (report, "out_file"), [jobs[0].outputs.report()])
    return graph.workflow


def _group_wf(job: Job) -> Any:
    """Register; train, cross-validate and label; then analyse the registered cohort."""
    graph, outputs = Graph(f"group_{job.outputs.hemi}", job.omp_nthreads), job.outputs
    ports = _add_given_spheres(graph, job) if job.given else _add_spheres(graph, job)
    atlas, spheres = ports["atlas"], ports["registered_sphere"]
    export = ExportAtlas(
        hemi=outputs.hemi, space=outputs.space, settings=job.record()["Settings"] or {}
    )
    export = graph.add("export", export, atlas=atlas)
    places = [outputs.of_atlas(ending) for ending in atlas_endings(outputs.space)]
    _publish(graph, "atlas", (export, "out_files"), places, outputs.described(_ATLAS))
    table = RegistrationTable(rows=Cohort.of(job.subjects).rows())
    table = graph.add("table", table, light=True, quality=ports["quality"])
    _publish_tables(graph, "table", (table, "out_files"), outputs.registration_table())

    tables, predicted = {"registration": (table, "table")}, None
    if job.parcellation:
        predicted = _add_classifier(graph, job, job.parcellation, atlas, spheres)
        if job.leave_out:
            tables |= _add_cross_validation(graph, job, job.parcellation, spheres)
    if borders := add_borders(graph, Cohort.of(job.subjects), spheres):
        _publish_tables(graph, "borders", (borders, "out_files"), outputs.borders_table())
        tables["borders"] = borders, "table"
    _add_statistics(graph, job, atlas, spheres, predicted)

    # Last, as it says which of the folder's tables are this run's.
    record = graph.add("record", Record(content=job.record()), light=True, **tables)
    _publish(graph, "record", (record, "out_file"), [outputs.record()])
    if job.report:
        rounds = {"round_atlases": ports["round_atlases"]} if "round_atlases" in ports else {}
        first = "Rotation only" if job.method.needs_sphere else "The first reference"
        drawing = DrawAtlas(hemi=outputs.hemi, first_round=first)
        drawn = graph.add("pictures", drawing, light=False, atlas=atlas, **rounds)
        section = ReportSection(hemi=outputs.hemi, **Cohort.of(job.subjects).geometry(sphere=False))
        sources = {"atlas": atlas, "sphere": spheres, "pictures": (drawn, "out_file"), **tables}
        graph.add("section", section, light=False, **sources)
    return graph.workflow


def _participant_wf(job: Job) -> Any:
    """Register each subject to the atlas, label it, and bring its measures onto the atlas."""
    graph = Graph(f"participant_{job.outputs.hemi}", job.omp_nthreads)
    ports = _add_spheres(graph, job)
    spheres, everyone = ports["registered_sphere"], range(len(job.subjects))
    if job.outputs.space != FSAVERAGE:  # the sidecars refer to its mesh
        mesh = graph.add("mesh", ExportMesh(hemi=job.outputs.hemi), atlas=ports["atlas"])
        places = [job.outputs.of_atlas(ending) for ending in MESHES]
        _publish(graph, "mesh", (mesh, "out_files"), places, job.outputs.described(_ATLAS))
    for name, path in job.classifiers.items():
        classifier = graph.constant(f"classifier_{name}", str(path))
        labels = add_labelling(
            graph,
            f"label_{name}",
            Cohort.of(job.subjects),
            everyone,
            spheres,
            classifier,
            ports["atlas"],
        )
        _publish_labels(graph, job, labels, everyone, name, "auto")
    if job.subjects[0].measures:
        nodes = add_resampling(
            graph, Cohort.of(job.subjects), spheres, ports["atlas"], job.fwhm, None
        )
        _publish_measures(graph, job, nodes)
    return graph.workflow


def _add_spheres(graph: Graph, job: Job) -> dict[str, Port]:
    """Register and publish."""
    common: dict[str, Any] = {"method": job.method, "omp_nthreads": job.omp_nthreads}
    if job.atlas is None:
        inner = init_coregistration_wf(subjects=job.subjects, rounds=job.rounds, **common)
        ports = {field: (inner, f"outputnode.{field}") for field in ("atlas", "round_atlases")}
    else:
        inner = init_participant_wf(subjects=job.subjects, **common)
        ports = {"atlas": graph.constant("given_atlas", job.atlas)}
        graph.workflow.connect(*ports["atlas"], inner, "inputnode.atlas")
    places = [job.registration_files(subject) for subject in job.subjects]
    for field in places[0]:
        ports[field] = inner, f"outputnode.{field}"
        # The sphere's sidecar is the quality file.
        sidecar = None if field == "registered_sphere" else job.outputs.described(_REGISTERED)
        _publish(graph, field, ports[field], [own[field] for own in places], sidecar)
    return ports


def _add_given_spheres(graph: Graph, job: Job) -> dict[str, Port]:
    """Take another tool's spheres as they are. Without an atlas, their average is the atlas."""
    cohort = Cohort.of(job.subjects)
    given, hemi = [str(path) for path in job.given], job.outputs.hemi
    if job.atlas is None:
        files = cohort.geometry(sphere=False) | cohort.masks()
        atlas = graph.add("average", AverageAtlas(hemi=hemi, sphere=given, **files)), "atlas"
    else:
        atlas = graph.constant("given_atlas", job.atlas)
    nodes = []
    for i, batch in enumerate(batches(len(given))):
        members = cohort.at(batch)
        assess = AssessRegistration(
            hemi=hemi,
            registered_sphere=[given[k] for k in batch],
            in_atlas=job.atlas is None,
            **members.geometry(),
            **members.masks(),
        )
        nodes.append(graph.add(f"assess_{i}", assess, atlas=atlas))
    return {
        "atlas": atlas,
        "registered_sphere": graph.constant("given_spheres", given),
        "quality": graph.gather_field("assess", nodes, "quality"),
    }


def _add_classifier(graph: Graph, job: Job, name: str, atlas: Port, spheres: Port) -> Port | None:
    """Train on all the labelled subjects. Returns the labels predicted for the others, if any."""
    labelled = evenly([k for k, subject in enumerate(job.subjects) if subject.labels])
    teachers, outputs = Cohort.of(job.subjects).at(labelled), job.outputs
    trained = add_training(
        graph, "train", teachers, job.kind, sphere=pick(spheres, labelled), atlas=atlas
    )
    _publish(graph, "classifier", trained, [outputs.classifier(name)])
    usual = graph.add(
        "usual_labels", ExportLabels(hemi=outputs.hemi), atlas=atlas, classifier=trained
    )
    _publish(
        graph,
        "usual_labels",
        (usual, "out_file"),
        [outputs.atlas_labels(name)],
        outputs.described(_USUAL),
    )
    unlabelled = [k for k, subject in enumerate(job.subjects) if not subject.labels]
    if not unlabelled:
        return None
    ports = add_labelling(
        graph, "label", Cohort.of(job.subjects), unlabelled, spheres, trained, atlas
    )
    _publish_labels(graph, job, ports, unlabelled, name, "auto")
    return ports["labels"]


def _add_cross_validation(graph: Graph, job: Job, name: str, spheres: Port) -> dict[str, Port]:
    inner = init_cross_validation_wf(
        subjects=job.subjects,
        leave_out=job.leave_out,
        classifier=job.kind,
        strict=job.strict,
        rounds=job.rounds,
        method=job.method,
        omp_nthreads=job.omp_nthreads,
    )
    if not job.strict:
        graph.workflow.connect(*spheres, inner, "inputnode.registered_sphere")
    ports = {field: (inner, f"outputnode.{field}") for field in ("labels", "confidence")}
    cohort = Cohort.of(job.subjects)
    tested = [
        k for fold in labelled_folds(cohort.people, cohort.labelled, job.leave_out) for k in fold
    ]
    _publish_labels(graph, job, ports, tested, name, "cv")
    tables = (job.outputs.scores_table(name, rows) for rows in ("subjects", "structures"))
    _publish_tables(graph, "scores", (inner, "outputnode.tables"), *tables)
    return {
        "scores": (inner, "outputnode.subjects_table"),
        "structures": (inner, "outputnode.structures_table"),
    }


def _add_statistics(
    graph: Graph, job: Job, atlas: Port, spheres: Port, predicted: Port | None
) -> None:
    outputs, measures = job.outputs, sorted(job.subjects[0].measures)
    nodes = add_resampling(graph, Cohort.of(job.subjects), spheres, atlas, job.fwhm, predicted)
    maps = _publish_measures(graph, job, nodes) if measures else None
    node = add_group_statistics(graph, Cohort.of(job.subjects), nodes, atlas, maps)
    widths = dict.fromkeys(FOLDING, 0.0) | dict.fromkeys(measures, job.fwhm)
    places = [
        outputs.group_map(name, fwhm, stat) for name, fwhm in widths.items() for stat in STATISTICS
    ]
    places.insert(0, outputs.group_map(WHITE_AREA, 0, "mean"))
    _publish(graph, "statistics", (node, "statistics"), places, outputs.described(_STATISTIC))
    _publish_tables(graph, "histogram", (node, "histogram"), outputs.histogram_table())
    if measures:
        _publish(
            graph,
            "stacks",
            (node, "stacks"),
            [outputs.stack(m, job.fwhm) for m in measures],
            outputs.described(_STACK),
        )
        tables = (
            *(outputs.stack_table(m, job.fwhm) for m in measures),
            outputs.regions_table(job.parcellation),
        )
        _publish_tables(graph, "regions", (node, "tables"), *tables)


def _publish(
    graph: Graph,
    name: str,
    source: Port,
    places: Sequence[Path],
    sidecar: Mapping[str, Any] | None = None,
) -> None:
    publish = Publish(destinations=[str(place) for place in places], sidecar=dict(sidecar or {}))
    graph.add(f"publish_{name}", publish, light=True, in_files=source)


def _publish_tables(graph: Graph, name: str, source: Port, *tables: Path) -> None:
    _publish(
        graph, name, source, [p for table in tables for p in (table, table.with_suffix(".json"))]
    )


def _publish_measures(graph: Graph, job: Job, resampling: list[Any]) -> Port:
    maps = graph.gather_field("resampled", resampling, "maps")
    places = [
        job.outputs.measure(s, name, job.fwhm) for s in job.subjects for name in sorted(s.measures)
    ]
    _publish(graph, "measures", maps, places, job.outputs.described(_MEASURE))
    return maps


def _publish_labels(
    graph: Graph, job: Job, ports: Mapping[str, Port], chosen: Sequence[int], name: str, desc: str
) -> None:
    for field, place in (("labels", job.outputs.labels), ("confidence", job.outputs.confidence)):
        places = [place(job.subjects[k], name, desc) for k in chosen]
        sidecar = job.outputs.described(
            _PREDICTED[field] + _LEFT_OUT * (desc == "cv"), in_space=False
        )
        _publish(graph, f"{desc}_{field}_{bids_label(name)}", ports[field], places, sidecar)
