"""Run a command, and print its CPU seconds, wall seconds and peak memory in MB.

Usage: python launch.py PROGRAM [ARGUMENT...]

A process's peak memory starts at its parent's. The benchmarks hold a lot of data, so they start
each timed command through this small script.
"""

import os
import subprocess
import sys
import time

_BYTES_PER_MEGABYTE = 1e6


def main(command: list[str]) -> int:
    """Run the command, print its costs on one line, and return its exit code."""
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=sys.stderr)  # Standard output is for the costs.
    _, status, usage = os.wait4(process.pid, 0)
    wall_seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)

    cpu_seconds = usage.ru_utime + usage.ru_stime
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024  # Linux counts memory in KiB.
    megabytes = usage.ru_maxrss * bytes_per_unit / _BYTES_PER_MEGABYTE
    print(cpu_seconds, wall_seconds, megabytes)
    return process.returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
