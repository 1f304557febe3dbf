"""Find a template's file on this machine, or fetch it from TemplateFlow.

A *template* here is one standard file, such as a sphere or a parcellation. It is looked for in
FreeSurfer's ``fsaverage`` folders, then in TemplateFlow's folder (its *home*), and last on
TemplateFlow's server.
"""

import contextlib
import io
import logging
import os
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

from ...errors import InputError
from ..atomic import check_writable, copy
from ..files import read_contents
from ..spaces import FSAVERAGE

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class StandardFile:
    """The names under which one standard file may be found, the preferred name first.

    Attributes
    ----------
    in_templateflow
        Paths relative to TemplateFlow's home. The first is the one that is fetched.
    in_fsaverage
        Paths relative to one of FreeSurfer's ``fsaverage`` folders.
    """

    in_templateflow: tuple[str, ...] = ()
    in_fsaverage: tuple[str, ...] = ()


def templateflow_home() -> Path:
    """Return TemplateFlow's folder, without asking its client, which takes seconds to import."""
    home = os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")
    return Path(home).absolute()


def fsaverage_folders(subjects_dirs: Iterable[Path] = ()) -> list[Path]:
    """Return where ``fsaverage`` may be: in these folders, or where FreeSurfer's variables say."""
    parents = list(subjects_dirs)
    if subjects_dir := os.environ.get("SUBJECTS_DIR"):
        parents.append(Path(subjects_dir))
    if freesurfer_home := os.environ.get("FREESURFER_HOME"):
        parents.append(Path(freesurfer_home, "subjects"))
    return [parent.absolute() / FSAVERAGE for parent in parents]


def find_local_file(template: StandardFile, folders: Sequence[Path]) -> Path | None:
    """Return a template's file in these ``fsaverage`` folders or in TemplateFlow's, or None."""
    candidates: list[Path] = []
    for folder in folders:
        candidates.extend(folder / name for name in template.in_fsaverage)
    candidates.extend(templateflow_home() / name for name in template.in_templateflow)

    for path in candidates:
        with contextlib.suppress(OSError):
            if path.stat().st_size > 0:  # TemplateFlow keeps empty files for what it lacks.
                return path
    return None


def find_or_fetch(
    templates: Iterable[StandardFile], folders: Sequence[Path]
) -> dict[StandardFile, Path]:
    """Return each template's file, after fetching all at once those that are not on this machine.

    ``folders`` are FreeSurfer's ``fsaverage`` folders, which need not exist.
    """
    paths = {}
    names_to_fetch = set()
    for template in templates:
        path = find_local_file(template, folders)
        if path is None:
            name = template.in_templateflow[0]
            names_to_fetch.add(name)
            path = templateflow_home() / name
        paths[template] = path

    if names_to_fetch:
        _fetch(sorted(names_to_fetch))
    return paths


def list_templateflow_files() -> list[str]:
    """Return the relative paths of all that TemplateFlow has. This needs no network."""
    with _temporary_client() as (client, client_folder):
        client.cache.ensure()  # This fills the folder with an empty file for each template.
        paths = client_folder.glob("tpl-*/*")
        return [path.relative_to(client_folder).as_posix() for path in paths]


@contextlib.contextmanager
def _temporary_client() -> Iterator[tuple[Any, Path]]:
    """Yield a TemplateFlow client and its folder.

    The folder is a temporary one, so that no other run meets a file that is half fetched.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            # The import is slow. It also sets up TemplateFlow's home, which may fail.
            from templateflow import TemplateFlowClient
    except OSError as error:
        raise InputError(
            f"{templateflow_home()}: cannot hold templates ({error.strerror}). "
            "Set TEMPLATEFLOW_HOME to a folder that you can write to."
        ) from error

    with tempfile.TemporaryDirectory() as folder:
        yield TemplateFlowClient(folder, use_datalad=False), Path(folder)


def _fetch(names: Sequence[str]) -> None:
    """Fetch files into TemplateFlow's home. None goes there until all have proved readable."""
    home = templateflow_home()
    with _temporary_client() as (client, client_folder):
        logger.info("Fetching %d template files from TemplateFlow into %s.", len(names), home)

        # The client fetches whichever files in its folder are empty.
        for name in names:
            placeholder = client_folder / name
            placeholder.parent.mkdir(exist_ok=True)
            placeholder.touch()

        try:
            check_writable(home)
            with contextlib.redirect_stderr(io.StringIO()):
                client.get(None)  # None stands for every template in the folder.
        except OSError as error:
            raise _fetch_error("no connection", names, client) from error
        except (RuntimeError, InputError) as error:
            raise _fetch_error(str(error).rstrip("."), names, client) from error

        try:
            for name in names:
                read_contents(client_folder / name)
        except InputError as error:
            raise _fetch_error("the server's answer is not the file", names, client) from error

        for name in names:
            copy(client_folder / name, home / name)


def _fetch_error(cause: str, names: Sequence[str], client: Any) -> InputError:
    """Return the error that says which templates are lacking, and how else to get them."""
    return InputError(
        f"{templateflow_home()}: lacks templates, which could not be fetched ({cause}). Run once "
        "with the internet, or set TEMPLATEFLOW_HOME to a folder that has them, or copy them "
        f"from {client.cache.config.s3_root}/ to the same paths here: {', '.join(names)}"
    )
