"""Two steps in packaging the BIDS App as a container.

``python -m nipype_sd.cli.packaging kernels`` compiles the numba kernels into the installation, and
``python -m nipype_sd.cli.packaging boutiques`` prints the app's Boutiques descriptor.
"""

import argparse
import importlib
import json
import pkgutil
import sys
from pathlib import Path
from typing import Any

from .. import __path__ as package_path
from .. import __version__
from .app import build_parser

# To Boutiques a "File" is an input that must exist, which these folders need not.
_WRITTEN_FOLDERS = ("output_dir", "work_dir")
_WHOLE_NUMBER_METAVAR = "N"


def compile_kernels() -> None:
    """Fill numba's cache with every kernel of the package."""
    # Importing a module declares its kernels.
    for module in pkgutil.walk_packages(package_path, "nipype_sd."):
        importlib.import_module(module.name)

    from ..geometry.jit import load_kernels  # imported here, as the descriptor needs no numba

    load_kernels()


def make_boutiques_descriptor() -> dict[str, Any]:
    """Return the Boutiques descriptor of ``nipype-sd``, as its parser gives it."""
    parser = build_parser()
    inputs = [_describe_input(action) for action in parser._actions if _is_described(action)]
    value_keys = [described_input["value-key"] for described_input in inputs]
    return {
        "name": "nipype_sd",
        "description": parser.description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *value_keys]),
        "container-image": {"type": "docker", "image": f"localhost/nipype_sd:{__version__}"},
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "results", "path-template": "[OUTPUT_DIR]"}],
        "tags": {"domain": ["neuroinformatics", "bids"]},
    }


def _is_described(action: argparse.Action) -> bool:
    """Return whether the descriptor lists an argument.

    It leaves out the hidden options, and those with no value of their own, such as ``--help``.
    """
    return action.help != argparse.SUPPRESS and action.default != argparse.SUPPRESS


def _describe_input(action: argparse.Action) -> dict[str, Any]:
    """Return the descriptor's entry for one argument."""
    entry: dict[str, Any] = {
        "id": action.dest,
        "name": action.dest.replace("_", " "),
        "description": action.help,
        "type": _boutiques_type(action),
        "optional": not action.required,
        "value-key": f"[{action.dest.upper()}]",
    }
    long_flags = [flag for flag in action.option_strings if flag.startswith("--")]
    if long_flags:
        entry["command-line-flag"] = long_flags[0]
    if action.nargs == "+":
        entry["list"] = True
    if action.metavar == _WHOLE_NUMBER_METAVAR:
        entry["integer"] = True
    if action.choices:
        entry["value-choices"] = list(action.choices)
    return entry


def _boutiques_type(action: argparse.Action) -> str:
    """Return Boutiques's name for the type of an argument's value."""
    if action.nargs == 0:
        return "Flag"
    if action.type is Path and action.dest not in _WRITTEN_FOLDERS:
        return "File"
    if action.type is float or action.metavar == _WHOLE_NUMBER_METAVAR:
        return "Number"
    return "String"


def _print_boutiques() -> None:
    """Print the descriptor as JSON."""
    print(json.dumps(make_boutiques_descriptor(), indent=2))


if __name__ == "__main__":
    steps = {"kernels": compile_kernels, "boutiques": _print_boutiques}
    chosen_step = steps[sys.argv[1]]
    chosen_step()
