"""Running a workflow on a cluster's queue.

Each plugin takes ``sbatch_args`` or ``qsub_args``, ``template``, ``max_jobs`` and ``poll_seconds``.
A job asks for its node's ``n_procs``, and for twice its ``mem_gb``. When a run ends, for whatever
reason, it cancels its jobs that are left.
"""

import re
import shutil
import time
from pathlib import Path
from typing import Any, ClassVar

from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import SGELikeBatchManagerBase

from ..errors import InputError, ResourceError
from .joining import join_nodes
from .nodes import Halting, warm_up, with_execution
from .schedulers import GridEngine, Pbs, Scheduler, Slurm

_HEADROOM = 2  # a scheduler kills a job that goes over its memory
_LEAST_GB = 0.5


class _Queued:
    """What the plugins share, on top of one of Nipype's."""

    _scheduler: ClassVar[type[Scheduler]]
    _queue: Any
    plugin_args: dict[str, Any]

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        node = next(iter(graph))
        if not node.base_dir:
            raise InputError("Give the workflow a base_dir that the cluster's nodes can see.")
        queue = self._queue
        queue.home = Path(node.base_dir, node.fullname.split(".")[0], "batch").absolute()
        queue.check(queue.home, 1)
        queue.cancel()  # those of a run that was killed would race with ours
        shutil.rmtree(queue.home, ignore_errors=True)
        queue.home.mkdir(parents=True)
        warm_up(graph)
        waits = {"poll_sleep_duration": queue.seconds, "job_finished_timeout": 6 * queue.seconds}
        try:
            super().run(graph, with_execution(config, **waits), updatehash)  # type: ignore[misc]
        except RuntimeError as error:
            if "results file does not exist" in str(error):
                raise _job_lost(queue.home) from error
            raise
        finally:
            queue.cancel()

    def _request(self, node: Any) -> str:
        memory = max(node.mem_gb, self.plugin_args.get("least_memory_gb", _LEAST_GB))
        own = node.plugin_args.get(self._queue.key, "")
        return self._queue.request(node.n_procs, _HEADROOM * memory, own)


def _job_lost(logs: Path) -> ResourceError:
    return ResourceError(
        f"{logs}: has the log of a job that was cancelled, refused, or ran out of time or memory. "
        "Raise the limits in the plugin's arguments and run again; finished steps are kept."
    )


class _StepByStep(_Queued, Halting, SGELikeBatchManagerBase):
    """Submits each node when it is ready, and asks after all the jobs once a turn."""

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        self._queue = self._scheduler(plugin_args or {})
        self._waiting: set[str] | None = None
        SGELikeBatchManagerBase.__init__(self, self._queue.template, plugin_args)

    def _submit_job(self, node: Any, updatehash: bool = False) -> Any:
        # A job that never starts must not be mistaken for done, by the result of an earlier run.
        Path(node.output_dir(), f"result_{node.name}.pklz").unlink(missing_ok=True)
        return super()._submit_job(node, updatehash)

    def _submit_batchtask(self, scriptfile: str, node: Any) -> str:
        job = self._queue.submit(scriptfile, re.sub(r"\W", "_", node.name), self._request(node))
        self._pending[job] = node.output_dir()
        return job

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        self._waiting = None
        super()._send_procs_to_workers(updatehash, graph)

    def _is_pending(self, taskid: str) -> bool:
        if self._waiting is None or len(self.pending_tasks) + 1 >= self.max_jobs:
            self._waiting = self._queue.waiting()
        return taskid in self._waiting


class SLURMPlugin(_StepByStep):
    """Submits each node to SLURM when it is ready."""

    _scheduler = Slurm


class SGEPlugin(_StepByStep):
    """Submits each node to Grid Engine when it is ready."""

    _scheduler = GridEngine


class PBSPlugin(_StepByStep):
    """Submits each node to PBS when it is ready. A ``select=`` of yours replaces our request."""

    _scheduler = Pbs


class SLURMGraphPlugin(_Queued, plugins.SLURMGraphPlugin):
    """Submits all nodes at once, small ones joined to their neighbours, and waits for the end."""

    def __init__(self, plugin_args: dict[str, Any] | None = None) -> None:
        self._queue = Slurm(plugin_args or {})
        plugins.SLURMGraphPlugin.__init__(self, plugin_args=plugin_args or {})

    def _submit_graph(
        self, pyfiles: list[str], dependencies: dict[int, list[int]], nodes: list[Any]
    ) -> None:
        jobs = join_nodes(dependencies, [node.run_without_submitting for node in nodes])
        job_of = {node: number for number, members in enumerate(jobs) for node in members}
        scripts = [self._queue.home / f"job{number}.py" for number in range(len(jobs))]
        for script, members in zip(scripts, jobs, strict=True):
            steps = [f"runpy.run_path({pyfiles[node]!r})" for node in members]
            mark = f"open({str(script.with_suffix('.done'))!r}, 'w').close()"
            script.write_text("\n".join(["import runpy", *steps, mark, ""]))
        after = {
            number: sorted({job_of[i] for node in members for i in dependencies[node]} - {number})
            for number, members in enumerate(jobs)
        }
        leaders = [
            min((nodes[i] for i in members), key=lambda node: node.run_without_submitting)
            for members in jobs
        ]
        for node in leaders:
            request = self._queue.placed(self._request(node))
            node.plugin_args = {**node.plugin_args, "sbatch_args": request, "overwrite": True}
        super()._submit_graph(list(map(str, scripts)), after, leaders)
        advance = self._status_callback or (lambda *_: None)
        unfinished, running = set(range(len(jobs))), True
        while running:
            time.sleep(self._queue.seconds)
            running = bool(self._queue.waiting())
            for number in [n for n in unfinished if scripts[n].with_suffix(".done").exists()]:
                unfinished.remove(number)
                for node in jobs[number]:
                    advance(nodes[node], "end")
        if unfinished:
            time.sleep(self._queue.seconds)  # a file server may be slow to show the last marks
        if not all(script.with_suffix(".done").exists() for script in scripts):
            for log in sorted(self._queue.home.glob("*.e")):
                if "Traceback" in (text := log.read_text(errors="replace")):
                    raise RuntimeError(text)
            raise _job_lost(self._queue.home)


PLUGINS = {"SLURM": SLURMPlugin, "SLURMGraph": SLURMGraphPlugin, "SGE": SGEPlugin, "PBS": PBSPlugin}
"""By the names that plugin files give them."""
