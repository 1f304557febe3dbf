"""Running a study's workflow quietly, and saying why if it fails."""

from pathlib import Path
from typing import Any

from nipype.pipeline.plugins import LinearPlugin

from ..messages import collect_warnings
from ..plugins.failures import error_in_traceback
from ..plugins.interrupts import check_interrupt
from ..plugins.local import LocalPlugin
from ..plugins.nodes import warnings_of
from ..plugins.queues import PLUGINS
from ..plugins.workers import nipype_log
from ..progress import ProgressBar
from ..workflows.builder import in_batches_of
from ..workflows.job import NODE_GB, Plan
from ..workflows.study import init_study_wf
from .resources import Resources, process_gb


def run_plan(plan: Plan, limits: Resources, work_dir: Path, verbose: int) -> list[str]:
    """Run on a queue, in workers if two fit, or else in this process. Returns nodes' warnings."""
    with in_batches_of(limits.subjects_per_job):
        workflow = init_study_wf(plan)
    workflow.base_dir = str(work_dir)
    workflow.config["execution"] |= {
        "stop_on_first_crash": "true",
        "crashfile_format": "txt",
        "crashdump_dir": str(work_dir / "crashes"),
    }
    nodes = [workflow.get_node(name) for name in workflow.list_node_names()]
    total = sum(not node.run_without_submitting for node in nodes)
    bar = ProgressBar(
        desc="Working", total=total, unit="step", disable=bool(verbose) or None, leave=False
    )

    def advance(node: Any, status: str) -> None:
        check_interrupt()
        bar.update(status == "end" and not node.run_without_submitting)

    arguments = {"status_callback": advance, "verbose": verbose}
    try:
        with bar, nipype_log(verbose), collect_warnings():
            ran = workflow.run(plugin=_plugin(plan, limits, arguments))
    except (RuntimeError, OSError) as error:
        explained = error_in_traceback(str(error), work_dir)
        if explained:
            raise explained from error
        raise
    # The verdicts of rounds on the way to an atlas are outdated by the last.
    return warnings_of(node for node in ran if "_round" not in node.name)


def _plugin(plan: Plan, limits: Resources, arguments: dict[str, Any]) -> Any:
    vertices = max(job.vertices for job in plan.jobs)
    if limits.queue:
        needs = {"least_memory_gb": process_gb(vertices)}
        return PLUGINS[limits.queue]({**limits.queue_arguments, **needs, **arguments})
    if (workers := limits.workers(vertices)) == 1:
        return LinearPlugin(arguments)
    room = {"n_procs": workers * limits.threads, "memory_gb": workers * NODE_GB}
    return LocalPlugin(room | arguments)
