"""Pieces from which the workflows are put together."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeAlias

from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline.engine import Workflow

from ..defaults import THREADS
from ..errors import InputError
from ..io.subject import PARTS, SubjectFiles
from ..plugins.nodes import MendingNode
from .job import NODE_GB

Port: TypeAlias = tuple[Any, Any]
"""A node and one of its outputs."""

_FEWEST_BATCHES, _MOST_BATCHES = 4, 128
_BATCH_SIZE = 25
_CONFIG = {"remove_unnecessary_outputs": "false", "create_report": "false"}
_batch_size: ContextVar[int | None] = ContextVar("batch_size", default=None)


class Graph:
    """A workflow under construction."""

    def __init__(self, name: str, omp_nthreads: int = THREADS, memory_gb: float = NODE_GB) -> None:
        self.workflow = Workflow(name=name)
        self.workflow.config["execution"] = {**_CONFIG, "poll_sleep_duration": "0.1"}
        self._threads, self._memory_gb = omp_nthreads, memory_gb

    def add(self, name: str, interface: Any, *, light: bool = False, **sources: Port) -> Any:
        """Add a node with inputs connected. A ``light`` one is not worth sending to a worker."""
        if light:
            node = MendingNode(interface, name=name, run_without_submitting=True, mem_gb=0.05)
        else:
            node = MendingNode(interface, name=name, n_procs=self._threads, mem_gb=self._memory_gb)
        node.config = {"execution": dict(_CONFIG)}  # an outer workflow's would overrule our own
        self.workflow.add_nodes([node])
        for field, (source, output) in sources.items():
            self.workflow.connect(source, output, node, field)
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
    values = values if isinstance(values, list) else [values]
    if max(positions) >= len(values):
        raise ValueError("This workflow's inputnode needs a registered_sphere for every subject.")
    return [values[i] for i in positions]


def pick(port: Port, positions: Sequence[int]) -> Port:
    """Some items of a list output."""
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


def paths(subjects: Sequence[SubjectFiles], part: str) -> list[str]:
    """One file of each subject, or an empty string where it has none."""
    return [str(getattr(subject, part) or "") for subject in subjects]


def named(subjects: Sequence[SubjectFiles], part: str) -> dict[str, list[str]]:
    """The same, for each name in one of the subjects' dictionaries of files."""
    names = sorted({name for subject in subjects for name in getattr(subject, part)})
    return {name: [str(getattr(s, part).get(name, "")) for s in subjects] for name in names}


def masks(subjects: Sequence[SubjectFiles]) -> dict[str, list[str]]:
    return {part: paths(subjects, part) for part in ("mask", "exclude")}


def guidance(subjects: Sequence[SubjectFiles], *, sphere: bool = True) -> dict[str, Any]:
    """All that registration reads, as an Interface's inputs."""
    return {**geometry(subjects, sphere=sphere), **masks(subjects), "maps": named(subjects, "maps")}


def geometry(subjects: Sequence[SubjectFiles], *, sphere: bool = True) -> dict[str, list[str]]:
    """The subjects' files as an Interface's inputs."""
    for subject in subjects if sphere else ():
        if subject.sphere is None:
            raise InputError(f"{subject.white}: has no sphere beside it. Use spectral matching.")
    return {part: paths(subjects, part) for part in PARTS if sphere or part != "sphere"}


def hemi_of(subjects: Sequence[SubjectFiles]) -> str:
    """The hemisphere that all the subjects are of."""
    hemis = {subject.hemi for subject in subjects}
    if len(hemis) != 1:
        raise InputError("A workflow takes one or more subjects, all of one hemisphere.")
    return hemis.pop()


def identify(subjects: Sequence[SubjectFiles]) -> list[dict[str, Any]]:
    """The columns that name each subject in a table."""
    rows: list[dict[str, Any]] = [{"participant_id": f"sub-{s.participant}"} for s in subjects]
    if any(subject.session for subject in subjects):
        for row, subject in zip(rows, subjects, strict=True):
            row["session_id"] = subject.session and f"ses-{subject.session}"
    return rows
