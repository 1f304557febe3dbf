"""What names say: the hemisphere, and BIDS labels."""

import re
import unicodedata
from pathlib import Path

_SIDE = re.compile(r"(?:^|[._])(?:([lr])h|hemi-([LR]|l(?=eft)|r(?=ight))(?:eft|ight)?|([LR]))[._]")


def hemi_in_name(path: str | Path) -> str | None:
    """L or R, if the file's name says so as FreeSurfer, BIDS or the HCP do."""
    found = _SIDE.search(Path(path).name)
    return found and (found[1] or found[2] or found[3]).upper()


def other_hemi(hemi: str) -> str:
    return {"L": "R", "R": "L"}[hemi]


def other_side(path: Path) -> Path | None:
    """What the other hemisphere's file would be called."""
    if not (found := _SIDE.search(path.name)):
        return None
    if word := re.search("hemi-(left|right)", found[0]):
        swapped = {"left": "hemi-right", "right": "hemi-left"}[word[1]]
        return path.with_name(path.name.replace(word[0], swapped, 1))
    at = max(map(found.start, (1, 2, 3)))
    letter = path.name[at].translate(str.maketrans("lrLR", "rlRL"))
    return path.with_name(path.name[:at] + letter + path.name[at + 1 :])


def bids_name(participant: str, session: str | None) -> str:
    return f"sub-{participant}" + (f"_ses-{session}" if session else "")


def bids_label(text: str) -> str:
    """The text without accents, and with all but ASCII letters and digits left out."""
    return re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))


def is_amount(name: str) -> bool:
    """True if a map's or a file's name says that it holds vertex areas or volumes, which add up."""
    amount = r"(.*[_-])?(area|volume|va)([_-]?(pial|mid|white|midthickness))?"
    return any(re.fullmatch(amount, part) for part in name.lower().split("."))


def entities_of(name: str) -> dict[str, str]:
    """A BIDS name's keys and values, and as ``suffix`` its last part, with the ending."""
    *pairs, suffix = name.split("_")
    stem, dot, ending = suffix.partition(".")
    suffix = stem + dot + ending.lower()
    return {**dict(pair.split("-", 1) for pair in pairs if "-" in pair), "suffix": suffix}
