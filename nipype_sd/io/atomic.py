"""Write files whole or not at all, and check beforehand that they can be written.

Content goes first into a hidden *partial file* beside its destination, which is then renamed. So
no reader ever sees half a file, and a failed write leaves any older file as it was.
"""

import errno
import filecmp
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, ResourceError

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
"""The error numbers of a full disk, an exceeded quota, and a limit on a file's size."""

# A partial file is named by random bytes, each of which is two hexadecimal digits.
_N_RANDOM_BYTES = 6
_PARTIAL_FILE_GLOB = "." + "[0-9a-f]" * (2 * _N_RANDOM_BYTES) + ".partial"

_COPY_CHUNK_BYTES = 2**22


def write_bytes(path: Path, content: bytes) -> Path:
    """Write a file whole or not at all, and return its path."""
    return write_pieces(path, [content])


def write_pieces(path: Path, pieces: Iterable[bytes]) -> Path:
    """Write a file from consecutive pieces, whole or not at all, and return its path.

    Its folder is made if need be. Raises ResourceError if the disk is full, and InputError if the
    file cannot be written for another reason.
    """
    partial_file = path.with_name(f".{os.urandom(_N_RANDOM_BYTES).hex()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial_file.open("wb") as file:
                file.writelines(pieces)
            partial_file.replace(path)
        finally:
            partial_file.unlink(missing_ok=True)
    except OSError as error:
        error_type = ResourceError if error.errno in DISK_FULL else InputError
        raise error_type(
            f"{path}: cannot be written ({error.strerror}). Free some space or write elsewhere."
        ) from error
    return path


def write_new(path: Path, content: bytes) -> bool:
    """Write a file unless a file or a link has that name already, and return whether it did."""
    if os.path.lexists(path):
        return False
    write_bytes(path, content)
    return True


def remove_partial(folders: Iterable[Path], before: float) -> None:
    """Remove the partial files that killed runs left in the folders.

    Only those last changed before the time `before`, in seconds since the epoch, are removed. A
    later one may belong to a run that is still writing it.
    """
    for folder in folders:
        for partial_file in folder.glob(_PARTIAL_FILE_GLOB):
            with suppress(FileNotFoundError):
                if partial_file.stat().st_mtime < before:
                    partial_file.unlink()


def copy(source: Path, destination: Path) -> Path:
    """Copy a file whole or not at all, and return the destination.

    A destination that has the same content already is left untouched.
    """
    if destination.is_file() and filecmp.cmp(source, destination, shallow=False):
        return destination

    with source.open("rb") as file:
        chunks = iter(lambda: file.read(_COPY_CHUNK_BYTES), b"")
        return write_pieces(destination, chunks)


def check_writable(folder: Path) -> None:
    """Refuse a folder in which files cannot be made, so that a run fails before its work.

    The folder need not exist yet. The nearest one above it that does is then checked.
    """
    folder_and_parents = (folder, *folder.absolute().parents)
    existing = next(path for path in folder_and_parents if path.exists())
    if not existing.is_dir():
        raise InputError(f"{existing}: is a file, where a folder is needed. Choose another path.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{existing}: is not writable. Choose another path.")


def check_output_file(output: Path, *inputs: Path | str | None) -> None:
    """Refuse an output file that cannot be written, or that would overwrite one of the inputs."""
    check_writable(output.parent)
    if output.is_dir():
        raise InputError(f"{output}: is a folder. Give -o a file's name.")

    resolved_inputs = [Path(path).resolve() for path in inputs if path]
    if output.resolve() in resolved_inputs:
        raise InputError(f"{output}: is one of the inputs. Give -o another name.")
