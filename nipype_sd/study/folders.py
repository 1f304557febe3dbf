"""Keeping the output and work folders apart from the input, and from other runs' results."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..defaults import VOLUME, VOLUME_METHOD
from ..errors import InputError
from ..io.atomic import check_writable, write_bytes
from ..io.layouts.scan import NamedScan
from ..io.spaces import FSAVERAGE
from ..io.stored.atlas import read_atlas
from ..io.stored.dataset import check_output_folder, holds_surfaces, holds_volumes
from ..io.stored.entries import FolderRecord
from ..io.stored.outputs import Role
from ..messages import abbreviate_list, warn
from ..registration.features import fingerprint
from ..workflows.plan import AnyPlan, HemispherePlan, Plan, workflow_name
from .options import Options

logger = logging.getLogger(__name__)


def check_folders(options: Options, scans: Sequence[NamedScan]) -> None:
    """Refuse an output or work folder that would mix with the input, or cannot be written."""
    output_dir = options.output_dir.resolve()
    subject_dirs = [scan.folder.resolve() for scan in scans]
    input_dirs = [options.input_dir.resolve(), *subject_dirs]

    # The output may be inside the input folder, as BIDS keeps derivatives there.
    output_holds_input = any(folder.is_relative_to(output_dir) for folder in input_dirs)
    if output_holds_input or _is_inside_any(output_dir, subject_dirs):
        raise InputError(
            f"{options.output_dir}: would mix with the input. Give a folder of its own."
        )
    check_output_folder(options.output_dir)

    if options.work_dir is None:
        return
    work_dir = options.work_dir.resolve()
    if _is_inside_any(work_dir, input_dirs) and not work_dir.is_relative_to(output_dir):
        raise InputError(f"{options.work_dir}: is inside the input. Give --work-dir another place.")
    if "[" in str(work_dir):
        raise InputError(
            f"{work_dir}: Nipype cannot work in a path with [ in it. Change --work-dir."
        )
    check_writable(work_dir)


def check_same_kind_of_study(options: Options) -> None:
    """Refuse to put a study of volumes and one of surfaces in one folder, which has one report."""
    if options.is_for_volumes and holds_surfaces(options.output_dir):
        raise InputError(
            f"{options.output_dir}: holds a study of surfaces. Give the volumes an output folder "
            "of their own."
        )
    if not options.is_for_volumes and holds_volumes(options.output_dir):
        raise InputError(
            f"{options.output_dir}: holds a study of volumes. Give --method {VOLUME_METHOD} to go "
            "on with it, or give the surfaces an output folder of their own."
        )


def check_same_atlas(plan: HemispherePlan) -> None:
    """Refuse a finished atlas if the output folder already has another one of the same name."""
    stored_path = plan.outputs.of_atlas("atlas.npz")
    if plan.atlas is None or plan.outputs.space == FSAVERAGE or not stored_path.exists():
        return

    stored_fingerprint = fingerprint(read_atlas(stored_path).target.mean)
    planned_fingerprint = fingerprint(read_atlas(plan.atlas).target.mean)
    if stored_fingerprint != planned_fingerprint:
        raise InputError(
            f"{stored_path}: is another atlas than {plan.atlas}. Give a new output folder."
        )


def warn_of_outdated_registrations(plans: Sequence[AnyPlan]) -> None:
    """Warn if a finished run has built an atlas anew, and left other subjects on the old one."""
    building_plans = [plan for plan in plans if plan.atlas is None]
    if not building_plans:
        return

    remade: set[tuple[str, str]] = set()
    for plan in building_plans:
        remade.update((subject.name, plan.outputs.domain) for subject in plan.subjects)
    record = FolderRecord(plans[0].outputs.folder, without=remade)
    for plan in building_plans:
        domain = plan.outputs.domain
        if domain == VOLUME:
            entries = record.find(domain, Role.FIELD)
        else:
            entries = record.find(domain, Role.SPHERE, space=plan.outputs.space)
        scans = sorted({entry.owner for entry in entries if record.has_earlier_atlas(entry)})
        if not scans:
            continue

        if domain == VOLUME:
            replaced = f"template of {len(scans)} registrations that it does not remake:"
        else:
            replaced = f"atlas of {len(scans)} spheres that it does not remake: "
            replaced += f"hemisphere {domain} of"
        warn(
            f"This run replaces the {replaced} {abbreviate_list(scans)}. Their results are "
            "withheld until the participant level remakes them."
        )


def resolve_work_dir(options: Options) -> Path:
    """Return the absolute path of the work folder, which is by default in the output folder."""
    work_dir = options.work_dir or options.output_dir / ".work"
    return work_dir.resolve()


@contextmanager
def claim_work_dir(options: Options, study: Plan) -> Iterator[Path]:
    """Yield the folder to run in, locked against any other run of the same workflow.

    Each workflow has its own folder inside the work folder. At participant level that is removed
    after a run that succeeds, since the output's logs tell a later run what is done.
    """
    work_dir = resolve_work_dir(options)
    name = workflow_name(study.level, study.jobs)
    with ExitStack() as stack:
        if "[" in str(work_dir):  # Nipype takes such a path for a glob pattern, and loses files.
            logger.info("To reuse finished steps, give a --work-dir with no [ in its path.")
            work_dir = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(_hold_lock(work_dir / f"{name}.lock"))

        workflow_dir = work_dir / name
        _clear_if_moved(workflow_dir)
        yield work_dir
        if study.level == "participant":
            shutil.rmtree(workflow_dir, ignore_errors=True)


def _is_inside_any(path: Path, folders: Sequence[Path]) -> bool:
    """Return whether a path is one of these folders, or is somewhere inside one."""
    return any(path.is_relative_to(folder) for folder in folders)


def _clear_if_moved(workflow_dir: Path) -> None:
    """Empty a workflow's folder if it was made in another place, and record where it is.

    Nipype's records hold absolute paths, so they are of no use after a move.
    """
    marker = workflow_dir / "location"
    location = os.fsencode(workflow_dir)
    if marker.exists() and marker.read_bytes() != location:
        shutil.rmtree(workflow_dir)
    if not marker.exists():
        write_bytes(marker, location)


@contextmanager
def _hold_lock(path: Path) -> Iterator[None]:
    """Hold an exclusive lock on a file during the block, waiting for it if another run has it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        with suppress(ImportError, OSError):  # Not every system or file server has locks.
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                logger.info("Waiting for another run that is using %s.", path.parent)
                fcntl.flock(file, fcntl.LOCK_EX)
        yield
