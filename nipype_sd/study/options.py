"""A study's options, which are the BIDS App's, with each value checked and put in one form.

The command imports this module to print its help, so it must import nothing slow.
"""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields
from numbers import Integral
from pathlib import Path
from typing import Any

from ..defaults import (
    CLASSIFIERS,
    HCP_MESHES,
    HEMIS,
    LEVELS,
    MEASURE_KINDS,
    STUDY_METHODS,
    THREADS,
    VOLUME_METHOD,
    Kind,
)
from ..errors import InputError
from ..operations.method_options import MethodOptions, normalise_hemi

_POSITIONAL_OPTIONS = ("input_dir", "output_dir", "level")
_CHOICES = {"level": LEVELS, "hcp_mesh": HCP_MESHES, "classifier": CLASSIFIERS}
_WHOLE_NUMBER_MINIMA = {"rounds": 0, "leave_out": 0, "nprocs": 1, "omp_nthreads": 1, "verbose": 0}


@dataclass(frozen=True, kw_only=True)
class Options(MethodOptions):
    """A study's options, with one field for each. `run_study` describes them all.

    The fields that steer registration, such as ``method``, are those of `MethodOptions`. None
    leaves a choice to the data or to the atlas. A path may be given as text, and a list of one
    name as that name.
    """

    _known_methods = STUDY_METHODS

    input_dir: Path
    output_dir: Path
    level: str

    # Which data
    participant_label: Sequence[str] = ()
    participant_list: Path | None = None
    share: tuple[int, int] | None = None
    session_label: Sequence[str] = ()
    fs_subjects_dir: Path | None = None
    bids_filter: Mapping[str, str] = field(default_factory=dict)
    bids_filter_file: Path | None = None
    hcp_mesh: str | None = None
    skip_bad_subjects: bool = False
    hemi: Sequence[str] = ()
    labels: str | None = None

    # Registration
    atlas: str | None = None
    new_spheres: bool = False
    rounds: int | None = None
    use_registration: str | None = None
    symmetric: bool = False

    # Measures and the report
    measures: Sequence[str] = ()
    fwhm: float = 0.0
    no_report: bool = False

    # Standard spaces and parcellations
    output_spaces: Sequence[str] = ()
    cifti_output: bool = False
    parcellations: Sequence[str] = ()
    as_msmsulc: bool = False

    # Labels
    classifier: Kind | None = None
    leave_out: int | None = None
    strict_cv: bool = False
    areas: Sequence[str] = ()

    # Resources
    nprocs: int | None = None
    omp_nthreads: int = THREADS
    mem_gb: float | None = None
    work_dir: Path | None = None
    use_plugin: Path | None = None
    verbose: int = 0

    def __post_init__(self) -> None:
        """Check each value that is given, and convert it to its field's type."""
        super().__post_init__()
        for option in fields(self):
            value = getattr(self, option.name)
            if value is not None:
                # The class is frozen, so a plain assignment would be refused.
                object.__setattr__(self, option.name, _normalise_value(option, value))

    @property
    def is_for_volumes(self) -> bool:
        """Whether the study is of the cohort's volumes, and not of its surfaces."""
        return self.method == VOLUME_METHOD

    @property
    def measure_names(self) -> list[str]:
        """The measures' names, each once, without the kinds that may follow them."""
        names = [parse_measure(text)[0] for text in self.measures]
        return list(dict.fromkeys(names))

    @property
    def measure_kinds(self) -> dict[str, str]:
        """The kind of each measure that is given as ``NAME:map`` or ``NAME:amount``."""
        kinds: dict[str, str] = {}
        for text in self.measures:
            name, kind = parse_measure(text)
            if kind and kinds.setdefault(name, kind) != kind:
                raise InputError(f"--measures has both {name}:map and {name}:amount. Drop one.")
        return kinds

    def command(self) -> str:
        """Return the shell command that has these options, but for ``--verbose``."""
        words = ["nipype-sd"]
        for name in _POSITIONAL_OPTIONS:
            words.append(str(getattr(self, name)))

        for option in fields(self):
            if option.name in _POSITIONAL_OPTIONS or option.name == "verbose":
                continue
            value = getattr(self, option.name)
            if value != _default_of(option):
                words.append("--" + option.name.replace("_", "-"))
                words.extend(_format_value(option.name, value))
        return shlex.join(words)


def parse_share(text: str) -> tuple[int, int]:
    """Return K and N from ``K/N``, which stands for the K-th of N equal shares of the scans."""
    number, _, n_shares = text.partition("/")
    if not (number.isdecimal() and n_shares.isdecimal() and 1 <= int(number) <= int(n_shares)):
        raise InputError(f"{text!r} is not K/N with K from 1 to N")
    return int(number), int(n_shares)


def parse_measure(text: str) -> tuple[str, str | None]:
    """Return a measure's name and kind from ``NAME:KIND``. For a bare name the kind is None."""
    name, colon, kind = text.rpartition(":")
    if not colon:
        return text, None
    if kind not in MEASURE_KINDS:
        raise InputError(
            f"--measures {text}: {kind!r} is not a kind of measure. Give {name}:map for values "
            f"that are averaged, or {name}:amount for values that add up."
        )
    return name, kind


def parse_entity(text: str) -> tuple[str, str]:
    """Return a BIDS entity's key and value from ``KEY=VALUE``. The value may be empty."""
    key, equals_sign, value = text.partition("=")
    if not (key and equals_sign):
        raise InputError(f"{text!r} is not KEY=VALUE")
    return key, value


def _default_of(option: Field[Any]) -> Any:
    """Return the default value of a dataclass's field."""
    if option.default_factory is MISSING:
        return option.default
    return option.default_factory()


def _format_value(name: str, value: Any) -> list[str]:
    """Return the words that follow an option's flag on the command line."""
    if value is True:
        return []
    if isinstance(value, Mapping):
        return [f"{key}={item}" for key, item in value.items()]
    if name == "share":
        number, n_shares = value
        return [f"{number}/{n_shares}"]
    if isinstance(value, tuple):
        return [str(item) for item in value]
    return [str(value)]


def _normalise_value(option: Field[Any], value: Any) -> Any:
    """Return an option's value as the type of its field, or raise InputError if it is not valid."""
    name = option.name
    if name in _CHOICES and value not in _CHOICES[name]:
        raise InputError(f"{name} must be one of {', '.join(_CHOICES[name])}, not {value!r}.")
    if name == "cifti_output" and value not in (True, False, "91k"):
        raise InputError(f"cifti_output must be True or '91k', not {value!r}.")

    if name in _WHOLE_NUMBER_MINIMA:
        return _normalise_whole_number(name, value)
    if name == "hemi":
        return _normalise_hemis(value)
    if name == "share":
        return _normalise_share(value)
    if name == "bids_filter":
        return _normalise_bids_filter(value)
    if option.type == Sequence[str]:
        return _normalise_names(name, value)

    for plain_type in (Path, float, str, bool):
        if option.type in (plain_type, plain_type | None):
            return plain_type(value)
    return value


def _normalise_whole_number(name: str, value: Any) -> int:
    """Return the value as an int, if it is a whole number of at least that option's minimum."""
    minimum = _WHOLE_NUMBER_MINIMA[name]
    if not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of {minimum} or more, not {value!r}.")
    return int(value)


def _normalise_names(option_name: str, value: Any) -> tuple[str, ...]:
    """Return one name or path, or several, as a tuple of text."""
    names = (value,) if isinstance(value, str | Path) else tuple(value)
    if not all(isinstance(name, str | Path) for name in names):
        raise InputError(f"{option_name} must be given as text, so that 007 stays apart from 7.")
    return tuple(str(name) for name in names)


def _normalise_hemis(value: Any) -> tuple[str, ...]:
    """Return one hemisphere or several, in BIDS's or FreeSurfer's spelling, as L and R."""
    hemis = tuple(normalise_hemi(name) for name in _normalise_names("hemi", value))
    if not all(hemi in HEMIS for hemi in hemis):
        raise InputError(f"hemi must be L or R, not {value!r}.")
    return hemis


def _normalise_share(value: Any) -> tuple[int, int]:
    """Return K and N from ``"K/N"``, or from a pair of numbers."""
    if isinstance(value, str):
        return parse_share(value)
    return parse_share("/".join(str(number) for number in value))


def _normalise_bids_filter(value: Any) -> dict[str, str]:
    """Return BIDS entities by key, from a mapping, from ``KEY=VALUE`` texts, or from pairs."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    elif isinstance(value, str):
        pairs = [parse_entity(value)]
    else:
        pairs = [parse_entity(item) if isinstance(item, str) else item for item in value]
    return {key: str(item) for key, item in dict(pairs).items()}
