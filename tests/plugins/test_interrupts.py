"""Ctrl-C ends a run quietly, at whatever moment it comes."""

import signal
import subprocess
import sys

import pytest

SCRIPT = """
import os, signal
from nipype_sd.plugins.interrupts import interruptible

def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)

try:
    with interruptible():
        {setup}
        child = os.fork()
        if child == 0:
            {in_child}
            os._exit(0)
        print("child ended with", os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.parametrize(
    ("setup", "in_child", "last_line"),
    [
        ("os.register_at_fork(after_in_parent=press_ctrl_c)", "pass", "interrupted"),
        ("pass", "press_ctrl_c()", f"child ended with {-signal.SIGINT}"),
    ],
)
def test_ctrl_c_while_a_worker_is_forked_gives_no_traceback(setup, in_child, last_line):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT.format(setup=setup, in_child=in_child)],
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert "Traceback" not in done.stderr
    assert done.stdout.splitlines()[-1] == last_line
