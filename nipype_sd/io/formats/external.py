"""The files in which a GIFTI file may keep its data."""

import html
import re
from pathlib import Path

MARK = b"ExternalFileBinary"


def external_files(path: Path, content: bytes) -> list[Path]:
    tags = re.findall(rb"<DataArray\b[^>]*>", content) if MARK in content else []
    found = (re.search(rb"""ExternalFileName\s*=\s*(["'])(.*?)\1""", t) for t in tags if MARK in t)
    names = (html.unescape(each[2].decode(errors="surrogateescape")) for each in found if each)
    return [path.parent / name for name in dict.fromkeys(names)]
