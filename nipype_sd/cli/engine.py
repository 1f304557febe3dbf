"""Running the BIDS App's workflows quietly and promptly, and saying why if one fails."""

import errno
import gc
import logging
import os
import re
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from nipype.pipeline.plugins import LinearPlugin, MultiProcPlugin
from tqdm import tqdm

from ..doubts import gathering
from ..errors import InputError
from ..io.fsaverage import fsaverage
from ..workflows.app import init_app_wf
from ..workflows.graph import in_batches_of
from ..workflows.job import NODE_GB, Job
from .common import check_interrupt
from .queues import Halting, run_on_queue, subjects_per_job
from .resources import Resources, process_gb
from .workers import WorkerDied, supervising

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class _PromptMultiProc(Halting, MultiProcPlugin):
    """MultiProc that wakes when a node ends, where the original polls, and sees a worker die."""

    def __init__(self, workers: int, threads: int, arguments: dict[str, Any]) -> None:
        super().__init__({"n_procs": workers, **arguments})
        # The pool limits what runs. Booking more keeps a node queued for the next free worker.
        self.processors = 2 * workers * threads
        self.memory_gb = 2 * (workers + 1) * NODE_GB

    def _generate_dependency_list(self, graph: Any) -> None:
        super()._generate_dependency_list(graph)
        gc.freeze()  # MultiProc collects garbage at every turn

    def _async_callback(self, future: Any) -> None:
        pass

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if not future.done():
            return None
        if isinstance(future.exception(), BrokenProcessPool):
            raise WorkerDied
        return future.result()

    def _send_procs_to_workers(self, *args: Any, **kwargs: Any) -> None:
        before = self.proc_done.sum()
        super()._send_procs_to_workers(*args, **kwargs)
        if self.proc_done.sum() == before:
            wait(self._task_obj.values(), timeout=1, return_when=FIRST_COMPLETED)


def run_workflows(
    level: str, jobs: Sequence[Job], limits: Resources, work_dir: Path, command: str
) -> list[str]:
    """Run the jobs as one workflow: on a queue, under MultiProc if two workers fit, or Linear.

    Returns the nodes' warnings.
    """
    with in_batches_of(subjects_per_job(limits)):
        workflow = init_app_wf(level, jobs, command)
    workflow.base_dir = str(work_dir)
    workflow.config["execution"] |= {
        "poll_sleep_duration": "0",
        "stop_on_first_crash": "true",
        "crashfile_format": "txt",
        "crashdump_dir": str(work_dir / "crashes"),
    }
    for job in jobs:  # once, and not in every worker
        fsaverage(job.outputs.hemi)
    logging.getLogger("nipype").handlers[:] = [logging.NullHandler()]
    nodes = [workflow.get_node(name) for name in workflow.list_node_names()]
    total = sum(not node.run_without_submitting for node in nodes)
    vertices = max(job.vertices for job in jobs)
    bar = tqdm(desc="Working", total=total, unit="step", disable=None, leave=False)

    def advance(node: Any, status: str) -> None:
        check_interrupt()
        bar.update(status == "end" and not node.run_without_submitting)

    try:
        with bar, supervising(jobs[0].method.name), gathering([]):
            arguments = {"status_callback": advance}
            if limits.queue:
                ran = run_on_queue(workflow, nodes, limits, process_gb(vertices), advance)
            elif (workers := limits.workers(vertices)) > 1:
                ran = workflow.run(plugin=_PromptMultiProc(workers, limits.threads, arguments))
            else:
                ran = workflow.run(plugin=LinearPlugin(arguments))
    except (RuntimeError, OSError) as error:
        if cause := _explain(str(error), work_dir):
            raise InputError(cause) from error
        raise
    heavy = sorted((node for node in ran if not node.run_without_submitting), key=str)
    # The verdicts of rounds on the way to an atlas are outdated by the last.
    final = (node for node in heavy if "_round" not in node.name)
    return [doubt for node in final for doubt in getattr(node.result.runtime, "warnings", [])]


def _explain(failure: str, work_dir: Path) -> str | None:
    """What the user can put right. Nipype passes on a node's exception as text."""
    if found := re.search(r"nipype_sd\.errors\.InputError: (.*)", failure):
        return found[1]
    for number in _FULL:
        if f"[Errno {number}]" in failure:
            return (
                f"{work_dir}: cannot be written ({os.strerror(number)}). Free some space and run "
                "again; finished steps are kept."
            )
    if "MemoryError" in failure:
        return "Memory ran out. Lower --nprocs and run again; finished steps are kept."
    return None
