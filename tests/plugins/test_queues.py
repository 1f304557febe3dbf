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

from nipype_sd.cli.packaging import boutiques
from nipype_sd.plugins.joining import join_nodes
from nipype_sd.plugins.schedulers import SCHEDULERS
from nipype_sd.study.resources import read_plugin

from helpers import FREESURFER, ROOT, command, in_process, results, tool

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
    done = command("nipype-sd", FREESURFER, tmp_path / "out", *OPTIONS, *plugin, env=slurm)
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
        "ran out of time or memory" in command("nipype-sd", *arguments, ok=False, env=slurm).stderr
    )
    assert not ask(slurm, "squeue", "-h")


def test_what_slurm_would_refuse_is_found_before_any_work(slurm, tmp_path):
    plugin = plugin_file(tmp_path, "slurm.yml", sbatch_args="--partition=none")
    for name, expected in (("out", "invalid partition"), ("my out", "Give --work-dir a plainer")):
        done = command(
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
    assert SCHEDULERS[plugin](arguments).request(4, 1.5) == expected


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
    assert json.loads((ROOT / "containers/boutiques.json").read_text()) == boutiques()
