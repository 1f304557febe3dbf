"""Jobs on a site's other SLURM clusters, and jobs that are lost, against stand-ins."""

import json
import os
import shutil
import sys
from pathlib import Path

import pytest
from nipype import Merge, Node, Workflow

from nipype_sd.errors import InputError, ResourceError
from nipype_sd.plugins import PBSPlugin, SGEPlugin, SLURMGraphPlugin, SLURMPlugin, schedulers

STAND_IN = Path(__file__).with_name("slurm_stand_in.py")
QUICK = {"poll_seconds": 0.001}


class Site:
    """The stand-ins' state, and the folder that they are in."""

    def __init__(self, folder):
        self.folder = folder
        self.file = folder / "site.json"
        self.file.write_text(json.dumps({"jobs": [], "listings": 1000}))

    def set(self, **changes):
        self.file.write_text(json.dumps(json.loads(self.file.read_text()) | changes))

    def jobs(self, *keys):
        jobs = json.loads(self.file.read_text())["jobs"]
        return [tuple(job[key] for key in keys) for job in jobs]

    def install(self, name, script):
        (self.folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.folder / name).chmod(0o755)

    def scheduler(self, **arguments):
        scheduler = schedulers.Slurm(QUICK | arguments)
        scheduler.batch_dir = self.folder / "batch"
        scheduler.batch_dir.mkdir(exist_ok=True)
        return scheduler

    def submit(self, scheduler):
        script = self.folder / "job.sh"
        script.write_text(scheduler.template)
        return scheduler.submit(str(script), "job", scheduler.format_request(1, 1))

    def workflow(self, **execution):
        """Two nodes, and a third that waits for both."""
        workflow = Workflow("flow", base_dir=str(self.folder))
        workflow.config["execution"] = {"crashdump_dir": str(self.folder), **execution}
        last = Node(Merge(2), name="last")
        for port in ("in1", "in2"):
            first = Node(Merge(1), name=port)
            first.inputs.in1 = [1]
            workflow.connect(first, "out", last, port)
        return workflow


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path)
    for name in ("sbatch", "squeue", "scancel"):
        site.install(name, f'exec {sys.executable} -SE {STAND_IN} {name} "$@"')
    site.install("scontrol", "echo ClusterName = near")
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("SITE", str(site.file))
    # Nipype pauses for two seconds whenever it finds no result.
    monkeypatch.setattr("nipype.pipeline.plugins.base.sleep", lambda seconds: None)
    return site


@pytest.mark.parametrize(
    ("arguments", "variables", "wrapper_prints"),
    [
        ({"sbatch_args": "-Mfar"}, {"SQUEUE_PARTITION": "other"}, None),
        ({"template": "#!/bin/bash\n#SBATCH --clusters far"}, {}, None),
        ({}, {"SBATCH_CLUSTERS": "far", "SLURM_CLUSTERS": "near"}, None),
        ({}, {}, "90 hours are left\nSubmitted batch job {number} on cluster {cluster}"),
        ({}, {}, "{number}"),
    ],
)
def test_a_job_is_followed_and_a_killed_runs_job_is_cancelled(
    site, monkeypatch, arguments, variables, wrapper_prints
):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    if wrapper_prints:
        site.set(wrapper_chooses=["far"], wrapper_prints=wrapper_prints)
    killed_run = site.scheduler(**arguments)
    job_id = site.submit(killed_run)
    assert killed_run.list_unfinished_jobs() == {job_id}

    site.scheduler().cancel_jobs()
    assert site.jobs("cluster", "state") == [("far", "cancelled")]


def test_equal_numbers_on_two_clusters_are_two_jobs(site, monkeypatch):
    monkeypatch.setenv("SLURM_CLUSTERS", "all")
    scheduler = site.scheduler()
    job_ids = {site.submit(scheduler), site.submit(scheduler)}
    assert site.jobs("number", "cluster") == [("1", "far"), ("1", "near")]
    assert scheduler.list_unfinished_jobs() == job_ids == {"1;far", "1;near"}
    scheduler.cancel_jobs()
    assert site.jobs("state") == [("cancelled",), ("cancelled",)]


def test_without_a_record_leftovers_are_cancelled_only_on_clusters_that_we_use(site):
    site.submit(site.scheduler(sbatch_args="-M far"))
    shutil.rmtree(site.folder / "batch")
    scheduler = site.scheduler(sbatch_args="-M far")
    scheduler.cancel_jobs()
    assert site.jobs("state") == [("queued",)]
    site.submit(scheduler)
    assert site.jobs("state") == [("cancelled",), ("queued",)]


def test_a_graph_stays_on_one_cluster_and_needs_no_other(site):
    site.set(listings=3, down=["near"])
    site.workflow().run(SLURMGraphPlugin(QUICK | {"sbatch_args": "--clusters=far,near"}))
    assert site.jobs("cluster", "after", "state") == [
        ("far", None, "ended"),
        ("far", None, "ended"),
        ("far", "afterok:1:2", "ended"),
    ]


def test_a_graph_that_a_wrapper_splits_is_cancelled(site):
    site.set(wrapper_chooses=["far", "near"], wrapper_prints="{number};{cluster}")
    with pytest.raises(InputError, match="on another cluster than a step"):
        site.workflow().run(SLURMGraphPlugin(QUICK))
    assert set(site.jobs("state")) == {("cancelled",)}


def test_a_node_of_a_graph_may_name_the_default_cluster(site):
    site.set(listings=3)
    workflow = site.workflow()
    workflow.get_node("last").plugin_args = {"sbatch_args": "-M near"}
    workflow.run(SLURMGraphPlugin(QUICK))
    assert set(site.jobs("cluster", "state")) == {("near", "ended")}


@pytest.mark.parametrize("stop", [False, True])
@pytest.mark.parametrize("plugin", [SLURMPlugin, SLURMGraphPlugin, SGEPlugin, PBSPlugin])
def test_lost_jobs_end_a_script_with_our_message(site, plugin, stop):
    site.set(listings=0, loses_jobs=True, wrapper_chooses=["far"])
    site.set(wrapper_prints="{number};{cluster}")
    site.install("qsub", "echo $$")
    site.install("qstat", "echo '<job_info>job_state = C</job_info>'")
    site.install("qdel", "true")
    job = r"job \d on cluster far" if "SLURM" in plugin.__name__ else r"job \d+"
    with pytest.raises(ResourceError, match=f"{job}, which was cancelled, refused, or ran out"):
        site.workflow(stop_on_first_crash=stop).run(plugin(dict(QUICK)))


def test_a_silent_cluster_ends_a_script_with_our_message(site, monkeypatch):
    monkeypatch.setattr(schedulers, "_MOST_ATTEMPTS", 2)
    site.set(down=["far"])
    with pytest.raises(InputError, match=r"SLURM does not answer \(Unable to contact"):
        site.workflow().run(SLURMPlugin(QUICK | {"sbatch_args": "-M far"}))
    assert not list(site.folder.glob("crash*"))
