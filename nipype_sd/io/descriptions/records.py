"""Read what a file's sidecar says of it, and keep our own description with a file that we write.

A *record* is a description as a small JSON object. It goes where the format has room for it:

====================  ======================================================================
GIFTI                 the file's metadata, under the key `RECORD_KEY`
a FreeSurfer surface  the line of text that says who made the file
any other             a sidecar with the file's whole name, such as ``lh.thickness.mgh.json``
====================  ======================================================================
"""

import html
import json
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...messages import warn
from ..endings import PathLike, is_gifti
from ..formats.contents import RECORD_KEY
from ..formats.freesurfer import read_surface_record
from ..formats.tables import read_json, write_json
from ..hashes import file_hash
from ..limits import gunzip, read_file

# A sidecar of ours holds the hash of its file, since another tool may write over that file.
_HASH_FIELD = "SHA256"

_FORMAT_ENDING = re.compile(
    r"(\.(surf|shape|func|label|time))?\.gii(\.gz)?$|\.d\w+\.nii$|\.(mg[hz]|curv)$", re.IGNORECASE
)
_RECORD_IN_XML = re.compile(
    RECORD_KEY.encode()
    + rb"""
    (?: ]]> )? \s* </Name> \s* <Value> \s* (?: <!\[CDATA\[ )?   # either may be in a CDATA section
    (?P<record> \{ [^<]* \} )
    """,
    re.VERBOSE,
)


def list_sidecars(path: PathLike) -> list[Path]:
    """Return where a file's sidecar may be: under its whole name, and then as BIDS names it."""
    path = Path(path)
    names = [path.name, _FORMAT_ENDING.sub("", path.name)]
    return [path.parent / f"{name}.json" for name in dict.fromkeys(names)]


def read_sidecar(path: PathLike) -> dict[str, Any]:
    """Return the fields of a file's sidecars. One that is unreadable or outdated says nothing."""
    fields: dict[str, Any] = {}
    for sidecar in list_sidecars(path):
        fields = _read_if_current(sidecar, path) | fields
    return fields


def read_sidecar_record(path: PathLike) -> dict[str, Any]:
    """Return the fields of the sidecar under a file's whole name, as `read_sidecar` would."""
    return _read_if_current(list_sidecars(path)[0], path)


def _read_if_current(sidecar: Path, path: PathLike) -> dict[str, Any]:
    """Return the fields of one sidecar of a file, or none if it is unreadable or outdated."""
    with suppress(OSError, ValueError):
        content = read_json(sidecar)
        if isinstance(content, dict) and is_current(content, path):
            return content
    return {}


def is_current(sidecar: Mapping[str, Any], path: PathLike) -> bool:
    """Return False if a sidecar was written for other content than the file now has."""
    return _HASH_FIELD not in sidecar or sidecar[_HASH_FIELD] == file_hash(path)


def read_header_record(path: PathLike) -> dict[str, Any]:
    """Return the record that we left inside a file, which is empty if there is none."""
    # A file that cannot be read is reported by whatever reads its data.
    with suppress(OSError, ValueError):
        content = read_file(path)
        if not is_gifti(path):
            return dict(json.loads(read_surface_record(content)))
        match = _RECORD_IN_XML.search(gunzip(content))
        if match:
            return dict(json.loads(html.unescape(match["record"].decode())))
    return {}


def format_record(record: Mapping[str, Any]) -> str:
    """Return a record as one short line for a file's header, or as no text if it is empty."""
    if not record:
        return ""
    return json.dumps(record, separators=(",", ":"))


def write_sidecar_record(path: Path, record: Mapping[str, Any]) -> None:
    """Write the record of a finished file whose format has no room for it.

    A JSON file that someone else has put under the sidecar's name is left alone, with a warning.
    """
    own_sidecar = list_sidecars(path)[0]
    if own_sidecar.exists() and not _is_our_sidecar(own_sidecar):
        warn(
            f"{own_sidecar}: is not ours, so it is kept, and may not describe the new {path.name}. "
            "Check it, or write under another name."
        )
        return
    write_json(own_sidecar, {**record, _HASH_FIELD: file_hash(path)})


def _is_our_sidecar(sidecar: Path) -> bool:
    """Return whether `write_sidecar_record` wrote a file."""
    with suppress(OSError, ValueError):
        content = read_json(sidecar)
        return isinstance(content, dict) and _HASH_FIELD in content
    return False


def get_text(fields: Mapping[str, Any], key: str) -> str | None:
    """Return a field of a sidecar or record if it is text, since either may hold anything."""
    value = fields.get(key)
    if isinstance(value, str) and value:
        return value
    return None
