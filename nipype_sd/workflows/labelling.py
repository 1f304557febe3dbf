"""A study's labels: training a classifier, cross-validating it, and labelling the unlabelled."""

from collections.abc import Mapping, Sequence
from itertools import chain

from ..interfaces.outputs import ExportLabels
from ..io.stored.derivatives import seg_entity
from ..io.stored.input_names import classifier_input, labels_input
from ..io.stored.outputs import Role
from ..labels.classifier import pick_evenly
from .batches import fill_in_files
from .branch import HemisphereBranch, SubjectLabels
from .builder import Port
from .cohort import Cohort
from .cross_validation import add_cross_validation, add_training
from .participant import add_labelling
from .plan import labelled_folds
from .publishing import OutputPlanner, Publisher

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
    """Add the nodes that label subjects: at group level those that have no labels, and else all.

    The branch's ``subject_labels`` then has this parcellation for every subject. At either level
    those are its own labels if it has them.
    """
    plan = branch.plan
    builder = branch.builder
    cohort = branch.cohort
    entities = seg_entity(parcellation)

    own_paths = [str(plan.own_labels(subject, parcellation) or "") for subject in plan.subjects]
    origins = ["own" if path else "predicted" for path in own_paths]
    input_names = [
        labels_input(entities) if path else classifier_input(entities) for path in own_paths
    ]
    if plan.gathers:
        branch.subject_labels[entities] = SubjectLabels(None, origins, input_names)
        return

    predicted = [i for i, subject in enumerate(plan.subjects) if not subject.labels]
    predicted_labels = None
    if predicted:
        predictions = add_labelling(
            builder,
            f"label_{entities}",
            cohort,
            predicted,
            spheres=branch.registered_spheres,
            classifier=classifier,
            atlas=branch.atlas,
        )
        _publish_predictions(branch, parcellation, predictions, predicted, cross_validated=False)
        predicted_labels = predictions["labels"]

    files = fill_in_files(builder, entities, own_paths, predicted_labels, predicted)
    branch.subject_labels[entities] = SubjectLabels(files, origins, input_names)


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
    classifier_file = branch.planner.of_atlas(outputs.classifier(parcellation), Role.OTHER)
    branch.publisher.publish(classifier, [classifier_file])

    export_labels = ExportLabels(hemi=branch.hemi)
    export = builder.add("usual", export_labels, atlas=branch.atlas, classifier=classifier)
    commonest_labels = Port(export, "out_file")
    labels_file = branch.planner.of_atlas(
        outputs.atlas_labels(parcellation),
        Role.ATLAS_LABELS,
        outputs.described(_COMMONEST_LABELS_DESCRIPTION),
        inputs=[classifier_input(seg_entity(parcellation))],
    )
    branch.publisher.publish(commonest_labels, [labels_file])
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
    return publish_score_tables(branch.planner, branch.publisher, parcellation, results, tested)


def publish_score_tables(
    planner: OutputPlanner,
    publisher: Publisher,
    parcellation: str,
    results: Mapping[str, Port],
    tested: Sequence[int],
) -> dict[str, Port]:
    """Publish cross-validation's two tables, and return them as ``scores`` and ``structures``.

    `results` has the ``subjects_table`` and ``structures_table`` of the `tested` positions.
    """
    plan = planner.plan
    entities = seg_entity(parcellation)
    for rows, role in (("subjects", Role.CV_SUBJECTS), ("structures", Role.CV_STRUCTURES)):
        table = planner.of_group(
            plan.outputs.scores_table(parcellation, rows),
            role,
            inputs=[labels_input(entities), classifier_input(entities)],
            holds_rows_of=[plan.subjects[i] for i in tested],
        )
        publisher.publish(results[f"{rows}_table"], [table])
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
    paths = branch.plan.outputs
    desc = "cv" if cross_validated else "auto"
    # A cross-validation fold's classifier is not kept. The whole cohort's changes when it would.
    inputs = [classifier_input(seg_entity(parcellation))]

    for field, description in _PREDICTION_DESCRIPTIONS.items():
        if cross_validated:
            description += _CROSS_VALIDATED_NOTE
        sidecar = paths.described(description, in_space=False)

        outputs = []
        for i in positions:
            subject = branch.plan.subjects[i]
            if field == "labels":
                path = paths.labels(subject, parcellation, desc)
                role = Role.LABELS
            else:
                path = paths.confidence(subject, parcellation, desc)
                role = Role.OTHER
            outputs.append(branch.planner.of_subject(subject, path, role, sidecar, inputs=inputs))
        branch.publisher.publish(predictions[field], outputs)
