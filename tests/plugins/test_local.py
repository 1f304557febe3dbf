"""LocalPlugin, on workflows that are not ours; and the parts of Nipype that we override."""

import inspect
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from nipype import Function, MapNode, Node, Workflow
from nipype.pipeline.plugins import MultiProcPlugin, SLURMGraphPlugin
from nipype.pipeline.plugins.base import DistributedPluginBase, SGELikeBatchManagerBase

from nipype_sd.plugins import LocalPlugin

from helpers import FREESURFER, as_process


def nap(number):
    import time

    start = time.time()
    time.sleep(0.15)
    if number == 13:
        raise ZeroDivisionError
    return start, time.time()


def naps(folder, numbers, **needs):
    workflow = Workflow("naps", base_dir=str(folder))
    workflow.config["execution"]["crashdump_dir"] = str(folder)
    node = MapNode(Function(function=nap), iterfield="number", name="nap", **needs)
    node.inputs.number = numbers
    workflow.add_nodes([node])
    return workflow


@pytest.mark.parametrize(
    ("needs", "most"), [({}, 4), ({"n_procs": 2}, 2), ({"mem_gb": 1.5}, 2), ({"mem_gb": 3}, 1)]
)
def test_cores_and_memory_are_respected(tmp_path, needs, most):
    (node,) = naps(tmp_path, list(range(6)), **needs).run(
        LocalPlugin({"n_procs": 4, "memory_gb": 4})
    )
    spans = node.result.outputs.out
    assert 1 <= max(sum(a <= start < b for a, b in spans) for start, _ in spans) <= most


def test_a_failure_is_raised_once_the_rest_has_run_and_the_plugin_serves_again(tmp_path):
    plugin = LocalPlugin({"n_procs": 2})
    workflow = naps(tmp_path, [13, 1])
    workflow.add_nodes([Node(Function(function=nap), name="other")])
    workflow.get_node("other").inputs.number = 2
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        workflow.run(plugin)
    assert (tmp_path / "naps/other/result_other.pklz").exists()
    assert len(naps(tmp_path, [3, 4]).run(plugin)) == 1


def list_live_processes(session):
    process_ids = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, _, its_session = path.read_text().rpartition(")")[2].split()[:4]
        except (OSError, ValueError):
            continue
        if int(its_session) == session and state != "Z":
            process_ids.append(path.parent.name)
    return process_ids


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("method", ["fork", "forkserver", "spawn"])
def test_no_process_outlives_a_killed_command(method, tmp_path):
    script = (
        "import multiprocessing, sys; from nipype_sd.cli.app import main; "
        f"multiprocessing.set_start_method({method!r}); main(sys.argv[1:])"
    )
    chosen = "--participant-label", "01", "02", "03", "04", "--nprocs", "2"
    with (tmp_path / "log").open("w") as log:
        words = [sys.executable, "-c", script, FREESURFER, tmp_path / "out", "group", *chosen]
        process = subprocess.Popen(words, stdout=log, stderr=log, start_new_session=True)
    while not any(tmp_path.rglob("sums.npz")):
        assert process.poll() is None, (tmp_path / "log").read_text()
        time.sleep(0.1)
    assert len(list_live_processes(process.pid)) >= 3
    os.kill(process.pid, signal.SIGKILL)
    deadline = time.time() + 20
    while list_live_processes(process.pid) and time.time() < deadline:
        time.sleep(0.1)
    process.wait()
    assert not list_live_processes(process.pid)
    assert "nipype.workflow" not in (tmp_path / "log").read_text()


OVERRIDDEN = {
    MultiProcPlugin: {
        "run": "graph config updatehash",
        "_prerun_check": "graph",
        "_generate_dependency_list": "graph",
        "_async_callback": "args",
        "_get_result": "taskid",
        "_send_procs_to_workers": "updatehash graph",
        "_clean_queue": "jobid graph result",
    },
    SGELikeBatchManagerBase: {
        "__init__": "template plugin_args",
        "_submit_job": "node updatehash",
        "_submit_batchtask": "scriptfile node",
        "_is_pending": "taskid",
    },
    SLURMGraphPlugin: {"_submit_graph": "pyfiles dependencies nodes"},
    Node: {"is_cached": "rm_outdated"},
}
RELIED_ON = {
    MultiProcPlugin._submit_job: ("self.pool.submit", "self._task_obj[", "self._async_callback"),
    MultiProcPlugin._check_resources: ("self.processors", "self.memory_gb"),
    DistributedPluginBase.run: ("poll_sleep_duration", "self.pending_tasks", "self.proc_done"),
    SGELikeBatchManagerBase._get_result: ("self._pending[", "results file does not exist"),
}


def test_the_private_parts_of_nipype_that_we_use_are_as_we_know_them():
    advice = "has changed in this Nipype. Bring nipype_sd/plugins into line with it."
    for owner, methods in OVERRIDDEN.items():
        for name, parameters in methods.items():
            found = list(inspect.signature(getattr(owner, name, lambda: 0)).parameters)
            assert found[1:] == parameters.split(), f"{owner.__name__}.{name} {advice}"
    for method, phrases in RELIED_ON.items():
        for phrase in phrases:
            assert phrase in inspect.getsource(method), f"{method.__qualname__} {advice}"


def test_the_start_method_is_left_for_the_caller_to_choose():
    """Once fixed, Python's default would pass for the caller's choice, and it differs in 3.14."""
    script = (
        "import multiprocessing; from nipype_sd.plugins import LocalPlugin; "
        "from nipype_sd.progress import ProgressBar; ProgressBar(disable=True); LocalPlugin(); "
        "print(multiprocessing.get_start_method(allow_none=True))"
    )
    assert as_process("python", "-c", script).stdout == "None\n"
