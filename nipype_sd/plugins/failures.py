"""Recover the type of a node's failure, which Nipype passes on as the text of a traceback."""

import os
import re
from pathlib import Path

from .. import errors
from ..errors import InputError, ResourceError
from ..io.atomic import DISK_FULL

# This matches the exception's own line, and any further lines of its message up to a blank one.
_OUR_ERROR = re.compile(
    r"^\s*nipype_sd\.errors\.(?P<type>\w+): (?P<message>.*(?:\n[ \t]*\S.*)*)", re.MULTILINE
)
_OUT_OF_MEMORY = re.compile(r"^\s*[\w.]*MemoryError\b", re.MULTILINE)


def error_in_traceback(traceback: str, work_dir: Path) -> InputError | None:
    """Return the error that a failed workflow's traceback tells of, if a user can put it right.

    Anything else is a fault of ours, and gives None.
    """
    our_errors = list(_OUR_ERROR.finditer(traceback))
    if our_errors:
        outermost = our_errors[-1]
        error_type = getattr(errors, outermost["type"])
        lines = [line.strip() for line in outermost["message"].splitlines()]
        return error_type("\n".join(lines))

    for error_number in DISK_FULL:
        if f"[Errno {error_number}]" in traceback:
            return ResourceError(
                f"{work_dir}: cannot be written ({os.strerror(error_number)}). Free some space "
                "and run again; finished steps are kept."
            )
    if _OUT_OF_MEMORY.search(traceback):
        return ResourceError(
            "Memory ran out. Lower --nprocs and run again; finished steps are kept."
        )
    return None
