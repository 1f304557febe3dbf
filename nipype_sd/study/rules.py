"""Which of the BIDS App's options go together. One that would be ignored is refused."""

from ..defaults import METHODS
from ..errors import InputError
from ..evaluation.group_maps import FOLDING
from ..io.names import bids_label
from ..io.spaces import Space
from ..io.stored.derivatives import WHITE_AREA
from .options import Options

_WIDEST_FWHM = 100


def check_options(options: Options) -> None:
    _ = options.settings
    if not options.input_dir.is_dir():
        raise InputError(f"{options.input_dir}: is not a folder. Check the path.")
    if not 0 <= options.fwhm <= _WIDEST_FWHM:
        raise InputError(f"--fwhm must be from 0 to {_WIDEST_FWHM} mm, not {options.fwhm}.")
    _check_names(options)
    for space in options.output_spaces:
        Space.parse(space)

    def given(*flags: str) -> list[str]:
        values = {flag: getattr(options, flag[2:].replace("-", "_")) for flag in flags}
        return [
            f for f, value in values.items() if value is not False and value not in (None, (), {})
        ]

    training = given("--classifier", "--leave-out", "--strict-cv")
    building = given("--rounds", "--strict-cv")
    registering = building + given("--smoothness", "--features", "--symmetric", "--new-spheres")
    registering += ["--method"] * (options.method != METHODS[0])
    grouping = training + building + given("--areas", "--use-registration")
    rules = [
        (options.level != "group", grouping, "is for the group level"),
        (options.level == "group", given("--share"), "is for the participant level"),
        (not options.labels, training, "needs --labels"),
        (options.atlas, building, "is for building an atlas, and --atlas gives a finished one"),
        (
            options.use_registration,
            registering,
            "is for registering, which --use-registration skips",
        ),
        (options.leave_out == 0, given("--strict-cv"), "needs a --leave-out above 0"),
        (not options.settings.needs_sphere, given("--new-spheres"), "is for methods on spheres"),
        (not options.measures, ["--fwhm"] if options.fwhm else [], "needs --measures"),
    ]
    for applies, flags, reason in rules:
        if applies and flags:
            raise InputError(f"{flags[0]} {reason}. Change or drop it.")


def _check_names(options: Options) -> None:
    """Names that end up in file names must give BIDS labels, each its own."""
    for name in (options.labels, options.use_registration, *options.measures):
        if name is not None and (not bids_label(name) or "/" in name):
            raise InputError(
                f"{name!r} cannot name files. Give a name, not a path, with ASCII letters."
            )
    taken = dict.fromkeys((*FOLDING, WHITE_AREA), "a built-in group map")
    for name in dict.fromkeys(options.measures):
        if bids_label(name) in taken:
            raise InputError(
                f"--measures {name} would be written under the name of {taken[bids_label(name)]}. "
                "Drop it, or rename its files."
            )
        taken[bids_label(name)] = name
