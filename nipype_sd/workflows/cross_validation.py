"""Cross-validating labels."""

from collections.abc import Sequence
from typing import Any

from nipype.pipeline.engine import Workflow

from ..atlas.build import ROUNDS
from ..evaluation.folds import LEAVE_OUT, make_folds
from ..interfaces.evaluation import BoundaryError, DiceOverlap
from ..interfaces.labels import TrainClassifier, TransferLabels
from ..interfaces.outputs import ScoreTables
from ..io.subject import SubjectFiles
from ..labels.classifier import KINDS, Kind, evenly
from ..registration.method import Method
from .coregistration import add_atlas
from .graph import Graph, Port, geometry, hemi_of, identify, paths, pick
from .participant import DEFAULT_METHOD, add_registration


def init_cross_validation_wf(
    *,
    subjects: Sequence[SubjectFiles],
    leave_out: int = LEAVE_OUT,
    classifier: Kind = KINDS[0],
    strict: bool = False,
    rounds: int = ROUNDS,
    method: Method = DEFAULT_METHOD,
    omp_nthreads: int = 1,
    name: str = "cross_validation_wf",
) -> Workflow:
    """Label each fold of ``leave_out`` labelled subjects from the others, and score it.

    ::

        the others' labels --> train --> label the fold --> score <-- the fold's labels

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
    labellers = []
    for number, fold in enumerate(folds, 1):
        step, left_out = f"fold{number}", {subjects[k].participant for k in fold}
        others = [k for k, subject in enumerate(subjects) if subject.participant not in left_out]
        training = evenly([k for k in others if subjects[k].labels])
        if spheres is None:
            atlas = add_atlas(
                graph, f"{step}_atlas", [subjects[k] for k in others], rounds, method
            )[-1]
            needed = [subjects[k] for k in training + fold]
            own = add_registration(graph, f"{step}_register", needed, atlas, method)
            taught = pick(own["registered_sphere"], range(len(training)))
            tested = pick(own["registered_sphere"], range(len(training), len(needed)))
        else:
            taught, tested = pick(spheres, training), pick(spheres, fold)
        trained = add_training(
            graph, f"{step}_train", [subjects[k] for k in training], classifier, sphere=taught
        )
        files = geometry([subjects[k] for k in fold], sphere=False)
        labeller = TransferLabels(hemi=hemi_of(subjects), **files)
        labellers.append(graph.add(f"{step}_label", labeller, sphere=tested, classifier=trained))
    tables = _add_scoring(graph, subjects, folds, labellers)
    return graph.finish(
        **{
            field: graph.gather_field("all", labellers, field) for field in ("labels", "confidence")
        },
        subjects_table=(tables, "subjects_table"),
        structures_table=(tables, "structures_table"),
        tables=(tables, "out_files"),
    )


def labelled_folds(subjects: Sequence[SubjectFiles], leave_out: int) -> list[list[int]]:
    """The positions of the labelled subjects, fold by fold."""
    labelled = [k for k, subject in enumerate(subjects) if subject.labels]
    folds = make_folds([subjects[k].participant for k in labelled], leave_out)
    return [[labelled[i] for i in fold] for fold in folds]


def add_training(
    graph: Graph, name: str, subjects: Sequence[SubjectFiles], kind: Kind, **sources: Port
) -> Port:
    """Train a classifier on these subjects' labels and no others."""
    files = {**geometry(subjects, sphere=False), "labels": paths(subjects, "labels")}
    trainer = TrainClassifier(hemi=hemi_of(subjects), kind=kind, **files)
    return graph.add(name, trainer, light=False, **sources), "classifier"


def _add_scoring(
    graph: Graph, subjects: Sequence[SubjectFiles], folds: list[list[int]], labellers: list[Any]
) -> Any:
    dice, error = [], []
    for number, (fold, labeller) in enumerate(zip(folds, labellers, strict=True), 1):
        members, predicted = [subjects[k] for k in fold], (labeller, "labels")
        files = {"reference": paths(members, "labels"), "white": paths(members, "white")}
        dice.append(graph.add(f"fold{number}_dice", DiceOverlap(**files), predicted=predicted))
        error.append(graph.add(f"fold{number}_error", BoundaryError(**files), predicted=predicted))
    names = identify(subjects)
    rows = [{**names[k], "fold": number} for number, fold in enumerate(folds, 1) for k in fold]
    return graph.add(
        "tables",
        ScoreTables(rows=rows),
        light=True,
        dice=graph.gather_field("overlap", dice, "dice"),
        error=graph.gather_field("boundary", error, "error"),
        structure_dice=graph.gather_field("overlap", dice, "structures"),
        structure_error=graph.gather_field("boundary", error, "structures"),
    )
