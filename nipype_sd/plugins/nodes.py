"""What we need of Nipype's nodes beyond what they offer."""

import traceback
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node
from nipype.utils.misc import str2bool

from ..interfaces.base import Interface, is_path


class MendingNode(Node):
    """A node that runs again if its files are gone, as when a cluster purges its scratch space."""

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        cached, current = super().is_cached(rm_outdated)
        if not current:
            return cached, current
        try:
            whole = _all_there(list(self.result.outputs.trait_get().values()))
        except Exception:  # whatever unpickling a damaged result raises
            whole = False
        return cached, whole


def _all_there(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_all_there, value))
    return not (isinstance(value, str) and is_path(value)) or Path(value).exists()


def warm_up(graph: Any) -> None:
    """Compile our Interfaces' kernels here, and not once in every worker or job."""
    ours = (node.interface for node in graph if isinstance(node.interface, Interface))
    for interface in {
        (type(each), getattr(each.inputs, "hemi", "")): each for each in ours
    }.values():
        interface.warm_up()


def with_execution(config: Any, **settings: object) -> dict[str, Any]:
    """A workflow's configuration with some of its settings replaced."""
    changed = {name: str(value) for name, value in settings.items()}
    return {**config, "execution": {**config["execution"], **changed}}


def warnings_of(nodes: Iterable[Any]) -> list[str]:
    """What our Interfaces warned of, in this run or in the one whose results it reused."""
    heavy = sorted((node for node in nodes if not node.run_without_submitting), key=str)
    return [doubt for node in heavy for doubt in getattr(node.result.runtime, "warnings", [])]


class Halting:
    """For a plugin told to stop at the first failure, whose report of it can itself fail."""

    _config: Any

    def _clean_queue(self, jobid: int, graph: Any, result: Any = None) -> Any:
        failure = "".join(result["traceback"]) if result else traceback.format_exc()
        if not str2bool(self._config["execution"]["stop_on_first_crash"]):
            return super()._clean_queue(jobid, graph, result)  # type: ignore[misc]
        with suppress(Exception):
            super()._clean_queue(jobid, graph, result)  # type: ignore[misc]
        raise RuntimeError(failure)
