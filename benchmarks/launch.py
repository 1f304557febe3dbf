"""Run a command, and print its CPU seconds, wall seconds and peak memory.

A child's peak memory starts at its parent's, so the parent is this small process.
"""

import os
import subprocess
import sys
import time

start = time.perf_counter()
process = subprocess.Popen(sys.argv[1:], stdout=sys.stderr)
_, status, usage = os.wait4(process.pid, 0)
process.returncode = os.waitstatus_to_exitcode(status)
megabyte = 1e6 if sys.platform == "darwin" else 1e6 / 1024
print(usage.ru_utime + usage.ru_stime, time.perf_counter() - start, usage.ru_maxrss / megabyte)
sys.exit(process.returncode)
