"""What several test modules need."""

import io
import json
import shutil
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from nipype_sd.cli import app
from nipype_sd.cli.sdtool import main as sdtool_main
from nipype_sd.geometry import Hemisphere
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io import write_labels, write_maps, write_sphere
from nipype_sd.registration.volume import Volume

ROOT = Path(__file__).parents[1]
FREESURFER = ROOT / "bids_examples" / "freesurfer"
BIDS = ROOT / "bids_examples" / "bids"
RUN_SPECIFIC = {".work", "report.html", "logs"}  # they quote the command, or the input's paths


def slow(*values):
    """A test's parameters that only ``make test-all`` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def as_process(program, *arguments, ok=True, **kwargs):
    """Run an installed program as a user would. Use it only where the process is the point."""
    words = [Path(sys.executable).with_name(program), *arguments]
    done = subprocess.run([str(w) for w in words], capture_output=True, text=True, **kwargs)
    return _checked(done, ok)


def command(program, *arguments, ok=True):
    """Run one of our two commands without the cost of starting Python."""
    main = {"nipype-sd": app.main, "sdtool": sdtool_main}[program]
    words = [str(word) for word in arguments]
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(words)
    return _checked(subprocess.CompletedProcess(words, status, out.getvalue(), err.getvalue()), ok)


def _checked(done, ok):
    assert (done.returncode == 0) == ok, done.stderr
    assert "Traceback" not in done.stderr, done.stderr
    return done


def in_process(capsys, *arguments, ok=True):
    """Run nipype-sd without the cost of starting Python. Returns what it printed."""
    status = app.main([str(word) for word in arguments])
    printed = capsys.readouterr()
    assert (status == 0) == ok, printed.err
    return printed.out + printed.err


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def tool(name):
    """The path of another program, or a skip."""
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def results(folder, pattern="*"):
    """The content of an output folder's files, by relative path."""
    files = (path for path in Path(folder).rglob(pattern) if path.is_file())
    return {
        str(p.relative_to(folder)): p.read_bytes() for p in files if not RUN_SPECIFIC & {*p.parts}
    }


def validated(folder):
    """What the BIDS validator finds, but for the lack of authors, whom we cannot know."""
    found = json.loads(as_process("bids-validator-deno", folder, "--format", "json").stdout)
    return {issue["code"] for issue in found["issues"]["issues"]} - {"TOO_FEW_AUTHORS"}


def directions(points):
    points = np.asarray(points, float)
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def random_directions(count, seed=0):
    return directions(np.random.default_rng(seed).normal(size=(count, 3)))


def mm(a, b):
    """Distances on the sphere of radius 100."""
    return 100 * np.linalg.norm(directions(a) - directions(b), axis=1)


def turned(brain, seed):
    """The same hemisphere, with its sphere and its head each in any orientation."""
    sphere, head = Rotation.random(2, random_state=seed)
    moved = brain.sphere.moved(sphere.apply(brain.sphere.vertices))
    return replace(brain, sphere=moved, white=head.apply(brain.white))


def patch(points, share, seed):
    """True for the points in one round patch, placed anywhere."""
    height = points @ random_directions(1, seed)[0]
    return height > np.quantile(height, 1 - share)


def ridged(count, asymmetry=1.0):
    """A ball with ridges from pole to pole, each nearly like the next."""
    sphere = icosphere(5).sphere
    x, y, z = sphere.vertices.T.astype(float)
    depth = np.cos(count * np.arctan2(y, x)) * (1 - z * z) * (1 + asymmetry * y / 4)
    depth += asymmetry * np.cos(2 * x + 3 * z + 1) / 4
    return Hemisphere(sphere, depth, depth, sphere.vertices * (65 - 4 * depth)[:, None])


def write_subject(folder, brain, side="lh"):
    """A FreeSurfer subject's folder, by nibabel."""
    (folder / "surf").mkdir(parents=True, exist_ok=True)
    for name, points in (("sphere", 100 * brain.sphere.vertices), ("white", brain.white)):
        nib.freesurfer.write_geometry(folder / f"surf/{side}.{name}", points, brain.sphere.faces)
    for name in ("sulc", "curv"):
        nib.freesurfer.write_morph_data(folder / f"surf/{side}.{name}", getattr(brain, name))
    return folder


def sdtool(capsys, *arguments, ok=True):
    """Run sdtool without the cost of starting Python. Returns what it printed."""
    status = sdtool_main([str(word) for word in arguments])
    printed = capsys.readouterr()
    assert (status == 0) == ok, printed.err
    return printed


def folded(points, faces):
    """Triangles that do not face outward, counted without the product's code."""
    a, b, c = np.asarray(points, float)[faces].transpose(1, 0, 2)
    return int((np.einsum("ij,ij->i", np.cross(b - a, c - a), a) <= 0).sum())


def load_sphere(path):
    if str(path).endswith(".gii"):
        return nib.load(path).agg_data(("pointset", "triangle"))
    return nib.freesurfer.read_geometry(path)


def against_workbench(folder, old_mesh, new_mesh, values, labels):
    """Resample with sdtool and wb_command: differences in SDs, and labels' agreement."""
    workbench = tool("wb_command")
    old = write_sphere(folder / "old.surf.gii", *old_mesh, "L")
    new = write_sphere(folder / "new.surf.gii", *new_mesh, "L")
    sources = {
        "metric": write_maps(folder / "in.func.gii", values, "L"),
        "label": write_labels(folder / "in.label.gii", labels, "L"),
    }
    found = {}
    for kind, source in sources.items():
        ours, theirs = (folder / f"{who}_{source.name}" for who in ("ours", "theirs"))
        command("sdtool", "resample", source, "--from-sphere", old, "--to-sphere", new, "-o", ours)
        words = [workbench, f"-{kind}-resample", source, old, new, "BARYCENTRIC", theirs]
        subprocess.run(words, check=True)
        found[kind] = [nib.load(path).agg_data() for path in (ours, theirs)]
    differences = np.abs(np.subtract(*found["metric"])) / values.std()
    return differences, np.equal(*found["label"]).mean()


def synthetic_head():
    """A T1-like ellipsoid of 2 mm voxels, with a folded grey rim round even white matter."""
    x, y, z = np.mgrid[-1:1:48j, -1:1:56j, -1:1:44j]
    radius = np.sqrt(x**2 + y**2 + z**2) + 0.05 * np.sin(7 * x + 1) * np.cos(6 * y) + 0.06 * x * y
    folds = 0.07 * np.sin(11 * y + 3 * z) * np.sin(9 * z + 2 * x) + 0.05 * np.sin(10 * x + z)
    values = 60.0 * (radius < 0.85) + 50 * (radius + folds < 0.7)
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = -47, -55, -43
    return Volume(ndimage.gaussian_filter(values, 0.6).astype(np.float32), affine)


def with_handles(sphere, sites):
    """A sphere's triangles, with a short tube from beside each site to its other side."""
    faces, middles = sphere.faces, sphere.vertices[sphere.faces].mean(axis=1)
    ends, tubes = [], []
    for site in directions(sites):
        across = 0.12 * directions(np.cross(site, [1, 2, 3]))
        ends += [(middles @ (site + sign * across)).argmax() for sign in (1, -1)]
        first, second = faces[ends[-2]], faces[ends[-1]][::-1]
        for k in range(3):
            tubes += [[first[k - 1], first[k], second[k]], [first[k - 1], second[k], second[k - 1]]]
    return np.vstack([np.delete(faces, ends, axis=0), tubes])


def triangle_areas(points, faces):
    """Return each triangle's area, computed without the product's code."""
    a, b, c = np.asarray(points, float)[faces].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2


def plain_vertex_areas(points, faces):
    """Return a third of the area of the triangles at each vertex, without the product's code."""
    thirds = triangle_areas(points, faces) / 3
    return np.bincount(faces.ravel(), weights=np.repeat(thirds, 3))


def write_vertex_list(path, vertices):
    """Write a FreeSurfer ``.label`` file of these vertex numbers, and return its path."""
    rows = "".join(f"{vertex} 0 0 0 0\n" for vertex in vertices)
    path.write_text(f"#!ascii label\n{len(vertices)}\n{rows}")
    return path
