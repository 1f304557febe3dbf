"""Writing files whole or not at all."""

import errno
import filecmp
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, ResourceError

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""The error numbers of a full disk, an exceeded quota, and a limit on a file's size."""


def write_bytes(path: Path, content: bytes) -> Path:
    """Write a file whole."""
    return write_pieces(path, [content])


def write_pieces(path: Path, pieces: Iterable[bytes]) -> Path:
    """Write beside ``path``, then rename, so that no reader ever sees part of the file."""
    partial = path.with_name(f".{os.urandom(6).hex()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.writelines(pieces)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        error_type = ResourceError if error.errno in DISK_FULL else InputError
        raise error_type(
            f"{path}: cannot be written ({error.strerror}). Free some space or write elsewhere."
        ) from error
    return path


def write_new(path: Path, content: bytes) -> bool:
    """Write a file whole, unless one has come to be there."""
    return not os.path.lexists(path) and bool(write_bytes(path, content))


def remove_partial(folders: Iterable[Path], before: float) -> None:
    """Remove what killed runs were writing. A file begun after ``before`` may be a live run's."""
    for folder in folders:
        for path in folder.glob(f".{'[0-9a-f]' * 12}.partial"):
            with suppress(FileNotFoundError):
                if path.stat().st_mtime < before:
                    path.unlink()


def copy(source: Path, destination: Path) -> Path:
    """Copy a file, leaving an identical destination untouched."""
    if destination.is_file() and filecmp.cmp(source, destination, shallow=False):
        return destination
    with source.open("rb") as file:
        return write_pieces(destination, iter(lambda: file.read(1 << 22), b""))


def check_writable(folder: Path) -> None:
    """Fail now, not after the work, if files cannot be made in a folder that may not yet exist."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing}: is a file, where a folder is needed. Choose another path.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: is not writable. Choose another path.")


def protect(output: Path, *inputs: Path | str | None) -> None:
    """Refuse an output file that cannot be written, or that is an input."""
    check_writable(output.parent)
    if output.is_dir():
        raise InputError(f"{output}: is a folder. Give -o a file's name.")
    if output.resolve() in [Path(path).resolve() for path in inputs if path]:
        raise InputError(f"{output}: is one of the inputs. Give -o another name.")
