"""Run a workflow on this machine's cores."""

import gc
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from nipype.pipeline.plugins import MultiProcPlugin

from .nodes import StopOnFailureMixin, override_execution_config, warm_up_interfaces
from .workers import WorkerDied, choose_start_method, worker_pool

_POLL_SECONDS_WITH_MAX_JOBS = 0.05
_LONGEST_WAIT_SECONDS = 1

# Where the pool's size alone enforces the limits, MultiProc's own are raised by these factors.
# It then submits more nodes than can run, so that a worker finds its next one waiting.
_OVERBOOKED_PROCESSORS = 2
_OVERBOOKED_MEMORY = 3


class LocalPlugin(StopOnFailureMixin, MultiProcPlugin):
    """Run a workflow in worker processes on this machine, as MultiProc does.

    It suits workflows of many short steps: it starts a node the moment that it can, where
    MultiProc looks every two seconds. A worker that is killed ends the run with a message, and
    the workers end if this process is killed.

    Parameters
    ----------
    plugin_args : dict, optional
        The arguments of Nipype's MultiProc plugin. The usual ones are ``n_procs``, the number of
        cores to use (default: all), and ``memory_gb``, the memory that running nodes may claim
        together, in GB (default: 90 % of the machine's).

    See Also
    --------
    SLURMPlugin : Run a workflow on a cluster.

    Examples
    --------
    >>> from nipype import Merge, Node, Workflow
    >>> workflow = Workflow("example", base_dir="work")
    >>> workflow.add_nodes([Node(Merge(1), name="merge")])
    >>> plugin = LocalPlugin({"n_procs": 2})
    >>> executed_graph = workflow.run(plugin=plugin)  # doctest: +SKIP
    """

    # These are MultiProc's own attributes, declared for the type checker.
    processors: int
    memory_gb: float
    pending_tasks: list[Any]
    _task_obj: dict[int, Future[Any]]

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        """Set MultiProc up, and remember the limits that it was given."""
        plugin_args = dict(plugin_args or {})
        self._requested_start_method = plugin_args.get("mp_context")
        # Given no start method, MultiProc would fix Python's default for the whole process.
        plugin_args["mp_context"] = choose_start_method(self._requested_start_method)
        super().__init__(plugin_args)

        self._processor_limit = self.processors
        self._memory_limit_gb = self.memory_gb

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        """Run every node of a workflow. ``Workflow.run`` calls this.

        Parameters
        ----------
        graph : networkx.DiGraph
            The workflow's nodes, with an edge from each to those that wait for it.
        config : dict
            The workflow's Nipype configuration, by section.
        updatehash : bool, default False
            Whether to mark the nodes' cached results as current, in place of running them again.

        Raises
        ------
        ResourceError
            If a worker is killed, as it is when memory runs out.
        RuntimeError
            If a node fails, or needs more cores or memory than the plugin may use.
        """
        # An earlier run may have raised the limits, or ended with tasks pending.
        self.processors = self._processor_limit
        self.memory_gb = self._memory_limit_gb
        self.pending_tasks = []
        self._task_obj = {}
        super()._prerun_check(graph)

        start_method = choose_start_method(self._requested_start_method)
        caller_froze_objects = gc.get_freeze_count() > 0
        warm_up_interfaces(graph)

        # MultiProc need not sleep between turns, because `_send_procs_to_workers` waits. But
        # Nipype does not call that while `max_jobs` nodes are pending.
        poll_seconds = 0.0
        if "max_jobs" in self.plugin_args:
            poll_seconds = _POLL_SECONDS_WITH_MAX_JOBS
        config = override_execution_config(config, poll_sleep_duration=poll_seconds)

        n_workers = self._count_workers_within_limits(graph)
        if n_workers is None:
            n_workers = self.processors
        else:
            self.processors *= _OVERBOOKED_PROCESSORS
            self.memory_gb *= _OVERBOOKED_MEMORY

        try:
            with worker_pool(n_workers, start_method, self.plugin_args.get("verbose")) as pool:
                self.pool = pool
                super().run(graph, config, updatehash)
        finally:
            if not caller_froze_objects:
                gc.unfreeze()

    def _count_workers_within_limits(self, graph: Any) -> int | None:
        """Return a pool size that keeps within the limits whichever nodes run, or else None.

        There is one if all nodes that go to workers take the same number of threads, and if there
        is memory for the largest of them in every worker at once.
        """
        submitted_nodes = [node for node in graph if not node.run_without_submitting]
        thread_counts = {max(node.n_procs, 1) for node in submitted_nodes}
        if len(thread_counts) != 1:
            return None

        n_workers = self.processors // thread_counts.pop()
        largest_node_gb = max(node.mem_gb for node in submitted_nodes)
        if n_workers == 0 or n_workers * largest_node_gb > self.memory_gb:
            return None
        return n_workers

    def _prerun_check(self, graph: Any) -> None:
        """Do nothing, because `run` has checked the nodes against the true limits."""

    def _generate_dependency_list(self, graph: Any) -> None:
        """List the dependencies, and then hide all existing objects from the garbage collector."""
        super()._generate_dependency_list(graph)
        gc.freeze()  # MultiProc collects garbage at every turn.

    def _async_callback(self, args: Any) -> None:
        """Do nothing, because `_get_result` takes results from the futures themselves."""

    def _get_result(self, taskid: int) -> Any:
        """Return a submitted node's result, or None if it has not finished."""
        future = self._task_obj[taskid]
        if not future.done():
            return None

        error = future.exception()
        if isinstance(error, BrokenProcessPool):
            raise WorkerDied
        if error:
            # The next line raises, and Nipype clears only the tasks whose result it got.
            del self._task_obj[taskid]
        return future.result()

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        """Start the nodes that are ready. If there are none, wait for a running one to finish."""
        progress_before = self._count_started_and_known_nodes()
        super()._send_procs_to_workers(updatehash, graph)
        if self._count_started_and_known_nodes() == progress_before:
            futures = self._task_obj.values()
            wait(futures, timeout=_LONGEST_WAIT_SECONDS, return_when=FIRST_COMPLETED)

    def _count_started_and_known_nodes(self) -> tuple[int, int]:
        """Return how many nodes have started, and how many there are, which a MapNode raises."""
        return self.proc_done.sum(), len(self.proc_done)
