"""Cross-validating labels: predicting each labelled subject's from the others', and scoring them.

A cross-validation fold is a set of people who are left out of training together. Subjects are
referred to by their positions in the cohort.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

from nipype.pipeline.engine import Node, Workflow

from ..defaults import CLASSIFIERS, LEAVE_OUT, THREADS, Kind
from ..evaluation.cross_validation import share_classifiers
from ..interfaces.evaluation import BoundaryError, DiceOverlap
from ..interfaces.labels import TrainClassifier, TransferLabels
from ..interfaces.outputs import ScoreTables
from ..io.subject import SubjectFiles
from ..labels.classifier import MOST_EXAMPLES, pick_evenly
from ..registration.settings import Settings
from .batches import Batch, add_batched_step
from .builder import NodeInputs, Port, WorkflowBuilder
from .cohort import BaseCohort, Cohort, add_cohort_inputs
from .coregistration import add_atlas_rounds
from .participant import DEFAULT_METHOD, add_registration, roles_required_by
from .plan import labelled_folds


@dataclass(frozen=True)
class CohortSplit:
    """How a cohort is divided for one classifier, as positions of subjects.

    Attributes
    ----------
    tested : list of int
        The subjects that the classifier labels.
    other_people : list of int
        All subjects, labelled or not, who are not the same person as a tested one.
    training : list of int
        Those of `other_people` that the classifier is trained on.
    """

    tested: list[int]
    other_people: list[int]
    training: list[int]


@dataclass(frozen=True)
class SubjectList:
    """A port that lists an item for each of some subjects, with their positions in the cohort."""

    port: Port
    positions: Sequence[int]

    def pick_subjects(self, positions: Sequence[int]) -> Port:
        """Return a port that gives the items of the subjects at these positions of the cohort."""
        return self.port.pick([self._index_in_list[position] for position in positions])

    @cached_property
    def _index_in_list(self) -> dict[int, int]:
        """Where each subject is in the list, by its position in the cohort."""
        return {position: i for i, position in enumerate(self.positions)}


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
    """Build a workflow that labels each cross-validation fold from the others, and scores it.

    ::

        the others' labels --> train --> label the left-out people --> score <-- their own labels

    In a large cohort, several cross-validation folds are left out at once, as long as the
    remaining subjects are as many as a classifier keeps.

    Give `subjects` if their files exist. If earlier nodes make the files, give `count` and `hemi`,
    and connect lists of files to ``inputnode``.

    Parameters
    ----------
    subjects : sequence of SubjectFiles, optional
        The subjects, all of one hemisphere, as `nipype_sd.io.find_subjects` returns them.
        Only those that have labels are trained on and tested.
    count : int, optional
        The number of subjects whose files are connected to ``inputnode``, in place of `subjects`.
    hemi : {"L", "R"}, optional
        The hemisphere of the connected files. Give it with `count`.
    people : sequence of str, optional
        With `count`, the person that each subject is a scan of, so that all of a person's scans
        are left out together. By default each subject is another person.
    leave_out : int, default 10
        The number of people in a cross-validation fold: at least 1, and fewer than are labelled.
    classifier : {"fusion", "bayes", "vote"}, default "fusion"
        The kind of classifier.
    strict : bool, default False
        Whether to leave each cross-validation fold out of the atlas too. The workflow then builds
        an atlas for each, and takes no ``registered_sphere``.
    rounds : int, optional
        With `strict`, the number of rounds that build each atlas. The default is 2, or 1 for
        spectral matching.
    method : Demons, Dartel or Spectral, default ``Demons()``
        With `strict`, the registration method and its settings.
    omp_nthreads : int, default 1
        The number of threads for each node. It does not change the results.
    name : str, default "cross_validation_wf"
        The name of the workflow.

    Returns
    -------
    workflow : nipype.pipeline.engine.Workflow
        The workflow, whose ``inputnode`` and ``outputnode`` have the ports below. With both
        `subjects` and `strict`, it has no ``inputnode``.

    Raises
    ------
    InputError
        If the subjects are given in both ways or in neither, if they are not all of one
        hemisphere, if `people` does not have `count` names, or if `leave_out` is out of range.

    Inputs
    ------
    white
        Each subject's white surface. This and the next seven exist only with `count`.
    labels
        Each subject's own labels.
    sulc
        Each subject's sulcal depth. Optional: by default it is computed from ``white``.
    curv
        Each subject's curvature. Optional: by default it is computed from ``white``.
    sphere
        Each subject's unregistered sphere. Needed only with `strict` and a method on spheres.
    mask
        For each subject, the vertices to register on. Optional, and used only with `strict`.
    exclude
        For each subject, the vertices to leave out of registration. Optional, as ``mask`` is.
    maps
        By name, lists of further maps to register on. Optional, as ``mask`` is.
    registered_sphere
        For each subject, labelled or not, its sphere registered to a common atlas. Not with
        `strict`.

    Outputs
    -------
    labels
        Each labelled subject's predicted labels (GIFTI), one cross-validation fold after another.
    confidence
        In the same order, each subject's map of the probability that its labels are right.
    subjects_table
        Each subject's Dice and boundary error (TSV, with a JSON sidecar beside it).
    structures_table
        The same scores for each structure of each subject (TSV, with a JSON sidecar).
    tables
        Both tables and both sidecars.

    Examples
    --------
    Cross-validate on the example cohort's true spheres:

    >>> from nipype_sd.io import find_subjects
    >>> subjects = find_subjects("bids_examples/freesurfer", "L", labels="regions")[:4]
    >>> workflow = init_cross_validation_wf(subjects=subjects, leave_out=2)
    >>> true_spheres = [f"{subject.sphere}.truth" for subject in subjects]
    >>> workflow.inputs.inputnode.registered_sphere = true_spheres
    >>> workflow.base_dir = "work"
    >>> executed_graph = workflow.run()  # doctest: +SKIP
    """
    if strict:
        required_roles = ["labels", *roles_required_by(method)]
        other_fields = []
    else:
        required_roles = ["labels", "white"]
        other_fields = ["registered_sphere"]

    builder = WorkflowBuilder(name, omp_nthreads)
    cohort, inputs = add_cohort_inputs(
        builder,
        subjects=subjects,
        count=count,
        hemi=hemi,
        people=people,
        required_roles=required_roles,
        other_fields=other_fields,
    )
    outputs = add_cross_validation(
        builder,
        cohort,
        None if strict else inputs["registered_sphere"],
        leave_out=leave_out,
        classifier_kind=classifier,
        n_rounds=rounds,
        method=method,
    )
    builder.add_outputnode(outputs)
    return builder.workflow


def add_cross_validation(
    builder: WorkflowBuilder,
    cohort: Cohort,
    registered_spheres: Port | None,
    *,
    leave_out: int,
    classifier_kind: Kind,
    n_rounds: int | None,
    method: Settings,
) -> dict[str, Port]:
    """Add the nodes that cross-validate a cohort's labels.

    Without `registered_spheres` it is strict: each classifier gets an atlas of its own, built by
    `n_rounds` rounds of `method`. Mirrored subjects of the other hemisphere are trained on, but
    are not tested. Returns the ports that `init_cross_validation_wf` lists as its outputs.
    """
    mirror_flags = cohort.mirror_flags
    testable = [i for i in cohort.labelled_positions if not mirror_flags[i]]
    cv_folds = labelled_folds(cohort.people, testable, leave_out)

    labelling_nodes: dict[Batch, Node] = {}
    for number, split in enumerate(split_cohort(cohort, cv_folds), start=1):
        split_builder = builder.with_prefix(f"fold{number}")
        if registered_spheres is None:
            spheres = _add_strict_registration(split_builder, cohort, split, n_rounds, method)
        else:
            spheres = SubjectList(registered_spheres, cohort.positions)
        nodes = _add_training_and_test(split_builder, cohort, split, spheres, classifier_kind)
        labelling_nodes.update(nodes)

    tables = _add_scores(builder, cohort, cv_folds, labelling_nodes)

    outputs = {}
    for field in ("labels", "confidence"):
        picked_files = _gather_by_cv_fold(builder, "all", labelling_nodes, field, cv_folds)
        # This node turns the picked items into an ordinary output.
        outputs[field] = builder.gather(f"ordered_{field}", [picked_files])
    outputs["subjects_table"] = Port(tables, "subjects_table")
    outputs["structures_table"] = Port(tables, "structures_table")
    outputs["tables"] = Port(tables, "out_files")
    return outputs


def add_training(builder: WorkflowBuilder, cohort: Cohort, kind: Kind, **ports: Port) -> Port:
    """Add the node ``train``, which trains on this cohort's labels, and return its classifier.

    `ports` are the node's further inputs: the registered ``sphere`` of each subject, and perhaps
    the ``atlas``.
    """
    train = TrainClassifier(hemi=cohort.hemi, kind=kind, people=list(cohort.people))
    geometry = cohort.geometry_inputs(sphere=False)
    node = builder.add("train", train, labels=cohort.files("labels"), **geometry, **ports)
    return Port(node, "classifier")


def split_cohort(cohort: BaseCohort[Any], cv_folds: Sequence[Sequence[int]]) -> list[CohortSplit]:
    """Return a split for each classifier. In a large cohort, one tests several `cv_folds`."""
    labelled = set(cohort.labelled_positions)
    splits = []
    for cv_fold_indices in share_classifiers(cv_folds, MOST_EXAMPLES):
        tested: list[int] = []
        for index in cv_fold_indices:
            tested.extend(cv_folds[index])

        tested_people = {cohort.people[i] for i in tested}
        other_people = [i for i in cohort.positions if cohort.people[i] not in tested_people]
        training = pick_evenly([i for i in other_people if i in labelled])
        splits.append(CohortSplit(tested, other_people, training))
    return splits


def _add_strict_registration(
    builder: WorkflowBuilder,
    cohort: Cohort,
    split: CohortSplit,
    n_rounds: int | None,
    method: Settings,
) -> SubjectList:
    """Build an atlas without the tested people, and return spheres that are registered to it."""
    atlas_cohort = cohort.select(split.other_people)
    atlas = add_atlas_rounds(builder, "atlas", atlas_cohort, n_rounds, method).final_atlas

    positions = split.training + split.tested
    registration = add_registration(builder, "register", cohort.select(positions), atlas, method)
    return SubjectList(registration["registered_sphere"], positions)


def _add_training_and_test(
    builder: WorkflowBuilder,
    cohort: Cohort,
    split: CohortSplit,
    spheres: SubjectList,
    classifier_kind: Kind,
) -> Mapping[Batch, Node]:
    """Train one split's classifier, and return the nodes that label its tested subjects."""
    classifier = add_training(
        builder,
        cohort.select(split.training),
        classifier_kind,
        sphere=spheres.pick_subjects(split.training),
    )

    def labelling_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that labels one batch."""
        members = cohort.select(batch)
        return {
            "hemi": cohort.hemi,
            "sphere": spheres.pick_subjects(batch),
            "classifier": classifier,
            **members.geometry_inputs(sphere=False),
            **members.naming_inputs(),
        }

    step = add_batched_step(
        builder, "label", TransferLabels, split.tested, labelling_inputs, min_batches=1
    )
    return step.nodes


def _add_scores(
    builder: WorkflowBuilder,
    cohort: Cohort,
    cv_folds: Sequence[Sequence[int]],
    labelling_nodes: Mapping[Batch, Node],
) -> Node:
    """Score the predicted labels against the subjects' own, and return the node of the tables."""
    dice_nodes = {}
    error_nodes = {}
    for number, (batch, labelling_node) in enumerate(labelling_nodes.items()):
        members = cohort.select(batch)
        inputs = {
            "white": members.files("white"),
            "reference": members.files("labels"),
            "predicted": Port(labelling_node, "labels"),
        }
        dice_nodes[batch] = builder.add(f"dice_{number}", DiceOverlap(), **inputs)
        error_nodes[batch] = builder.add(f"error_{number}", BoundaryError(), **inputs)

    id_rows = cohort.id_rows()
    rows: list[dict[str, Any]] = []
    for number, cv_fold in enumerate(cv_folds, start=1):
        for i in cv_fold:
            rows.append({**id_rows[i], "fold": number})

    return builder.add_light(
        "tables",
        ScoreTables(rows=rows),
        dice=_gather_by_cv_fold(builder, "overlap", dice_nodes, "dice", cv_folds),
        error=_gather_by_cv_fold(builder, "boundary", error_nodes, "error", cv_folds),
        structure_dice=_gather_by_cv_fold(builder, "overlap", dice_nodes, "structures", cv_folds),
        structure_error=_gather_by_cv_fold(
            builder, "boundary", error_nodes, "structures", cv_folds
        ),
        missed=_gather_by_cv_fold(builder, "boundary", error_nodes, "missed", cv_folds),
    )


def _gather_by_cv_fold(
    builder: WorkflowBuilder,
    name: str,
    nodes: Mapping[Batch, Node],
    field: str,
    cv_folds: Sequence[Sequence[int]],
) -> Port:
    """Join one output of the batches' nodes into a list, one cross-validation fold after another.

    The batches are in another order where one classifier tests several cross-validation folds.
    """
    gathered = builder.gather_field(name, list(nodes.values()), field)
    gathered_positions = list(chain.from_iterable(nodes.keys()))
    wanted_positions = list(chain.from_iterable(cv_folds))
    return SubjectList(gathered, gathered_positions).pick_subjects(wanted_positions)
