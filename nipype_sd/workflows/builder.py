"""Adding nodes to a Nipype workflow, and connecting them.

A *port* is one output of one node. Giving a port as another node's input connects the two.
A *light* node does so little that it runs in the main process, rather than in a worker or a job.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from nipype.interfaces.base import BaseInterface
from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline.engine import Node, Workflow

from ..defaults import THREADS
from ..plugins.nodes import MendingNode
from .plan import NODE_GB, SURFACE_BATCH_SIZE

NodeInputs: TypeAlias = dict[str, Any]
"""A node's inputs by name. Each is either a plain value or a `Port`."""

_LIGHT_NODE_GB = 0.05
_EXECUTION_CONFIG = {"remove_unnecessary_outputs": "false", "create_report": "false"}


@dataclass(frozen=True)
class Port:
    """One output of a node, or some items of an output that is a list.

    Attributes
    ----------
    node : Node
        The node that gives the output.
    field : str
        The name of the output.
    positions : list of int or None
        Which items of the list to take, in this order. None takes the output as it is.
    key : str or None
        If the output has a dictionary of lists for each batch, the key whose lists are joined.
    """

    node: Node
    field: str
    positions: list[int] | None = None
    key: str | None = None

    def pick(self, positions: Sequence[int]) -> "Port":
        """Return a port that gives only the items at these positions of this port's list."""
        if self.positions is None:
            return replace(self, positions=list(positions))
        return replace(self, positions=[self.positions[i] for i in positions])


class AtlasRoundNode(MendingNode):
    """A node of one of the rounds that build an atlas.

    Its registrations are provisional. Every subject is registered again to the finished atlas,
    so a study does not show this node's warnings.
    """


class WorkflowBuilder:
    """A Nipype workflow under construction.

    Parameters
    ----------
    name : str
        The name of the workflow.
    omp_nthreads : int
        The number of threads for each node that is not light.
    memory_gb : float
        The memory, in GB, that is reserved for each node that is not light.
    batch_size : int
        The usual number of subjects in a batch, on one machine.
    """

    def __init__(
        self,
        name: str,
        omp_nthreads: int = THREADS,
        memory_gb: float = NODE_GB,
        batch_size: int = SURFACE_BATCH_SIZE,
    ) -> None:
        """Start an empty workflow."""
        self.workflow = Workflow(name=name)
        self.workflow.config["execution"] = {**_EXECUTION_CONFIG, "poll_sleep_duration": "0.1"}
        self.batch_size = batch_size
        self._n_threads = omp_nthreads
        self._memory_gb = memory_gb
        self._prefix = ""
        self._node_class: type[MendingNode] = MendingNode

    def with_prefix(self, prefix: str) -> "WorkflowBuilder":
        """Return a builder of the same workflow that starts its nodes' names with ``prefix_``."""
        builder = copy.copy(self)
        builder._prefix = f"{self._prefix}{prefix}_"
        return builder

    def for_atlas_rounds(self) -> "WorkflowBuilder":
        """Return a builder of the same workflow that adds each node as an `AtlasRoundNode`."""
        builder = copy.copy(self)
        builder._node_class = AtlasRoundNode
        return builder

    def add(self, name: str, interface: BaseInterface, /, **inputs: Any) -> Node:
        """Add a node that runs in a worker. Each of its inputs is a value or a `Port`."""
        node = self._node_class(
            interface, name=self._prefix + name, n_procs=self._n_threads, mem_gb=self._memory_gb
        )
        self._insert(node, inputs)
        return node

    def add_light(self, name: str, interface: BaseInterface, /, **inputs: Any) -> Node:
        """Add a node that runs in the main process. Each of its inputs is a value or a `Port`."""
        node = self._node_class(
            interface, name=self._prefix + name, run_without_submitting=True, mem_gb=_LIGHT_NODE_GB
        )
        self._insert(node, inputs)
        return node

    def add_inputnode(self, fields: Sequence[str]) -> dict[str, Port]:
        """Add the workflow's ``inputnode``, and return its ports by name."""
        node = self.add_light("inputnode", IdentityInterface(fields=list(fields)))
        return {field: Port(node, field) for field in fields}

    def add_outputnode(self, outputs: dict[str, Port]) -> None:
        """Add the workflow's ``outputnode``, which gives these ports under these names."""
        self.add_light("outputnode", IdentityInterface(fields=list(outputs)), **outputs)

    def add_constant(self, name: str, value: Any) -> Port:
        """Add a node that gives a fixed value, for use where a port is needed."""
        node = self.add_light(name, IdentityInterface(fields=["value"], value=value))
        return Port(node, "value")

    def gather(self, name: str, ports: Sequence[Port]) -> Port:
        """Add a node that joins the ports, each of which gives a value or a list, into one list."""
        inputs = {f"in{number}": port for number, port in enumerate(ports, start=1)}
        node = self.add_light(name, Merge(len(ports)), **inputs)
        return Port(node, "out")

    def gather_field(self, name: str, nodes: Sequence[Node], field: str) -> Port:
        """Add the node ``{name}_{field}``, which joins one output of several nodes into a list."""
        return self.gather(f"{name}_{field}", [Port(node, field) for node in nodes])

    def _insert(self, node: Node, inputs: NodeInputs) -> None:
        """Put a node in the workflow, connect the inputs that are ports, and set the others."""
        # The node has the settings too, as an outer workflow's would overrule our workflow's.
        node.config = {"execution": dict(_EXECUTION_CONFIG)}
        self.workflow.add_nodes([node])

        for field, source in inputs.items():
            if not isinstance(source, Port):
                setattr(node.inputs, field, source)
            elif source.key is not None:
                keyed_output = (source.field, _pick_by_key, source.key, source.positions)
                self.workflow.connect(source.node, keyed_output, node, field)
            elif source.positions is None:
                self.workflow.connect(source.node, source.field, node, field)
            else:
                picked_output = (source.field, _pick_items, source.positions)
                self.workflow.connect(source.node, picked_output, node, field)


# Nipype runs this function's source on its own, so it can use no import, even in an annotation.
def _pick_items(values, positions):  # type: ignore[no-untyped-def]
    """Return the items at these positions of a list, or of each list in a dictionary."""
    if isinstance(values, dict):
        picked = {}
        for name, files in values.items():
            picked[name] = [files[i] for i in positions]
        return picked

    if not isinstance(values, list):  # Nipype gives a list of one file as that file.
        values = [values]
    if max(positions) >= len(values):
        raise ValueError("This workflow's inputnode needs a registered_sphere for every subject.")
    return [values[i] for i in positions]


# As above, Nipype runs this function's source on its own.
def _pick_by_key(batches, key, positions):  # type: ignore[no-untyped-def]
    """Join the batches' lists of one key, and return the items at these positions, or all."""
    values = []
    for lists_by_key in batches:
        values.extend(lists_by_key[key])
    if positions is None:
        return values
    return [values[i] for i in positions]
