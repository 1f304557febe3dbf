"""A study's labels: its classifier, their cross-validation, and those that it predicts."""

from collections.abc import Mapping, Sequence

from ..interfaces.outputs import ExportLabels
from ..io.stored.derivatives import seg
from ..labels.classifier import evenly
from .branch import HemisphereBranch, Labels, publish, publish_tables
from .builder import Port, pick
from .cross_validation import add_cross_validation, add_training
from .job import labelled_folds
from .participant import add_labelling

_USUAL = "The labelled subjects' commonest label at each vertex of the atlas."
_PREDICTED = {
    "labels": "Model-labelled: predicted from the labelled subjects.",
    "confidence": "The probability that each vertex's predicted label is right.",
}
_LEFT_OUT = " This subject's own labels were left out."


def add_learning(
    side: HemisphereBranch, name: str, other: HemisphereBranch | None
) -> dict[str, Port]:
    """Train, label the unlabelled, and cross-validate. The ``other`` side's labels teach too.

    Returns the tables of scores.
    """
    job, graph, outputs = side.job, side.graph, side.job.outputs
    everyone, spheres, atlas = side.cohort, side.sphere_in(None), side.ports["atlas"]
    if other:
        everyone = everyone.with_mirrored(graph, other.cohort)
        spheres = graph.gather("both_spheres", [spheres, other.sphere_in(None)])
    teachers = evenly(everyone.labelled)
    trained = add_training(
        graph, "train", everyone.at(teachers), job.kind, sphere=pick(spheres, teachers), atlas=atlas
    )
    publish(graph, "classifier", trained, [outputs.classifier(name)])
    usual = graph.add("usual", ExportLabels(hemi=outputs.hemi), atlas=atlas, classifier=trained)
    side.ports["usual_labels"] = usual, "out_file"
    places = [outputs.atlas_labels(name)]
    publish(graph, "usual", (usual, "out_file"), places, outputs.described(_USUAL))
    add_prediction(side, name, trained)
    if not (job.leave_out and side.cohort.labelled):
        return {}
    ports = add_cross_validation(
        graph.within("cv"),
        everyone,
        None if job.strict else spheres,
        leave_out=job.leave_out,
        classifier=job.kind,
        rounds=job.rounds,
        method=job.method,
    )
    folds = labelled_folds(side.cohort.people, side.cohort.labelled, job.leave_out)
    _publish_labels(side, ports, [k for fold in folds for k in fold], name, "cv")
    tables = (outputs.scores_table(name, rows) for rows in ("subjects", "structures"))
    publish_tables(graph, "scores", ports["tables"], *tables)
    return {"scores": ports["subjects_table"], "structures": ports["structures_table"]}


def add_prediction(side: HemisphereBranch, name: str, classifier: Port) -> None:
    """Label the subjects that have no labels of their own."""
    graph, cohort, entities = side.graph, side.cohort, seg(name)
    own = cohort.labelled
    unlabelled = sorted({*range(len(cohort))} - {*own})
    parts = (
        [graph.constant(f"own_{entities}", cohort.at(own).files("labels")["labels"])] if own else []
    )
    if unlabelled:
        ports = add_labelling(
            graph,
            f"label_{entities}",
            cohort,
            unlabelled,
            side.sphere_in(None),
            classifier,
            side.ports["atlas"],
        )
        _publish_labels(side, ports, unlabelled, name, "auto")
        parts.append(ports["labels"])
    came = {k: i for i, k in enumerate(own + unlabelled)}
    files = pick(graph.gather(f"all_{entities}", parts), [came[k] for k in range(len(cohort))])
    origins = ["own" if subject.labels else "predicted" for subject in cohort.subjects]
    side.labels[entities] = Labels(files, origins)


def _publish_labels(
    side: HemisphereBranch, ports: Mapping[str, Port], chosen: Sequence[int], name: str, desc: str
) -> None:
    outputs = side.job.outputs
    for field, place in (("labels", outputs.labels), ("confidence", outputs.confidence)):
        places = [place(side.job.subjects[k], name, desc) for k in chosen]
        sidecar = outputs.described(_PREDICTED[field] + _LEFT_OUT * (desc == "cv"), in_space=False)
        publish(side.graph, f"{desc}_{field}_{seg(name)}", ports[field], places, sidecar)
