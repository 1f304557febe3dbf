"""Keeping the output and work folders apart from the input, and from other runs' results."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from ..io.atomic import check_writable, write_bytes
from ..io.layouts.scan import Scan
from ..io.spaces import FSAVERAGE
from ..io.stored.atlas import read_atlas
from ..io.stored.derivatives import check_output_folder
from ..messages import warn
from ..registration.features import fingerprint
from ..workflows.job import HemispherePlan, workflow_name
from .options import Options

logger = logging.getLogger(__name__)


def check_folders(options: Options, scans: Sequence[Scan]) -> None:
    output, source = options.output_dir.resolve(), options.input_dir.resolve()
    subjects = [scan.folder.resolve() for scan in scans]
    # Inside the input is fine, as BIDS keeps derivatives there; around it or in a subject is not.
    around = any(folder.is_relative_to(output) for folder in (source, *subjects))
    if around or any(map(output.is_relative_to, subjects)):
        raise InputError(
            f"{options.output_dir}: would mix with the input. Give a folder of its own."
        )
    check_output_folder(options.output_dir)
    if options.work_dir is None:
        return
    work = options.work_dir.resolve()
    if not work.is_relative_to(output) and any(map(work.is_relative_to, (source, *subjects))):
        raise InputError(f"{options.work_dir}: is inside the input. Give --work-dir another place.")
    if "[" in str(work):
        raise InputError(f"{work}: Nipype cannot work in a path with [ in it. Change --work-dir.")
    check_writable(work)


def check_same_space(job: HemispherePlan) -> None:
    """One name must not come to stand for two atlases in the output folder."""
    own = job.outputs.of_atlas("atlas.npz")
    if job.atlas is None or job.outputs.space == FSAVERAGE or not own.exists():
        return
    if len({fingerprint(read_atlas(path).target.mean) for path in (own, job.atlas)}) > 1:
        raise InputError(f"{own}: is another atlas than {job.atlas}. Give a new output folder.")


def note_outdated(job: HemispherePlan) -> None:
    """Warn if building the atlas anew leaves earlier subjects in the old one's space."""
    if job.atlas is not None:
        return
    pattern = f"sub-*/**/*_hemi-{job.outputs.hemi}_space-{job.outputs.space}_*sphere.surf.gii"
    others = set(job.outputs.folder.glob(pattern)) - set(map(job.outputs.sphere, job.subjects))
    if others:
        warn(
            f"This run replaces the atlas of {len(others)} spheres that it does not remake, such "
            f"as {min(others)}. Remove those, or remake them at participant level."
        )


def work_path(options: Options) -> Path:
    return (options.work_dir or options.output_dir / ".work").resolve()


@contextmanager
def work_folder(options: Options, jobs: Sequence[HemispherePlan]) -> Iterator[Path]:
    """The folder to run in, held against any other run that would use the same part of it."""
    folder, name = work_path(options), workflow_name(options.level, jobs)
    with ExitStack() as stack:
        if "[" in str(folder):  # Nipype takes it for a glob pattern, and loses its files
            logger.info("To reuse finished steps, give a --work-dir with no [ in its path.")
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(_locked(folder / f"{name}.lock"))
        _forget_if_moved(folder / name)
        yield folder
        if options.level == "participant":  # the logs folder tells a later run what is done
            shutil.rmtree(folder / name, ignore_errors=True)


def _forget_if_moved(folder: Path) -> None:
    """Nipype's records hold absolute paths, so are of no use in another place."""
    marker, here = folder / "location", os.fsencode(folder)
    if marker.exists() and marker.read_bytes() != here:
        shutil.rmtree(folder)
    if not marker.exists():
        write_bytes(marker, here)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a") as file:
        with suppress(ImportError, OSError):  # not every system or file server has locks
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                logger.info("Waiting for another run that is using %s.", path.parent)
                fcntl.flock(file, fcntl.LOCK_EX)
        yield
