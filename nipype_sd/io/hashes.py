"""Hashes of files' content."""

import functools
import hashlib
from pathlib import Path


def file_hash(path: str | Path) -> str:
    """A file's SHA-256. It is read once, for as long as it stays as it is."""
    status = Path(path).stat()
    return _hash(str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@functools.cache
def _hash(path: str, *stamp: int) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
