"""Parse a pattern such as ``maps/{ID}_{hemi}.mgh``, and make paths from it.

A *field* is a name in braces. ``{hemi}`` stands for the hemisphere, and any other for a column of
the table. Nothing else is special: there are no wildcards, and a cell's text is never parsed.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ...errors import InputError

HEMI_FIELD = "hemi"

HEMI_SPELLINGS = (
    {"L": "lh", "R": "rh"},  # FreeSurfer
    {"L": "L", "R": "R"},  # BIDS and the HCP
    {"L": "left", "R": "right"},
)
"""What ``{hemi}`` may stand for, in the order in which files are looked for."""

_TOKEN = re.compile(r"\{\{|\}\}|\{(?P<field>[^{}]+)\}|(?P<stray>[{}])")


@dataclass(frozen=True)
class MapPattern:
    """A path with fields.

    Attributes
    ----------
    text : str
        The pattern as the user gave it.
    fields : tuple of str
        The name of each field, in order.
    literals : tuple of str
        The text before each field, and after the last.
    """

    text: str
    fields: tuple[str, ...]
    literals: tuple[str, ...]

    @classmethod
    def parse(cls, text: str, option: str) -> Self:
        """Split the pattern that an option was given, or raise InputError if a brace is alone."""
        expanded = text
        if text.startswith("~/"):  # The shell leaves a ~ that is in quotes.
            expanded = _escape(Path.home()) + text.removeprefix("~")
        fields = []
        literals = [""]
        position = 0
        for token in _TOKEN.finditer(expanded):
            if token["stray"]:
                raise InputError(
                    f"{option} {text}: has a {token['stray']} that is no part of a field. Write a "
                    "field as {NAME}, and double a brace that is part of the path."
                )
            literals[-1] += expanded[position : token.start()]
            position = token.end()
            if token["field"]:
                fields.append(token["field"].strip("`"))
                literals.append("")
            else:
                literals[-1] += token[0][0]
        literals[-1] += expanded[position:]
        return cls(text, tuple(fields), tuple(literals))

    @property
    def columns(self) -> list[str]:
        """The names of the table's columns that the fields stand for, each once."""
        return [field for field in dict.fromkeys(self.fields) if field != HEMI_FIELD]

    @property
    def has_hemi(self) -> bool:
        """Whether the pattern has the field ``{hemi}``."""
        return HEMI_FIELD in self.fields

    def fill(self, cells: Mapping[str, str], hemi_word: str) -> Path:
        """Return the path for one row's cells, by their fields' names, and a word for the side."""
        path = self.literals[0]
        for field, literal in zip(self.fields, self.literals[1:], strict=True):
            value = hemi_word if field == HEMI_FIELD else cells[field]
            if value.startswith("/") and path.endswith("/"):
                path = ""  # As when paths are joined, an absolute one starts afresh.
            path += value + literal
        return Path(path)

    def fill_for_anyone(self, hemi_word: str) -> Path:
        """Return a path whose name says only what all of the files' names have in common."""
        return self.fill(dict.fromkeys(self.columns, "0"), hemi_word)


def make_pattern_absolute(text: str) -> str:
    """Return a pattern that leads to the same files from any working directory."""
    if text.startswith(("/", "~/")):
        return text
    return f"{_escape(Path.cwd())}/{text}"


def _escape(folder: Path) -> str:
    """Return a folder's path as part of a pattern, in which its braces start no field."""
    return str(folder).replace("{", "{{").replace("}", "}}")
