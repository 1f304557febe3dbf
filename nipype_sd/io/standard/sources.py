"""Find a template's file on this machine, or fetch it from TemplateFlow.

A *template* here is one standard file, such as a sphere or a parcellation. It is looked for in
FreeSurfer's ``fsaverage`` folders, then in TemplateFlow's folder (its *home*), and last on
TemplateFlow's server.

The home is a cache, so a damaged file there is fetched again. What the user or DataLad keeps is
left as it is: the files of an ``fsaverage`` folder, and links.
"""

import contextlib
import io
import logging
import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from platformdirs import user_cache_dir

from ...errors import DefectError, InputError
from ...messages import collect_warnings
from ..atomic import check_writable, copy
from ..files import read_maps, read_surface
from ..problems import as_input_error, collect_problems, raise_problems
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


def list_local_paths(template: StandardFile, folders: Sequence[Path]) -> list[Path]:
    """Return where a template may be: in these ``fsaverage`` folders, and then in the home."""
    paths: list[Path] = []
    for folder in folders:
        paths.extend(folder / name for name in template.in_fsaverage)
    paths.extend(templateflow_home() / name for name in template.in_templateflow)
    return paths


def find_local_file(template: StandardFile, folders: Sequence[Path]) -> Path | None:
    """Return a template's file in these ``fsaverage`` folders or in TemplateFlow's, or None."""
    for path in list_local_paths(template, folders):
        if _has_content(path):
            return path
    return None


def _has_content(path: Path) -> bool:
    """Tell whether a file is there and not empty, as TemplateFlow's placeholders are."""
    try:
        return path.stat().st_size > 0
    except OSError:
        return False


def find_or_fetch(
    templates: Iterable[StandardFile],
    folders: Sequence[Path],
    is_known_sound: Callable[[Path], bool] = lambda _: False,
) -> dict[StandardFile, Path]:
    """Return each template's file, after fetching all at once those that are lacking or damaged.

    ``folders`` are FreeSurfer's ``fsaverage`` folders, which need not exist. A file for which
    ``is_known_sound`` returns True is not searched for damage.
    """
    paths = {}
    damage_by_name = {}
    problems: list[str] = []
    for template in dict.fromkeys(templates):
        with collect_problems(problems):
            path = _find_usable_file(template, folders, is_known_sound)
            if path is None:
                name = template.in_templateflow[0]
                path = templateflow_home() / name
                damage_by_name[name] = _find_damage(path) if _has_content(path) else None
                with as_input_error(path):
                    _check_may_write(path, damage_by_name[name])
            paths[template] = path
    raise_problems(problems)

    if damage_by_name:
        _fetch(damage_by_name)
    return paths


def _find_usable_file(
    template: StandardFile, folders: Sequence[Path], is_known_sound: Callable[[Path], bool]
) -> Path | None:
    """Return a template's file in an ``fsaverage`` folder, or else a sound one in the home."""
    cached_paths = list_local_paths(template, folders=[])
    for path in list_local_paths(template, folders):
        if not _has_content(path):
            continue
        if path not in cached_paths or is_known_sound(path) or _find_damage(path) is None:
            return path
    return None


def _find_damage(path: Path) -> str | None:
    """Return a clause that says what is wrong with a template's content, or None if it is sound.

    A file that is not at fault raises its `InputError`: one that we may not read, say, or the
    pointer that git-annex leaves for a file not yet fetched.
    """
    read = read_surface if path.name.endswith(".surf.gii") else read_maps
    try:
        with collect_warnings():  # They are given when the file is read in earnest.
            read(path)
    except InputError as error:
        if not isinstance(error.__cause__, ValueError):
            raise
        if isinstance(error.__cause__, DefectError):
            return error.__cause__.cause  # Its remedy is for a file of the user's.
        return str(error.__cause__)
    return None


def _check_may_write(path: Path, damage: str | None) -> None:
    """Refuse to fetch a file to a place in the home that DataLad or the user looks after."""
    if _is_annex_link(path) and path.exists():
        raise InputError(
            f"{path}: is a DataLad or git-annex link to a damaged file. "
            f"In its folder, run: git annex fsck {path.name}; datalad get {path.name}"
        )
    if _is_annex_link(path) or _is_empty_subdataset(path.parent):
        raise InputError(
            f"{path}: is kept by DataLad or git-annex, and has not been fetched. "
            f"In {templateflow_home()}, run: datalad get {path.parent.name}/{path.name}"
        )
    if path.is_symlink() and (damage or not path.exists()):
        fault = f"damaged ({damage})" if damage else "missing"
        raise InputError(
            f"{path}: is a link to {path.readlink()}, which is {fault}. "
            "Restore that file, or remove the link so that the template is fetched."
        )


def _is_annex_link(path: Path) -> bool:
    """Tell whether a path is a link that leads, at once or in the end, into git-annex's store."""
    if not path.is_symlink():
        return False
    return "annex/objects" in str(path.readlink()) or "annex/objects" in os.path.realpath(path)


def _is_empty_subdataset(folder: Path) -> bool:
    """Tell whether a folder is one that DataLad has yet to install, and so must stay empty."""
    is_in_dataset = (folder.parent / ".datalad").is_dir()
    return is_in_dataset and folder.is_dir() and not any(folder.iterdir())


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


def _fetch(damage_by_name: Mapping[str, str | None]) -> None:
    """Fetch files into TemplateFlow's home. None goes there until all have proved readable.

    ``damage_by_name`` says what is wrong with each file there, or has None if it is just lacking.
    """
    home = templateflow_home()
    names = sorted(damage_by_name)
    with _temporary_client() as (client, client_folder):
        logger.info("Fetching %d template files from TemplateFlow into %s.", len(names), home)

        # The client fetches whichever files in its folder are empty.
        for name in names:
            placeholder = client_folder / name
            placeholder.parent.mkdir(exist_ok=True)
            placeholder.touch()

        try:
            for name in names:
                check_writable((home / name).parent)
            with contextlib.redirect_stderr(io.StringIO()):
                client.get(None)  # None stands for every template in the folder.
        except OSError as error:
            raise _fetch_error("no connection", damage_by_name, client) from error
        except (RuntimeError, InputError) as error:
            raise _fetch_error(str(error).rstrip("."), damage_by_name, client) from error

        if any(_find_damage(client_folder / name) for name in names):
            raise _fetch_error("the server's answer is not the file", damage_by_name, client)

        for name in names:
            copy(client_folder / name, home / name)
            if damage_by_name[name]:
                logger.info("%s: was damaged, and has been fetched again.", home / name)


def _fetch_error(cause: str, damage_by_name: Mapping[str, str | None], client: Any) -> InputError:
    """Return the error that names the damaged and lacking templates, and how else to get them."""
    home = templateflow_home()
    names = sorted(damage_by_name)

    problems = []
    for name in names:
        if damage := damage_by_name[name]:
            problems.append(f"{home / name}: is damaged ({damage}). Remove it, and fetch it again.")
    problems.append(
        f"{home}: lacks templates, which could not be fetched ({cause}). Run once "
        "with the internet, or set TEMPLATEFLOW_HOME to a folder that has them, or copy them "
        f"from {client.cache.config.s3_root}/ to the same paths here: {', '.join(names)}"
    )
    return InputError("\n".join(problems))
