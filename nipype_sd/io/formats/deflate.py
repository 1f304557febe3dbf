"""Compress and decompress zlib's streams, with the quickest library that is installed.

`REPEATABLE_COMPRESSION` is the quickest level at which the library gives the same bytes for the
same content every time. At levels 1 and 2, ISA-L 2.32 hashes the address of its own state in place
of a stream's third byte, so its choice of matches now and then changes from one run to the next.
Its level 3 is other code, which does not, and is still five times as fast as zlib.
"""

try:  # isal is several times as fast as zlib, but has no wheel for some machines
    from isal.isal_zlib import compressobj, decompressobj, error

    REPEATABLE_COMPRESSION = 3
except ImportError:
    from zlib import compressobj, decompressobj, error  # type: ignore[assignment]

    REPEATABLE_COMPRESSION = 1

__all__ = ["FASTEST_COMPRESSION", "REPEATABLE_COMPRESSION", "compressobj", "decompressobj", "error"]

FASTEST_COMPRESSION = 1
