"""A study's options, which are the BIDS App's. Importing this is quick."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from numbers import Integral
from pathlib import Path
from typing import Any

from ..defaults import CLASSIFIERS, HCP_MESHES, HEMIS, LEVELS, THREADS, Kind
from ..errors import InputError
from ..operations.guidance import Guidance, hemisphere

_POSITIONAL = ("input_dir", "output_dir", "level")
_CHOICES = {"level": LEVELS, "hcp_mesh": HCP_MESHES, "classifier": CLASSIFIERS}
_LEAST = {"rounds": 0, "leave_out": 0, "nprocs": 1, "omp_nthreads": 1, "verbose": 0}


def parse_share(text: str) -> tuple[int, int]:
    number, _, count = text.partition("/")
    if not (number.isdecimal() and count.isdecimal() and 1 <= int(number) <= int(count)):
        raise InputError(f"{text!r} is not K/N with K from 1 to N")
    return int(number), int(count)


def parse_entity(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key and equals):
        raise InputError(f"{text!r} is not KEY=VALUE")
    return key, value


@dataclass(frozen=True, kw_only=True)
class Options(Guidance):
    """One field for each option. None leaves the choice to the data, or to the atlas.

    A path may be given as text, and a list of one name as that name.
    """

    input_dir: Path
    output_dir: Path
    level: str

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

    atlas: str | None = None
    new_spheres: bool = False
    rounds: int | None = None
    use_registration: str | None = None
    symmetric: bool = False

    measures: Sequence[str] = ()
    fwhm: float = 0.0
    no_report: bool = False

    output_spaces: Sequence[str] = ()
    cifti_output: bool = False
    parcellations: Sequence[str] = ()
    as_msmsulc: bool = False

    classifier: Kind | None = None
    leave_out: int | None = None
    strict_cv: bool = False
    areas: Sequence[str] = ()

    nprocs: int | None = None
    omp_nthreads: int = THREADS
    mem_gb: float | None = None
    work_dir: Path | None = None
    use_plugin: Path | None = None
    verbose: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        for each in fields(self):
            if (value := getattr(self, each.name)) is not None:
                object.__setattr__(self, each.name, _tidied(each.name, each.type, value))

    def command(self) -> str:
        """The shell command that has these options."""
        words = ["nipype-sd", *(str(getattr(self, name)) for name in _POSITIONAL)]
        for each in fields(self):
            value, flag = getattr(self, each.name), "--" + each.name.replace("_", "-")
            default = each.default if each.default_factory is MISSING else each.default_factory()
            if each.name in (*_POSITIONAL, "verbose") or value == default:
                continue
            if isinstance(value, Mapping):
                value = tuple(f"{key}={item}" for key, item in value.items())
            elif each.name == "share":
                value = "{}/{}".format(*value)
            words += [flag, *(() if value is True else value if type(value) is tuple else [value])]
        return shlex.join(map(str, words))


def _tidied(name: str, kind: Any, value: Any) -> Any:
    if name in _CHOICES and value not in _CHOICES[name]:
        raise InputError(f"{name} must be one of {', '.join(_CHOICES[name])}, not {value!r}.")
    if name in _LEAST:
        if not isinstance(value, Integral) or int(value) < _LEAST[name]:
            raise InputError(
                f"{name} must be a whole number of {_LEAST[name]} or more, not {value!r}."
            )
        return int(value)
    if kind == Sequence[str]:
        names = (value,) if isinstance(value, str | Path) else tuple(value)
        if not all(isinstance(each, str | Path) for each in names):
            raise InputError(f"{name} must be given as text, so that 007 stays apart from 7.")
        names = tuple(map(hemisphere if name == "hemi" else str, names))
        if name == "hemi" and not {*names} <= {*HEMIS}:
            raise InputError(f"hemi must be L or R, not {value!r}.")
        return names
    if name == "share":
        return parse_share(value if isinstance(value, str) else "/".join(map(str, value)))
    if name == "bids_filter":
        pairs: Any = [value] if isinstance(value, str) else value
        if not isinstance(pairs, Mapping):
            pairs = [parse_entity(each) if isinstance(each, str) else each for each in pairs]
        return {key: str(item) for key, item in dict(pairs).items()}
    if name == "cifti_output" and value not in (True, False, "91k"):
        raise InputError(f"cifti_output must be True or '91k', not {value!r}.")
    for plain in (Path, float, str, bool):
        if kind in (plain, plain | None):
            return plain(value)
    return value
