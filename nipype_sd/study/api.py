"""The BIDS App from Python."""

from pathlib import Path
from typing import Any

from ..geometry.jit import one_blas_thread
from ..io.files import PathLike
from ..io.stored.derivatives import describe_output_folder
from ..io.stored.results import Results
from ..workflows.job import Plan
from .options import Options
from .plan import plan
from .resources import resources
from .run import run

__all__ = ["Results", "plan_study", "run_study"]


def run_study(input_dir: PathLike, output_dir: PathLike, level: str, **options: Any) -> Results:
    """Do what ``nipype-sd INPUT_DIR OUTPUT_DIR LEVEL`` does, and open the results.

    The keywords are the command's options, with ``_`` for ``-``: ``labels="aparc"``,
    ``measures=["thickness"]``, ``features={"myelin": 2}``, ``no_report=True``, ``nprocs=4``.
    Bad input raises InputError, and warnings go to the ``nipype_sd`` logger.
    """
    chosen = Options(input_dir=Path(input_dir), output_dir=Path(output_dir), level=level, **options)
    with one_blas_thread():
        if not run(chosen, chosen.command()).jobs:  # an empty share
            describe_output_folder(chosen.output_dir)
    return Results(output_dir)


def plan_study(input_dir: PathLike, output_dir: PathLike, level: str, **options: Any) -> Plan:
    """Check the input as :func:`run_study` does, and give a plan for ``init_study_wf``."""
    chosen = Options(input_dir=Path(input_dir), output_dir=Path(output_dir), level=level, **options)
    with one_blas_thread():
        return Plan(level, plan(chosen, resources(chosen)), chosen.command())
