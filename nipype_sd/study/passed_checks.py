"""Remembering the checks that input files have passed, so that a rerun need not repeat them.

A check is known by its *key*: a hash of the software's versions, of the content of each file that
it reads, and of whatever else it depends on. A failed check is never stored, so it always runs.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ..io.descriptions.records import list_sidecars
from ..io.formats.tables import read_json, write_json
from ..io.hashes import file_hash
from ..io.stored.derivatives import log_path
from ..messages import record_warnings, warn
from ..versions import software_versions

VERSION = 1
"""The version of the stored checks. Raise it when a check is added, or becomes stricter."""

TEMPLATES = "templates"
"""The owner of the checks of the standard meshes and parcellations."""


def make_key(paths: Iterable[str | Path], *settings: object) -> str | None:
    """Return the key of a check that reads these files and their sidecars, under these settings.

    A file that is not there to be read leaves no key, and the check itself then says why.
    """
    hashes = {}
    try:
        for path in paths:
            if not Path(path).is_file():
                return None
            for file in (Path(path), *filter(Path.is_file, list_sidecars(path))):
                hashes[str(file)] = file_hash(file)
    except (OSError, ValueError):
        return None
    return hash_json([VERSION, software_versions(), hashes, [repr(each) for each in settings]])


def hash_json(content: object) -> str:
    """Return the SHA-256 of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


class PassedChecks:
    """The passed checks in an output folder's ``logs``, and those that are yet to be written.

    In the methods, `owner` is a scan's name or another word, and `name` tells its checks apart.
    """

    def __init__(self, folder: Path) -> None:
        """Read nothing yet."""
        self._folder = folder
        self._unwritten: dict[Path, dict[str, Any]] = {}

    def find(self, owner: str, domain: str, name: str, key: str | None) -> dict[str, Any] | None:
        """Return what a check found, if it has been passed under this key."""
        if key is None:
            return None
        try:
            stored = read_json(self._path(owner, domain, name))
            # The seal covers the findings too, so that a damaged file counts as none.
            if stored["Seal"] == hash_json([key, stored["Findings"]]):
                return dict(stored["Findings"])
        except (OSError, ValueError, KeyError, TypeError):
            pass
        return None

    def add(
        self, owner: str, domain: str, name: str, key: str | None, findings: Mapping[str, Any]
    ) -> None:
        """Note that a check has been passed, with what it found."""
        if key is not None:
            content = {"Version": VERSION, "Findings": findings, "Seal": hash_json([key, findings])}
            self._unwritten[self._path(owner, domain, name)] = content

    def run(
        self, owner: str, domain: str, name: str, key: str | None, check: Callable[[], None]
    ) -> None:
        """Call a check that only raises or warns. If it has been passed, only give its warnings."""
        findings = self.find(owner, domain, name, key)
        if findings is None:
            with record_warnings() as warnings:
                check()
            self.add(owner, domain, name, key, {"warnings": warnings})
        else:
            for warning in findings["warnings"]:
                warn(warning)

    def write(self) -> None:
        """Write the checks that have been added."""
        for path, content in self._unwritten.items():
            write_json(path, content)
        self._unwritten.clear()

    def _path(self, owner: str, domain: str, name: str) -> Path:
        """Return the path of one check's file."""
        return log_path(self._folder, owner, domain, f"desc-{name}_check.json")
