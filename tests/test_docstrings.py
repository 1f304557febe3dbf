"""``help()`` is enough: every public name is documented, and every example runs."""

import doctest
import importlib
import inspect
import pkgutil

import pytest
from numpydoc.docscrape import NumpyDocString

import nipype_sd

from helpers import ROOT, slow
from public_api import PACKAGES, RETURNED, public_members

SLOW_TO_COMPILE = {"nipype_sd.labels.volume.fusion"}


def public_objects():
    """Return each public function and class by its name."""
    objects = {}
    for package in PACKAGES:
        module = importlib.import_module(f"nipype_sd.{package}")
        for name in module.__all__:
            objects[f"{package}.{name}"] = getattr(module, name)
    for module_name, name in RETURNED.items():
        objects[name] = getattr(importlib.import_module(f"nipype_sd.{module_name}"), name)
    return objects


def is_interface(value):
    return hasattr(value, "input_spec")


def documentation_faults(name, value):
    """Yield what a function's or a class's docstring lacks."""
    text = inspect.getdoc(value)
    if not text:
        yield f"{name} has no docstring"
        return
    if is_interface(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return

    sections = NumpyDocString(text)
    documented = set()
    for entry in sections["Parameters"] + sections["Attributes"]:
        documented.update(part.strip(" *") for part in entry.name.split(","))
        if not entry.desc:
            yield f"{name} does not describe {entry.name}"

    signature = inspect.signature(value)
    for parameter in signature.parameters:
        if parameter != "self" and not parameter.startswith("_") and parameter not in documented:
            yield f"{name} does not list {parameter}"

    returns_something = signature.return_annotation not in (None, "None")
    says_what = sections["Returns"] or sections["Yields"]
    if returns_something and not inspect.isclass(value) and not says_what:
        yield f"{name} does not say what it returns"


# Workflow factories list their ports under Inputs and Outputs, as is Nipype's custom.
@pytest.mark.filterwarnings("ignore:Unknown section (Inputs|Outputs)")
def test_every_public_name_documents_its_parameters_and_its_result():
    faults = []
    for name, value in public_objects().items():
        if not callable(value):
            continue
        faults.extend(documentation_faults(name, value))
        if not inspect.isclass(value) or is_interface(value):
            continue
        for member_name in public_members(value):
            member = getattr(value, member_name)
            if inspect.isroutine(member) and callable(member):
                faults.extend(documentation_faults(f"{name}.{member_name}", member))
            elif hasattr(member, "__get__") and not member.__doc__:
                faults.append(f"{name}.{member_name} has no docstring")
    assert faults == []


def test_every_trait_has_a_description():
    undescribed = []
    for name, value in public_objects().items():
        if not is_interface(value):
            continue
        for spec in (value.input_spec, value.output_spec):
            for trait_name, trait in spec().traits(transient=None).items():
                if not trait.desc:
                    undescribed.append(f"{name}.{trait_name}")
    assert undescribed == []


def modules_with_examples():
    for module in pkgutil.walk_packages(nipype_sd.__path__, "nipype_sd."):
        source = module.module_finder.find_spec(module.name).loader.get_source(module.name)
        if ">>> " in source:
            yield slow(module.name) if module.name in SLOW_TO_COMPILE else module.name


@pytest.mark.parametrize("module_name", list(modules_with_examples()))
def test_the_examples_give_what_they_show(module_name, tmp_path, monkeypatch):
    (tmp_path / "bids_examples").symlink_to(ROOT / "bids_examples")
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(
        importlib.import_module(module_name),
        optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE,
    )
    assert outcome.failed == 0
