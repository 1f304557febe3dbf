"""One hemisphere's labels as the other's."""

import re
from collections.abc import Iterable

import numpy as np

from ..geometry.arrays import as_index
from .parcellation import Parcellation, is_cortex

_SIDE = re.compile(r"(?<![^\W_])([lr]h?|left|right)(?![^\W_])", re.IGNORECASE)
_WORDS = {"left": "right", "right": "left"}
_SHARED = 0.9


def other_name(name: str) -> str:
    """``ctx-rh-insula`` for ``ctx-lh-insula``, and so on."""
    return _SIDE.sub(lambda found: _swapped(found[0]), name)


def _swapped(word: str) -> str:
    if other := _WORDS.get(word.lower()):
        return other.upper() if word.isupper() else other.title() if word.istitle() else other
    return word.translate(str.maketrans("lrLR", "rlRL"))


def correspond(ours: Iterable[str], theirs: Iterable[str]) -> bool:
    """True if the two sides have nearly the same regions of cortex."""
    ours = set(filter(is_cortex, ours))
    theirs = {n if n in ours else other_name(n) for n in theirs if is_cortex(n)}
    return len(ours & theirs) >= _SHARED * len(ours | theirs)


def as_other_side(labels: Parcellation, model: Parcellation | None) -> Parcellation:
    """With the other side's names and, as far as its ``model`` has them, its keys and colours."""
    if model is None:
        regions = [(key, other_name(name), colour) for key, name, colour in labels.regions]
        return Parcellation.from_keys(labels.numbers, regions)
    table, keys, in_use = dict(model.table), model.numbering, set(model.cortex)
    renamed = [name if name in in_use else other_name(name) for name in labels.table]
    for index in np.unique(labels.index):
        if renamed[index] not in table:
            table[renamed[index]] = [*labels.table.values()][index]
            keys[renamed[index]] = max(keys.values()) + 1
    position = {name: i for i, name in enumerate(table)}
    return Parcellation(as_index([position.get(n, 0) for n in renamed])[labels.index], table, keys)
