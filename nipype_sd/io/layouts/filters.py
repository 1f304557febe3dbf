"""Choosing scans and files by their BIDS entities."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from ..files import as_input_error
from ..formats.text import decode
from ..limits import read_file

Filters: TypeAlias = Mapping[str, str | Sequence[str]]
"""By entity, the values to take. An empty one takes names without it, and ``*`` those with it."""

_KEYS = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
}
_OF_THE_IMAGE = {"datatype", "suffix", "extension", "part", "echo", "space", "desc"}


def passes(entities: Mapping[str, str], filters: Filters) -> bool:
    """A name that lacks an entity passes, as fMRIPrep drops those of the images that it merges."""
    for key, values in filters.items():
        values = [values] if isinstance(values, str) else values
        if key in entities and not any(_same(entities[key], value) for value in values):
            return False
    return True


def _same(found: str, wanted: str) -> bool:
    if found.isdecimal() and wanted.isdecimal():
        return int(found) == int(wanted)
    return wanted in (found, "*")


def read_filter_file(path: Path) -> Filters:
    """The ``t1w`` query of a file for fMRIPrep's ``--bids-filter-file``."""
    with as_input_error(path, 'Write it as {"t1w": {"session": "01", "acquisition": null}}.'):
        content = json.loads(decode(read_file(path)))
        if not isinstance(content, dict) or not all(isinstance(q, dict) for q in content.values()):
            raise ValueError("it is not a set of queries by name")
        query = {name.lower(): own for name, own in content.items()}.get("t1w", {})
        return {
            _KEYS.get(key, key): [
                "" if value is None else str(value).removeprefix(f"{_KEYS.get(key)}-")
                for value in (values if isinstance(values, list) else [values])
            ]
            for key, values in query.items()
            if key not in _OF_THE_IMAGE
        }
