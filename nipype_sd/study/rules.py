"""Which of the BIDS App's options go together. An option that would have no effect is refused."""

from collections.abc import Sequence

from ..defaults import MAX_FWHM, METHODS, VOLUME_METHOD
from ..errors import InputError
from ..io.names import bids_label
from ..io.spaces import Space
from .options import Options

_TRAINING_FLAGS = ("--classifier", "--leave-out", "--strict-cv")
_ATLAS_BUILDING_FLAGS = ("--rounds", "--strict-cv")
_GROUP_LEVEL_FLAGS = (*_TRAINING_FLAGS, *_ATLAS_BUILDING_FLAGS, "--areas", "--use-registration")
_REGISTRATION_FLAGS = (
    *_ATLAS_BUILDING_FLAGS,
    "--smoothness",
    "--features",
    "--symmetric",
    "--new-spheres",
    "--method",
)

SURFACE_FLAGS = (
    "--features",
    "--hcp-mesh",
    "--hemi",
    "--new-spheres",
    "--use-registration",
    "--symmetric",
    "--measures",
    "--fwhm",
    "--output-spaces",
    "--cifti-output",
    "--parcellations",
    "--as-msmsulc",
    "--classifier",
    "--areas",
)
"""The options that mean nothing for volumes. A study of volumes uses all others."""


def check_options(options: Options) -> None:
    """Raise InputError for the first option that is out of range, or is at odds with another."""
    if options.is_for_volumes:
        _refuse_surface_options(options)
    else:
        _ = options.settings  # Making the method's settings checks the smoothness and the weights.
    if not options.input_dir.is_dir():
        raise InputError(f"{options.input_dir}: is not a folder. Check the path.")
    if not 0 <= options.fwhm <= MAX_FWHM:
        raise InputError(f"--fwhm must be from 0 to {MAX_FWHM} mm, not {options.fwhm}.")
    _check_names_fit_file_names(options)
    _check_measures_are_distinct(options.measure_names)
    for space in options.output_spaces:
        Space.parse(space)  # This refuses an unknown space.
    _check_combinations(options)


def _refuse_surface_options(options: Options) -> None:
    """Refuse all of the given options that mean nothing for volumes, in one error."""
    flags = [flag for flag in SURFACE_FLAGS if _is_given(options, flag)]
    if len(flags) == 1:
        raise InputError(f"{flags[0]} is for surfaces, not for --method {VOLUME_METHOD}. Drop it.")
    if flags:
        raise InputError(
            f"{', '.join(flags[:-1])} and {flags[-1]} are for surfaces, not for --method "
            f"{VOLUME_METHOD}. Drop them."
        )


def _check_combinations(options: Options) -> None:
    """Refuse an option that the level, or another option, would leave without effect."""
    if options.level == "group":
        _refuse(options, ["--share"], "is for the participant level")
    else:
        _refuse(options, _GROUP_LEVEL_FLAGS, "is for the group level")
    if not options.labels:
        _refuse(options, _TRAINING_FLAGS, "needs --labels")
    if options.atlas:
        reason = "is for building an atlas, and --atlas gives a finished one"
        _refuse(options, _ATLAS_BUILDING_FLAGS, reason)
    if options.use_registration:
        _refuse(options, _REGISTRATION_FLAGS, "is for registering, which --use-registration skips")
    if options.leave_out == 0:
        _refuse(options, ["--strict-cv"], "needs a --leave-out above 0")
    if options.new_spheres and not options.settings.needs_sphere:
        _refuse(options, ["--new-spheres"], "is for methods on spheres")
    if not options.measures:
        _refuse(options, ["--fwhm"], "needs --measures")


def _refuse(options: Options, flags: Sequence[str], reason: str) -> None:
    """Raise InputError, with this reason, for the first of these flags that is given."""
    for flag in flags:
        if _is_given(options, flag):
            raise InputError(f"{flag} {reason}. Change or drop it.")


def _is_given(options: Options, flag: str) -> bool:
    """Return whether the option with this flag is set to anything but its default."""
    if flag == "--method":
        return options.method != METHODS[0]
    if flag == "--fwhm":
        return options.fwhm != 0

    # Every other default is False, None or empty. A 0 is not, as in --rounds 0.
    value = getattr(options, flag.removeprefix("--").replace("-", "_"))
    return value is not False and value not in (None, (), {})


def _check_names_fit_file_names(options: Options) -> None:
    """Refuse a name that goes into the outputs' file names, but cannot give a BIDS label."""
    for name in (options.labels, options.use_registration, *options.measure_names):
        if name is not None and (not bids_label(name) or "/" in name):
            raise InputError(
                f"{name!r} cannot name files. Give a name, not a path, with ASCII letters."
            )


def _check_measures_are_distinct(measures: Sequence[str]) -> None:
    """Refuse a measure whose files would be named as another's."""
    owner_by_label: dict[str, str] = {}
    for measure in measures:
        label = bids_label(measure)
        if label in owner_by_label:
            raise InputError(
                f"--measures {measure} would be written under the name of {owner_by_label[label]}. "
                "Drop it, or rename its files."
            )
        owner_by_label[label] = measure
