"""``sdtool``: commands that each do one step, without Nipype. Each has a module in `commands`."""

from collections.abc import Sequence

from .commands import (
    compare,
    complete,
    example,
    glm,
    match,
    register,
    register_volume,
    resample,
    sphere,
)
from .execution import run_command
from .parsing import Parser, add_version_option

_DESCRIPTION = (
    "Do one step of a study at a time: register a cortical surface, a volume or fibre bundles; "
    "make a sphere; resample a file; or test and compare the results of nipype-sd, which "
    "registers whole cohorts."
)
_EPILOG = "Run sdtool COMMAND --help for a command's arguments. Long options take _ as well as -."

_COMMAND_MODULES = {
    "register": register,
    "sphere": sphere,
    "complete": complete,
    "resample": resample,
    "match": match,
    "register-volume": register_volume,
    "compare": compare,
    "glm": glm,
    "example": example,
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run ``sdtool`` with these arguments, or the process's own, and return the exit status."""
    parsed_arguments = build_parser().parse_args(arguments)
    return run_command("sdtool", lambda: parsed_arguments.run(parsed_arguments))


def build_parser() -> Parser:
    """Return the parser of ``sdtool``. What it parses has the chosen command's ``run`` function."""
    parser = Parser(prog="sdtool", description=_DESCRIPTION, epilog=_EPILOG)
    add_version_option(parser)

    subparsers = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, module in _COMMAND_MODULES.items():
        subparser = subparsers.add_parser(name, help=module.SUMMARY, description=module.DESCRIPTION)
        module.add_arguments(subparser)
        subparser.set_defaults(run=module.run)
    return parser
