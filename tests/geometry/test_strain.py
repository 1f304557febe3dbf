import subprocess

import numpy as np

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.geometry.strain import strain
from nipype_sd.io import read_maps, write_sphere
from nipype_sd.operations.example.phantom import random_warp
from nipype_sd.qc.quality import strain_figures

from helpers import tool


def test_a_flat_mesh_stretched_by_two_and_four():
    points = np.array([[0.0, 0, 0], [1, 0.2, 0], [0.3, 1, 0], [2, 2, 0]])
    faces = [[0, 1, 2]]
    areal, shape = strain(points, (points * [2, 4, 1])[:, [2, 0, 1]], np.array(faces))
    assert np.allclose([areal, shape], [[3, 3, 3, np.nan], [1, 1, 1, np.nan]], equal_nan=True)


def test_the_figures_are_of_the_strains_size():
    figures = strain_figures(np.append(np.linspace(-1, 0, 101), np.nan), np.full(9, 2.0))
    assert np.allclose(list(figures.values()), [0.5, 0.95, 2, 2])


def test_it_is_workbenchs(tmp_path):
    mesh = icosphere(4).sphere
    ends = 100 * mesh.vertices, random_warp(np.random.default_rng(0), 0.1).deform(mesh)
    paths = [write_sphere(tmp_path / f"{k}.surf.gii", p, mesh.faces) for k, p in enumerate(ends)]
    words = [
        "-surface-distortion",
        *paths,
        tmp_path / "a.func.gii",
        "-local-affine-method",
        "-log2",
    ]
    subprocess.run([tool("wb_command"), *words], check=True)
    assert np.allclose(strain(*ends, mesh.faces), read_maps(tmp_path / "a.func.gii").T, atol=1e-4)
