"""Measure the time and memory of whole processes, for the other benchmark modules."""

import os
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

WORKERS = Path(__file__).with_name("workers.py")
"""The script for those tasks of the surface benchmarks that no installed command does."""

_LAUNCHER = Path(__file__).with_name("launch.py")


@dataclass(frozen=True)
class Cost:
    """What a command took to run.

    Attributes
    ----------
    cpu : float
        User and system time of the process and its workers, in seconds.
    wall : float
        Elapsed time, in seconds.
    megabytes : float
        Peak resident memory of the largest process.
    """

    cpu: float
    wall: float
    megabytes: float


def find_program(name: str) -> Path:
    """Return the path of a program that is installed in this Python environment.

    An absolute path, such as that of another environment's Python, is returned as it is.
    """
    if Path(name).is_absolute():
        return Path(name)
    return Path(sys.executable).with_name(name)


def time_command(*command: object, **environment: str) -> Cost:
    """Run a program of this Python environment, and return its cost. Exit if it fails.

    `command` is the program's name and then its arguments, which are converted to text. Keywords
    are added to its environment variables.
    """
    program, *arguments = (str(word) for word in command)
    process = subprocess.run(
        [sys.executable, "-I", _LAUNCHER, find_program(program), *arguments],
        capture_output=True,
        text=True,
        env=os.environ | environment,
        check=False,
    )
    if process.returncode != 0:
        raise SystemExit(f"{command} failed:\n{process.stderr}")

    cpu, wall, megabytes = process.stdout.split()
    return Cost(float(cpu), float(wall), float(megabytes))


def median_cost(costs: list[Cost]) -> Cost:
    """Return the median times of several runs, with the highest of their peaks of memory."""
    return Cost(
        cpu=statistics.median(cost.cpu for cost in costs),
        wall=statistics.median(cost.wall for cost in costs),
        megabytes=max(cost.megabytes for cost in costs),
    )


def time_repeatedly(*command: object, repeats: int) -> Cost:
    """Run a command several times, and return its median cost."""
    return median_cost([time_command(*command) for _ in range(repeats)])


def cost_columns(cost: Cost) -> dict[str, object]:
    """Return a cost as the cells of a table's row."""
    return {
        "CPU s": f"{cost.cpu:.2f}",
        "wall s": f"{cost.wall:.2f}",
        "peak MB": round(cost.megabytes),
    }
