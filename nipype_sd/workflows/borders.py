"""Measuring the boundary error between registered subjects.

If registration is good, a border that is labelled in two subjects falls in the same place in both.
Each subject is compared with a bounded number of others, its *partners*.
"""

from itertools import chain

from nipype.pipeline.engine import Node

from ..evaluation.pairs import choose_pairs
from ..interfaces.borders import BordersTable, MeasureBorders, SampleBorders
from .batches import Batch, add_batched_step
from .builder import NodeInputs, Port, WorkflowBuilder
from .cohort import Cohort


def add_borders(builder: WorkflowBuilder, cohort: Cohort, spheres: Port) -> Node | None:
    """Add the nodes that compare the subjects' borders, given everyone's registered `spheres`.

    Returns the node that writes the table, or None if no two people have the same labels or area.
    """
    positions = [i for i, subject in enumerate(cohort.subjects) if subject.labels or subject.areas]

    # From here on, positions are those among the subjects that have borders.
    bordered = cohort.select(positions)
    bordered_spheres = spheres.pick(positions)
    partners = _choose_partners(bordered)
    if not any(partners):
        return None

    def sampling_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that samples points along one batch's borders."""
        files = bordered.select(batch).file_inputs("areas", "white", "labels")
        return {"sphere": bordered_spheres.pick(batch), **files}

    sampling_step = add_batched_step(
        builder, "sample_borders", SampleBorders, bordered.positions, sampling_inputs
    )
    samples = sampling_step.gather("out_files")

    def measuring_inputs(batch: Batch) -> NodeInputs:
        """Return the inputs of the node that compares one batch with its partners' samples."""
        batch_partners = [partners[i] for i in batch]
        sampled = sorted(set(chain.from_iterable(batch_partners)))
        if not sampled:  # The node needs at least one file of samples, even if it uses none.
            sampled = [batch[0]]
        return {
            "partners": batch_partners,
            "sampled": sampled,
            "samples": samples.pick(sampled),
            **sampling_inputs(batch),
        }

    measuring_step = add_batched_step(
        builder, "measure_borders", MeasureBorders, bordered.positions, measuring_inputs
    )
    distances = measuring_step.gather("out_files")

    id_rows = cohort.id_rows()
    table = BordersTable(rows=[id_rows[i] for i in positions])
    return builder.add("borders", table, distances=distances)


def _choose_partners(cohort: Cohort) -> list[list[int]]:
    """Return, for each subject, the positions of the subjects that it is compared with."""
    # The subjects with a parcellation are comparable, and so are those with any one area.
    comparable_sets = [cohort.labelled_positions]
    for area_paths in cohort.files("areas").values():
        comparable_sets.append([i for i, path in enumerate(area_paths) if path])

    partners: list[list[int]] = [[] for _ in cohort.positions]
    for first, second in choose_pairs(comparable_sets, cohort.people):
        partners[first].append(second)
        partners[second].append(first)
    return partners
