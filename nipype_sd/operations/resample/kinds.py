"""Decide what kind of values a file holds, and in what form the output's name can hold them.

A *layer* is one of a file's arrays of per-vertex values. It is of one of three *kinds*:

``"labels"``
    The keys of regions, which are voted on.
``"amount"``
    Areas or volumes, which are shared out so that their total stays the same.
``"map"``
    Any other values, which are averaged.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...defaults import MEASURE_KINDS
from ...errors import InputError
from ...geometry.arrays import Array
from ...io.descriptions import Source
from ...io.descriptions.measures import (
    MeasureDescription,
    describe_measure_file,
    file_may_be_amount,
    unknown_prefix,
)
from ...io.endings import PathLike, has_ending
from ...io.formats.contents import LABEL, SERIES, SHAPE, FileContents, Layer
from ...messages import warn

logger = logging.getLogger(__name__)

# These endings of a file's name say what it holds.
_ENDINGS = {
    "surface": (".surf.gii",),
    "labels": (".label.gii", ".annot", ".dlabel.nii"),
    "maps": (".shape.gii", ".func.gii", ".dscalar.nii", ".dtseries.nii"),
}
_MGH_ENDINGS = (".mgh", ".mgz")
# Under any other name, per-vertex values are written in FreeSurfer's format for maps.
_ENDINGS_THAT_CAN_MARK_LABELS = (".gii", ".gii.gz", ".annot", *_MGH_ENDINGS)

# Whole numbers look like labels if more than this fraction of the edges join equal ones.
_MIN_EQUAL_EDGES = 0.5


def describe_source(source: PathLike, kind: str | None) -> MeasureDescription:
    """Settle what a file's measure is: by the user's `kind`, a sidecar, our record, or its name."""
    is_kind_of_measure = kind in MEASURE_KINDS  # It may also be "labels".
    return describe_measure_file(source, kind=kind if is_kind_of_measure else None)


def find_kind(
    layer: Layer,
    contents: FileContents,
    measure: MeasureDescription,
    faces: Array,
    source: PathLike,
    output: PathLike,
) -> str:
    """Return the kind of one of a file's layers, from the file, its measure and the output's name.

    Where those do not say, it is guessed from the values on the mesh's ``faces``, with a warning.
    """
    if layer.intent != SERIES and layer.whole:
        if _is_declared_as_labels(layer, contents, source, output):
            return "labels"
        if measure.source == Source.DEFAULT and _looks_like_labels(layer, contents, faces):
            warn(
                f"{source}: has whole numbers, which are taken as labels. If not, give --kind map."
            )
            return "labels"
    return measure.kind


def announce_kinds(kinds: Sequence[str], measure: MeasureDescription, source: PathLike) -> None:
    """Say that a file was found to hold amounts, or warn that its name leaves that in doubt."""
    prefix = unknown_prefix(source)
    if "amount" in kinds and measure.source == Source.NAME and prefix:
        warn(
            f"{source}: is taken as areas or volumes, whose total is kept, on the guess that "
            f"{prefix!r} in its name is a subject. If it is a statistic of them, give --kind map. "
            "Give --kind amount to confirm the guess."
        )
    elif "amount" in kinds:
        logger.info("%s: is taken as areas or volumes, whose total is kept.", source)
    elif "map" in kinds and file_may_be_amount(source, measure):
        warn(
            f"{source}: is averaged as a map, since its name is no known one of areas or volumes. "
            "Give --kind amount to keep its total, or --kind map to confirm this."
        )


def _has_region_table(contents: FileContents) -> bool:
    """Return True if a file has a table of regions. Workbench gives any map one of one entry."""
    return len(contents.regions) > 1


def _has_label_intent(contents: FileContents) -> bool:
    """Return True if any of a file's layers has the NIfTI intent of labels."""
    return any(layer.intent == LABEL for layer in contents.layers)


def _is_declared_as_labels(
    layer: Layer, contents: FileContents, source: PathLike, output: PathLike
) -> bool:
    """Return True if a layer's intent, its file's table or either file's name says so."""
    if layer.intent == LABEL:
        return True
    # If another layer has the intent of labels, the table is for that one.
    if _has_region_table(contents) and not _has_label_intent(contents):
        return True
    return has_ending(source, *_ENDINGS["labels"]) or has_ending(output, *_ENDINGS["labels"])


def _looks_like_labels(layer: Layer, contents: FileContents, faces: Array) -> bool:
    """Return True if whole numbers are a file's only map of integers, or form patches."""
    numbers = layer.numbers
    is_stored_as_floats = contents.layers[0].values.dtype.kind == "f"
    is_only_map = len(contents.layers) == 1 and numbers.ndim == 1
    if is_only_map and not is_stored_as_floats:
        return True
    if is_stored_as_floats and np.ptp(numbers) <= 1:
        return False  # This is a mask, and people like its edge to be blended.

    # Look at one edge of each triangle, unless both of its ends are 0.
    at_start = numbers[faces[:, 0]]
    at_end = numbers[faces[:, 1]]
    is_counted = (at_start != 0) | (at_end != 0)
    if not is_counted.any():
        return False
    is_equal = at_start[is_counted] == at_end[is_counted]
    return bool(is_equal.mean() > _MIN_EQUAL_EDGES)


def adapt_to_output(contents: FileContents, kinds: Sequence[str], output: PathLike) -> FileContents:
    """Return the contents as a file of the output's name can hold them, or refuse that name.

    ``kinds`` has the kind of each layer. A mesh is dropped if the name is for per-vertex values,
    and each layer's intent is set to say whether it is written as labels.
    """
    is_named_as_maps = has_ending(output, *_ENDINGS["maps"])
    is_named_as_labels = has_ending(output, *_ENDINGS["labels"])
    is_named_for_values = (
        is_named_as_maps or is_named_as_labels or has_ending(output, *_MGH_ENDINGS)
    )
    if contents.layers and is_named_for_values:
        contents = replace(contents, points=None, faces=None)

    is_marked_as_labels = _has_region_table(contents) or _has_label_intent(contents)
    if contents.points is not None:
        _check_output_name(output, "surface")
    elif set(kinds) == {"labels"} and (is_marked_as_labels or is_named_as_labels):
        _check_output_name(output, "labels")
    else:
        _check_output_name(output, "maps")

    # Labels that came as bare numbers stay so under a map's name, and in FreeSurfer's format.
    can_mark_labels = has_ending(output, *_ENDINGS_THAT_CAN_MARK_LABELS) and not is_named_as_maps
    layers = []
    for layer, kind in zip(contents.layers, kinds, strict=True):
        if kind == "labels" and (is_marked_as_labels or can_mark_labels):
            intent = LABEL
        else:
            intent = layer.intent.replace(LABEL, SHAPE)
        layers.append(replace(layer, intent=intent))
    return replace(contents, layers=layers)


def _check_output_name(output: PathLike, content_type: str) -> None:
    """Refuse a name that is for something other than the ``surface``, ``labels`` or ``maps``."""
    wrong_endings = [".label"]
    for other_type, endings in _ENDINGS.items():
        if other_type != content_type:
            wrong_endings.extend(endings)
    if content_type == "surface":
        wrong_endings.extend(_MGH_ENDINGS)

    if has_ending(output, *wrong_endings):
        right_endings = " or ".join(_ENDINGS[content_type])
        raise InputError(f"{output}: is no name for {content_type}. End it in {right_endings}.")
