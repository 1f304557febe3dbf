import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest

from nipype_sd.io import read_map, write_maps

from helpers import FREESURFER, as_process, command, in_process, results, slow

OPTIONS = ["group", "--labels", "regions", "--leave-out", "2", "--rounds", "1", "--nprocs", "2"]


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """A small job's input, its results, and how many nodes it runs."""
    root = tmp_path_factory.mktemp("faults")
    for number in range(1, 5):
        shutil.copytree(FREESURFER / f"sub-0{number}", root / f"in/sub-0{number}")
    command("nipype-sd", root / "in", root / "out", *OPTIONS)
    return root / "in", results(root / "out"), len(list(root.rglob("_node.pklz")))


def start(words, on_interrupt):
    """Start a command in its own process group, whatever this process does about Ctrl-C."""
    return subprocess.Popen(
        words,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, on_interrupt),
    )


@pytest.mark.slow
def test_a_run_that_ignores_ctrl_c_keeps_its_workers(job, tmp_path):
    """A shell starts its background jobs so."""
    cohort, expected, _ = job
    words = [Path(sys.executable).with_name("nipype-sd"), cohort, tmp_path, *OPTIONS]
    process = start(words, on_interrupt=signal.SIG_IGN)
    while not any(tmp_path.rglob("sums.npz")):
        assert process.poll() is None
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate(timeout=120)[1] == ""
    assert results(tmp_path) == expected


@pytest.mark.slow
def test_a_run_that_is_stopped_again_and_again_resumes_to_the_same_result(job, tmp_path):
    cohort, expected, nodes = job
    words = [Path(sys.executable).with_name("nipype-sd"), cohort, tmp_path, *OPTIONS]
    stops = [(os.kill, signal.SIGKILL), (os.killpg, signal.SIGINT), (os.killpg, signal.SIGKILL)]
    moments = np.sort(np.random.default_rng(0).uniform(0.05, 0.8, 4))
    for share, (send, number) in zip(moments, [*stops, (os.kill, signal.SIGINT)], strict=True):
        process = start(words, on_interrupt=signal.SIG_DFL)
        goal = max(share * nodes, len(list(tmp_path.rglob("_node.pklz"))) + 1)
        while len(list(tmp_path.rglob("_node.pklz"))) < goal:
            assert process.poll() is None
            time.sleep(0.05)
        send(process.pid, number)
        message = process.communicate(timeout=30)[1]  # ends only when every worker has
        assert "Traceback" not in message, message
        assert ("interrupted" in message) == (number == signal.SIGINT)
        written = {k: v for k, v in results(tmp_path).items() if not k.endswith(".partial")}
        assert written.items() <= expected.items()
    (tmp_path / ".0123456789ab.partial").write_text("left by a kill")
    command("nipype-sd", *words[1:])
    assert results(tmp_path) == expected


@pytest.mark.parametrize("size", [2_000, slow(2_000_000)])
def test_a_full_disk_gets_a_message_and_the_run_resumes(job, tmp_path, size):
    cohort, expected, _ = job

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    done = as_process("nipype-sd", cohort, tmp_path, *OPTIONS, ok=False, preexec_fn=limit)
    assert "cannot be written (File too large). Free some space" in done.stderr
    assert results(tmp_path).items() <= expected.items()
    command("nipype-sd", cohort, tmp_path, *OPTIONS)
    assert results(tmp_path) == expected


def stamps(folder, pattern):
    return {path: path.stat().st_mtime_ns for path in folder.rglob(pattern)}


@pytest.mark.slow
def test_content_decides_what_is_redone_and_purged_work_is_made_again(job, tmp_path, capsys):
    cohort, output = shutil.copytree(job[0], tmp_path / "in"), tmp_path / "out"
    in_process(capsys, cohort, output, *OPTIONS)
    before = stamps(output, "*.npz")
    for path in cohort.rglob("lh.*"):
        path.touch()
    in_process(capsys, cohort, output, *OPTIONS)
    assert stamps(output, "*.npz") == before

    next(output.rglob("sums.npz")).unlink()
    in_process(capsys, cohort, output, *OPTIONS)
    assert results(output) == job[1]

    path, before = cohort / "sub-02/surf/lh.curv", stamps(output, "*_features.npz")
    status = path.stat()
    write_maps(path, read_map(path) ** 3)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    in_process(capsys, cohort, output, *OPTIONS)
    assert results(output) != job[1]
    assert len(stamps(output, "*_features.npz").items() - before.items()) == 1


def test_participant_level_redoes_only_the_changed_subject(small_cohort, tmp_path, capsys):
    arguments = small_cohort, tmp_path / "out", "participant"
    in_process(capsys, *arguments)
    before = stamps(tmp_path / "out", "*_provenance.json")
    path = small_cohort / "sub-02/surf/lh.curv"
    write_maps(path, read_map(path) ** 3)
    (lost := next(tmp_path.glob("out/sub-04/anat/*.gii"))).unlink()
    assert "Up to date already: 2 " in in_process(capsys, *arguments)
    assert lost.exists()
    redone = sorted(stamps(tmp_path / "out", "*_provenance.json").items() - before.items())
    assert [log.parent.name for log, _ in redone] == ["sub-02"]
    record = json.loads(redone[0][0].read_text())
    assert record["Inputs"][str(path)] == sha256(path.read_bytes()).hexdigest()
    assert record["Software"]["numpy"] == np.__version__
    assert record["Settings"]["Settings"]["smoothness"] == 1


def test_bad_subjects_are_skipped_and_recorded(job, tmp_path, capsys):
    cohort, output = shutil.copytree(job[0], tmp_path / "in"), tmp_path / "out"
    shutil.copytree(FREESURFER / "sub-05", cohort / "<b>")
    (cohort / "<b>/surf/lh.white").write_text("damaged")
    (tmp_path / "list.txt").write_text("01\n02\nsub-03\n04\n<b>\n99\n", "utf-16")
    arguments = cohort, output, *OPTIONS, "--participant-list", tmp_path / "list.txt"
    assert "2 problems" in in_process(capsys, *arguments, ok=False)
    assert "skipped 2 (sub-b, sub-99)" in in_process(capsys, *arguments, "--skip-bad-subjects")
    assert results(output, "*.gii").items() <= job[1].items()
    assert "lh.white: it is not" in (output / "logs/sub-b/sub-b_hemi-L_skipped.txt").read_text()
    assert "sub-99" in json.loads((output / "group/hemi-L_run.json").read_text())["Skipped"]
    assert "&lt;b&gt;/surf/lh.white" in (output / "report.html").read_text()
    shutil.copy(FREESURFER / "sub-05/surf/lh.white", cohort / "<b>/surf")
    in_process(capsys, cohort, output, "participant", "--participant-label", "b")
    assert not (output / "logs/sub-b/sub-b_hemi-L_skipped.txt").exists()


@pytest.mark.slow
def test_participant_jobs_share_an_output_folder(group_output, tmp_path):
    def run(number):
        options = ["--atlas", group_output[0], "--share", f"{number}/4", "--nprocs", 1]
        as_process("nipype-sd", FREESURFER, tmp_path, "participant", *options)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, range(1, 5)))
    assert results(tmp_path, "sub-*sphere*") == results(group_output[0], "sub-*sphere*")
