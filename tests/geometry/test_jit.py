import os
import subprocess
import sys
import threading

import numpy as np
import pytest

from nipype_sd.geometry import use_threads
from nipype_sd.geometry.jit import Kernel

SCRIPT = """
import logging
import numpy as np
from nipype_sd.geometry import vertex_areas
logging.basicConfig(level=logging.INFO)
print(vertex_areas(np.eye(3), np.array([[0, 1, 2]])).sum())
"""


@pytest.mark.parametrize("threads", [1, 3])
def test_work_is_split_between_as_many_threads_as_asked(threads):
    barrier = threading.Barrier(threads)
    covered = np.zeros(100_000)
    names = set()

    def record(start, stop):
        barrier.wait(timeout=30)
        covered[start:stop] += 1
        names.add(threading.get_ident())

    kernel = Kernel.__new__(Kernel)
    kernel.compiled = record
    with use_threads(threads):
        kernel.over(len(covered))
    assert len(names) == threads
    assert (covered == 1).all()


def run(script, **environment):
    words = [sys.executable, "-c", script]
    done = subprocess.run(words, env=os.environ | environment, capture_output=True, text=True)
    assert float(done.stdout) == pytest.approx(np.sqrt(3) / 2), done.stderr
    return done.stderr


def test_compiling_is_announced_and_happens_once(tmp_path):
    assert run(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path)).count("Compiling") == 1
    assert "Compiling" not in run(SCRIPT, NUMBA_CACHE_DIR=str(tmp_path))


def test_a_read_only_install_uses_the_kernels_that_it_came_with(tmp_path):
    run(SCRIPT, NUMBA_CACHE_DIR="")
    read_only = "import os\nos.access = lambda *_, **__: False\n"
    assert "Compiling" not in run(read_only + SCRIPT, NUMBA_CACHE_DIR=str(tmp_path))


def test_a_read_only_install_compiles_anew_if_numbas_internals_change(tmp_path):
    run(SCRIPT, NUMBA_CACHE_DIR="")
    changed_numba = """
import os
from numba.core import caching
os.access = lambda *_, **__: False
del caching.InTreeCacheLocator
"""
    assert "Compiling" in run(changed_numba + SCRIPT, NUMBA_CACHE_DIR=str(tmp_path))


def test_kernels_run_with_nowhere_to_keep_a_cache():
    read_only = """
from numba.core import caching
def refuse(self):
    raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
"""
    assert "Compiling" in run(read_only + SCRIPT)
