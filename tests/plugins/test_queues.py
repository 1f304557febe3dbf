"""The queue plugins: on private one-node clusters, and against stand-ins for PBS."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from nipype import Merge, Node, Workflow

from nipype_sd.cli.packaging import make_boutiques_descriptor
from nipype_sd.plugins import PBSPlugin
from nipype_sd.plugins.joining import join_nodes
from nipype_sd.plugins.schedulers import SCHEDULERS
from nipype_sd.study.resources import read_plugin

from helpers import FREESURFER, ROOT, as_process, in_process, results, tool

SHIPPED = ROOT / "workflows/cluster"
OPTIONS = ["group", "--labels", "regions", "--leave-out", 5, "--measures", "thickness"]


@pytest.fixture(scope="module")
def slurm():
    """The environment of a private cluster, without LOGNAME, as in a container."""
    tool("slurmd")
    if os.geteuid():
        pytest.skip("starting SLURM needs root")
    with tempfile.TemporaryDirectory() as folder:
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        environment = os.environ | {"SLURM_CONF": f"{folder}/slurm.conf", "PATH": path}
        environment.pop("LOGNAME", None)
        try:
            subprocess.run([ROOT / ".ci/slurm", "start", folder], check=True)
            yield environment
        finally:
            subprocess.run([ROOT / ".ci/slurm", "stop", folder], check=True)
            time.sleep(1)


@pytest.fixture(scope="module")
def grid_engine():
    tool("sge_qmaster")
    if os.geteuid():
        pytest.skip("starting Grid Engine needs root")
    with tempfile.TemporaryDirectory() as folder:
        try:
            subprocess.run([ROOT / ".ci/gridengine", "start", folder], check=True)
            lines = Path(folder, "environment").read_text().split()
            yield os.environ | dict(line.split("=") for line in lines)
        finally:
            subprocess.run([ROOT / ".ci/gridengine", "stop", folder], check=True)


def plugin_file(folder, name, **changes):
    plugin, arguments = read_plugin(SHIPPED / name)
    arguments |= {"poll_seconds": 0.3, **changes}
    (folder / name).write_text(json.dumps({"plugin": plugin, "plugin_args": arguments}))
    return ["--use-plugin", folder / name]


def ask(slurm, *words):
    return subprocess.run(words, env=slurm, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize(("name", "size"), [("slurm.yml", 200), ("slurm_graph.yml", 7)])
def test_slurm_gives_multiprocs_results(slurm, group_output, tmp_path, name, size):
    plugin = plugin_file(tmp_path, name, subjects_per_job=size)
    done = as_process("nipype-sd", FREESURFER, tmp_path / "out", *OPTIONS, *plugin, env=slurm)
    assert results(tmp_path / "out") == results(group_output[0])
    assert done.stdout.splitlines()[:-1] == group_output[1].stdout.splitlines()[:-1]
    rows = ask(slurm, "squeue", "-h", "--states=all", "--format=%Z %T %c %m").splitlines()
    jobs = [row.split()[1:] for row in rows if row.startswith(str(tmp_path))]
    assert 15 < len(jobs) < 50
    assert all(job == ["COMPLETED", "1", "1G"] for job in jobs)


@pytest.mark.parametrize("name", ["slurm.yml", "slurm_graph.yml"])
def test_a_job_that_dies_ends_the_run_with_a_message(slurm, tmp_path, name):
    plugin = plugin_file(tmp_path, name, template="#!/bin/bash\nkill -9 $$")
    arguments = FREESURFER, tmp_path / "out", "participant", "--participant-label", "01", *plugin
    assert (
        "ran out of time or memory"
        in as_process("nipype-sd", *arguments, ok=False, env=slurm).stderr
    )
    assert not ask(slurm, "squeue", "-h")


@pytest.mark.parametrize("name", ["slurm.yml", "slurm_graph.yml"])
def test_slurm_gives_the_local_results_for_volumes(slurm, tmp_path, name):
    cohort = ROOT / "bids_examples/volumes"
    options = ["group", "--method", "geometric", "--rounds", 1, "--labels", "regions"]
    options += ["--leave-out", 1, "--participant-label", "01", "02", "07"]
    as_process("nipype-sd", cohort, tmp_path / "local", *options, "--nprocs", 1)
    plugin = plugin_file(tmp_path, name)
    as_process("nipype-sd", cohort, tmp_path / "queued", *options, *plugin, env=slurm)
    assert results(tmp_path / "queued") == results(tmp_path / "local")


def test_grid_engine_gives_the_local_results(grid_engine, group_output, tmp_path):
    plugin = plugin_file(tmp_path, "sge.yml")
    as_process(
        "nipype-sd", FREESURFER, tmp_path / "out", *OPTIONS, *plugin, env=grid_engine, cwd=tmp_path
    )
    assert results(tmp_path / "out") == results(group_output[0])
    assert len(list(tmp_path.glob("out/.work/*/batch/sd*.o*"))) > 15
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "sge.yml"]


@pytest.mark.parametrize(
    ("words", "expected"),
    [("-o /nowhere/at/all", "was cancelled, refused"), ("-q none", "The queue refused a job")],
)
def test_a_job_that_grid_engine_cannot_start_ends_the_run(grid_engine, tmp_path, words, expected):
    plugin = plugin_file(tmp_path, "sge.yml", qsub_args=words)
    arguments = FREESURFER, tmp_path / "out", "participant", "--participant-label", "01", *plugin
    assert expected in as_process("nipype-sd", *arguments, ok=False, env=grid_engine).stderr
    assert not ask(grid_engine, "qstat")


@pytest.mark.parametrize(
    ("own", "ours"),
    [("-A neuro-open", "-l nodes=1:ppn=1,mem=1024mb "), ("-l select=1:ncpus=2", "")],
)
def test_pbs_gets_one_request_and_our_place_for_its_logs(tmp_path, monkeypatch, own, ours):
    """With stand-ins for PBS's programs, on a workflow that is not ours."""
    programs = {
        "qsub": f'echo "$@" >{tmp_path}/asked; bash "${{@: -1}}" >&2; echo 7.server',
        "qstat": "echo qstat: Unknown Job Id >&2; exit 153",
        "qdel": "exit 1",
    }
    for name, script in programs.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    workflow = Workflow("mine", base_dir=str(tmp_path))
    workflow.add_nodes([Node(Merge(1), name="only")])
    workflow.get_node("only").inputs.in1 = [5]
    (node,) = workflow.run(PBSPlugin({"qsub_args": own, "poll_seconds": 0.1}))
    assert node.result.outputs.out == [5]
    logs = tmp_path / "mine/batch"
    assert f"-o {logs} -e {logs} -V {ours}{own} {logs}/" in (tmp_path / "asked").read_text()
    assert {path.name for path in tmp_path.iterdir()} == {*programs, "asked", "mine"}


def test_what_slurm_would_refuse_is_found_before_any_work(slurm, tmp_path):
    plugin = plugin_file(tmp_path, "slurm.yml", sbatch_args="--partition=none")
    for name, expected in (("out", "invalid partition"), ("my out", "Give --work-dir a plainer")):
        done = as_process(
            "nipype-sd", FREESURFER, tmp_path / name, "group", *plugin, ok=False, env=slurm
        )
        assert expected in done.stderr
        assert not (tmp_path / name).exists()


def test_the_array_script(slurm, group_output, tmp_path):
    (tmp_path / "my list").write_text("Participant_ID\r\nsub-01\r\n02\r\n13\r\n", "utf-8-sig")
    script = [SHIPPED / "participant_array.sh", FREESURFER, tmp_path / "out", tmp_path / "my list"]
    options = ["--array=0-1", f"--chdir={tmp_path}", "--wait"]
    ask(slurm, "sbatch", *options, *script, "--atlas", group_output[0])
    written = results(tmp_path / "out", "sub-*sphere*")
    assert len(written) == 6
    assert written.items() <= results(group_output[0]).items()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("slurm.yml", "--cpus-per-task=4 --mem=1536M --time=2:00:00"),
        ("sge.yml", "-V -l mem_free=1536M -pe smp 4 -l h_rt=2:00:00"),
        ("pbs.yml", "-V -l nodes=1:ppn=4,mem=1536mb -l walltime=2:00:00"),
    ],
)
def test_cores_and_memory_are_requested(name, expected):
    plugin, arguments = read_plugin(SHIPPED / name)
    assert SCHEDULERS[plugin](arguments).format_request(4, 1.5) == expected


def test_a_missing_scheduler_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PATH", "")
    arguments = FREESURFER, tmp_path, "group", "--use-plugin", SHIPPED / "pbs.yml"
    assert "qsub is not on the PATH" in in_process(capsys, *arguments, ok=False)


@given(st.lists(st.tuples(st.booleans(), st.sets(st.integers(1, 6), max_size=3)), max_size=30))
def test_joined_jobs_run_every_node_once_after_what_it_needs(nodes):
    needs = {i: [i - step for step in back if step <= i] for i, (_, back) in enumerate(nodes)}
    order = [node for job in join_nodes(needs, [light for light, _ in nodes]) for node in job]
    assert sorted(order) == list(needs)
    assert all(order.index(other) < order.index(node) for node in needs for other in needs[node])


def test_the_boutiques_descriptor_is_the_parsers():
    assert (
        json.loads((ROOT / "containers/boutiques.json").read_text()) == make_boutiques_descriptor()
    )
