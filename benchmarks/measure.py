"""Timing whole processes, and scoring what they wrote."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

WORKERS = Path(__file__).with_name("workers.py")


@dataclass(frozen=True)
class Cost:
    cpu: float  # seconds, user and system, workers included
    wall: float
    megabytes: float  # the peak of the largest process


def timed(*words: object, **environment: str) -> Cost:
    """Run a command of this Python environment."""
    program, *arguments = map(str, words)
    with tempfile.TemporaryFile() as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            [Path(sys.executable).with_name(program), *arguments],
            stdout=log,
            stderr=log,
            env=os.environ | environment,
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{words} failed:\n{log.read().decode()}")
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return Cost(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss / unit)


def median(costs: list[Cost]) -> Cost:
    return Cost(
        statistics.median(cost.cpu for cost in costs),
        statistics.median(cost.wall for cost in costs),
        max(cost.megabytes for cost in costs),
    )


def score(scorer: Path, *arguments: object) -> dict[str, float]:
    """The figures of the independent scorer."""
    words = [sys.executable, str(scorer), *map(str, arguments)]
    return json.loads(subprocess.run(words, capture_output=True, check=True).stdout)


def show(title: str, rows: list[dict[str, object]]) -> None:
    """Print a Markdown table."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns), *([row.get(c, "") for c in columns] for row in rows)]
    print(f"\n### {title}\n")
    print(*("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)


def cells(cost: Cost) -> dict[str, object]:
    return {
        "CPU s": f"{cost.cpu:.2f}",
        "wall s": f"{cost.wall:.2f}",
        "peak MB": round(cost.megabytes),
    }
