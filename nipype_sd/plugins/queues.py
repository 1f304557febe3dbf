"""Run a workflow on a cluster's queue.

Each job asks for its node's ``n_procs``, and for twice its ``mem_gb``. Jobs keep their scripts and
logs in the *batch folder*, ``<base_dir>/<workflow name>/batch``. When a run ends, for whatever
reason, it cancels those of its jobs that are left.
"""

import re
import shutil
import sys
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from nipype.pipeline import plugins
from nipype.pipeline.engine import Node
from nipype.pipeline.plugins.base import SGELikeBatchManagerBase

from ..errors import InputError, ResourceError
from . import slurm
from .joining import join_nodes
from .nodes import StopOnFailureMixin, override_execution_config, warm_up_interfaces
from .schedulers import GridEngine, Pbs, Scheduler, Slurm, read_template

# A scheduler kills a job that goes over its memory, so each asks for this multiple of its node's.
_MEMORY_HEADROOM = 2
_LEAST_NODE_MEMORY_GB = 0.5

# After a job has left the queue, Nipype waits this many polling intervals for its result file.
_POLLS_TO_WAIT_FOR_RESULT = 6
# If that file never appears, these words in a RuntimeError are all that Nipype tells of it.
_NO_RESULT_MESSAGE = re.compile(
    r"Job id \((?P<job_id>\S+)\) finished or terminated, but results file does not exist"
)


class _QueueMixin:
    """What all the queue plugins add to one of Nipype's: checks, requests, and cleaning up."""

    _scheduler: Scheduler
    plugin_args: dict[str, Any]

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        """Run every node of a workflow on the queue, and wait. ``Workflow.run`` calls this.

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
        InputError
            If the workflow has no ``base_dir``, or the scheduler is missing or refuses the jobs.
        ResourceError
            If a job ends with no result, as when it runs out of time or memory.
        RuntimeError
            If a node fails.
        """
        scheduler = self._scheduler
        scheduler.batch_dir = _find_batch_dir(graph)
        scheduler.check(scheduler.batch_dir, cores=1)

        # The jobs of an earlier run that was killed would race with ours.
        scheduler.cancel_jobs()
        shutil.rmtree(scheduler.batch_dir, ignore_errors=True)
        scheduler.batch_dir.mkdir(parents=True)

        warm_up_interfaces(graph)
        config = override_execution_config(
            config,
            poll_sleep_duration=scheduler.poll_seconds,
            job_finished_timeout=_POLLS_TO_WAIT_FOR_RESULT * scheduler.poll_seconds,
        )
        try:
            super().run(graph, config, updatehash)  # type: ignore[misc]
        except RuntimeError as error:
            # Of several failures, Nipype gives the first as the cause of an error that counts them.
            lost_job = _NO_RESULT_MESSAGE.search(f"{error} {error.__cause__}")
            if lost_job:
                raise _make_lost_job_error(scheduler, lost_job["job_id"]) from error
            raise
        finally:
            scheduler.cancel_jobs()

    def _format_request(self, node: Node) -> str:
        """Return the scheduler's options for a node's job, as shell words."""
        least_memory_gb = self.plugin_args.get("least_memory_gb", _LEAST_NODE_MEMORY_GB)
        memory_gb = _MEMORY_HEADROOM * max(node.mem_gb, least_memory_gb)
        node_options = node.plugin_args.get(self._scheduler.options_key, "")
        return self._scheduler.format_request(node.n_procs, memory_gb, node_options)


def _find_batch_dir(graph: Any) -> Path:
    """Return the absolute path of a workflow's batch folder."""
    any_node = next(iter(graph))
    if not any_node.base_dir:
        raise InputError("Give the workflow a base_dir that the cluster's nodes can see.")
    workflow_name = any_node.fullname.split(".")[0]
    return Path(any_node.base_dir, workflow_name, "batch").absolute()


def _name_job(node: Node) -> str:
    """Return a name for a node's job that every scheduler accepts."""
    return re.sub(r"\W", "_", node.name)


def _make_lost_job_error(scheduler: Scheduler, job_id: str) -> ResourceError:
    """Return the error for a job that left the queue with neither a result nor a traceback."""
    return ResourceError(
        f"{scheduler.batch_dir}: has the log of {scheduler.describe_job(job_id)}, which was "
        "cancelled, refused, or ran out of time or memory. Raise the limits in the plugin's "
        "arguments and run again; finished steps are kept."
    )


class _JobPerNodePlugin(_QueueMixin, StopOnFailureMixin, SGELikeBatchManagerBase):
    """Submits each node as a job when it is ready. A subclass names the kind of scheduler."""

    _scheduler_class: ClassVar[type[Scheduler]]

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        """Set up the scheduler and Nipype's plugin from the same arguments."""
        self._scheduler = self._scheduler_class(plugin_args or {})
        # One listing of the queue serves a whole turn of Nipype's loop. None means ask again.
        self._unfinished_job_ids: set[str] | None = None
        SGELikeBatchManagerBase.__init__(self, self._scheduler.template, plugin_args)

    def _submit_job(self, node: Node, updatehash: bool = False) -> Any:
        """Remove a node's earlier result, and then have Nipype write its script and submit it."""
        # With that result in place, a job that never started would be mistaken for done.
        Path(node.output_dir(), f"result_{node.name}.pklz").unlink(missing_ok=True)
        return super()._submit_job(node, updatehash)

    def _submit_batchtask(self, scriptfile: str, node: Node) -> str:
        """Submit a node's script, and return the job's ID."""
        job_id = self._scheduler.submit(scriptfile, _name_job(node), self._format_request(node))
        self._pending[job_id] = node.output_dir()
        return job_id

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        """Submit the nodes that are ready, which ends a turn and outdates the queue's listing."""
        self._unfinished_job_ids = None
        super()._send_procs_to_workers(updatehash, graph)

    def _clean_queue(self, jobid: int, graph: Any, result: Any = None) -> Any:
        """Deal with a failed node, unless it is the scheduler that failed, which ends the run."""
        error = sys.exc_info()[1]
        if result is None and isinstance(error, InputError):
            raise error
        return super()._clean_queue(jobid, graph, result)

    def _is_pending(self, taskid: str) -> bool:
        """Tell whether a job is still queued or running."""
        # With `max_jobs` pending, Nipype skips `_send_procs_to_workers`, so the listing would
        # never be renewed. The job in question has just been taken off `pending_tasks`.
        is_at_max_jobs = len(self.pending_tasks) + 1 >= self.max_jobs
        if self._unfinished_job_ids is None or is_at_max_jobs:
            self._unfinished_job_ids = self._scheduler.list_unfinished_jobs()
        return taskid in self._unfinished_job_ids


class SLURMPlugin(_JobPerNodePlugin):
    """Run a workflow on SLURM, submitting each node as a job when it is ready.

    A job asks for its node's ``n_procs`` and for twice its ``mem_gb``.

    Parameters
    ----------
    plugin_args : dict, optional
        Any of these settings:

        ``sbatch_args``
            Options of sbatch for every job, as shell words. They overrule ours.
        ``template``
            The start of each job's script, as text or a file (default: ``#!/bin/bash``).
        ``max_jobs``
            How many jobs may be queued at once (default: no limit).
        ``poll_seconds``
            The time between two looks at the queue (default: 5).

    See Also
    --------
    SLURMGraphPlugin : Submit all jobs at once.

    Examples
    --------
    >>> plugin = SLURMPlugin({"sbatch_args": "--time=2:00:00"})

    Then run a workflow whose ``base_dir`` the cluster can see, with ``workflow.run(plugin)``.
    """

    _scheduler_class = Slurm


class SGEPlugin(_JobPerNodePlugin):
    """Run a workflow on Grid Engine, submitting each node as a job when it is ready.

    A job asks for twice its node's ``mem_gb`` as ``mem_free``, and for several cores as
    ``-pe smp``.

    Parameters
    ----------
    plugin_args : dict, optional
        Any of these settings:

        ``qsub_args``
            Options of qsub for every job, as shell words. They overrule ours.
        ``template``
            The start of each job's script, as text or a file (default: ``#!/bin/bash``).
        ``max_jobs``
            How many jobs may be queued at once (default: no limit).
        ``poll_seconds``
            The time between two looks at the queue (default: 5).

    Examples
    --------
    >>> plugin = SGEPlugin({"qsub_args": "-l h_rt=2:00:00"})

    Then run a workflow whose ``base_dir`` the cluster can see, with ``workflow.run(plugin)``.
    """

    _scheduler_class = GridEngine


class PBSPlugin(_JobPerNodePlugin):
    """Run a workflow on Torque, PBS Pro or OpenPBS, submitting each node when it is ready.

    A job asks for its node's ``n_procs`` and for twice its ``mem_gb``. A ``select=`` of yours
    replaces that request.

    Parameters
    ----------
    plugin_args : dict, optional
        Any of these settings:

        ``qsub_args``
            Options of qsub for every job, as shell words. They overrule ours.
        ``template``
            The start of each job's script, as text or a file (default: ``#!/bin/bash``).
        ``max_jobs``
            How many jobs may be queued at once (default: no limit).
        ``poll_seconds``
            The time between two looks at the queue (default: 5).

    Examples
    --------
    >>> plugin = PBSPlugin({"qsub_args": "-l walltime=2:00:00"})

    Then run a workflow whose ``base_dir`` the cluster can see, with ``workflow.run(plugin)``.
    """

    _scheduler_class = Pbs


class SLURMGraphPlugin(_QueueMixin, plugins.SLURMGraphPlugin):
    """Run a workflow on SLURM, submitting all jobs at once, and wait for the end.

    Small nodes, and nodes that form a chain, share a job with their neighbours. A job asks for
    the ``n_procs`` and for twice the ``mem_gb`` of its first node that is not small.
    Jobs can wait only for others on their own cluster, so where several clusters are allowed,
    all jobs go to the one that takes the first.

    Parameters
    ----------
    plugin_args : dict, optional
        Any of these settings:

        ``sbatch_args``
            Options of sbatch for every job, as shell words. They overrule ours.
        ``template``
            The start of each job's script, as text or a file (default: ``#!/bin/bash``).
        ``poll_seconds``
            The time between two looks at the queue (default: 5).

    See Also
    --------
    SLURMPlugin : Submit each node when it is ready.

    Examples
    --------
    >>> plugin = SLURMGraphPlugin({"sbatch_args": "--time=2:00:00"})

    Then run a workflow whose ``base_dir`` the cluster can see, with ``workflow.run(plugin)``.
    """

    _scheduler: Slurm

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        """Set up the scheduler and Nipype's plugin from the same arguments."""
        self._scheduler = Slurm(plugin_args or {})
        plugins.SLURMGraphPlugin.__init__(self, plugin_args=plugin_args or {})

    def _submit_graph(
        self, pyfiles: list[str], dependencies: dict[int, list[int]], nodes: list[Node]
    ) -> None:
        """Join the nodes into jobs, submit those, and wait for them.

        ``pyfiles`` has each node's Python script, and ``dependencies`` has the positions in
        ``nodes`` of those that each node waits for.
        """
        is_light = [node.run_without_submitting for node in nodes]
        jobs = join_nodes(dependencies, is_light)

        nodes_by_script = {}
        for job_number, members in enumerate(jobs):
            script = self._scheduler.batch_dir / f"job{job_number}.py"
            _write_job_script(script, [pyfiles[i] for i in members])
            nodes_by_script[script] = [nodes[i] for i in members]

        submitted = self._submit_jobs(nodes_by_script, _find_job_dependencies(jobs, dependencies))
        self._wait_for_jobs(nodes_by_script)

        # Each job comes after those that it waits for, so the first to fail is not their victim.
        for script, job in zip(nodes_by_script, submitted, strict=True):
            if not _has_succeeded(script):
                raise self._explain_failure(job)

    def _submit_jobs(
        self,
        nodes_by_script: Mapping[Path, Sequence[Node]],
        job_dependencies: Mapping[int, Sequence[int]],
    ) -> list[slurm.Job]:
        """Submit the scripts in order, and keep them on the cluster that takes the first."""
        submitted: list[slurm.Job] = []
        shared_cluster = slurm.DEFAULT_CLUSTER
        for job_number, (script, job_nodes) in enumerate(nodes_by_script.items()):
            node = _choose_representative(job_nodes)
            awaited_jobs = [submitted[i] for i in job_dependencies[job_number]]
            if _has_own_cluster(node):
                job = self._submit_script(script, node, awaited_jobs, slurm.DEFAULT_CLUSTER)
            else:
                job = self._submit_script(script, node, awaited_jobs, shared_cluster)
                shared_cluster = shared_cluster or job.cluster

            awaited_clusters = {awaited.cluster for awaited in awaited_jobs}
            if not all(slurm.is_same_cluster(job.cluster, other) for other in awaited_clusters):
                raise InputError(
                    f"SLURM put the step {node.name} on another cluster than a step that it must "
                    "wait for. Use the SLURM plugin in place of SLURMGraph, or name one cluster."
                )
            submitted.append(job)
        return submitted

    def _submit_script(
        self, script: Path, node: Node, awaited_jobs: Sequence[slurm.Job], cluster: str
    ) -> slurm.Job:
        """Submit a Python script with a node's options, to run when other jobs have succeeded.

        A named ``cluster`` overrules the user's choice.
        """
        template = self._scheduler.template
        if "template" in node.plugin_args:
            template = read_template(node.plugin_args["template"])
        shell_script = script.with_name(f"batchscript_{script.stem}.sh")
        shell_script.write_text(f"{template}\n{sys.executable} {script}\n")

        options = [f"--output={shell_script}.o", f"--error={shell_script}.e"]
        options.append(self._format_request(node))
        if awaited_jobs:
            numbers = ":".join(job.number for job in awaited_jobs)
            options.append(f"--dependency=afterok:{numbers}")
        if cluster != slurm.DEFAULT_CLUSTER:
            options.append(f"--clusters={cluster}")

        job_id = self._scheduler.submit(str(shell_script), _name_job(node), " ".join(options))
        return slurm.Job.from_id(job_id)

    def _wait_for_jobs(self, nodes_by_script: Mapping[Path, Sequence[Node]]) -> None:
        """Wait until no job is left in the queue, and report the nodes of each that succeeds."""
        unreported = list(nodes_by_script)
        is_running = True
        while is_running:
            time.sleep(self._scheduler.poll_seconds)
            is_running = bool(self._scheduler.list_unfinished_jobs())

            succeeded = [script for script in unreported if _has_succeeded(script)]
            for script in succeeded:
                unreported.remove(script)
                self._report_finished(nodes_by_script[script])

        if unreported:
            # A file server may be slow to show the last jobs' markers.
            time.sleep(self._scheduler.poll_seconds)

    def _report_finished(self, nodes: Sequence[Node]) -> None:
        """Tell the caller's ``status_callback``, if there is one, that these nodes have ended."""
        if self._status_callback:
            for node in nodes:
                self._status_callback(node, "end")

    def _explain_failure(self, failed_job: slurm.Job) -> Exception:
        """Return an error with the first log that holds a traceback, or else one for a lost job."""
        batch_dir = self._scheduler.batch_dir
        for error_log in sorted(batch_dir.glob("*.e")):
            text = error_log.read_text(errors="replace")
            if "Traceback" in text:
                return RuntimeError(text)
        return _make_lost_job_error(self._scheduler, failed_job.id)


def _choose_representative(job_nodes: Sequence[Node]) -> Node:
    """Return the node whose name and options a job of several nodes takes."""
    heavy_nodes = [node for node in job_nodes if not node.run_without_submitting]
    return heavy_nodes[0] if heavy_nodes else job_nodes[0]


def _has_own_cluster(node: Node) -> bool:
    """Tell whether the user has chosen a cluster for this node alone."""
    options = node.plugin_args.get("sbatch_args", "")
    template = read_template(node.plugin_args.get("template", ""))
    return slurm.names_a_cluster(f"{options} {template}")


def _write_job_script(script: Path, node_scripts: Sequence[str]) -> None:
    """Write a Python script that runs each node's script, and then leaves a marker of success."""
    lines = ["import runpy"]
    for node_script in node_scripts:
        lines.append(f"runpy.run_path({node_script!r})")
    lines.append(f"open({str(_marker_path(script))!r}, 'w').close()")
    script.write_text("\n".join(lines) + "\n")


def _marker_path(script: Path) -> Path:
    """Return the empty file that a job's script writes when all its nodes have run."""
    return script.with_suffix(".done")


def _has_succeeded(script: Path) -> bool:
    """Tell whether a job's script has run to its end."""
    return _marker_path(script).exists()


def _find_job_dependencies(
    jobs: Sequence[Sequence[int]], node_dependencies: Mapping[int, Sequence[int]]
) -> dict[int, list[int]]:
    """Return, for each job's number, the numbers of the other jobs that it waits for."""
    job_of_node = {}
    for job_number, members in enumerate(jobs):
        for node in members:
            job_of_node[node] = job_number

    job_dependencies = {}
    for job_number, members in enumerate(jobs):
        awaited_jobs: set[int] = set()
        for node in members:
            awaited_jobs.update(job_of_node[awaited] for awaited in node_dependencies[node])
        job_dependencies[job_number] = sorted(awaited_jobs - {job_number})
    return job_dependencies


PLUGINS = {"SLURM": SLURMPlugin, "SLURMGraph": SLURMGraphPlugin, "SGE": SGEPlugin, "PBS": PBSPlugin}
"""The queue plugins, by the names that plugin files give them."""
