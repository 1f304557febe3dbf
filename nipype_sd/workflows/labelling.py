"""A study's labels: training a classifier, cross-validating it, and labelling the unlabelled."""

from collections.abc import Mapping, Sequence
from itertools import chain

from ..interfaces.outputs import ExportLabels
from ..io.stored.derivatives import seg_entity
from ..labels.classifier import pick_evenly
from .branch import HemisphereBranch, SubjectLabels
from .builder import Port
from .cohort import Cohort
from .cross_validation import add_cross_validation, add_training
from .job import labelled_folds
from .participant import add_labelling
from .publishing import publish, publish_tables

_COMMONEST_LABELS_DESCRIPTION = (
    "The labelled subjects' commonest label at each vertex of the atlas."
)
_PREDICTION_DESCRIPTIONS = {
    "labels": "Model-labelled: predicted from the labelled subjects.",
    "confidence": "The probability that each vertex's predicted label is right.",
}
_CROSS_VALIDATED_NOTE = " This subject's own labels were left out."


def add_label_learning(
    branch: HemisphereBranch, parcellation: str, other_branch: HemisphereBranch | None
) -> dict[str, Port]:
    """Add the nodes that train a classifier, label the unlabelled subjects, and cross-validate.

    If `other_branch` is given, that hemisphere's labelled subjects are trained on too, mirrored.
    Returns the tables ``scores`` and ``structures``, or nothing if there is no cross-validation.
    """
    cohort = branch.cohort
    spheres = branch.registered_spheres
    if other_branch:
        cohort = cohort.join_mirrored(branch.builder, other_branch.cohort)
        spheres = branch.builder.gather("both_spheres", [spheres, other_branch.registered_spheres])

    classifier = _add_classifier(branch, parcellation, cohort, spheres)
    add_label_prediction(branch, parcellation, classifier)

    if branch.plan.leave_out and branch.cohort.labelled_positions:
        return _add_cross_validation(branch, parcellation, cohort, spheres)
    return {}


def add_label_prediction(branch: HemisphereBranch, parcellation: str, classifier: Port) -> None:
    """Add the nodes that label the subjects that have no labels of their own.

    The branch's ``subject_labels`` then has this parcellation for every subject.
    """
    builder = branch.builder
    cohort = branch.cohort
    entities = seg_entity(parcellation)
    labelled = cohort.labelled_positions
    unlabelled = sorted(set(cohort.positions) - set(labelled))

    label_lists = []
    if labelled:
        existing_labels = cohort.select(labelled).files("labels")
        label_lists.append(builder.add_constant(f"own_{entities}", existing_labels))
    if unlabelled:
        predictions = add_labelling(
            builder,
            f"label_{entities}",
            cohort,
            unlabelled,
            spheres=branch.registered_spheres,
            classifier=classifier,
            atlas=branch.atlas,
        )
        _publish_predictions(branch, parcellation, predictions, unlabelled, cross_validated=False)
        label_lists.append(predictions["labels"])

    # The gathered list has the labelled subjects first, so put it back in the cohort's order.
    gathered = builder.gather(f"all_{entities}", label_lists)
    index_in_gathered = {position: i for i, position in enumerate(labelled + unlabelled)}
    files = gathered.pick([index_in_gathered[position] for position in cohort.positions])

    origins = ["own" if subject.labels else "predicted" for subject in cohort.subjects]
    branch.subject_labels[entities] = SubjectLabels(files, origins)


def _add_classifier(
    branch: HemisphereBranch, parcellation: str, cohort: Cohort, spheres: Port
) -> Port:
    """Train on the cohort's labelled subjects, and publish the classifier and commonest labels."""
    builder = branch.builder
    outputs = branch.plan.outputs

    training = pick_evenly(cohort.labelled_positions)
    classifier = add_training(
        builder,
        cohort.select(training),
        branch.plan.kind,
        sphere=spheres.pick(training),
        atlas=branch.atlas,
    )
    publish(builder, "classifier", classifier, [outputs.classifier(parcellation)])

    export_labels = ExportLabels(hemi=branch.hemi)
    export = builder.add("usual", export_labels, atlas=branch.atlas, classifier=classifier)
    commonest_labels = Port(export, "out_file")
    sidecar = outputs.described(_COMMONEST_LABELS_DESCRIPTION)
    publish(builder, "usual", commonest_labels, [outputs.atlas_labels(parcellation)], sidecar)
    branch.ports["commonest_labels"] = commonest_labels
    return classifier


def _add_cross_validation(
    branch: HemisphereBranch, parcellation: str, cohort: Cohort, spheres: Port
) -> dict[str, Port]:
    """Cross-validate, publish the predicted labels and their scores, and return the two tables."""
    plan = branch.plan
    results = add_cross_validation(
        branch.builder.with_prefix("cv"),
        cohort,
        None if plan.strict else spheres,
        leave_out=plan.leave_out,
        classifier_kind=plan.kind,
        n_rounds=plan.rounds,
        method=plan.method,
    )

    # The predictions are listed one cross-validation fold after another.
    cv_folds = labelled_folds(
        branch.cohort.people, branch.cohort.labelled_positions, plan.leave_out
    )
    tested = list(chain.from_iterable(cv_folds))
    _publish_predictions(branch, parcellation, results, tested, cross_validated=True)

    table_paths = [
        plan.outputs.scores_table(parcellation, "subjects"),
        plan.outputs.scores_table(parcellation, "structures"),
    ]
    publish_tables(branch.builder, "scores", results["tables"], table_paths)
    return {"scores": results["subjects_table"], "structures": results["structures_table"]}


def _publish_predictions(
    branch: HemisphereBranch,
    parcellation: str,
    predictions: Mapping[str, Port],
    positions: Sequence[int],
    *,
    cross_validated: bool,
) -> None:
    """Publish the ``labels`` and ``confidence`` of the subjects at these positions."""
    outputs = branch.plan.outputs
    subjects = [branch.plan.subjects[i] for i in positions]
    desc = "cv" if cross_validated else "auto"
    destinations = {
        "labels": [outputs.labels(subject, parcellation, desc) for subject in subjects],
        "confidence": [outputs.confidence(subject, parcellation, desc) for subject in subjects],
    }

    for field, description in _PREDICTION_DESCRIPTIONS.items():
        if cross_validated:
            description += _CROSS_VALIDATED_NOTE
        sidecar = outputs.described(description, in_space=False)
        name = f"{desc}_{field}_{seg_entity(parcellation)}"
        publish(branch.builder, name, predictions[field], destinations[field], sidecar)
