"""What our workflows and plugins need of Nipype's nodes, beyond what Nipype offers."""

import traceback
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node
from nipype.utils.misc import str2bool

from ..interfaces.base import Interface, could_be_path


class MendingNode(Node):
    """A node that runs again if its files are gone, as when a cluster purges its scratch space."""

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Tell whether the node has a cached result, and whether that result can be used."""
        has_result, is_current = super().is_cached(rm_outdated)
        if not is_current:
            return has_result, False

        try:
            outputs = self.result.outputs.trait_get()
            is_complete = _has_all_files(list(outputs.values()))
        except Exception:  # Unpickling a damaged result can raise anything.
            is_complete = False
        return has_result, is_complete


def _has_all_files(output: Any) -> bool:
    """Tell whether every path exists in an output, which may be nested in lists and dicts."""
    if isinstance(output, dict):
        return _has_all_files(list(output.values()))
    if isinstance(output, list):
        return all(_has_all_files(item) for item in output)
    if isinstance(output, str) and could_be_path(output):
        return Path(output).exists()
    return True


def warm_up_interfaces(graph: Iterable[Node]) -> None:
    """Compile our Interfaces' kernels in this process, so that no worker or job has to."""
    # What an Interface loads depends only on its class and its hemisphere.
    distinct_interfaces = {}
    for node in graph:
        interface = node.interface
        if isinstance(interface, Interface):
            hemi = getattr(interface.inputs, "hemi", "")
            distinct_interfaces[type(interface), hemi] = interface

    for interface in distinct_interfaces.values():
        interface.warm_up()


def override_execution_config(config: Any, **settings: object) -> dict[str, Any]:
    """Return a copy of a workflow's configuration, with new ``execution`` settings."""
    execution = dict(config["execution"])
    for name, value in settings.items():
        execution[name] = str(value)
    return {**config, "execution": execution}


def read_node_warnings(nodes: Iterable[Node]) -> list[str]:
    """Return what our Interfaces warned of, in this run or in the one whose results it reused.

    The warnings are in the order of the nodes' names. Nodes that run without being submitted,
    which only pass files on, are not read.
    """
    submitted_nodes = [node for node in nodes if not node.run_without_submitting]
    warnings: list[str] = []
    for node in sorted(submitted_nodes, key=str):
        warnings.extend(getattr(node.result.runtime, "warnings", []))
    return warnings


class StopOnFailureMixin:
    """Makes a plugin raise a node's own failure when it is to stop at the first one.

    Nipype writes a crash file before it raises. That can itself fail, and its error would then
    take the place of the node's.
    """

    _config: Any

    def _report_crash(self, node: Node, result: Any = None) -> Any:
        """Write a node's crash file, with its traceback as the list of lines that Nipype needs."""
        # Nipype makes some tracebacks as one string, and then fails to add its own lines to them.
        if result is not None and isinstance(result["traceback"], str):
            result = {**result, "traceback": result["traceback"].splitlines(keepends=True)}
        return super()._report_crash(node, result)  # type: ignore[misc]

    def _clean_queue(self, jobid: int, graph: Any, result: Any = None) -> Any:
        """Deal with a failed node as Nipype does, but let nothing hide its traceback."""
        failure = "".join(result["traceback"]) if result else traceback.format_exc()
        stop_on_first_crash = str2bool(self._config["execution"]["stop_on_first_crash"])
        if not stop_on_first_crash:
            return super()._clean_queue(jobid, graph, result)  # type: ignore[misc]

        with suppress(Exception):
            super()._clean_queue(jobid, graph, result)  # type: ignore[misc]
        raise RuntimeError(failure)
