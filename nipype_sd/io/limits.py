"""Limits far above real use, so that a wrong or damaged file is refused before it fills memory."""

import stat
import zlib
from pathlib import Path

from ..errors import InputError

MOST_BYTES = 2**31
"""Of a file, and of what it decompresses to."""

MOST_VERTICES = 10_000_000

_POINTER = 1000  # bytes
_UNFETCHED = "{}: is a {} whose content has not been fetched. Fetch it with {}."


def check_bytes(count: int) -> None:
    if count > MOST_BYTES:
        raise ValueError(f"it holds or claims more than the limit of {MOST_BYTES / 2**30:g} GiB")


def check_vertices(count: int) -> None:
    if count > MOST_VERTICES:
        raise ValueError(f"it claims {count:,} vertices, and the limit is {MOST_VERTICES:,}")


def check_file(path: Path) -> None:
    """Refuse a pipe or a device, on which reading may never end, and a file that is too large."""
    if not path.exists() and path.is_symlink() and "annex/objects" in str(path.readlink()):
        raise InputError(_UNFETCHED.format(path, "DataLad or git-annex link", "datalad get"))
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(f"it is {'a folder, ' * stat.S_ISDIR(status.st_mode)}not a regular file")
    check_bytes(status.st_size)
    if status.st_size < _POINTER:
        start = path.read_bytes()
        if start.startswith(b"/annex/objects/"):
            raise InputError(_UNFETCHED.format(path, "DataLad or git-annex pointer", "datalad get"))
        if start.startswith(b"version https://git-lfs"):
            raise InputError(_UNFETCHED.format(path, "Git LFS pointer", "git lfs pull"))


def read_file(path: str | Path) -> bytes:
    check_file(Path(path))
    return Path(path).read_bytes()


def inflated_size(stream: bytes, most: int) -> int:
    """The size that a zlib or gzip stream inflates to, counted only until it is over ``most``."""
    inflater, size = zlib.decompressobj(zlib.MAX_WBITS | 32), 0
    while stream and size <= most and not inflater.eof:
        size += len(inflater.decompress(stream, 1 << 24))
        stream = inflater.unconsumed_tail
    return size


def gunzipped(content: bytes) -> bytes:
    """The content, decompressed if it is in gzip's format."""
    if not content.startswith(b"\x1f\x8b"):
        return content
    parts, size = [], 0
    try:
        while content.strip(b"\0"):  # a file may be several streams, and padded
            if len(content) > MOST_BYTES >> 10:  # nothing inflates much more than a thousandfold
                check_bytes(size + inflated_size(content, MOST_BYTES))
            inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
            parts.append(inflater.decompress(content))
            if not inflater.eof:
                raise ValueError("it is cut short")
            content, size = inflater.unused_data, size + len(parts[-1])
    except zlib.error as error:
        raise ValueError(f"it is damaged ({error})") from error
    return b"".join(parts)
