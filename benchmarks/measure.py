"""Timing whole processes."""

import os
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

WORKERS = Path(__file__).with_name("workers.py")
_LAUNCH = WORKERS.with_name("launch.py")


@dataclass(frozen=True)
class Cost:
    cpu: float  # seconds, user and system, workers included
    wall: float
    megabytes: float  # the peak of the largest process


def time_command(*words: object, **environment: str) -> Cost:
    """Run a command of this Python environment."""
    program, *arguments = map(str, words)
    command = [sys.executable, "-I", _LAUNCH, Path(sys.executable).with_name(program), *arguments]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | environment, check=False
    )
    if done.returncode:
        raise SystemExit(f"{words} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


def median_cost(costs: list[Cost]) -> Cost:
    return Cost(
        statistics.median(cost.cpu for cost in costs),
        statistics.median(cost.wall for cost in costs),
        max(cost.megabytes for cost in costs),
    )


def cost_columns(cost: Cost) -> dict[str, object]:
    return {
        "CPU s": f"{cost.cpu:.2f}",
        "wall s": f"{cost.wall:.2f}",
        "peak MB": round(cost.megabytes),
    }
