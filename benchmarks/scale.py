"""Measure how the group level copes with large cohorts, and with being killed.

The cost of 200 subjects is compared with that of 20. A run that was killed and resumed is compared
with one that was left alone.

Usage: python -m benchmarks --parts hundreds thousands kills
"""

import os
import random
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

from .measure import WORKERS, Cost, cost_columns, find_program, time_command
from .printing import Row, print_table

_COHORT_SIZES = (20, 200)
_BYTES_PER_MEGABYTE = 1e6
_WORK_FOLDER = ".work"
_OPTIONS_OF_JOB = {
    "The main job": "",
    "A measure on fsaverage's 164k": "--leave-out 0 --measures sulc --output-spaces fsaverage",
}


def time_warped_cohorts(real_cohort: Path, labels: str, scratch: Path) -> None:
    """Print the costs of 20 and 200 subjects, which are real ones under random smooth warps."""
    cohorts = {}
    for n_subjects in _COHORT_SIZES:
        cohorts[n_subjects] = scratch / f"warped{n_subjects}"
        time_command("python", WORKERS, "warped", real_cohort, n_subjects, cohorts[n_subjects])

    output_dir = scratch / "large"
    for job, options in _OPTIONS_OF_JOB.items():
        rows = []
        costs = []
        for n_subjects, cohort in cohorts.items():
            cost = time_command(*_group_command(cohort, output_dir, labels), *options.split())
            costs.append(cost)
            rows.append(_describe_run("warped real subjects", n_subjects, cost, output_dir))
            shutil.rmtree(output_dir)

        small, large = costs
        cpu_ratio = large.cpu / small.cpu
        memory_ratio = large.megabytes / small.megabytes
        title = f"{job}: {cpu_ratio:.1f} times the CPU, {memory_ratio:.2f} times the memory"
        print_table(title, rows)


def time_phantom_cohort(scratch: Path, n_subjects: int = 2000) -> None:
    """Print the cost of the group level, with its report, on small synthetic subjects."""
    cohort = scratch / "phantoms"
    output_dir = scratch / "large"
    time_command("python", WORKERS, "phantoms", n_subjects, cohort)

    started_at = time.time()
    cost = time_command(*_group_command(cohort, output_dir, "regions"))

    # The description is written once the inputs are checked, and a node's file as it starts.
    checked_at = (output_dir / "dataset_description.json").stat().st_mtime
    first_node_at = min(path.stat().st_mtime for path in output_dir.rglob("_node.pklz"))
    report_bytes = (output_dir / "report.html").stat().st_size

    row = _describe_run("phantoms", n_subjects, cost, output_dir)
    row["checking s"] = f"{checked_at - started_at:.0f}"
    row["graph s"] = f"{first_node_at - checked_at:.1f}"
    row["report MB"] = f"{report_bytes / _BYTES_PER_MEGABYTE:.1f}"
    shutil.rmtree(output_dir)
    print_table("Thousands of subjects", [row])


def kill_and_resume(cohort: Path, scratch: Path, n_kills: int = 20) -> None:
    """Print how many runs, killed at a random moment, resume to the bytes of an unbroken run."""
    output_dir = scratch / "killed"
    expected_dir = scratch / "expected"
    command = [*_group_command(cohort, output_dir, "regions"), "--measures", "thickness"]

    time_command(*command)  # This run may compile kernels, and so last longer than the others.
    shutil.rmtree(output_dir)
    duration = time_command(*command).wall
    shutil.rmtree(output_dir / _WORK_FOLDER)
    output_dir.rename(expected_dir)

    rng = random.Random(0)
    n_killed = 0
    n_identical = 0
    while n_killed < n_kills:
        was_killed = _start_and_kill(command, duration, rng)
        if was_killed:
            n_killed += 1
            time_command(*command)
            shutil.rmtree(output_dir / _WORK_FOLDER)
            if _have_identical_files(output_dir, expected_dir):
                n_identical += 1
        shutil.rmtree(output_dir)

    row = {"runs killed": n_killed, "equal byte for byte after resuming": n_identical}
    print_table("Kills", [row])


def _start_and_kill(command: list[object], longest_wait: float, rng: random.Random) -> bool:
    """Start a command and kill it after a random time. Return False if it finished first."""
    program, *arguments = (str(word) for word in command)
    process = subprocess.Popen(
        [find_program(program), *arguments], stdout=subprocess.DEVNULL, start_new_session=True
    )
    try:
        process.wait(rng.uniform(0, longest_wait))
    except subprocess.TimeoutExpired:
        # Kill either the main process alone, or its workers with it.
        kill = rng.choice([os.kill, os.killpg])
        kill(process.pid, signal.SIGKILL)
        process.wait()
        return True
    return False


def _group_command(cohort: Path, output_dir: Path, labels: str) -> list[object]:
    """Return the command that runs the group level on left hemispheres, in two processes."""
    options = ["--hemi", "L", "--labels", labels, "--nprocs", 2]
    return ["nipype-sd", cohort, output_dir, "group", *options]


def _describe_run(kind_of_subject: str, n_subjects: int, cost: Cost, output_dir: Path) -> Row:
    """Return a row with a run's cost, and the disk space that it takes for each subject."""
    bytes_on_disk = {"results": 0, "work": 0}
    for path in output_dir.rglob("*"):
        part = "work" if _WORK_FOLDER in path.parts else "results"
        bytes_on_disk[part] += path.stat().st_size

    row: Row = {"cohort": f"{n_subjects} {kind_of_subject}", **cost_columns(cost)}
    for part, n_bytes in bytes_on_disk.items():
        row[f"{part}, MB a subject"] = f"{n_bytes / n_subjects / _BYTES_PER_MEGABYTE:.1f}"
    return row


def _have_identical_files(first_dir: Path, second_dir: Path) -> bool:
    """Return whether two folders hold files of the same names and the same bytes."""
    names = _list_files(first_dir)
    if names != _list_files(second_dir):
        return False
    return all(
        _read_content(first_dir / name) == _read_content(second_dir / name) for name in names
    )


def _read_content(path: Path) -> bytes:
    """Return a file's bytes. Of a part of the record, leave out the time when it was written."""
    if path.name.endswith("_outputs.json"):
        return re.sub(rb'"Time": \d+', b"", path.read_bytes())
    return path.read_bytes()


def _list_files(folder: Path) -> set[Path]:
    """Return the relative paths of all files under a folder."""
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}
