"""Running the BIDS App's workflows quietly and promptly, and saying why if one fails."""

import argparse
import gc
import logging
import os
import re
import signal
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nipype.pipeline.plugins import LinearPlugin, MultiProcPlugin
from nipype.utils.profiler import get_system_total_memory_gb
from tqdm import tqdm

from ..errors import InputError
from ..geometry.jit import load_kernels
from ..io.derivatives import describe_output_folder
from ..io.fsaverage import fsaverage
from ..workflows.app import init_app_wf
from ..workflows.graph import NODE_GB
from ..workflows.job import Job


@dataclass(frozen=True)
class Resources:
    cores: int
    threads: int
    memory_gb: float | None


def resources(options: argparse.Namespace) -> Resources:
    """What the run may use, checked."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = options.nprocs or max(available or 1, options.omp_nthreads)
    if options.omp_nthreads > cores:
        raise InputError(
            f"--omp-nthreads {options.omp_nthreads} is more than the {cores} that --nprocs allows "
            "in all. Lower the one or raise the other."
        )
    if options.mem_gb is not None and not options.mem_gb >= NODE_GB:
        raise InputError(f"--mem-gb {options.mem_gb} is too little. Give at least {NODE_GB}.")
    return Resources(cores, options.omp_nthreads, options.mem_gb)


class _PromptMultiProc(MultiProcPlugin):
    """MultiProc that wakes when a node ends, where the original polls, and sees a worker die."""

    def __init__(self, workers: int, threads: int, arguments: dict[str, Any]) -> None:
        super().__init__({"n_procs": workers, **arguments})
        # The pool limits what runs. Booking more keeps a node queued for the next free worker.
        self.processors = 2 * workers * threads
        self.memory_gb = 2 * (workers + 1) * NODE_GB

    def _async_callback(self, future: Any) -> None:
        pass

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if not future.done():
            return None
        if isinstance(future.exception(), BrokenProcessPool):
            raise _WorkerDied
        return future.result()

    def _send_procs_to_workers(self, *args: Any, **kwargs: Any) -> None:
        before = self.proc_done.sum()
        super()._send_procs_to_workers(*args, **kwargs)
        if self.proc_done.sum() == before:
            wait(self._task_obj.values(), timeout=1, return_when=FIRST_COMPLETED)


class _WorkerDied(BaseException):
    """Not an Exception, which Nipype would take for the failure of one node."""


def run_workflows(
    level: str, jobs: Sequence[Job], limits: Resources, work_dir: Path, command: str
) -> None:
    """Run the jobs as one workflow: under MultiProc if two workers fit, else Linear."""
    workflow = init_app_wf(level, jobs, command)
    workflow.base_dir = str(work_dir)
    workflow.config["execution"] |= {
        "poll_sleep_duration": "0",
        "stop_on_first_crash": "true",
        "crashfile_format": "txt",
        "crashdump_dir": str(work_dir / "crashes"),
    }
    describe_output_folder(jobs[0].outputs.folder)
    _prepare_for_workers(jobs)
    nodes = (workflow.get_node(name) for name in workflow.list_node_names())
    total = sum(not node.run_without_submitting for node in nodes)
    with tqdm(desc="Working", total=total, unit="step", disable=None, leave=False) as bar:

        def advance(node: Any, status: str) -> None:
            bar.update(status == "end" and not node.run_without_submitting)

        _run(workflow, limits, {"status_callback": advance})


def _prepare_for_workers(jobs: Sequence[Job]) -> None:
    """Do once what every worker would otherwise repeat."""
    load_kernels()
    if hasattr(os, "register_at_fork"):  # on Ctrl-C a worker then ends at once, with no traceback
        os.register_at_fork(after_in_child=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    for job in jobs:
        fsaverage(job.outputs.hemi)
    gc.freeze()  # MultiProc collects garbage at every turn


def _run(workflow: Any, limits: Resources, arguments: dict[str, Any]) -> None:
    memory = limits.memory_gb or 0.9 * get_system_total_memory_gb()
    workers = min(limits.cores // limits.threads, int(memory / NODE_GB))
    plugin = (
        _PromptMultiProc(workers, limits.threads, arguments)
        if workers > 1
        else LinearPlugin(arguments)
    )
    logging.getLogger("nipype").handlers[:] = [logging.NullHandler()]
    try:
        workflow.run(plugin=plugin)
    except (_WorkerDied, BrokenProcessPool) as error:
        raise InputError(
            "A worker was killed, most likely for lack of memory. Lower --nprocs and run again; "
            "finished steps are kept."
        ) from error
    except RuntimeError as error:
        # Nipype passes on a node's exception as text.
        if found := re.search(r"nipype_sd\.errors\.InputError: (.*)", str(error)):
            raise InputError(found[1]) from error
        raise
    finally:
        if hasattr(plugin, "pool"):
            plugin.pool.shutdown(cancel_futures=True)
