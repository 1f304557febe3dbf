"""Splitting a step of a workflow into nodes that each work on a batch of subjects.

Registering a subject takes less time than Nipype's handling of a node, so a node takes lists of
files. The number of batches is bounded, so the graph stops growing with the cohort.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias

from nipype.interfaces.base import BaseInterface
from nipype.pipeline.engine import Node

from .builder import NodeInputs, Port, WorkflowBuilder
from .plan import SURFACE_BATCH_SIZE

Batch: TypeAlias = tuple[int, ...]
"""The positions, in their cohort, of the subjects that one node works on."""

_MIN_BATCHES = 4
_MAX_BATCHES = 128

_requested_batch_size: ContextVar[int | None] = ContextVar("batch_size", default=None)


@dataclass(frozen=True)
class BatchedStep:
    """The nodes that do one step of a workflow, each for its own batch of subjects.

    Attributes
    ----------
    builder : WorkflowBuilder
        The builder that the nodes were added to.
    name : str
        The name of the step. Its nodes are ``{name}_0``, ``{name}_1`` and so on.
    nodes : mapping of Batch to Node
        Each batch's node, in the order of the subjects.
    """

    builder: WorkflowBuilder
    name: str
    nodes: Mapping[Batch, Node]

    @property
    def output_fields(self) -> list[str]:
        """The names of the outputs that each of the nodes has."""
        first_node = next(iter(self.nodes.values()))
        return list(first_node.outputs.get())

    def batch_output(self, batch: Batch, field: str) -> Port:
        """Return an output of one batch's node, for a later step that has the same batches."""
        return Port(self.nodes[batch], field)

    def gather(self, field: str, name: str | None = None) -> Port:
        """Add a node that joins one output of all batches into a list, in the subjects' order.

        That node is called ``{name}_{field}``, where `name` is by default the step's own.
        """
        return self.builder.gather_field(name or self.name, list(self.nodes.values()), field)


def add_batched_step(
    builder: WorkflowBuilder,
    name: str,
    interface_class: type[BaseInterface],
    positions: Sequence[int],
    batch_inputs: Callable[[Batch], NodeInputs],
    *,
    min_batches: int = _MIN_BATCHES,
) -> BatchedStep:
    """Split subjects into batches, and add a node for each batch.

    Parameters
    ----------
    builder : WorkflowBuilder
        The builder to add the nodes to.
    name : str
        The name of the step, which each node's name starts with.
    interface_class : type
        The Interface that each node runs.
    positions : sequence of int
        The subjects to work on, as positions in their cohort.
    batch_inputs : callable
        Given a batch, it returns all inputs of that batch's node.
    min_batches : int
        The fewest batches to make, if there are as many subjects. `use_batch_size` overrules it.

    Returns
    -------
    step : BatchedStep
        The nodes, whose outputs can then be gathered.
    """
    batches = _split_into_batches(positions, min_batches, builder.batch_size)
    nodes = {}
    for number, batch in enumerate(batches):
        nodes[batch] = builder.add(f"{name}_{number}", interface_class(), **batch_inputs(batch))
    return BatchedStep(builder, name, nodes)


def fill_in_files(
    builder: WorkflowBuilder,
    name: str,
    paths: Sequence[str],
    made: Port | None,
    made_for: Sequence[int],
) -> Port:
    """Return a port with a file for every subject: that in `paths`, or for "" one that is made.

    `made` lists a file for each of the subjects at the positions `made_for`.
    """
    # One list has every subject's existing file or "", followed by the files that are made.
    lists = [builder.add_constant(f"existing_{name}", list(paths))]
    if made:
        lists.append(made)

    positions_to_use = list(range(len(paths)))
    for n_made_before, i in enumerate(made_for):
        if not paths[i]:
            positions_to_use[i] = len(paths) + n_made_before
    return builder.gather(f"all_{name}", lists).pick(positions_to_use)


@contextmanager
def use_batch_size(batch_size: int | None) -> Iterator[None]:
    """Give workflows that are built in the block about `batch_size` subjects a node.

    A cluster's queue needs larger batches than one machine does. None keeps the default.
    """
    token = _requested_batch_size.set(batch_size)
    try:
        yield
    finally:
        _requested_batch_size.reset(token)


def _split_into_batches(
    positions: Sequence[int], min_batches: int, usual_size: int = SURFACE_BATCH_SIZE
) -> list[Batch]:
    """Split positions into consecutive batches of nearly equal size.

    The split does not depend on the number of cores, so that a rerun with another number can
    reuse the work.
    """
    n_subjects = len(positions)
    batch_size = _requested_batch_size.get()
    if batch_size:
        n_batches = math.ceil(n_subjects / batch_size)
    else:
        n_batches = max(min_batches, n_subjects // usual_size)
    n_batches = min(n_batches, n_subjects, _MAX_BATCHES)

    batches = []
    for i in range(n_batches):
        start = n_subjects * i // n_batches
        stop = n_subjects * (i + 1) // n_batches
        batches.append(tuple(positions[start:stop]))
    return batches
