"""Hash the content of files, so that a change to an input can be noticed."""

import functools
import hashlib
from pathlib import Path

from .formats.external import find_external_files

_MAX_GIFTI_HEADER_BYTES = 2**17  # a GIFTI file with no data in it is smaller


def file_hash(path: str | Path) -> str:
    """Return a file's SHA-256, in hexadecimal.

    If it is a GIFTI file that keeps its data in other files, their hashes follow, each after a
    ``+``. A file is read only once for as long as its size and times stay the same.
    """
    status = Path(path).stat()
    timestamps = (status.st_mtime_ns, status.st_ctime_ns)
    digest, data_files = _hash_and_find_data_files(str(path), status.st_size, timestamps)

    digests = [digest]
    for data_file in data_files:
        if data_file.is_file():
            digests.append(file_hash(data_file))
    return "+".join(digests)


@functools.cache
def _hash_and_find_data_files(
    path: str, n_bytes: int, timestamps: tuple[int, int]
) -> tuple[str, list[Path]]:
    """Return one file's SHA-256, and the other files that hold its data.

    `timestamps` is there only as part of the cache's key.
    """
    data_files = []
    if n_bytes < _MAX_GIFTI_HEADER_BYTES and path.lower().endswith(".gii"):
        external_files = find_external_files(Path(path), Path(path).read_bytes())
        # Following a name to another GIFTI file could lead round in a circle.
        data_files = [other for other in external_files if other.suffix.lower() != ".gii"]

    with Path(path).open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return digest, data_files
