"""Running a workflow through Nipype's plugins for SLURM, SGE and PBS."""

import getpass
import os
import re
import shutil
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.pipeline.plugins import PBSPlugin, SGEPlugin, SLURMGraphPlugin, SLURMPlugin

from ..errors import InputError
from .joining import join_nodes
from .resources import Resources

_SUBJECTS_PER_JOB = 200
_POLL_SECONDS = 5
_HEADROOM = 2  # a scheduler kills a job that goes over its memory
_PATIENCE = 60  # times that a busy controller may fail to answer


def subjects_per_job(limits: Resources) -> int | None:
    if not limits.queue:
        return None
    return limits.queue_arguments.get("subjects_per_job", _SUBJECTS_PER_JOB)


def check_queue(limits: Resources, work_dir: Path) -> None:
    """Fail now if no job could be submitted."""
    slurm = str(limits.queue).startswith("SLURM")
    for tool in ("sbatch", "squeue", "scancel") if slurm else ("qsub", "qstat"):
        if not shutil.which(tool):
            raise InputError(
                f"--use-plugin asks for {limits.queue}, but {tool} is not on the PATH. "
                "Run this where jobs can be submitted."
            )
    for path, remedy in ((work_dir, "Give --work-dir"), (sys.executable, "Install nipype_sd in")):
        if re.search(r"[^\w./+=@,:-]", str(path)):  # Nipype puts them in commands unquoted
            raise InputError(
                f"{path}: Nipype cannot queue jobs in a path with spaces or punctuation. "
                f"{remedy} a plainer one."
            )
    if slurm:
        arguments = limits.queue_arguments
        script = f"{_template(arguments)}\ntrue\n"
        words = f"sbatch --test-only {request(limits, limits.threads, 1)}"
        done = subprocess.run(words, shell=True, input=script, capture_output=True, text=True)
        if done.returncode:
            cause = " ".join(done.stderr.split())
            raise InputError(f"SLURM refuses our jobs ({cause}). Check the --use-plugin file.")


def _template(arguments: Mapping[str, Any]) -> str:
    text = arguments.get("template", "#!/bin/bash")
    return Path(text).read_text() if "\n" not in text and Path(text).is_file() else text


def request(limits: Resources, cores: int, memory_gb: float) -> str:
    """A job's options: what it needs, then the user's own, which overrule that."""
    megabytes, own = round(1024 * memory_gb), limits.queue_arguments
    if limits.queue == "SGE":
        needs = f"-V -l mem_free={megabytes}M" + f" -pe smp {cores}" * (cores > 1)
    elif limits.queue == "PBS":
        needs = f"-V -l nodes=1:ppn={cores},mem={megabytes}mb"
    else:
        needs = f"--cpus-per-task={cores} --mem={megabytes}M"
    return " ".join([needs, *str(own.get("sbatch_args") or own.get("qsub_args", "")).splitlines()])


def run_on_queue(
    workflow: Any,
    nodes: Sequence[Any],
    limits: Resources,
    memory_gb: float,
    advance: Callable[[Any, str], None],
) -> Any:
    """Run to the end, and return the graph that ran. ``memory_gb`` is what one process needs."""
    if "LOGNAME" not in os.environ:  # Nipype names jobs after it
        os.environ["LOGNAME"] = "nipype_sd"
        with suppress(KeyError, OSError):
            os.environ["LOGNAME"] = getpass.getuser()
    arguments = {"poll_seconds": _POLL_SECONDS, **limits.queue_arguments}
    workflow.config["execution"] |= {
        "poll_sleep_duration": str(arguments["poll_seconds"]),
        "job_finished_timeout": str(6 * arguments["poll_seconds"]),
    }
    slurm = str(limits.queue).startswith("SLURM")
    home = Path(workflow.base_dir) / workflow.name / "batch"
    place = f" --chdir={home} --kill-on-invalid-dep=yes" if slurm else ""
    for node in nodes:
        options = request(limits, node.n_procs, _HEADROOM * memory_gb) + place
        node.plugin_args = {"sbatch_args" if slurm else "qsub_args": options, "overwrite": True}
    queue = _SlurmJobs(home, arguments["poll_seconds"])
    if slurm:
        queue.cancel()  # those of a run that was killed would race with ours
    shutil.rmtree(home, ignore_errors=True)
    home.mkdir(parents=True)
    plugin: Any
    if limits.queue == "SLURMGraph":
        plugin = _SlurmGraph(plugin_args=arguments)
    else:
        kind = {"SLURM": _Slurm, "SGE": _Sge, "PBS": _Pbs}[str(limits.queue)]
        plugin = kind(plugin_args={**arguments, "status_callback": advance})
    plugin.queue, plugin.advance = queue, advance
    try:
        return workflow.run(plugin=plugin)
    except RuntimeError as error:
        if "results file does not exist" in str(error):
            raise _job_lost(home) from error
        if "Could not submit" in str(error):
            cause = " ".join(str(error).partition("Standard error:")[2].split())
            raise InputError(f"The queue refused a job ({cause}). Check --use-plugin.") from error
        raise
    finally:
        if slurm:
            queue.cancel()


def _job_lost(logs: Path) -> InputError:
    return InputError(
        f"{logs}: has the log of a job that was cancelled, refused, or ran out of time or memory. "
        "Raise the limits in the --use-plugin file and run again; finished steps are kept."
    )


class _SlurmJobs:
    """This run's jobs, known by the folder that they start in."""

    def __init__(self, home: Path, seconds: float) -> None:
        self.home, self.seconds = home, seconds

    def waiting(self) -> set[str]:
        words = ["squeue", "--all", "--noheader", f"--user={os.getuid()}", "--format=%i %Z"]
        for _ in range(_PATIENCE):
            done = subprocess.run(words, capture_output=True, text=True)
            if not done.returncode:
                rows = (line.partition(" ") for line in done.stdout.splitlines())
                return {job for job, _, folder in rows if folder == str(self.home)}
            time.sleep(self.seconds)
        cause = " ".join(done.stderr.split())
        raise InputError(f"SLURM does not answer ({cause}). Run again when it does.")

    def cancel(self) -> None:
        while jobs := self.waiting():
            subprocess.run(["scancel", *jobs], capture_output=True)
            time.sleep(min(self.seconds, 1))


class Halting:
    """For a plugin that stops at the first failure. Nipype's own report of one can itself fail."""

    def _clean_queue(self, jobid: int, graph: Any, result: Any = None) -> None:
        raise RuntimeError("".join(result["traceback"]) if result else traceback.format_exc())


class _Fresh(Halting):
    """A job that never starts must not be mistaken for done, by the result of an earlier run."""

    def _submit_job(self, node: Any, updatehash: bool = False) -> Any:
        Path(node.output_dir(), f"result_{node.name}.pklz").unlink(missing_ok=True)
        return super()._submit_job(node, updatehash)  # type: ignore[misc]


class _Sge(_Fresh, SGEPlugin):
    pass


class _Pbs(_Fresh, PBSPlugin):
    pass


class _Slurm(_Fresh, SLURMPlugin):
    """Asks the controller once a turn, where the original asks once for each job."""

    queue: _SlurmJobs
    _waiting: set[str] | None = None

    def _send_procs_to_workers(self, *args: Any, **kwargs: Any) -> None:
        self._waiting = None
        super()._send_procs_to_workers(*args, **kwargs)

    def _is_pending(self, taskid: int) -> bool:
        if self._waiting is None or len(self.pending_tasks) + 1 >= self.max_jobs:
            self._waiting = self.queue.waiting()
        return str(taskid) in self._waiting


class _SlurmGraph(SLURMGraphPlugin):
    """Joins small nodes into their neighbours' jobs, and waits for the outcome."""

    queue: _SlurmJobs
    advance: Callable[[Any, str], None]

    def _submit_graph(
        self, pyfiles: list[str], dependencies: dict[int, list[int]], nodes: list[Any]
    ) -> None:
        jobs = join_nodes(dependencies, [node.run_without_submitting for node in nodes])
        job_of = {node: number for number, members in enumerate(jobs) for node in members}
        scripts = [self.queue.home / f"job{number}.py" for number in range(len(jobs))]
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
        super()._submit_graph(list(map(str, scripts)), after, leaders)
        unfinished, running = set(range(len(jobs))), True
        while running:
            time.sleep(self.queue.seconds)
            running = bool(self.queue.waiting())
            for number in [n for n in unfinished if scripts[n].with_suffix(".done").exists()]:
                unfinished.remove(number)
                for node in jobs[number]:
                    self.advance(nodes[node], "end")
        if unfinished:
            time.sleep(self.queue.seconds)  # a file server may be slow to show the last marks
        if not all(script.with_suffix(".done").exists() for script in scripts):
            for log in sorted(self.queue.home.glob("*.e")):
                if "Traceback" in (text := log.read_text(errors="replace")):
                    raise RuntimeError(text)
            raise _job_lost(self.queue.home)
