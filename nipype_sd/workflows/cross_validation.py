"""Cross-validating labels."""

from collections.abc import Sequence
from typing import Any

from nipype.pipeline.engine import Workflow

from ..defaults import CLASSIFIERS, LEAVE_OUT, THREADS, Kind
from ..evaluation.cross_validation import share_classifiers
from ..interfaces.evaluation import BoundaryError, DiceOverlap
from ..interfaces.labels import TrainClassifier, TransferLabels
from ..interfaces.outputs import ScoreTables
from ..io.subject import SubjectFiles
from ..labels.classifier import MOST_EXAMPLES, evenly
from ..registration.settings import Settings
from .builder import Port, WorkflowBuilder, batches, pick
from .cohort import Cohort, add_inputs
from .coregistration import add_atlas
from .job import labelled_folds
from .participant import DEFAULT_METHOD, add_registration, needed_by


def init_cross_validation_wf(
    *,
    subjects: Sequence[SubjectFiles] | None = None,
    count: int | None = None,
    hemi: str | None = None,
    people: Sequence[str] | None = None,
    leave_out: int = LEAVE_OUT,
    classifier: Kind = CLASSIFIERS[0],
    strict: bool = False,
    rounds: int | None = None,
    method: Settings = DEFAULT_METHOD,
    omp_nthreads: int = THREADS,
    name: str = "cross_validation_wf",
) -> Workflow:
    """Label each fold of ``leave_out`` labelled subjects from the others, and score it.

    ::

        the others' labels --> train --> label the fold --> score <-- the fold's labels

    In a large cohort, several folds are left out at once, as long as the rest fill a classifier.
    With ``strict``, each fold is also left out of the atlas: one is built for it, by ``rounds``
    rounds of ``method``, and the workflow takes no ``registered_sphere``.

    Give ``subjects``; or give ``count`` and ``hemi``, and connect the files to ``inputnode``. Then
    ``people`` names each subject's person, so that all of a person's scans share a fold.

    Inputs
    ------
    white, labels, and optionally sulc, curv
        With ``count``: lists with a file for each subject. ``strict`` also takes what
        ``init_coregistration_wf`` does.
    registered_sphere
        For each subject, labelled or not, its sphere registered to a common atlas.

    Outputs
    -------
    labels, confidence
        For each labelled subject, fold by fold, its predicted labels and their probability.
    subjects_table, structures_table
        Dice and boundary error, as TSV. Each has a JSON sidecar beside it.
    tables
        All four of those files.
    """
    graph = WorkflowBuilder(name, omp_nthreads)
    needed = ["labels", *(needed_by(method) if strict else ["white"])]
    fields = [] if strict else ["registered_sphere"]
    cohort, inputs = add_inputs(graph, subjects, count, hemi, *fields, needed=needed, people=people)
    ports = add_cross_validation(
        graph,
        cohort,
        inputs.get("registered_sphere"),
        leave_out=leave_out,
        classifier=classifier,
        rounds=rounds,
        method=method,
    )
    return graph.finish(**ports)


def add_cross_validation(
    graph: WorkflowBuilder,
    cohort: Cohort,
    spheres: Port | None,
    *,
    leave_out: int,
    classifier: Kind,
    rounds: int | None,
    method: Settings,
) -> dict[str, Port]:
    """Without ``spheres`` it is strict. Subjects of the other side teach, but are not tested."""
    labelled, mirrored = set(cohort.labelled), cohort.mirrored
    pupils = [k for k in cohort.labelled if not mirrored[k]]
    folds = labelled_folds(cohort.people, pupils, leave_out)
    labellers, tested = [], []
    for number, group in enumerate(share_classifiers(folds, MOST_EXAMPLES), 1):
        step, members = f"fold{number}", [k for i in group for k in folds[i]]
        left_out = {cohort.people[k] for k in members}
        others = [k for k, person in enumerate(cohort.people) if person not in left_out]
        training = evenly([k for k in others if k in labelled])
        if spheres is None:
            built_from = cohort.at(others)
            atlas = add_atlas(graph, f"{step}_atlas", built_from, rounds, method)[0][-1]
            used = cohort.at(training + members)
            own = add_registration(graph, f"{step}_register", used, atlas, method)
            source, place = (
                own["registered_sphere"],
                {k: i for i, k in enumerate(training + members)},
            )
        else:
            source, place = spheres, {k: k for k in training + members}
        trained = add_training(
            graph,
            f"{step}_train",
            cohort.at(training),
            classifier,
            sphere=pick(source, [place[k] for k in training]),
        )
        for i, batch in enumerate(batches(len(members), fewest=1)):
            tested.append([members[k] for k in batch])
            files = cohort.at(tested[-1]).geometry(sphere=False) | cohort.at(tested[-1]).names()
            labeller = TransferLabels(hemi=cohort.hemi)
            sphere = pick(source, [place[k] for k in tested[-1]])
            labellers.append(
                graph.add(f"{step}_label_{i}", labeller, **files, sphere=sphere, classifier=trained)
            )
    came = {k: i for i, k in enumerate(k for batch in tested for k in batch)}
    order = [came[k] for fold in folds for k in fold]

    def in_order(name: str, nodes: list[Any], field: str) -> Port:
        return pick(graph.gather_field(name, nodes, field), order)

    dice, error = [], []
    for i, (chosen, node) in enumerate(zip(tested, labellers, strict=True)):
        files = cohort.at(chosen).files("labels", "white")
        files["reference"] = files.pop("labels")
        dice.append(graph.add(f"dice_{i}", DiceOverlap(), **files, predicted=(node, "labels")))
        error.append(graph.add(f"error_{i}", BoundaryError(), **files, predicted=(node, "labels")))
    names = cohort.rows()
    rows = [{**names[k], "fold": number} for number, fold in enumerate(folds, 1) for k in fold]
    tables = graph.add(
        "tables",
        ScoreTables(rows=rows),
        light=True,
        dice=in_order("overlap", dice, "dice"),
        error=in_order("boundary", error, "error"),
        structure_dice=in_order("overlap", dice, "structures"),
        structure_error=in_order("boundary", error, "structures"),
        missed=in_order("boundary", error, "missed"),
    )
    return dict(
        **{
            field: graph.gather(f"ordered_{field}", [in_order("all", labellers, field)])
            for field in ("labels", "confidence")
        },
        subjects_table=(tables, "subjects_table"),
        structures_table=(tables, "structures_table"),
        tables=(tables, "out_files"),
    )


def add_training(
    graph: WorkflowBuilder, name: str, subjects: Cohort, kind: Kind, **sources: Port
) -> Port:
    """Train a classifier on these subjects' labels and no others."""
    files = subjects.geometry(sphere=False) | subjects.files("labels")
    trainer = TrainClassifier(hemi=subjects.hemi, kind=kind, people=list(subjects.people))
    return graph.add(name, trainer, **files, **sources), "classifier"
