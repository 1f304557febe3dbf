"""The nodes that label volumes by fusion: training, labelling and cross-validation.

A *teacher* is a labelled subject whose labels are carried to others. In each function,
``registration`` has the ports ``field``, ``inverse_field`` and ``quality`` of the registration to
the template, each with an item for every subject of the cohort.
"""

from collections.abc import Mapping, Sequence
from itertools import chain

from ..interfaces.fusion import CrossValidateFusion, FuseLabels, PrepareTeachers, TrainFusion
from .batches import Batch, add_batched_step
from .builder import NodeInputs, Port, WorkflowBuilder
from .volume_cohort import VolumeCohort

FUSED_LABELS_DESCRIPTION = (
    "Model-labelled: fused from the labelled subjects, through the study's template."
)
CROSS_VALIDATED_LABELS_DESCRIPTION = (
    f"{FUSED_LABELS_DESCRIPTION} This person's own labels were left out."
)
COMMONEST_LABELS_DESCRIPTION = (
    "Model-labelled: the labelled subjects' commonest label at each voxel of the template."
)


def add_fusion_training(
    builder: WorkflowBuilder,
    cohort: VolumeCohort,
    registration: Mapping[str, Port],
    template: Port | str,
) -> dict[str, Port]:
    """Add the nodes that train a classifier on the cohort's labelled subjects.

    Returns
    -------
    ports
        ``classifier``, the file that labels new subjects; ``commonest_labels``, on the template's
        grid; ``label_names``, a BIDS table of the classifier's regions; and ``teachers``, a file
        for each labelled subject, for `add_fusion_cross_validation`.
    """

    def batch_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that prepares these subjects."""
        subjects = cohort.select(batch)
        return {
            **subjects.registration_inputs(),
            **subjects.file_inputs("labels", "label_names"),
            "people": list(subjects.people),
            "field": registration["field"].pick(batch),
            "inverse_field": registration["inverse_field"].pick(batch),
            "quality": registration["quality"].pick(batch),
        }

    labelled = cohort.labelled_positions
    preparation = add_batched_step(builder, "teachers", PrepareTeachers, labelled, batch_inputs)
    teachers = preparation.gather("teachers", name="all")

    training = builder.add("train_fusion", TrainFusion(), teachers=teachers, template=template)
    return {
        "classifier": Port(training, "classifier"),
        "commonest_labels": Port(training, "commonest_labels"),
        "label_names": Port(training, "label_names"),
        "teachers": teachers,
    }


def add_fusion(
    builder: WorkflowBuilder,
    cohort: VolumeCohort,
    positions: Sequence[int],
    registration: Mapping[str, Port],
    *,
    classifier: Port | str,
    template: Port | str,
    name: str = "fuse",
) -> Port:
    """Add the nodes that label the subjects at `positions`, and return their labels in that order.

    Of `registration`, only ``inverse_field`` is used.
    """

    def batch_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that labels these subjects."""
        return {
            **cohort.select(batch).registration_inputs(),
            "inverse_field": registration["inverse_field"].pick(batch),
            "classifier": classifier,
            "template": template,
        }

    return add_batched_step(builder, name, FuseLabels, positions, batch_inputs).gather("labels")


def add_fusion_cross_validation(
    builder: WorkflowBuilder,
    cohort: VolumeCohort,
    registration: Mapping[str, Port],
    teachers: Port,
    folds: Sequence[Sequence[int]],
) -> Port:
    """Add the nodes that label each cross-validation fold from the other labelled subjects.

    `teachers` is from `add_fusion_training`. `folds` has the positions in the cohort of each
    fold's subjects. Their labels are returned in that order, one fold after another.
    """

    def batch_inputs(fold_numbers: Batch) -> NodeInputs:
        """Return the inputs of the node that labels these cross-validation folds."""
        tested = list(chain.from_iterable(folds[number] for number in fold_numbers))
        subjects = cohort.select(tested)
        return {
            **subjects.registration_inputs(),
            "people": list(subjects.people),
            "fold": [number for number in fold_numbers for _ in folds[number]],
            "inverse_field": registration["inverse_field"].pick(tested),
            "teachers": teachers,
        }

    step = add_batched_step(
        builder, "cross_validate", CrossValidateFusion, range(len(folds)), batch_inputs
    )
    return step.gather("labels")
