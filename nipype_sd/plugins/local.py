"""Running a workflow on this machine's cores."""

import gc
from concurrent.futures import FIRST_COMPLETED, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from nipype.pipeline.plugins import MultiProcPlugin

from .nodes import Halting, warm_up, with_execution
from .workers import WorkerDied, start_method, worker_pool


class LocalPlugin(Halting, MultiProcPlugin):
    """MultiProc for short steps. It takes the same arguments, as ``n_procs`` and ``memory_gb``.

    It starts a node the moment that it can, where MultiProc looks every two seconds. A worker that
    is killed ends the run with a message, and the workers end if this process is killed.
    """

    processors: int
    memory_gb: float
    pending_tasks: list[Any]
    _task_obj: dict[int, Any]

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        plugin_args = dict(plugin_args or {})
        self._wanted_method = plugin_args.get("mp_context")
        # Given no start method, MultiProc would fix Python's default for the whole process.
        plugin_args["mp_context"] = start_method(self._wanted_method)
        super().__init__(plugin_args)
        self._room = self.processors, self.memory_gb

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        self.processors, self.memory_gb = self._room
        super()._prerun_check(graph)
        method, frozen = start_method(self._wanted_method), gc.get_freeze_count()
        warm_up(graph)
        config = with_execution(config, poll_sleep_duration=0.05 * ("max_jobs" in self.plugin_args))
        self.pending_tasks, self._task_obj = [], {}
        try:
            with worker_pool(self._workers(graph), method, self.plugin_args.get("verbose")) as pool:
                self.pool = pool
                super().run(graph, config, updatehash)
        finally:
            if not frozen:
                gc.unfreeze()

    def _workers(self, graph: Any) -> int:
        """The pool's size. If that alone keeps within the limits, nodes may queue in the pool."""
        heavy = [node for node in graph if not node.run_without_submitting]
        threads = {max(node.n_procs, 1) for node in heavy}
        if len(threads) != 1 or not (workers := self.processors // threads.pop()):
            return self.processors
        if workers * max(node.mem_gb for node in heavy) > self.memory_gb:
            return self.processors
        self.processors, self.memory_gb = 2 * self.processors, 3 * self.memory_gb
        return workers

    def _prerun_check(self, graph: Any) -> None:
        """Done already, against the true limits."""

    def _generate_dependency_list(self, graph: Any) -> None:
        super()._generate_dependency_list(graph)
        gc.freeze()  # MultiProc collects garbage at every turn

    def _async_callback(self, args: Any) -> None:
        """Results are taken from the futures themselves."""

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if not future.done():
            return None
        if isinstance(future.exception(), BrokenProcessPool):
            raise WorkerDied
        if future.exception():
            del self._task_obj[taskid]
        return future.result()

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        before = self.proc_done.sum(), len(self.proc_done)
        super()._send_procs_to_workers(updatehash, graph)
        if (self.proc_done.sum(), len(self.proc_done)) == before:
            wait(self._task_obj.values(), timeout=1, return_when=FIRST_COMPLETED)
