"""Hashes of files' content."""

import functools
import hashlib
from pathlib import Path

from .formats.external import external_files

_HEADER = 2**17  # bytes: a GIFTI file with no data in it is smaller


def file_hash(path: str | Path) -> str:
    """A file's SHA-256, and that of any that holds its data. Each is read once while unchanged."""
    status = Path(path).stat()
    own, others = _hash(str(path), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return "+".join([own, *(file_hash(other) for other in others if other.is_file())])


@functools.cache
def _hash(path: str, size: int, *stamp: int) -> tuple[str, list[Path]]:
    header = Path(path).read_bytes() if size < _HEADER and path.lower().endswith(".gii") else b""
    others = [p for p in external_files(Path(path), header) if p.suffix.lower() != ".gii"]
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest(), others
