"""Step through the words and arrays of a file in VTK's legacy format.

An array follows a line that gives its size and type. Its numbers are text too, or else big-endian
binary. Since binary numbers may happen to spell a keyword, nothing can be found by searching.
"""

import re

import numpy as np

from ...geometry.arrays import Array

_WORD = re.compile(rb"\s*(?P<word>\S*)")
_LINE = re.compile(rb"(?P<text>[^\n]*)\n?")
_METADATA_LINE = re.compile(rb"\s*METADATA[ \t\r]*\n", re.IGNORECASE)
_END_OF_BINARY_ARRAY = re.compile(rb"\s*\Z|\r?\n\s*[!-~]+[ \r\n]")

_NUMPY_TYPE = {
    "char": "i1",
    "signed_char": "i1",
    "unsigned_char": "u1",
    "short": "i2",
    "unsigned_short": "u2",
    "int": "i4",
    "unsigned_int": "u4",
    "long": "i8",
    "unsigned_long": "u8",
    "long_long": "i8",
    "unsigned_long_long": "u8",
    "vtkidtype": "i4",  # VTK writes these in 32 bits, whatever their size in memory.
    "vtktypeint8": "i1",
    "vtktypeuint8": "u1",
    "vtktypeint16": "i2",
    "vtktypeuint16": "u2",
    "vtktypeint32": "i4",
    "vtktypeuint32": "u4",
    "vtktypeint64": "i8",
    "vtktypeuint64": "u8",
    "float": "f4",
    "double": "f8",
    "vtktypefloat32": "f4",
    "vtktypefloat64": "f8",
}
_NUMPY_TYPE_ON_WINDOWS = {"long": "i4", "unsigned_long": "u4"}

# A binary string starts with its length. The first two bits of that say how many bytes it takes.
_LENGTH_BYTES_BY_FIRST_BITS = {0b11: 1, 0b10: 2, 0b01: 4, 0b00: 8}
_CUT_SHORT = "it is cut short"


class VtkStream:
    """A file's content, and how far it has been read. Methods raise ValueError at any damage."""

    def __init__(self, content: bytes) -> None:
        """Read the three lines of the header: the version, the title and the encoding."""
        self._content = content
        self._position = 0
        self._read_line()
        self._read_line()
        self._is_binary = self.read_word() == "binary"

    def read_word(self) -> str:
        """Return the next word in lower case, as VTK ignores case, or "" at the file's end."""
        found = _WORD.match(self._content, self._position)
        assert found is not None
        self._position = found.end()
        return found["word"].decode("latin-1").lower()

    def skip_word_if(self, expected: str) -> bool:
        """Pass over the next word if it is the expected one, and return whether it was."""
        start = self._position
        if self.read_word() == expected:
            return True
        self._position = start
        return False

    def read_count(self) -> int:
        """Return the next word as a number of things."""
        word = self.read_word()
        if not word.isdecimal():
            raise ValueError(f"it has {word[:20]!r} in place of a count" if word else _CUT_SHORT)
        return int(word)

    def read_array(self, n_rows: int, n_columns: int, vtk_type: str) -> Array:
        """Return the numbers that follow the present line, in one dimension."""
        if self._is_binary:
            numbers = self._read_binary_numbers(n_rows * n_columns, vtk_type)
        else:
            words = self._read_words(n_rows * n_columns)
            is_whole = _numpy_type(vtk_type).kind != "f"
            numbers = np.array(words, np.int64 if is_whole else float)
        self._skip_metadata(n_columns)
        return numbers

    def skip_field(self) -> None:
        """Pass over the named arrays that follow the keyword FIELD."""
        self.read_word()  # the field's name
        for _ in range(self.read_count()):
            if self.read_word() == "null_array":
                continue
            n_columns = self.read_count()
            n_rows = self.read_count()
            self._skip_values(n_rows * n_columns, self.read_word())
            self._skip_metadata(n_columns)

    def _skip_values(self, count: int, vtk_type: str) -> None:
        """Pass over the values of one of a field's arrays, which need not be numbers."""
        is_string = vtk_type in ("string", "utf8_string")
        if is_string and self._is_binary:
            self._read_line()
            for _ in range(count):
                self._skip_binary_string()
        elif is_string or vtk_type == "variant":
            self._read_line()
            for _ in range(count):
                self._read_line()
        elif not self._is_binary:
            self._read_words(count)
        elif vtk_type == "bit":
            self._read_binary_numbers((count + 7) // 8, "unsigned_char")
        else:
            self._read_binary_numbers(count, vtk_type)

    def _skip_binary_string(self) -> None:
        """Pass over a string's length, and then that many bytes."""
        first_byte = self._read_bytes(1)[0]
        n_length_bytes = _LENGTH_BYTES_BY_FIRST_BITS[first_byte >> 6]
        length = bytes([first_byte & 0b111111]) + self._read_bytes(n_length_bytes - 1)
        self._read_bytes(int.from_bytes(length, "big"))

    def _skip_metadata(self, n_columns: int) -> None:
        """Pass over the METADATA that may follow an array, and that ends at an empty line."""
        found = _METADATA_LINE.match(self._content, self._position)
        if found is None:
            return
        self._position = found.end()
        while self._position < len(self._content) and (line := self._read_line()):
            if line.upper() == b"COMPONENT_NAMES":
                for _ in range(n_columns):
                    self._read_line()  # This is empty if the column has no name.

    def _read_binary_numbers(self, count: int, vtk_type: str) -> Array:
        """Return the big-endian numbers that start on the next line."""
        self._read_line()
        dtype = _numpy_type(vtk_type)
        if vtk_type in _NUMPY_TYPE_ON_WINDOWS:
            # The size of a long is that of the machine that wrote it, and the file does not say.
            end = self._position + count * dtype.itemsize
            if end > len(self._content) or not _END_OF_BINARY_ARRAY.match(self._content, end):
                dtype = np.dtype(_NUMPY_TYPE_ON_WINDOWS[vtk_type])
        data = self._read_bytes(count * dtype.itemsize)
        return np.frombuffer(data, dtype.newbyteorder(">")).astype(dtype)

    def _read_words(self, count: int) -> list[bytes]:
        """Return the next `count` words, as they are written."""
        words = self._content[self._position :].split(None, count)
        if len(words) < count:
            raise ValueError(_CUT_SHORT)
        rest = words.pop() if len(words) > count else b""
        self._position = len(self._content) - len(rest)
        return words

    def _read_bytes(self, count: int) -> bytes:
        """Return the next `count` bytes."""
        start = self._position
        self._position += count
        if self._position > len(self._content):
            raise ValueError(_CUT_SHORT)
        return self._content[start : self._position]

    def _read_line(self) -> bytes:
        """Return the rest of the present line, without the white space round it."""
        if self._position >= len(self._content):
            raise ValueError(_CUT_SHORT)
        found = _LINE.match(self._content, self._position)
        assert found is not None
        self._position = found.end()
        return found["text"].strip()


def _numpy_type(vtk_type: str) -> np.dtype:
    """Return the NumPy type for one of VTK's names of types."""
    if vtk_type not in _NUMPY_TYPE:
        raise ValueError(f"it has numbers of the unknown type {vtk_type[:20]!r}")
    return np.dtype(_NUMPY_TYPE[vtk_type])
