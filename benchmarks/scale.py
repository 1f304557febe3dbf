"""Large cohorts, and runs that are killed."""

import filecmp
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from .measure import WORKERS, Cost, cost_columns, time_command
from .printing import print_table


def _group(cohort: Path, output: Path, labels: str) -> list[object]:
    return ["nipype-sd", cohort, output, "group", "--hemi", "L", "--labels", labels, "--nprocs", 2]


def _row(name: str, count: int, cost: Cost, output: Path) -> dict[str, object]:
    sizes = {"results": 0, "work": 0}
    for path in output.rglob("*"):
        sizes["work" if ".work" in path.parts else "results"] += path.stat().st_size
    disk = {f"{part}, MB a subject": f"{size / count / 1e6:.1f}" for part, size in sizes.items()}
    shutil.rmtree(output)
    return {"cohort": f"{count} {name}", **cost_columns(cost), **disk}


def warped(people: Path, labels: str, scratch: Path) -> None:
    """20 and 200 labelled subjects: the real ones under random smooth warps."""
    for count in (20, 200):
        time_command("python", WORKERS, "warped", people, count, scratch / f"warped{count}")
    on_fsaverage = ["--leave-out", 0, "--measures", "sulc", "--output-spaces", "fsaverage"]
    for title, options in (("The main job", []), ("A measure on fsaverage's 164k", on_fsaverage)):
        rows, costs = [], []
        for count in (20, 200):
            words = _group(scratch / f"warped{count}", scratch / "large", labels)
            costs.append(time_command(*words, *options))
            rows.append(_row("warped real subjects", count, costs[-1], scratch / "large"))
        few, many = costs
        cpu, memory = many.cpu / few.cpu, many.megabytes / few.megabytes
        print_table(f"{title}: {cpu:.1f} times the CPU, {memory:.2f} times the memory", rows)


def synthetic(scratch: Path, count: int = 2000) -> None:
    """The main job, with its report, on small labelled phantoms."""
    cohort, output = scratch / "phantoms", scratch / "large"
    time_command("python", WORKERS, "phantoms", count, cohort)
    start = time.time()
    cost = time_command(*_group(cohort, output, "regions"))
    planned = (output / "dataset_description.json").stat().st_mtime
    first = min(path.stat().st_mtime for path in output.rglob("_node.pklz"))
    steps = {
        "checking s": f"{planned - start:.0f}",
        "graph s": f"{first - planned:.1f}",
        "report MB": f"{(output / 'report.html').stat().st_size / 1e6:.1f}",
    }
    print_table("Thousands of subjects", [_row("phantoms", count, cost, output) | steps])


def kills(example: Path, scratch: Path, count: int = 20) -> None:
    """Kill a fresh run at a random moment, resume it, and compare it with one left alone."""
    output, expected, dice = scratch / "killed", scratch / "expected", random.Random(0)
    words = [*_group(example, output, "regions"), "--measures", "thickness"]
    time_command(*words)
    shutil.rmtree(output)
    duration = time_command(*words).wall
    shutil.rmtree(output / ".work")
    output.rename(expected)
    killed = equal = 0
    while killed < count:
        command = [Path(sys.executable).with_name("nipype-sd"), *map(str, words[1:])]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, start_new_session=True)
        try:
            process.wait(dice.uniform(0, duration))
        except subprocess.TimeoutExpired:
            dice.choice([os.kill, os.killpg])(process.pid, signal.SIGKILL)
            process.wait()
            time_command(*words)
            shutil.rmtree(output / ".work")
            killed, equal = killed + 1, equal + _same(output, expected)
        shutil.rmtree(output)
    print_table("Kills", [{"runs killed": killed, "equal byte for byte after resuming": equal}])


def _same(first: Path, second: Path) -> bool:
    ours, theirs = (
        {p.relative_to(f) for p in f.rglob("*") if p.is_file()} for f in (first, second)
    )
    return ours == theirs and all(filecmp.cmp(first / n, second / n, shallow=False) for n in ours)
