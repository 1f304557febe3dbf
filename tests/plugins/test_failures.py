"""A node's failure keeps its type, though Nipype passes it on as text."""

import errno
import os
from pathlib import Path

import pytest
from nipype import Node

from nipype_sd.errors import InputError, MissingTableError, ResourceError
from nipype_sd.interfaces.base import Inputs, Interface
from nipype_sd.io.problems import as_input_error, collect_problems
from nipype_sd.plugins.failures import error_in_traceback


class Failing(Interface):
    input_spec = Inputs
    error = None

    def _run_interface(self, runtime):
        raise self.error


def after_nipype(error, folder):
    interface = Failing()
    interface.error = error
    with pytest.raises(RuntimeError) as caught:
        Node(interface, "failing", base_dir=folder).run()
    return error_in_traceback(str(caught.value), Path("work"))


@pytest.mark.parametrize("error_type", [InputError, MissingTableError, ResourceError])
def test_our_errors_keep_their_type_and_every_line(error_type, tmp_path):
    found = after_nipype(error_type("a: is bad.\nb: is bad too."), tmp_path)
    assert type(found) is error_type
    assert str(found) == "a: is bad.\nb: is bad too."


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), "work: cannot be written"),
        (MemoryError(), "Memory ran out"),
    ],
)
def test_a_full_disk_or_memory_is_the_machines_fault(error, expected, tmp_path):
    found = after_nipype(error, tmp_path)
    assert type(found) is ResourceError
    assert expected in str(found)


def test_any_other_failure_is_not_explained_away(tmp_path):
    assert after_nipype(KeyError("MemoryError"), tmp_path) is None


def test_a_lack_of_memory_is_no_problem_of_the_subject_but_is_caught_as_before():
    problems = []
    with pytest.raises(InputError) as caught, collect_problems(problems), as_input_error("a"):
        raise MemoryError
    assert type(caught.value) is ResourceError
    assert problems == []
