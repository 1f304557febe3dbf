"""3D Slicer's mark of RAS or LPS is kept, so that it shows an output where it belongs."""

import re

import numpy as np
import pytest
import trimesh

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import read_surface, write_sphere
from nipype_sd.io.files import write_surface
from nipype_sd.io.formats.bundles import BundleFile
from nipype_sd.messages import collect_warnings

from helpers import sdtool

BALL = icosphere(2).sphere
POINTS = BALL.vertices * [10, 20, 15] + [30, 20, 10]

# Where VTK's readers find the text that Slicer searches.
HEADER = {
    "vtk": rb"# vtk .*\n.*SPACE=(\w+)",
    "ply": rb"ply\nformat .*\n(?:comment .*\n)*comment SPACE=(\w+)",
    "obj": rb"# .*SPACE=(\w+)",
}


def save_as_slicer(path, axes):
    """Write the points as they are, with the mark where Slicer puts it."""
    title = f"3D Slicer output. SPACE={axes}".encode()
    if path.suffix == ".stl":
        content = trimesh.Trimesh(POINTS, BALL.faces).export(file_type="stl")
        path.write_bytes(title.ljust(80) + content[80:])
        return path
    content = write_sphere(path, POINTS, BALL.faces).read_bytes()
    if path.suffix == ".vtk":
        content = content.replace(b"created by nipype_sd", title)
    elif path.suffix == ".ply":
        content = content.replace(b"element", f"comment SPACE={axes}\nelement".encode(), 1)
    else:
        content = b"# " + title + b"\n" + content
    path.write_bytes(content)
    return path


def mark_of(path):
    return re.match(HEADER[path.suffix[1:]], path.read_bytes())[1].decode()


@pytest.mark.parametrize("axes", ["RAS", "LPS"])
@pytest.mark.parametrize("source", ["vtk", "ply", "obj", "stl"])
def test_a_mesh_takes_the_mark_of_its_source(tmp_path, source, axes):
    like = save_as_slicer(tmp_path / f"a.{source}", axes)
    assert len(read_surface(like)[0]) == len(POINTS)
    for ending in [*HEADER, "off"]:
        path = write_sphere(tmp_path / f"b.{ending}", POINTS, BALL.faces, like=like)
        assert np.allclose(read_surface(path)[0], POINTS, atol=1e-4)
        assert ending == "off" or mark_of(path) == axes

    with collect_warnings() as warnings:
        write_surface(tmp_path / "b.gii", POINTS, BALL.faces, None, "Anatomical", like)
    assert len(warnings) == (axes == "LPS")


@pytest.mark.parametrize(("axes", "signs"), [("RAS", [1, 1, 1]), ("LPS", [-1, -1, 1])])
@pytest.mark.parametrize("ending", HEADER)
def test_a_bundle_is_placed_by_its_mark_and_keeps_it(tmp_path, ending, axes, signs):
    with collect_warnings() as warnings:
        file = BundleFile.read(save_as_slicer(tmp_path / f"a.{ending}", axes))
    assert not warnings
    assert np.allclose(file.bundle.points, POINTS * signs, atol=1e-4)

    (tmp_path / "out").mkdir()
    path = file.write(tmp_path / "out", np.add(file.bundle.points, [1, 2, 3]), None)
    assert mark_of(path) == axes
    assert np.allclose((read_surface(path)[0] - POINTS) * signs, [1, 2, 3], atol=1e-4)


def test_commands_keep_the_mark(tmp_path, capsys):
    ras = save_as_slicer(tmp_path / "ras.vtk", "RAS")
    lps = save_as_slicer(tmp_path / "lps.stl", "LPS")
    sphere, inflated, resampled, onto_lps, onto_ras = (tmp_path / f"{k}.ply" for k in range(5))
    for arguments in (
        ["sphere", ras, "-o", sphere, "--inflated", inflated],
        ["resample", ras, "--from-sphere", sphere, "--to-sphere", sphere, "-o", resampled],
        ["match", ras, lps, "-o", onto_lps, "--inverse", onto_ras],
    ):
        sdtool(capsys, *arguments)
    assert {mark_of(path) for path in (sphere, inflated, resampled, onto_ras)} == {"RAS"}
    assert mark_of(onto_lps) == "LPS"
