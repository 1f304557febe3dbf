"""Find the other files in which a GIFTI file keeps its data.

Such an array's tag has ``Encoding="ExternalFileBinary"`` and an ``ExternalFileName``, which is
relative to the GIFTI file's folder. The XML is searched and not parsed, so that nibabel, which is
slow to import, is not needed.
"""

import html
import re
from pathlib import Path

DATA_ARRAY_TAG = re.compile(rb"<DataArray\b[^>]*>")
"""The tag that opens an array in a GIFTI file, with all its attributes."""

_EXTERNAL_ENCODING = b"ExternalFileBinary"
_EXTERNAL_FILE_NAME = re.compile(
    rb"""ExternalFileName \s* = \s* (?P<quote> ["'] ) (?P<name> .*? ) (?P=quote)""", re.VERBOSE
)


def find_external_files(path: Path, content: bytes) -> list[Path]:
    """Return the files, each once, in which the GIFTI file at `path` says that its data are."""
    if _EXTERNAL_ENCODING not in content:
        return []

    names = []
    for tag in DATA_ARRAY_TAG.findall(content):
        match = _EXTERNAL_FILE_NAME.search(tag)
        if match and _EXTERNAL_ENCODING in tag:
            escaped_name = match["name"].decode(errors="surrogateescape")
            names.append(html.unescape(escaped_name))
    return [path.parent / name for name in dict.fromkeys(names)]
