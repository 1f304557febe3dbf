"""For the BIDS App's image: ``python -m nipype_sd.cli.packaging kernels|boutiques``."""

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

_WRITTEN = ("output_dir", "work_dir")


def compile_kernels() -> None:
    """Fill numba's cache with every kernel of the package."""
    for module in pkgutil.walk_packages(package_path, "nipype_sd."):
        importlib.import_module(module.name)
    importlib.import_module("nipype_sd.geometry.jit").load_kernels()


def _input(action: argparse.Action) -> dict[str, Any]:
    kind = "String"
    if action.nargs == 0:
        kind = "Flag"
    elif action.type is Path and action.dest not in _WRITTEN:
        kind = "File"
    elif action.type is float or action.metavar == "N":
        kind = "Number"
    described = {
        "id": action.dest,
        "name": action.dest.replace("_", " "),
        "description": action.help,
        "type": kind,
        "optional": not action.required,
        "value-key": f"[{action.dest.upper()}]",
        "command-line-flag": next((o for o in action.option_strings if o.startswith("--")), None),
        "list": action.nargs == "+",
        "integer": action.metavar == "N",
        "value-choices": action.choices and list(action.choices),
    }
    return {key: value for key, value in described.items() if value or key == "optional"}


def boutiques() -> dict[str, Any]:
    """The Boutiques descriptor of ``nipype-sd``."""
    parser = build_parser()
    shown = (a for a in parser._actions if argparse.SUPPRESS not in (a.help, a.default))
    inputs = [_input(action) for action in shown]
    return {
        "name": "nipype_sd",
        "description": parser.description,
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(each["value-key"] for each in inputs)]),
        "container-image": {"type": "docker", "image": f"localhost/nipype_sd:{__version__}"},
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "results", "path-template": "[OUTPUT_DIR]"}],
        "tags": {"domain": ["neuroinformatics", "bids"]},
    }


if __name__ == "__main__":
    jobs = {
        "kernels": compile_kernels,
        "boutiques": lambda: print(json.dumps(boutiques(), indent=2)),
    }
    jobs[sys.argv[1]]()
