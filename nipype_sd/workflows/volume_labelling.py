"""A volume study's labels: training, cross-validating, labelling, and the regions' volumes."""

from collections.abc import Mapping, Sequence
from itertools import chain

from ..interfaces.fusion import ExportLabelNames
from ..io.stored.derivatives import names_table_path, seg_entity
from ..io.stored.input_names import classifier_input, labels_input
from ..io.stored.outputs import Role
from .batches import fill_in_files
from .builder import Port, WorkflowBuilder
from .cross_validation import CohortSplit, SubjectList, split_cohort
from .fusion import (
    COMMONEST_LABELS_DESCRIPTION,
    CROSS_VALIDATED_LABELS_DESCRIPTION,
    FUSED_LABELS_DESCRIPTION,
    add_fusion,
    add_fusion_cross_validation,
    add_fusion_training,
)
from .labelling import publish_score_tables
from .plan import labelled_folds
from .volume_branch import VolumeBranch
from .volume_coregistration import add_volume_coregistration, add_volume_registration
from .volume_report import ParcellationPorts
from .volume_scores import add_region_volume_tables, add_region_volumes, add_volume_scores

_DESCRIPTIONS = {"auto": FUSED_LABELS_DESCRIPTION, "cv": CROSS_VALIDATED_LABELS_DESCRIPTION}
_ROLES_OF_REGION_TABLES = {"long": Role.REGIONS, "wide": Role.REGIONS_WIDE}


def add_volume_label_learning(branch: VolumeBranch, parcellation: str) -> None:
    """Add the nodes that train a classifier, label the unlabelled subjects, and cross-validate."""
    training = add_fusion_training(branch.builder, branch.cohort, branch.ports, branch.template)
    label_names = training["label_names"]
    _publish_classifier(branch, parcellation, training)

    subject_tables = _add_prediction(branch, parcellation, training["classifier"], label_names)
    regions = _add_group_tables(branch, parcellation, subject_tables)
    commonest_labels = training["commonest_labels"]
    branch.parcellations[parcellation] = ParcellationPorts(regions, commonest_labels, label_names)
    if branch.plan.leave_out:
        _add_cross_validation(branch, parcellation, training)


def add_stored_volume_classifiers(branch: VolumeBranch) -> None:
    """Label the subjects with the finished template's classifiers, unless the run gathers."""
    plan = branch.plan
    for parcellation, path in plan.classifiers.items():
        entities = seg_entity(parcellation)
        builder = branch.builder.with_prefix(entities)
        classifier = builder.add_constant("classifier", str(path))
        names_node = builder.add_light("names", ExportLabelNames(), classifier=classifier)
        label_names = Port(names_node, "label_names")

        if plan.gathers:
            tables = [plan.outputs.regions_tables(entities, subject) for subject in plan.subjects]
            subject_tables = builder.add_constant("tables", [str(long) for long, _ in tables])
        else:
            subject_tables = _add_prediction(branch, parcellation, classifier, label_names)
        if not branch.planner.is_group_level:
            continue

        regions = _add_group_tables(branch, parcellation, subject_tables)
        labels_path = path.with_name(plan.outputs.atlas_labels(parcellation).name)
        commonest = str(labels_path) if labels_path.exists() else ""
        branch.parcellations[parcellation] = ParcellationPorts(regions, commonest, label_names)


def _publish_classifier(
    branch: VolumeBranch, parcellation: str, training: Mapping[str, Port]
) -> None:
    """Publish a new classifier, and its commonest labels with their names."""
    outputs = branch.plan.outputs
    planner = branch.planner
    classifier_file = planner.of_atlas(outputs.classifier(parcellation), Role.OTHER)
    branch.publisher.publish(training["classifier"], [classifier_file])

    path = outputs.atlas_labels(parcellation)
    inputs = [classifier_input(seg_entity(parcellation))]
    sidecar = outputs.described(COMMONEST_LABELS_DESCRIPTION)
    labels_file = planner.of_atlas(path, Role.ATLAS_LABELS, sidecar, inputs=inputs)
    names_file = planner.of_atlas(names_table_path(path), Role.OTHER, inputs=inputs)
    branch.publisher.publish(training["commonest_labels"], [labels_file])
    branch.publisher.publish(training["label_names"], [names_file])


def _add_prediction(
    branch: VolumeBranch, parcellation: str, classifier: Port, label_names: Port
) -> Port:
    """Label the subjects that the classifier was not trained on here, and measure all regions.

    A subject's regions are measured in its own labels if it has them, at either level. Returns
    each subject's long table of regions.
    """
    plan = branch.plan
    builder = branch.builder.with_prefix(seg_entity(parcellation))

    predicted = [i for i, subject in enumerate(plan.subjects) if not subject.labels]
    predictions = None
    if predicted:
        predictions = add_fusion(
            builder,
            branch.cohort,
            predicted,
            branch.ports,
            classifier=classifier,
            template=branch.template,
        )
        _publish_predictions(branch, parcellation, "auto", predicted, predictions, label_names)

    own_paths = [str(plan.own_labels(subject, parcellation) or "") for subject in plan.subjects]
    labels = fill_in_files(builder, "labels", own_paths, predictions, predicted)
    origins = _list_origins(branch, parcellation)
    tables = add_region_volumes(builder, branch.cohort, labels, origins, label_names)
    for form, files in tables.items():
        _publish_subject_tables(branch, parcellation, form, files)
    return tables["long"]


def _list_origins(branch: VolumeBranch, parcellation: str) -> list[str]:
    """Return for each subject whether its regions are its ``own`` or are ``predicted``."""
    plan = branch.plan
    return ["own" if plan.own_labels(each, parcellation) else "predicted" for each in plan.subjects]


def _publish_predictions(
    branch: VolumeBranch,
    parcellation: str,
    desc: str,
    positions: Sequence[int],
    labels: Port,
    label_names: Port,
) -> None:
    """Publish the labels of the subjects at these positions, each with a table of their names."""
    paths = branch.plan.outputs
    planner = branch.planner
    sidecar = paths.described(_DESCRIPTIONS[desc], in_space=False)
    # A cross-validation fold's classifier is not kept. The whole cohort's changes when it would.
    inputs = [classifier_input(seg_entity(parcellation))]

    label_files = []
    name_files = []
    for i in positions:
        subject = branch.plan.subjects[i]
        path = paths.labels(subject, parcellation, desc)
        label_files.append(planner.of_subject(subject, path, Role.LABELS, sidecar, inputs=inputs))
        table_path = names_table_path(path)
        name_files.append(planner.of_subject(subject, table_path, Role.OTHER, inputs=inputs))
    branch.publisher.publish(labels, label_files)
    branch.publisher.publish(label_names.pick([0] * len(positions)), name_files)


# The regions' volumes


def _publish_subject_tables(
    branch: VolumeBranch, parcellation: str, form: str, tables: Port
) -> None:
    """Publish each subject's table of regions in one form, ``long`` or ``wide``."""
    entities = seg_entity(parcellation)
    role = _ROLES_OF_REGION_TABLES[form]
    # Even a subject's own regions have the classifier's names.
    inputs = [labels_input(entities), classifier_input(entities)]

    outputs = []
    for subject in branch.plan.subjects:
        long, wide = branch.plan.outputs.regions_tables(entities, subject)
        path = long if role == Role.REGIONS else wide
        outputs.append(branch.planner.of_subject(subject, path, role, inputs=inputs))
    branch.publisher.publish(tables, outputs)


def _add_group_tables(branch: VolumeBranch, parcellation: str, subject_tables: Port) -> Port:
    """Join the subjects' long tables into the cohort's two, publish those, and return the long."""
    entities = seg_entity(parcellation)
    builder = branch.builder.with_prefix(entities)
    origins = _list_origins(branch, parcellation)
    tables = add_region_volume_tables(builder, branch.cohort, subject_tables, origins)

    outputs = {}
    paths = branch.plan.outputs.regions_tables(entities, None)
    for path, (form, role) in zip(paths, _ROLES_OF_REGION_TABLES.items(), strict=True):
        outputs[f"{form}.tsv"] = [branch.planner.of_group(path, role)]
    branch.publisher.publish_by_name(tables, outputs)
    return tables.pick([0])


# Cross-validation


def _add_cross_validation(
    branch: VolumeBranch, parcellation: str, training: Mapping[str, Port]
) -> None:
    """Cross-validate, and publish the predicted labels and their scores."""
    plan = branch.plan
    cohort = branch.cohort
    builder = branch.builder.with_prefix("cv")
    cv_folds = labelled_folds(cohort.people, cohort.labelled_positions, plan.leave_out)
    tested = list(chain.from_iterable(cv_folds))

    if plan.strict:
        labels = _add_strict_predictions(branch, builder, cv_folds)
    else:
        teachers = training["teachers"]
        labels = add_fusion_cross_validation(builder, cohort, branch.ports, teachers, cv_folds)
    branch.ports["cv_labels"] = labels

    label_names = training["label_names"]
    _publish_predictions(branch, parcellation, "cv", tested, labels, label_names)
    scores = add_volume_scores(builder, cohort, cv_folds, labels, label_names)
    tables = publish_score_tables(branch.planner, branch.publisher, parcellation, scores, tested)
    branch.tables.update(tables)


def _add_strict_predictions(
    branch: VolumeBranch, builder: WorkflowBuilder, cv_folds: Sequence[Sequence[int]]
) -> Port:
    """Label each cross-validation fold through a template of its own, and list them in turn."""
    predictions = []
    predicted: list[int] = []
    for number, split in enumerate(split_cohort(branch.cohort, cv_folds), start=1):
        predictions.append(_add_strict_split(branch, builder.with_prefix(f"fold{number}"), split))
        predicted.extend(split.tested)

    all_labels = SubjectList(builder.gather("labels", predictions), predicted)
    return all_labels.pick_subjects(list(chain.from_iterable(cv_folds)))


def _add_strict_split(branch: VolumeBranch, builder: WorkflowBuilder, split: CohortSplit) -> Port:
    """Build a template and a classifier without the tested people, and return their labels."""
    plan = branch.plan
    others = branch.cohort.select(split.other_people)
    tested = branch.cohort.select(split.tested)

    # The registrations to the whole cohort's template have already given these nodes' warnings.
    quiet_builder = builder.for_atlas_rounds()
    of_others = add_volume_coregistration(quiet_builder, others, plan.rounds, plan.method)
    template = of_others["template"]
    of_tested = add_volume_registration(
        quiet_builder, "register_tested", tested, template, plan.method
    )

    classifier = add_fusion_training(builder, others, of_others, template)["classifier"]
    return add_fusion(
        builder, tested, tested.positions, of_tested, classifier=classifier, template=template
    )
