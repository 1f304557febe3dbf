"""Read what a file's name says, such as its hemisphere or its BIDS entities, and make BIDS names.

A hemisphere, or ``hemi``, is ``"L"`` or ``"R"``.
"""

import re
import unicodedata
from pathlib import Path

# Exactly one of the three groups takes part in a match, and it holds the hemisphere's letter.
_HEMI_IN_NAME = re.compile(
    r"""
    (?: ^ | [._] )
    (?:
        (?P<freesurfer> [lr] ) h                        # lh.white
      | hemi- (?P<bids> [LR] | l(?=eft) | r(?=ight) )   # sub-01_hemi-L_white.surf.gii,
        (?: eft | ight )?                               #   or the dHCP's hemi-left
      | (?P<hcp> [LR] )                                 # 100307.L.white.native.surf.gii
    )
    [._]
    """,
    re.VERBOSE,
)
# Failing that, FreeSurfer's word may be set off otherwise: area-lh.mgh, or 01_lh2fsaverage.mgh.
_LOOSE_HEMI_IN_NAME = re.compile(r"(?<![^._-])(?<!sub-)(?<!ses-)(?P<freesurfer>[lr])h(?=[._-]|2fs)")
_OTHER_HEMI_LETTER = {"L": "R", "R": "L", "l": "r", "r": "l"}
_OTHER_HEMI_WORD = {
    "hemi-left": "hemi-right",
    "hemi-right": "hemi-left",
    "hemi-Left": "hemi-Right",
    "hemi-Right": "hemi-Left",
}

_NOT_ALPHANUMERIC = re.compile("[^A-Za-z0-9]")


def _find_hemi(name: str) -> re.Match[str] | None:
    """Return the match whose last group is the letter of a name's hemisphere, if it has one."""
    match = _HEMI_IN_NAME.search(name)
    if match:
        return match
    loose_matches = list(_LOOSE_HEMI_IN_NAME.finditer(name))
    return loose_matches[0] if len(loose_matches) == 1 else None


def hemi_in_name(path: str | Path) -> str | None:
    """Return the hemisphere that a file's name gives as FreeSurfer, BIDS or the HCP do, or None."""
    match = _find_hemi(Path(path).name)
    if match is None:
        return None
    assert match.lastgroup is not None
    return match[match.lastgroup].upper()


def other_hemi(hemi: str) -> str:
    """Return ``"R"`` for ``"L"``, and ``"L"`` for ``"R"``."""
    return {"L": "R", "R": "L"}[hemi]


def name_for_other_hemi(path: Path) -> Path | None:
    """Return the path that the other hemisphere's file would have, or None if the name has none."""
    name = path.name
    match = _find_hemi(name)
    if match is None:
        return None

    for word, other_word in _OTHER_HEMI_WORD.items():
        if word in match[0]:
            return path.with_name(name.replace(word, other_word, 1))

    assert match.lastgroup is not None
    position = match.start(match.lastgroup)
    other_letter = _OTHER_HEMI_LETTER[name[position]]
    return path.with_name(name[:position] + other_letter + name[position + 1 :])


def bids_name(participant: str, session: str | None) -> str:
    """Return how a scan's BIDS file names start: ``sub-01``, or with a session ``sub-01_ses-a``."""
    if session:
        return f"sub-{participant}_ses-{session}"
    return f"sub-{participant}"


def bids_label(text: str) -> str:
    """Return the text as a BIDS label: without accents, and with only ASCII letters and digits."""
    with_accents_apart = unicodedata.normalize("NFKD", text)
    return _NOT_ALPHANUMERIC.sub("", with_accents_apart)


def parse_entities(name: str) -> dict[str, str]:
    """Return the entities of a BIDS file name, and its last part under the key ``suffix``.

    The suffix includes the file's ending, in lower case. So ``sub-01_hemi-L_white.surf.GII`` gives
    ``{"sub": "01", "hemi": "L", "suffix": "white.surf.gii"}``.
    """
    *pairs, last_part = name.split("_")

    entities = {}
    for pair in pairs:
        if "-" in pair:
            key, value = pair.split("-", 1)
            entities[key] = value

    suffix, dot, ending = last_part.partition(".")
    entities["suffix"] = suffix + dot + ending.lower()
    return entities
