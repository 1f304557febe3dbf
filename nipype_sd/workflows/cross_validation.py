"""Cross-validating labels."""

from collections.abc import Sequence
from typing import Any

from nipype.pipeline.engine import Workflow

from ..defaults import CLASSIFIERS, LEAVE_OUT, THREADS, Kind
from ..evaluation.folds import share_classifiers
from ..interfaces.evaluation import BoundaryError, DiceOverlap
from ..interfaces.labels import TrainClassifier, TransferLabels
from ..interfaces.outputs import ScoreTables
from ..io.subject import SubjectFiles
from ..labels.classifier import MOST_EXAMPLES, evenly
from ..registration.settings import Settings
from .coregistration import add_atlas
from .graph import Graph, Port, batches, geometry, hemi_of, identify, paths, pick
from .job import labelled_folds
from .participant import DEFAULT_METHOD, add_registration


def init_cross_validation_wf(
    *,
    subjects: Sequence[SubjectFiles],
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
    rounds of ``method``, and the workflow takes no input.

    Inputs
    ------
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
    graph = Graph(name, omp_nthreads)
    spheres = None if strict else graph.inputs("registered_sphere")["registered_sphere"]
    folds = labelled_folds(subjects, leave_out)
    labellers, tested = [], []
    for number, group in enumerate(share_classifiers(folds, MOST_EXAMPLES), 1):
        step, members = f"fold{number}", [k for i in group for k in folds[i]]
        left_out = {subjects[k].participant for k in members}
        others = [k for k, subject in enumerate(subjects) if subject.participant not in left_out]
        training = evenly([k for k in others if subjects[k].labels])
        if spheres is None:
            built_from = [subjects[k] for k in others]
            atlas = add_atlas(graph, f"{step}_atlas", built_from, rounds, method)[0][-1]
            needed = [subjects[k] for k in training + members]
            own = add_registration(graph, f"{step}_register", needed, atlas, method)
            source, place = (
                own["registered_sphere"],
                {k: i for i, k in enumerate(training + members)},
            )
        else:
            source, place = spheres, {k: k for k in training + members}
        trained = add_training(
            graph,
            f"{step}_train",
            [subjects[k] for k in training],
            classifier,
            sphere=pick(source, [place[k] for k in training]),
        )
        for i, batch in enumerate(batches(len(members), fewest=1)):
            tested.append([members[k] for k in batch])
            files = geometry([subjects[k] for k in tested[-1]], sphere=False)
            labeller = TransferLabels(hemi=hemi_of(subjects), **files)
            sphere = pick(source, [place[k] for k in tested[-1]])
            labellers.append(
                graph.add(f"{step}_label_{i}", labeller, sphere=sphere, classifier=trained)
            )
    came = {k: i for i, k in enumerate(k for batch in tested for k in batch)}
    order = [came[k] for fold in folds for k in fold]

    def in_order(name: str, nodes: list[Any], field: str) -> Port:
        return pick(graph.gather_field(name, nodes, field), order)

    dice, error = [], []
    for i, (chosen, node) in enumerate(zip(tested, labellers, strict=True)):
        scored = [subjects[k] for k in chosen]
        files = {"reference": paths(scored, "labels"), "white": paths(scored, "white")}
        dice.append(graph.add(f"dice_{i}", DiceOverlap(**files), predicted=(node, "labels")))
        error.append(graph.add(f"error_{i}", BoundaryError(**files), predicted=(node, "labels")))
    names = identify(subjects)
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
    return graph.finish(
        **{
            field: graph.gather(f"ordered_{field}", [in_order("all", labellers, field)])
            for field in ("labels", "confidence")
        },
        subjects_table=(tables, "subjects_table"),
        structures_table=(tables, "structures_table"),
        tables=(tables, "out_files"),
    )


def add_training(
    graph: Graph, name: str, subjects: Sequence[SubjectFiles], kind: Kind, **sources: Port
) -> Port:
    """Train a classifier on these subjects' labels and no others."""
    files = {**geometry(subjects, sphere=False), "labels": paths(subjects, "labels")}
    files["people"] = [subject.participant for subject in subjects]
    trainer = TrainClassifier(hemi=hemi_of(subjects), kind=kind, **files)
    return graph.add(name, trainer, light=False, **sources), "classifier"
