"""Pieces from which the workflows are put together."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline.engine import Workflow

from ..defaults import THREADS
from ..plugins.nodes import MendingNode
from .job import NODE_GB

Port: TypeAlias = tuple[Any, Any]
"""A node and one of its outputs."""

_FEWEST_BATCHES, _MOST_BATCHES = 4, 128
_BATCH_SIZE = 25
_CONFIG = {"remove_unnecessary_outputs": "false", "create_report": "false"}
_batch_size: ContextVar[int | None] = ContextVar("batch_size", default=None)


class WorkflowBuilder:
    """A workflow under construction."""

    def __init__(self, name: str, omp_nthreads: int = THREADS, memory_gb: float = NODE_GB) -> None:
        self.workflow = Workflow(name=name)
        self.workflow.config["execution"] = {**_CONFIG, "poll_sleep_duration": "0.1"}
        self._threads, self._memory_gb, self._prefix = omp_nthreads, memory_gb, ""

    def within(self, name: str) -> "WorkflowBuilder":
        """The same workflow, for adding nodes whose names start with this one."""
        part = copy.copy(self)
        part._prefix = f"{self._prefix}{name}_"
        return part

    def add(self, name: str, interface: Any, *, light: object = False, **sources: Any) -> Any:
        """Add a node, with each input a Port or a value. A ``light`` one is not worth a worker."""
        interface.inputs.trait_set(**{k: v for k, v in sources.items() if not isinstance(v, tuple)})
        name = self._prefix + name
        if light:
            node = MendingNode(interface, name=name, run_without_submitting=True, mem_gb=0.05)
        else:
            node = MendingNode(interface, name=name, n_procs=self._threads, mem_gb=self._memory_gb)
        node.config = {"execution": dict(_CONFIG)}  # an outer workflow's would overrule our own
        self.workflow.add_nodes([node])
        for field, source in sources.items():
            if isinstance(source, tuple):
                self.workflow.connect(*source, node, field)
        return node

    def inputs(self, *fields: str) -> dict[str, Port]:
        """Add the ``inputnode``."""
        node = self.add("inputnode", IdentityInterface(fields=list(fields)), light=True)
        return {field: (node, field) for field in fields}

    def constant(self, name: str, value: Any) -> Port:
        """A value as if a node gave it."""
        return self.add(name, IdentityInterface(fields=["value"], value=value), light=True), "value"

    def finish(self, **outputs: Port) -> Any:
        """Add the ``outputnode``, and return the workflow."""
        self.add("outputnode", IdentityInterface(fields=list(outputs)), light=True, **outputs)
        return self.workflow

    def gather(self, name: str, ports: Sequence[Port]) -> Port:
        """One list from several outputs, each a value or a list."""
        sources = {f"in{i}": port for i, port in enumerate(ports, 1)}
        return self.add(name, Merge(len(ports)), light=True, **sources), "out"

    def gather_field(self, name: str, nodes: Sequence[Any], field: str) -> Port:
        """One list from the same output of several nodes."""
        return self.gather(f"{name}_{field}", [(node, field) for node in nodes])


def _items(values, positions):  # type: ignore[no-untyped-def]  # Nipype runs its source alone
    if isinstance(values, dict):
        return {name: [files[i] for i in positions] for name, files in values.items()}
    values = values if isinstance(values, list) else [values]
    if max(positions) >= len(values):
        raise ValueError("This workflow's inputnode needs a registered_sphere for every subject.")
    return [values[i] for i in positions]


def pick(port: Port, positions: Sequence[int]) -> Port:
    """Some items of a list output."""
    if isinstance(port[1], tuple):  # picked already
        return port[0], (*port[1][:2], [port[1][2][i] for i in positions])
    return port[0], (port[1], _items, list(positions))


@contextmanager
def in_batches_of(size: int | None) -> Iterator[None]:
    """For workflows built in the block, about ``size`` subjects a node, as suits a queue."""
    token = _batch_size.set(size)
    try:
        yield
    finally:
        _batch_size.reset(token)


def batches(count: int, fewest: int = _FEWEST_BATCHES) -> list[range]:
    """Positions split into a bounded number of batches.

    The split does not depend on the cores, so that a run with others can reuse the work.
    """
    size = _batch_size.get()
    wanted = math.ceil(count / size) if size else max(fewest, count // _BATCH_SIZE)
    parts = min(count, wanted, _MOST_BATCHES)
    return [range(count * i // parts, count * (i + 1) // parts) for i in range(parts)]
