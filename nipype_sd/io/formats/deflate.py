"""Compress and decompress zlib's streams, with the quickest library that is installed."""

try:  # isal is several times as fast as zlib, but has no wheel for some machines
    from isal.isal_zlib import compressobj, decompressobj
except ImportError:
    from zlib import compressobj, decompressobj  # type: ignore[assignment]

__all__ = ["FASTEST_COMPRESSION", "compressobj", "decompressobj"]

FASTEST_COMPRESSION = 1
