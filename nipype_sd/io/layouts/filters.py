"""Choose scans and files by their BIDS entities: the keys and values in a name, as in ``run-2``."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from ..formats.text import decode
from ..limits import read_file
from ..problems import as_input_error

Filters: TypeAlias = Mapping[str, str | Sequence[str]]
"""For each entity's key, the value or values to accept.

``*`` accepts any value. An empty value accepts none, so it leaves only names without the entity.
"""

# The keys of a filter file that are spelt otherwise in file names.
_SHORT_KEYS = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
}

# The keys of a filter file that describe the T1w image itself, and so do not apply to surfaces.
_IMAGE_KEYS = {"datatype", "suffix", "extension", "part", "echo", "space", "desc"}


def passes_filters(entities: Mapping[str, str], filters: Filters) -> bool:
    """Return whether each of a name's entities has a value that the filters accept.

    A name that lacks an entity passes, since fMRIPrep drops those of the images that it merges.
    """
    for key, accepted_values in filters.items():
        if key not in entities:
            continue
        if isinstance(accepted_values, str):
            accepted_values = [accepted_values]
        if not any(_is_match(entities[key], accepted) for accepted in accepted_values):
            return False
    return True


def _is_match(value: str, accepted: str) -> bool:
    """Return whether an entity's value is the accepted one. Leading zeros do not matter."""
    if value.isdecimal() and accepted.isdecimal():
        return int(value) == int(accepted)
    return accepted in (value, "*")


def read_filter_file(path: Path) -> Filters:
    """Read the ``t1w`` query of a file that was written for fMRIPrep's ``--bids-filter-file``."""
    with as_input_error(path, 'Write it as {"t1w": {"session": "01", "acquisition": null}}.'):
        queries = json.loads(decode(read_file(path)))
        if not _is_set_of_queries(queries):
            raise ValueError("it is not a set of queries by name")

        queries = {name.lower(): query for name, query in queries.items()}
        return _query_to_filters(queries.get("t1w", {}))


def _is_set_of_queries(content: object) -> bool:
    """Return whether a JSON file's content is a dictionary of dictionaries."""
    if not isinstance(content, dict):
        return False
    return all(isinstance(query, dict) for query in content.values())


def _query_to_filters(query: Mapping[str, Any]) -> Filters:
    """Convert one of fMRIPrep's queries, in which a key has a value, a list of them, or null."""
    filters = {}
    for key, values in query.items():
        if key in _IMAGE_KEYS:
            continue
        if not isinstance(values, list):
            values = [values]

        prefix = f"{_SHORT_KEYS.get(key)}-"  # A session may be given as "ses-01" or as "01".
        labels = ["" if value is None else str(value).removeprefix(prefix) for value in values]
        filters[_SHORT_KEYS.get(key, key)] = labels
    return filters
