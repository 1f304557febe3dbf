"""Running a study's workflow with Nipype: quietly, with a progress bar, and with plain errors."""

from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Node, Workflow
from nipype.pipeline.plugins import LinearPlugin
from nipype.pipeline.plugins.base import PluginBase

from ..messages import collect_warnings
from ..plugins.failures import error_in_traceback
from ..plugins.interrupts import check_interrupt
from ..plugins.local import LocalPlugin
from ..plugins.nodes import read_node_warnings
from ..plugins.queues import PLUGINS
from ..plugins.workers import nipype_log
from ..progress import ProgressBar
from ..workflows.batches import use_batch_size
from ..workflows.builder import AtlasRoundNode
from ..workflows.plan import Plan
from ..workflows.study import init_study_wf
from .resources import Resources


def run_plan(plan: Plan, resources: Resources, work_dir: Path, verbose: int) -> list[str]:
    """Build a plan's workflow and run it in `work_dir`, and return its nodes' warnings.

    A node that fails on bad input raises an InputError, rather than Nipype's RuntimeError.
    """
    workflow = _build_workflow(plan, resources, work_dir)
    progress_bar = ProgressBar(
        desc="Working",
        total=_count_steps(workflow),
        unit="step",
        disable=True if verbose else None,  # None shows the bar only on a terminal.
        leave=False,
    )

    def on_status_change(node: Node, status: str) -> None:
        """Stop if the user has interrupted the run, and count each step that ends."""
        check_interrupt()
        has_ended_step = status == "end" and not node.run_without_submitting
        progress_bar.update(1 if has_ended_step else 0)

    plugin_arguments = {"status_callback": on_status_change, "verbose": verbose}
    try:
        # Warnings that nodes give in this process are held back. All nodes store theirs with
        # their results, wherever they ran, and they are read from there below.
        with progress_bar, nipype_log(verbose), collect_warnings():
            plugin = _choose_plugin(plan, resources, plugin_arguments)
            executed_graph = workflow.run(plugin=plugin)
    except (RuntimeError, OSError) as error:
        input_error = error_in_traceback(str(error), work_dir)
        if input_error:
            raise input_error from error
        raise

    # The rounds that build an atlas warn of registrations that the final one has replaced.
    final_nodes = [node for node in executed_graph if not isinstance(node, AtlasRoundNode)]
    return read_node_warnings(final_nodes)


def _build_workflow(plan: Plan, resources: Resources, work_dir: Path) -> Workflow:
    """Return the plan's workflow, set to work in `work_dir` and to stop at the first failure."""
    with use_batch_size(resources.choose_batch_size(plan.jobs[0].subjects_per_job)):
        workflow = init_study_wf(plan)
    workflow.base_dir = str(work_dir)
    workflow.config["execution"].update(
        stop_on_first_crash="true",
        crashfile_format="txt",
        crashdump_dir=str(work_dir / "crashes"),
    )
    return workflow


def _count_steps(workflow: Workflow) -> int:
    """Count the nodes that do real work, rather than those that run in the main process."""
    nodes = [workflow.get_node(name) for name in workflow.list_node_names()]
    return len([node for node in nodes if not node.run_without_submitting])


def _choose_plugin(plan: Plan, resources: Resources, arguments: dict[str, Any]) -> PluginBase:
    """Return a plugin that runs on the queue, or in workers if two fit, or else in this process."""
    process_gb = max(domain_plan.memory_gb for domain_plan in plan.jobs)
    if resources.queue:
        queue_arguments = dict(resources.queue_arguments)
        queue_arguments["least_memory_gb"] = process_gb
        queue_arguments.update(arguments)
        return PLUGINS[resources.queue](queue_arguments)

    n_workers = resources.count_workers(process_gb)
    if n_workers == 1:
        return LinearPlugin(arguments)

    # All nodes claim the same memory, so this lets n_workers run at once, whatever is rounded.
    memory_gb = (n_workers + 0.5) * plan.jobs[0].node_gb
    capacity = {"n_procs": n_workers * resources.n_threads, "memory_gb": memory_gb}
    return LocalPlugin({**capacity, **arguments})
