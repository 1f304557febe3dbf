"""Say how a measure's values combine, whether it has a sign convention, and where it is valid.

A *measure* is a per-vertex map to be analysed. Its *kind* is ``"map"`` if its values are averaged,
as thickness is. It is ``"amount"`` if they add up and so are shared out, as vertex areas are.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...defaults import MEASURE_KINDS
from ...errors import InputError
from ..endings import PathLike, is_gifti
from ..formats.tables import read_json
from ..names import bids_label
from ..problems import as_input_error
from . import Source
from .records import is_current, read_header_record, read_sidecar, read_sidecar_record

KIND_FIELD = "MeasureKind"
"""The sidecar field that says whether a measure is a ``map`` or an ``amount``."""

_SOURCE_FIELD = "MeasureKindSource"
_ZERO_FIELD = "ZeroIsMissing"

# For each sidecar field: the attribute that it holds, and the values that it may have.
_FIELDS: dict[str, tuple[str, tuple[Any, ...]]] = {
    KIND_FIELD: ("kind", MEASURE_KINDS),
    "FoldingMap": ("folding", ("sulc", "curv", None)),
    _ZERO_FIELD: ("zero_is_missing", (True, False)),
    "CoversMedialWall": ("covers_wall", (True, False)),
}


@dataclass(frozen=True, kw_only=True)
class MeasureDescription:
    """What a measure is. The default describes a plain map, such as a statistic.

    Attributes
    ----------
    kind
        ``"map"`` or ``"amount"``.
    source
        Where `kind` came from.
    folding
        ``"sulc"`` or ``"curv"`` if it is that map of cortical folding, and otherwise None. Only
        those have a sign convention: FreeSurfer's are positive in sulci, and the HCP's on gyri.
    zero_is_missing
        Whether a value of exactly 0 means that nothing was measured, as for thickness.
    covers_wall
        Whether it is a property of the surface itself, and so has true values in the medial wall.
    """

    kind: str = "map"
    source: Source = Source.DEFAULT
    folding: str | None = None
    zero_is_missing: bool = False
    covers_wall: bool = False

    @property
    def is_amount(self) -> bool:
        """Whether the values add up, so that smoothing and resampling must keep their total."""
        return self.kind == "amount"

    def of_statistic(self, statistic: str) -> "MeasureDescription":
        """Describe a statistic of this measure, such as ``"mean"``, ``"t"`` or ``"asymmetry"``.

        Only the mean is still the same measure. Any other is a plain map.
        """
        if statistic == "mean":
            return self
        return MeasureDescription()

    def sidecar_fields(self) -> dict[str, Any]:
        """Return the description as fields of a JSON sidecar, which `from_sidecar_fields` reads."""
        fields = {name: getattr(self, attribute) for name, (attribute, _) in _FIELDS.items()}
        fields[_SOURCE_FIELD] = self.source.name.lower()
        return fields

    @classmethod
    def from_sidecar_fields(cls, fields: Mapping[str, Any]) -> "MeasureDescription":
        """Return the description that `sidecar_fields` wrote. Other fields are ignored."""
        description = cls().updated(fields, Source.SIDECAR)
        if _SOURCE_FIELD in fields:
            return replace(description, source=Source[fields[_SOURCE_FIELD].upper()])
        return description

    def updated(self, fields: Mapping[str, Any], source: Source) -> "MeasureDescription":
        """Return the description with whatever these fields say. A bad value raises ValueError."""
        changes: dict[str, Any] = {}
        for name, (attribute, choices) in _FIELDS.items():
            if name not in fields:
                continue
            if fields[name] not in choices:
                listed = " or ".join(json.dumps(choice) for choice in choices)
                raise ValueError(f"its {name} is {fields[name]!r}, and not {listed}")
            changes[attribute] = fields[name]

        if KIND_FIELD in fields:
            changes["source"] = source
        return replace(self, **changes)


_AREA = MeasureDescription(kind="amount", source=Source.NAME, covers_wall=True)
_VOLUME = MeasureDescription(kind="amount", source=Source.NAME)
_THICKNESS = MeasureDescription(source=Source.NAME, zero_is_missing=True)
_SULC = MeasureDescription(source=Source.NAME, folding="sulc", covers_wall=True)
_CURV = MeasureDescription(source=Source.NAME, folding="curv", covers_wall=True)

# The names that are known, as patterns for a whole name in lower case and without punctuation.
# "va" is the HCP's "vertex area", and "pbt" is CAT12's projection-based thickness.
_SURFACE = "(white|pial|mid|midthickness)"
_KNOWN_NAMES = {
    f"{_SURFACE}?(avg|surface|vertex)?area|vertexareas|area{_SURFACE}": _AREA,
    f"{_SURFACE}?va|va{_SURFACE}|vaavg": _AREA,
    "(vertex|cortical)?volume": _VOLUME,
    "(corr|cortical)?thickness|pbt": _THICKNESS,
    "sulc": _SULC,
    "curv(pial)?": _CURV,
}

# "areal", as in the HCP's ArealDistortion, is a ratio. "gmv" is CAT12's grey matter volume.
_HINT_OF_AMOUNT = re.compile(
    r"area(?!l)|volume|(?<![a-z])(va|vol(?!2surf)|gmv)(?![a-z])", re.IGNORECASE
)

_FILE_ENDING = re.compile(
    r"(\.(shape|func|dscalar|dtseries))?\.(gii|nii)(\.gz)?$|\.(mgh|mgz|curv|txt|csv|npy)$",
    re.IGNORECASE,
)
_SIDE = re.compile(r"(?:^|[._-])(?:[lr]h|[LR]|hemi-[LR])(?:[._-]|$|2(?=fs))")
# The parts of a name that say whose a map is, its mesh, its smoothing or its registration.
_QUALIFIER = re.compile(
    r"sub-.*|native|\d+k_fs_(LR|L|R)|fsaverage(\d|_sym)?|fs_?LR(\d+k)?"
    r"|(fwhm|sm?)\d+(p\d+)?|smoothed|preproc|resampled|MSM[A-Za-z]+"
)
# A file's name may have these among its words too, with any punctuation between them.
_QUALIFYING_WORDS = re.compile(
    r"""
    (?<! [^._-] )
    (?:
        (sub|ses|run)-[a-z0-9]+ ((_[a-z]+-[a-z0-9]+)* _T[12]w)?   # CAT12 adds the image's name.
      | (sub|subj|subject|ses|run)_?\d+ | \d+
      | \d+k_fs_(LR|L|R) | \d+k | fs_?LR(\d+k)? | conte69 | fsaverage(\d|_sym)? | (fs)?native
      | (fwhm|sm?)\d+(p\d+)? | smoothed | preproc | resampled | MSM[a-z]+ | [lr]h
    )
    (?! [^._-] )
    """,
    re.IGNORECASE | re.VERBOSE,
)
_STATISTIC = re.compile(
    r"""
    (?<! [a-z] )
    (?:
        [tzfp] (?! \d )
      | [tzfpq] _? (stat|score|map|val|value) s? | stats? | sig | fdr | fwe | spm[tf]
      | std | sd | var | variance | rms | log | diff | ratio | norm | asym | asymmetry
      | betas? | gamma | (var)?cope | contrast | effect(size)? | cohens?d? | hedges | slope
    )
    (?! [a-z] )
    """,
    re.IGNORECASE | re.VERBOSE,
)
_BIDS_NAME = re.compile(r"(^|_)(sub|tpl|hemi|space|stat)-[A-Za-z0-9]+_[^.]+$")
_BIDS_SUBJECT = re.compile(r"(?<![A-Za-z])(sub|ses)-[A-Za-z0-9]+")
# These BIDS suffixes say only that a file holds some measure.
_GENERAL_SUFFIXES = ("morph", "shape", "metric")
# This stands for the measure in a name that declares a statistic, which is no known measure.
_DECLARED_STATISTIC = "statistic"


def describe_measure(
    name: str, path: PathLike | None = None, *, kind: str | None = None
) -> MeasureDescription:
    """Settle what a measure is: by the user's `kind`, then its sidecar or header, then its name.

    `name` is the measure's own, such as ``area.pial``, and counts only if it is known whole. `path`
    is its file, beside which a sidecar may lie. A faulty sidecar raises InputError.
    """
    description = _describe_name(name)

    if path is not None:
        with as_input_error(path, "Correct that, or make the file again."):
            # These are what `sdtool resample` leaves with a result.
            if is_gifti(path):
                description = description.updated(read_header_record(path), Source.HEADER)
            description = description.updated(read_sidecar_record(path), Source.SIDECAR)

        sidecar = _sidecar_of(Path(path))
        if sidecar.is_file():
            with as_input_error(sidecar, "Correct it, or remove it."):
                description = description.updated(_read_fields(sidecar, path), Source.SIDECAR)

    if kind is not None:
        description = replace(description, kind=kind, source=Source.OPTION)
    return description


def describe_measure_file(path: PathLike, *, kind: str | None = None) -> MeasureDescription:
    """Do as `describe_measure` does, for a file whose measure is named only by the file's name."""
    return describe_measure(measure_in_file_name(path), path, kind=kind)


def may_be_amount(name: str, description: MeasureDescription) -> bool:
    """Return whether a measure is a map only by default, although its name hints at an amount.

    The caller then warns, and says which of its options settles the kind.
    """
    return description.source is Source.DEFAULT and bool(_HINT_OF_AMOUNT.search(name))


def file_may_be_amount(path: PathLike, description: MeasureDescription) -> bool:
    """Do as `may_be_amount` does, with a hint anywhere in a file's name."""
    if measure_in_file_name(path) == _DECLARED_STATISTIC:
        return False
    return may_be_amount(_BIDS_SUBJECT.sub("", Path(path).name), description)


def states_zeros(path: PathLike) -> bool:
    """Return whether a file's sidecar or header says if its zeros are values or are missing."""
    return _ZERO_FIELD in read_sidecar(path) or _ZERO_FIELD in read_header_record(path)


def is_named_as_statistic(path: PathLike) -> bool:
    """Return whether a file's name says that it holds a statistic, as ``lh.zstat1.mgh`` does."""
    measure = measure_in_file_name(path)
    return measure == _DECLARED_STATISTIC or bool(_STATISTIC.search(measure))


def measure_in_file_name(path: PathLike) -> str:
    """Return the part of a file's name that names its measure.

    That is ``area.pial`` for ``lh.area.pial.fwhm10.mgh``, and ``thickness`` for
    ``sub-01_hemi-L_thickness.shape.gii``. Whatever is not understood stays in, as in
    ``area.zscore``, so that the result is then no known name. The exception is what
    `unknown_prefix` returns.
    """
    _, measure = _split_file_name(path)
    return measure


def unknown_prefix(path: PathLike) -> str:
    """Return the words before a file's side that are only guessed to name its subject, if any.

    That is ``bert`` for ``bert_lh.area``, and nothing for ``sub-01_lh.area``.
    """
    prefix, _ = _split_file_name(path)
    return prefix


def _split_file_name(path: PathLike) -> tuple[str, str]:
    """Return the unknown prefix and the measure in a file's name."""
    stem = _remove_ending(Path(path).name)
    if _BIDS_NAME.search(stem):
        return "", _measure_in_bids_name(stem)

    side = _SIDE.search(stem)
    if side is None:
        return "", _remove_qualifiers(stem)

    before = _remove_qualifiers(stem[: side.start()])
    after = _remove_qualifiers(stem[side.end() :])
    if not after:  # as in area_lh_native
        return "", before
    if _STATISTIC.search(before):
        return "", f"{before}.{after}"
    if after.endswith(".va"):  # Only the HCP's tools write this, after the subject's name.
        return "", after
    return before, after


def _remove_qualifiers(text: str) -> str:
    """Return the words of a name, joined by dots, without those for its subject, mesh and so on."""
    words = re.split(r"[._-]", _QUALIFYING_WORDS.sub("", text))
    return ".".join(word for word in words if word)


def check_same_description(name: str, descriptions: Mapping[Path, MeasureDescription]) -> None:
    """Refuse files of one measure whose sidecars would have them treated in different ways."""
    first_path, first = next(iter(descriptions.items()))
    for path, description in descriptions.items():
        if description.kind != first.kind:
            raise InputError(
                f"{path}: is of the kind {description.kind} according to "
                f"{description.source.value}, but {first_path} is of the kind {first.kind} "
                f"according to {first.source.value}. Give --measures {name}:map or {name}:amount."
            )
        if replace(description, source=first.source) != first:
            raise InputError(
                f"{path}: is described unlike {first_path}. Make their JSON sidecars agree."
            )


def _describe_name(name: str) -> MeasureDescription:
    """Return the description of a name that is known whole, and else that of a plain map."""
    parts = [part for part in name.split(".") if not _QUALIFIER.fullmatch(part)]
    plain_name = bids_label("".join(parts)).lower()
    for pattern, description in _KNOWN_NAMES.items():
        if re.fullmatch(pattern, plain_name):
            return description
    return MeasureDescription()


def _measure_in_bids_name(stem: str) -> str:
    """Return the measure in a BIDS name without its ending: its plain words, and a few labels."""
    parts = stem.split("_")
    entities = dict(part.split("-", 1) for part in parts if "-" in part)
    if entities.get("stat", "mean") != "mean" or entities.get("meas") == "asymmetry":
        return _DECLARED_STATISTIC  # A statistic of areas is not an area.

    desc = entities.get("desc", "")
    if desc == "vaavg":  # TemplateFlow's mean vertex areas, whose suffix is the surface
        return desc

    words = [part for part in parts if "-" not in part and part not in _GENERAL_SUFFIXES]
    if "meas" in entities and entities["meas"] not in words:
        words.insert(0, entities["meas"])
    if "label" in entities and not words:  # micapipe's measure. Before a suffix, it is a region.
        words.append(entities["label"])

    is_standard = desc == "std" and "tpl" in entities  # and not a standard deviation
    if desc and not is_standard and not _QUALIFIER.fullmatch(desc):
        words.insert(0, desc)
    return _remove_qualifiers("_".join(words))


def _remove_ending(file_name: str) -> str:
    """Return a file's name without the ending that gives its format. ``lh.curv`` has none."""
    stem = _FILE_ENDING.sub("", file_name)
    if file_name.endswith(".curv") and stem.endswith(("lh", "rh")):
        return file_name
    return stem


def _sidecar_of(path: Path) -> Path:
    """Return where a file's JSON sidecar would be."""
    return path.with_name(f"{_remove_ending(path.name)}.json")


def _read_fields(sidecar: Path, path: PathLike) -> Mapping[str, Any]:
    """Read a sidecar's fields, or none if it was written for other content than the file has."""
    fields = read_json(sidecar)
    if not isinstance(fields, dict):
        raise ValueError("it does not hold a JSON object")
    return fields if is_current(fields, path) else {}
