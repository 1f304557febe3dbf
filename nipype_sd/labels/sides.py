"""Translate one hemisphere's region names, keys and colours into the other hemisphere's."""

import re
from collections.abc import Iterable

import numpy as np

from ..geometry.arrays import as_index
from .parcellation import Parcellation, is_cortex

# This matches l, r, lh, rh, left or right, with no letter or digit next to it.
_HEMISPHERE_WORD = re.compile(r"(?<![^\W_])([lr]h?|left|right)(?![^\W_])", re.IGNORECASE)
_OPPOSITE_WORDS = {"left": "right", "right": "left"}
_OPPOSITE_LETTERS = str.maketrans("lrLR", "rlRL")

_MIN_SHARED_FRACTION = 0.9  # of the regions that either hemisphere has


def other_name(name: str) -> str:
    """Return a region's name in the other hemisphere: ``ctx-rh-insula`` for ``ctx-lh-insula``.

    A name that does not mention a hemisphere is returned as it is.
    """
    return _HEMISPHERE_WORD.sub(lambda match: _swap_hemisphere_word(match[0]), name)


def _swap_hemisphere_word(word: str) -> str:
    """Return the opposite of a word such as ``lh`` or ``Right``, in the same case."""
    opposite = _OPPOSITE_WORDS.get(word.lower())
    if opposite is None:
        return word.translate(_OPPOSITE_LETTERS)
    if word.isupper():
        return opposite.upper()
    if word.istitle():
        return opposite.title()
    return opposite


def have_corresponding_regions(names: Iterable[str], opposite_names: Iterable[str]) -> bool:
    """Tell, from their regions' names, whether two hemispheres have nearly the same cortex."""
    regions = {name for name in names if is_cortex(name)}

    translated_regions = set()
    for name in opposite_names:
        if is_cortex(name):
            translated_regions.add(name if name in regions else other_name(name))

    n_in_both = len(regions & translated_regions)
    n_in_either = len(regions | translated_regions)
    return n_in_both >= _MIN_SHARED_FRACTION * n_in_either


def as_other_side(labels: Parcellation, model: Parcellation | None) -> Parcellation:
    """Return the labels with the other hemisphere's region names.

    `model`, if there is one, is a parcellation of that other hemisphere. Its keys and colours are
    then used too, and a region that it lacks is added with a new key.
    """
    if model is None:
        regions = [(key, other_name(name), colour) for key, name, colour in labels.regions]
        return Parcellation.from_keys(labels.numbers, regions)

    # A name that the model's cortex has too is the same in both hemispheres.
    model_cortex = set(model.cortex)
    new_names = [name if name in model_cortex else other_name(name) for name in labels.table]

    table = dict(model.table)
    keys = model.numbering
    colours = list(labels.table.values())
    for region in np.unique(labels.index):
        name = new_names[region]
        if name not in table:
            table[name] = colours[region]
            keys[name] = max(keys.values()) + 1

    # A region that is still not in the table has no vertex, so any index will do for it.
    index_by_name = {name: i for i, name in enumerate(table)}
    new_indices = as_index([index_by_name.get(name, 0) for name in new_names])
    return Parcellation(new_indices[labels.index], table, keys)
