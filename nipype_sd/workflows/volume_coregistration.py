"""Building a template from a cohort's volumes, and registering volumes to a template.

::

    prepare --> guess --> fit affines --> average --> register --> average --> average finely
                                                      '--- ``rounds`` times ---'

The rounds run on coarse voxels. Every subject is then registered to the finished template at full
resolution, going on from its warp of the last round.
"""

from dataclasses import dataclass

from ..defaults import VOLUME_ROUNDS
from ..errors import InputError
from ..interfaces.volume_template import (
    EndRound,
    FinishTemplate,
    GuessTemplate,
    PrepareBrains,
    RegisterAndSumVolumes,
    RegisterToTemplate,
    SumVolumes,
)
from ..operations.template.register import list_settings
from ..registration.volume import VolumeDemons
from .batches import Batch, BatchedStep, add_batched_step
from .builder import NodeInputs, Port, WorkflowBuilder
from .volume_cohort import VolumeCohort


@dataclass(frozen=True)
class TemplateRounds:
    """What the nodes that build a template give.

    Attributes
    ----------
    ports : dict of str to Port
        The ``template``, the ``rounds_table``, the ``rounds_files`` (that table and its sidecar),
        and the ``round_templates``, which are a coarse NIfTI image for round 0 and each later one.
    last_step : BatchedStep
        The last round's registrations.
    last_draft : Port
        The draft that they were averaged into.
    """

    ports: dict[str, Port]
    last_step: BatchedStep
    last_draft: Port


def add_volume_coregistration(
    builder: WorkflowBuilder, cohort: VolumeCohort, n_rounds: int | None, method: VolumeDemons
) -> dict[str, Port]:
    """Add the nodes that build a cohort's template, and register the cohort to it.

    Returns the ports of `TemplateRounds`, and those of `add_volume_registration`.
    """
    rounds = add_template_rounds(builder, "template", cohort, n_rounds, method)
    registration = add_volume_registration(
        builder, "register", cohort, rounds.ports["template"], method, rounds=rounds
    )
    return rounds.ports | registration


def add_volume_registration(
    builder: WorkflowBuilder,
    name: str,
    cohort: VolumeCohort,
    template: Port,
    method: VolumeDemons | None = None,
    *,
    rounds: TemplateRounds | None = None,
) -> dict[str, Port]:
    """Add the nodes that register a cohort to a template, by its own settings if given no method.

    Give the ``rounds`` if they built the template from this cohort. Returns the ports ``field``,
    ``inverse_field``, ``warped``, ``log_jacobian`` and ``quality``, with a file for each subject.
    """
    settings = {} if method is None else list_settings(method)

    def registration_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that registers one batch."""
        inputs = {"template": template, **settings, **cohort.select(batch).registration_inputs()}
        if rounds is not None:
            inputs["fits"] = rounds.last_step.batch_output(batch, "fits")
            inputs["draft"] = rounds.last_draft
        return inputs

    step = add_batched_step(
        builder, name, RegisterToTemplate, cohort.positions, registration_inputs
    )
    return {field: step.gather(field) for field in step.output_fields}


def add_template_rounds(
    builder: WorkflowBuilder,
    name: str,
    cohort: VolumeCohort,
    n_rounds: int | None,
    method: VolumeDemons,
) -> TemplateRounds:
    """Add the nodes that build a cohort's template. None takes the default number of rounds."""
    if n_rounds is None:
        n_rounds = VOLUME_ROUNDS
    if n_rounds < 0:
        raise InputError(f"The number of rounds cannot be negative, as {n_rounds} is.")

    def scan_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that prepares one batch's brains."""
        return cohort.select(batch).registration_inputs()

    prepare_step = add_batched_step(
        builder, f"{name}_prepare", PrepareBrains, cohort.positions, scan_inputs
    )
    guess = builder.add(f"{name}_guess", GuessTemplate(), brains=prepare_step.gather("brains"))

    round_builder = builder.for_atlas_rounds()
    draft = Port(guess, "draft")
    step = prepare_step
    round_images = []
    for number in range(n_rounds + 1):
        round_name = f"{name}_round{number}"
        step = _add_registrations(round_builder, round_name, cohort, step, draft, method)
        average = round_builder.add(
            f"{round_name}_average", EndRound(), sums=step.gather("sums"), draft=draft
        )
        draft = Port(average, "draft")
        round_images.append(Port(average, "image"))

    def sum_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that adds up one batch at full resolution."""
        return {
            "brains": prepare_step.batch_output(batch, "brains"),
            "fits": step.batch_output(batch, "fits"),
            "draft": draft,
        }

    sum_step = add_batched_step(builder, f"{name}_sum", SumVolumes, cohort.positions, sum_inputs)
    finish = builder.add(
        f"{name}_finish",
        FinishTemplate(settings=list_settings(method)),
        sums=sum_step.gather("sums"),
        draft=draft,
    )
    ports = {field: Port(finish, field) for field in ("template", "rounds_table", "rounds_files")}
    ports["round_templates"] = builder.gather(f"{name}_round_images", round_images)
    return TemplateRounds(ports, step, draft)


def _add_registrations(
    builder: WorkflowBuilder,
    name: str,
    cohort: VolumeCohort,
    previous_step: BatchedStep,
    draft: Port,
    method: VolumeDemons,
) -> BatchedStep:
    """Add a round's registrations, which take the brains and any fits of the step before."""

    def round_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that registers one batch, and adds it up."""
        inputs = {
            "brains": previous_step.batch_output(batch, "brains"),
            "draft": draft,
            "settings": list_settings(method),
        }
        if "fits" in previous_step.output_fields:
            inputs["fits"] = previous_step.batch_output(batch, "fits")
        return inputs

    return add_batched_step(builder, name, RegisterAndSumVolumes, cohort.positions, round_inputs)
