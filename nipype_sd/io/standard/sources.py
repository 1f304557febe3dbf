"""Where a template's file is: in the user's fsaverage folder, or with TemplateFlow."""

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
class Template:
    """One file, by its paths inside each folder that may have it. The first of a list is best."""

    in_templateflow: tuple[str, ...] = ()
    in_fsaverage: tuple[str, ...] = ()


def templateflow_home() -> Path:
    """As the client has it, which takes seconds to import."""
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()


def fsaverage_folders(subjects_dirs: Iterable[Path] = ()) -> list[Path]:
    """Those that may exist: beside the subjects, and where FreeSurfer's variables point."""
    places = [*subjects_dirs]
    for variable, below in (("SUBJECTS_DIR", ""), ("FREESURFER_HOME", "subjects")):
        if os.environ.get(variable):
            places.append(Path(os.environ[variable], below))
    return [place.absolute() / FSAVERAGE for place in places]


def find(template: Template, folders: Sequence[Path]) -> Path | None:
    """Its file on this machine. TemplateFlow keeps empty files for what it has not fetched."""
    paths = [folder / name for folder in folders for name in template.in_fsaverage]
    paths += [templateflow_home() / name for name in template.in_templateflow]
    for path in paths:
        with contextlib.suppress(OSError):
            if path.stat().st_size:
                return path
    return None


def obtain(templates: Iterable[Template], folders: Sequence[Path]) -> dict[Template, Path]:
    """Each one's file, fetching all at once those that are not on this machine."""
    found = {template: find(template, folders) for template in templates}
    if lacking := sorted({each.in_templateflow[0] for each, path in found.items() if not path}):
        _fetch(lacking)
    return {t: path or templateflow_home() / t.in_templateflow[0] for t, path in found.items()}


def catalogue() -> list[str]:
    """The paths of all that TemplateFlow has. Its client knows them without the network."""
    with _client() as (client, folder):
        client.cache.ensure()
        return [path.relative_to(folder).as_posix() for path in folder.glob("tpl-*/*")]


@contextlib.contextmanager
def _client() -> Iterator[tuple[Any, Path]]:
    """One with a folder of its own, so that no other run meets a file that is half fetched."""
    try:
        with warnings.catch_warnings(action="ignore"):
            from templateflow import TemplateFlowClient  # which sets its home up
    except OSError as error:
        raise InputError(
            f"{templateflow_home()}: cannot hold templates ({error.strerror}). "
            "Set TEMPLATEFLOW_HOME to a folder that you can write to."
        ) from error
    with tempfile.TemporaryDirectory() as folder:
        yield TemplateFlowClient(folder, use_datalad=False), Path(folder)


def _fetch(names: Sequence[str]) -> None:
    home = templateflow_home()
    with _client() as (client, folder):
        logger.info("Fetching %d template files from TemplateFlow into %s.", len(names), home)
        for name in names:
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).touch()
        try:
            check_writable(home)
            with contextlib.redirect_stderr(io.StringIO()):
                client.get(None)
        except OSError as error:
            raise _not_fetched("no connection", names, client) from error
        except (RuntimeError, InputError) as error:
            raise _not_fetched(str(error).rstrip("."), names, client) from error
        try:
            for name in names:
                read_contents(folder / name)
        except InputError as error:
            raise _not_fetched("the server's answer is not the file", names, client) from error
        for name in names:
            copy(folder / name, home / name)


def _not_fetched(cause: str, names: Sequence[str], client: Any) -> InputError:
    """Return the error that says which templates are lacking, and how else to get them."""
    return InputError(
        f"{templateflow_home()}: lacks templates, which could not be fetched ({cause}). Run once "
        "with the internet, or set TEMPLATEFLOW_HOME to a folder that has them, or copy them "
        f"from {client.cache.config.s3_root}/ to the same paths here: {', '.join(names)}"
    )
