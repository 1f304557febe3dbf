"""Describe the public surface. At a release, add its output to ``released_api/``.

python tests/public_api.py > tests/released_api/COMMIT.txt
"""

import argparse
import dataclasses
import importlib
import inspect

PACKAGES = [
    "atlas",
    "errors",
    "evaluation",
    "geometry",
    "interfaces",
    "io",
    "labels",
    "plugins",
    "registration",
    "registration.volume",
    "statistics",
    "study",
    "workflows",
]
RETURNED = {
    "geometry.sphere": "Location",
    "io.stored.results": "Maps",
    "registration.dartel.algorithm": "Flow",
    "registration.spectral.correspondence": "Match",
}
"""Classes that no package lists, but that public functions return."""


def describe():
    """Return a set of lines, each of which a program may rely on."""
    lines = set()
    for package in PACKAGES:
        module = importlib.import_module(f"nipype_sd.{package}")
        for name in module.__all__:
            lines.update(_object(f"{package}.{name}", getattr(module, name)))
    for module, name in RETURNED.items():
        lines.update(_members(name, getattr(importlib.import_module(f"nipype_sd.{module}"), name)))
    for program, module in (("nipype-sd", "app"), ("sdtool", "sdtool")):
        parser = importlib.import_module(f"nipype_sd.cli.{module}").build_parser()
        lines.update(_options(program, parser))
    return lines


def _object(name, value):
    yield name
    if hasattr(value, "input_spec"):
        yield from _traits(name, value)
        return
    if inspect.isclass(value):
        yield from _members(name, value)
    if not (inspect.isclass(value) and issubclass(value, Exception)):
        yield from _parameters(name, value)


def _members(name, cls):
    if dataclasses.is_dataclass(cls):
        for field in dataclasses.fields(cls):
            if not field.name.startswith("_"):
                yield f"{name}.{field.name}"
    for member in public_members(cls):
        yield f"{name}.{member}"
        if callable(getattr(cls, member)):
            yield from _parameters(f"{name}.{member}", getattr(cls, member))


def public_members(cls):
    """Return the names of the public methods and attributes that we gave a class."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("nipype_sd")]
    names = {name for base in ours for name in vars(base)}
    return sorted(name for name in names if name == "__call__" or not name.startswith("_"))


def _parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name == "self" or parameter.kind is parameter.VAR_KEYWORD:
            continue
        yield f"{name}({parameter.name})"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name}) at {position}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) optional"


def _traits(name, interface):
    for trait, spec in interface.input_spec().traits(transient=None).items():
        yield f"{name}.inputs.{trait}"
        if not spec.mandatory:
            yield f"{name}.inputs.{trait} optional"
    for trait in interface.output_spec().traits(transient=None):
        yield f"{name}.outputs.{trait}"


def _options(program, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command, subparser in action.choices.items():
                yield from _options(f"{program} {command}", subparser)
            continue
        for flag in action.option_strings:
            yield f"{program} {flag}"
            for choice in action.choices or ():
                yield f"{program} {flag} {choice}"


if __name__ == "__main__":
    print("\n".join(sorted(describe())))
