"""Read and write the numbers and strings of which FreeSurfer's binary files are made.

Numbers are big-endian. A string is a 32-bit length and then that many bytes, of which the last
is zero.
"""

import struct

import numpy as np

from ...geometry.arrays import Array

CREATOR = "created by nipype_sd"
"""What our files say in the place where FreeSurfer's name their maker."""

_SPACE = ord(" ")  # every byte below this is a control code


class BigEndianReader:
    """A reader of a file's values, one after another, that never goes past the end."""

    def __init__(self, content: bytes, position: int = 0) -> None:
        """Start reading `content` at the byte `position`."""
        self._content = content
        self._position = position

    def read_array(self, dtype: str, n_values: int) -> Array:
        """Read values that are stored as `dtype`, and return them in this machine's byte order."""
        end = self._position + n_values * np.dtype(dtype).itemsize
        if n_values < 0 or end > len(self._content):
            raise ValueError("it holds less than its header claims, so it is cut short or damaged")

        values = np.frombuffer(self._content, dtype, count=n_values, offset=self._position)
        self._position = end
        return values.astype(values.dtype.newbyteorder("="))

    def read_integers(self, n_values: int) -> list[int]:
        """Read several 32-bit integers."""
        return self.read_array(">i4", n_values).tolist()

    def read_integer(self) -> int:
        """Read one 32-bit integer."""
        return self.read_integers(1)[0]

    def read_string(self) -> str:
        """Read a string, as UTF-8 if it can be and otherwise as Latin-1.

        Control codes become spaces, since the XML of a GIFTI file could not hold them.
        """
        length = self.read_integer()
        stored = self.read_array("u1", length).tobytes()
        before_zero, _, _ = stored.partition(b"\0")
        printable = bytes(max(byte, _SPACE) for byte in before_zero)
        try:
            return printable.decode()
        except UnicodeDecodeError:
            return printable.decode("latin-1")


def pack_integers(*values: int) -> bytes:
    """Return integers as FreeSurfer stores them: big-endian, in 32 bits each."""
    return struct.pack(f">{len(values)}i", *values)


def pack_string(text: str) -> bytes:
    """Return a string as FreeSurfer stores it: its length, its UTF-8 bytes and a zero."""
    terminated = text.encode() + b"\0"
    return pack_integers(len(terminated)) + terminated
