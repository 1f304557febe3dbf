"""Read and decompress files within limits on their size.

The limits are far above real use. They are there so that a wrong or damaged file is refused before
it fills memory. The checks raise ValueError with a clause, such as "it is cut short", which the
caller turns into a message about the file.
"""

import stat
import zlib
from pathlib import Path

from ..errors import DefectError, InputError
from .formats import deflate

MAX_BYTES = 2**31
"""The largest size of a file, and of what it decompresses to."""

MAX_VERTICES = 10_000_000
"""The most vertices that a mesh may have."""

_MAX_INFLATION = 1024  # no compressed stream inflates much more than a thousandfold
_INFLATED_CHUNK_BYTES = 2**24
_UNCOUNTED_FRACTION = 8  # a stream is inflated only once if it gives at most 1/8 of the limit
_GZIP_MAGIC = b"\x1f\x8b"
_GZIP_HEADER = zlib.MAX_WBITS | 16  # zlib's code for a stream that has gzip's header
_GZIP_OR_ZLIB_HEADER = zlib.MAX_WBITS | 32

_MAX_POINTER_BYTES = 1000  # a pointer, which stands in for a file not yet fetched, is smaller
_NOT_FETCHED = "{path}: is a {kind} whose content has not been fetched. Fetch it with {command}."


def check_bytes(count: int) -> None:
    """Raise ValueError if a number of bytes is over the limit."""
    if count > MAX_BYTES:
        raise ValueError(f"it holds or claims more than the limit of {MAX_BYTES / 2**30:g} GiB")


def check_vertices(n_vertices: int) -> None:
    """Raise ValueError if a number of vertices is over the limit."""
    if n_vertices > MAX_VERTICES:
        raise ValueError(f"it claims {n_vertices:,} vertices, and the limit is {MAX_VERTICES:,}")


def check_file(path: Path) -> None:
    """Refuse anything but a regular file that is within the limit and whose content is there.

    A pipe or a device is refused because reading it may never end.
    """
    _check_not_annex_link(path)

    status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise DefectError(
            "it is a folder, not a regular file",
            "Give a file in it.",
        )
    if not stat.S_ISREG(status.st_mode):
        raise DefectError(
            "it is not a regular file",
            "Save its content in a file, and give that.",
        )

    check_bytes(status.st_size)
    if status.st_size < _MAX_POINTER_BYTES:
        _check_not_pointer(path)


def _check_not_annex_link(path: Path) -> None:
    """Refuse the broken link that DataLad and git-annex leave for a file not yet fetched."""
    is_broken_link = not path.exists() and path.is_symlink()
    if is_broken_link and "annex/objects" in str(path.readlink()):
        kind = "DataLad or git-annex link"
        raise InputError(_NOT_FETCHED.format(path=path, kind=kind, command="datalad get"))


def _check_not_pointer(path: Path) -> None:
    """Refuse the short text that git-annex and Git LFS leave for a file not yet fetched."""
    content = path.read_bytes()
    if content.startswith(b"/annex/objects/"):
        kind = "DataLad or git-annex pointer"
        raise InputError(_NOT_FETCHED.format(path=path, kind=kind, command="datalad get"))
    if content.startswith(b"version https://git-lfs"):
        kind = "Git LFS pointer"
        raise InputError(_NOT_FETCHED.format(path=path, kind=kind, command="git lfs pull"))


def read_file(path: str | Path) -> bytes:
    """Return the bytes of a file that passes `check_file`."""
    check_file(Path(path))
    return Path(path).read_bytes()


def may_inflate_past_limit(stream: bytes) -> bool:
    """Return whether a compressed stream is long enough that it could inflate past the limit."""
    return len(stream) > MAX_BYTES // _MAX_INFLATION


def count_inflated_bytes(stream: bytes, limit: int) -> int:
    """Return the size that a zlib or gzip stream inflates to, without keeping the result.

    Counting stops as soon as the size is over `limit`.
    """
    inflater = zlib.decompressobj(_GZIP_OR_ZLIB_HEADER)
    n_bytes = 0
    while stream and n_bytes <= limit and not inflater.eof:
        n_bytes += len(inflater.decompress(stream, _INFLATED_CHUNK_BYTES))
        stream = inflater.unconsumed_tail
    return n_bytes


def gunzip(content: bytes) -> bytes:
    """Decompress content that is in gzip's format, and return any other as it is.

    A gzip file may be several streams, one after another, and may be padded with zeros.
    """
    if not content.startswith(_GZIP_MAGIC):
        return content

    inflated_streams = []
    n_bytes = 0
    remaining = content
    try:
        while remaining.lstrip(b"\0"):
            inflater = deflate.decompressobj(_GZIP_HEADER)
            inflated = inflater.decompress(remaining, MAX_BYTES // _UNCOUNTED_FRACTION)
            if not inflater.eof:
                check_bytes(n_bytes + count_inflated_bytes(remaining, MAX_BYTES))
                inflater = deflate.decompressobj(_GZIP_HEADER)
                inflated = inflater.decompress(remaining)
            if not inflater.eof:
                raise ValueError("it is cut short")

            inflated_streams.append(inflated)
            n_bytes += len(inflated)
            check_bytes(n_bytes)
            remaining = inflater.unused_data
    except (zlib.error, deflate.error) as error:  # type: ignore[misc]  # isal's stub is wrong
        raise ValueError(f"it is damaged ({error})") from error
    return b"".join(inflated_streams)
