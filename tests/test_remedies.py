"""What a message tells the user to do exists, and works."""

import argparse
import ast
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import trimesh

import nipype_sd
from nipype_sd.cli import app, sdtool
from nipype_sd.errors import InputError
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import find_subjects, read_maps, read_surface, write_maps, write_sphere
from nipype_sd.io.subject import read_bare

from helpers import tool, touch

PACKAGE = Path(nipype_sd.__file__).parent
BALL = icosphere(2).sphere

OPTION = re.compile(r"(?<![\w}-])--[a-z][a-z_-]*[a-z](?![\w{-])")
# These are of dtifit, of mri_surf2surf and of sbatch.
OTHER_TOOLS_OPTIONS = {"--save_tensor", "--sfmt", "--clusters", "--dependency", "--error"}
OTHER_TOOLS_COMMAND_LINES = {"schedulers.py", "slurm.py"}


def text_of(node):
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else ""
    return "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)


@pytest.fixture(scope="module")
def messages():
    """Every string in the package that is no docstring, with its file."""
    found = []
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text()
        if path.name in OTHER_TOOLS_COMMAND_LINES or not re.search("--[a-z]|sdtool|wb_", source):
            continue
        nodes = [ast.parse(source)]
        while nodes:
            node = nodes.pop()
            if isinstance(node, ast.Constant | ast.JoinedStr):
                found.append((path.name, text_of(node)))
            elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
                nodes.extend(ast.iter_child_nodes(node))
    return found


def options_by_command():
    actions = sdtool.build_parser()._actions
    commands = next(a.choices for a in actions if isinstance(a, argparse._SubParsersAction))
    parsers = {f"sdtool {name}": parser for name, parser in commands.items()}
    parsers["nipype-sd"] = app.build_parser()
    return {name: set(parser._option_string_actions) for name, parser in parsers.items()}


def test_every_option_and_command_that_a_message_names_exists(messages):
    options = options_by_command()
    known = OTHER_TOOLS_OPTIONS.union(*options.values())
    unknown = []
    n_named = 0
    for file, text in messages:
        for option in OPTION.findall(text):
            n_named += 1
            if option not in known:
                unknown.append((file, option))
        for command in re.findall(r"\bsdtool [a-z][a-z-]*", text):
            if command not in options:
                unknown.append((file, command))
        for command, option in re.findall(r"(sdtool [a-z-]+|nipype-sd) (--[a-z-]+)", text):
            if option not in options.get(command, ()):
                unknown.append((file, command, option))
    assert n_named > 100
    assert not unknown


def test_every_workbench_command_that_a_message_names_exists(messages):
    listing = subprocess.check_output([tool("wb_command"), "-list-commands"], text=True)
    named = {name for _, text in messages for name in re.findall(r"wb_command (-[a-z-]+)", text)}
    assert named
    assert named <= set(listing.split())


def refusal(read, *arguments, **options):
    with pytest.raises(InputError) as error:
        read(*arguments, **options)
    return str(error.value)


@pytest.mark.parametrize("file_type", ["off", "obj", "ply", "stl_ascii"])
def test_a_mesh_with_no_ending_is_read_under_the_one_that_it_is_told(tmp_path, file_type):
    path = tmp_path / "lh.white"
    trimesh.Trimesh(BALL.vertices, BALL.faces).export(path, file_type=file_type)
    ending = re.search(r"End its name in (\.\w+)", refusal(read_surface, path))[1]
    assert len(read_surface(path.rename(tmp_path / f"a{ending}"))[1]) == len(BALL.faces)


def test_a_sound_file_of_the_wrong_kind_is_not_to_be_restored(tmp_path):
    for name in "lh.white", "a.surf.gii":
        surface = write_sphere(tmp_path / name, BALL.vertices, BALL.faces)
        assert "Give a map" in refusal(read_maps, surface)
    for name in "lh.sulc", "a.shape.gii":
        values = write_maps(tmp_path / name, BALL.vertices[:, 0])
        assert "Give a surface" in refusal(read_surface, values)
    assert "Give a file in it" in refusal(read_surface, tmp_path)

    misnamed = (tmp_path / "lh.white").rename(tmp_path / "lh.white.gii")
    assert "Take the ending off" in refusal(read_surface, misnamed)


def test_a_file_is_not_sent_to_what_refuses_it_too(tmp_path):
    (tmp_path / "a.pscalar.nii").write_bytes(b"\x1c\2\0\0")
    assert not re.search("separate|resample", refusal(read_maps, tmp_path / "a.pscalar.nii"))

    (tmp_path / "lh.V1.label").write_text("#!ascii label\n1\n1 0 0 0 0\n")
    assert "End its name" not in refusal(read_maps, tmp_path / "lh.V1.label")

    white = write_sphere(tmp_path / "lh.white", BALL.vertices, BALL.faces)
    everything = write_maps(tmp_path / "lh.lesion", np.ones(len(BALL.vertices)))
    assert "use --mask" in refusal(read_bare, white, exclude=everything)


@pytest.mark.parametrize("part", ["sub-01", "sub-01/ses-a", "sub-01/ses-a/anat"])
def test_a_part_of_one_subject_is_told_its_cohort(tmp_path, part):
    touch(tmp_path, "sub-01/ses-a/anat/sub-01_ses-a_hemi-L_white.surf.gii")
    assert f"{tmp_path}, and --participant-label" in refusal(find_subjects, tmp_path / part, "L")
