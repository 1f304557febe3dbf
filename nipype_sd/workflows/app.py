"""The BIDS App's two levels for one hemisphere: the public workflows and the output folder."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.interfaces.utility import IdentityInterface

from ..interfaces.outputs import ATLAS_ENDINGS, ExportAtlas, Publish, RegistrationTable
from ..io.derivatives import Outputs
from ..io.subject import SubjectFiles
from ..labels.classifier import Kind, evenly
from ..registration.method import Method
from .coregistration import init_coregistration_wf
from .cross_validation import add_training, init_cross_validation_wf, labelled_folds
from .graph import Graph, Port, identify, pick
from .participant import add_labelling, init_participant_wf


@dataclass(frozen=True, kw_only=True)
class Job:
    """One hemisphere's work.

    Attributes
    ----------
    atlas
        A finished atlas, or None to build one.
    classifiers
        At participant level, the classifier for each parcellation to predict.
    parcellation
        At group level, the name of the subjects' own labels, if any has them.
    leave_out
        0 means no cross-validation.
    """

    subjects: Sequence[SubjectFiles]
    outputs: Outputs
    method: Method
    atlas: str | None
    classifiers: Mapping[str, Path]
    parcellation: str | None
    kind: Kind
    rounds: int
    leave_out: int
    strict: bool
    omp_nthreads: int


def init_group_level_wf(job: Job) -> Any:
    """Co-register; then train on the labelled subjects, cross-validate, and label the rest."""
    graph, outputs = Graph(f"group_{job.outputs.hemi}", job.omp_nthreads), job.outputs
    atlas, spheres, quality = _add_spheres(graph, job)
    export = graph.add("export", ExportAtlas(hemi=outputs.hemi, space=outputs.space), atlas=atlas)
    _publish(graph, "atlas", (export, "out_files"), [outputs.of_atlas(e) for e in ATLAS_ENDINGS])
    rows = identify(job.subjects)
    table = graph.add("table", RegistrationTable(rows=rows), light=True, quality=quality)
    _publish(graph, "table", (table, "out_files"), _with_sidecars(outputs.registration_table()))
    if job.parcellation is None:
        return graph.workflow

    labelled = evenly([k for k, subject in enumerate(job.subjects) if subject.labels])
    teachers = [job.subjects[k] for k in labelled]
    classifier = add_training(
        graph, "train", teachers, job.kind, sphere=pick(spheres, labelled), atlas=atlas
    )
    _publish(graph, "classifier", classifier, [outputs.classifier(job.parcellation)])
    if unlabelled := [k for k, subject in enumerate(job.subjects) if not subject.labels]:
        ports = add_labelling(graph, "label", job.subjects, unlabelled, spheres, classifier)
        _publish_labels(graph, job, ports, unlabelled, job.parcellation, "auto")
    if job.leave_out:
        _add_cross_validation(graph, job, job.parcellation, spheres)
    return graph.workflow


def init_participant_level_wf(job: Job) -> Any:
    """Register each subject to the atlas, and label it with each of the atlas's classifiers."""
    # Named after its subjects, so that jobs on different ones can share a work folder.
    who = hashlib.sha256(repr([s.sphere for s in job.subjects]).encode()).hexdigest()[:12]
    graph = Graph(f"participant_{job.outputs.hemi}_{who}", job.omp_nthreads)
    _, spheres, _ = _add_spheres(graph, job)
    everyone = range(len(job.subjects))
    for name, path in job.classifiers.items():
        classifier = _constant(graph, f"classifier_{name}", str(path))
        ports = add_labelling(graph, f"label_{name}", job.subjects, everyone, spheres, classifier)
        _publish_labels(graph, job, ports, everyone, name, "auto")
    return graph.workflow


def _add_spheres(graph: Graph, job: Job) -> tuple[Port, Port, Port]:
    """Register and publish. Returns the atlas, the spheres and their sidecars."""
    common: dict[str, Any] = {
        "subjects": job.subjects,
        "method": job.method,
        "omp_nthreads": job.omp_nthreads,
    }
    if job.atlas is None:
        inner = init_coregistration_wf(rounds=job.rounds, **common)
        atlas = inner, "outputnode.atlas"
    else:
        inner = init_participant_wf(**common)
        atlas = _constant(graph, "given_atlas", job.atlas)
        graph.workflow.connect(*atlas, inner, "inputnode.atlas")
    spheres, quality = (inner, "outputnode.registered_sphere"), (inner, "outputnode.quality")
    _publish(graph, "spheres", spheres, [job.outputs.sphere(s) for s in job.subjects])
    _publish(graph, "sidecars", quality, [job.outputs.sphere(s, "json") for s in job.subjects])
    return atlas, spheres, quality


def _add_cross_validation(graph: Graph, job: Job, parcellation: str, spheres: Port) -> None:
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
    tested = [k for fold in labelled_folds(job.subjects, job.leave_out) for k in fold]
    _publish_labels(graph, job, ports, tested, parcellation, "cv")
    tables = (job.outputs.scores_table(parcellation, rows) for rows in ("subjects", "structures"))
    _publish(graph, "scores", (inner, "outputnode.tables"), _with_sidecars(*tables))


def _constant(graph: Graph, name: str, value: str) -> Port:
    return graph.add(name, IdentityInterface(fields=["value"], value=value), light=True), "value"


def _with_sidecars(*tables: Path) -> list[Path]:
    return [path for table in tables for path in (table, table.with_suffix(".json"))]


def _publish(graph: Graph, name: str, source: Port, places: Sequence[Path]) -> None:
    publish = Publish(destinations=[str(place) for place in places])
    graph.add(f"publish_{name}", publish, light=True, in_files=source)


def _publish_labels(
    graph: Graph, job: Job, ports: Mapping[str, Port], chosen: Sequence[int], name: str, desc: str
) -> None:
    for field, place in (("labels", job.outputs.labels), ("confidence", job.outputs.confidence)):
        places = [place(job.subjects[k], name, desc) for k in chosen]
        _publish(graph, f"{desc}_{field}_{name}", ports[field], places)
