import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.geometry.tangent import (
    exponential,
    gradient_weights,
    smooth,
    to_positions,
    to_tangent_components,
)

from helpers import directions, mm


def in_frames(grid, vectors):
    return np.einsum("vax,vx->va", grid.frames, vectors).astype(np.float32, order="C")


def test_vectors_and_positions_convert_both_ways():
    grid = icosphere(3)
    vectors = np.random.default_rng(0).uniform(-0.5, 0.5, (642, 2)).astype(np.float32)
    positions = to_positions(grid, vectors)
    sines = np.linalg.norm(np.cross(positions, grid.vertices), axis=1)
    assert np.allclose(sines, np.linalg.norm(vectors, axis=1), atol=1e-5)
    assert np.allclose(to_tangent_components(grid, positions), vectors, atol=1e-5)


def test_the_exponential_of_a_spin_is_a_rotation():
    grid = icosphere(5)
    spin = np.array([0.1, -0.3, 0.2])
    flowed = exponential(grid, in_frames(grid, np.cross(spin, grid.vertices)))
    assert mm(flowed, Rotation.from_rotvec(spin).apply(grid.vertices)).max() < 0.2


def test_the_gradient_of_height_points_up():
    grid = icosphere(5)
    height = grid.vertices[:, 2]
    differences = height[grid.ring] - height[:, None]
    gradient = np.einsum("vk,vka->va", differences, gradient_weights(5))
    assert np.allclose(gradient, grid.frames[:, :, 2], atol=grid.spacing / 3)  # first order


@pytest.mark.parametrize("bias", [0.0, 1.0])
def test_smoothing_is_diffusion_by_parallel_transport(bias):
    grid = icosphere(2)
    width = 0.5
    x = grid.vertices.astype(float)
    frames = grid.frames.astype(float)
    count = len(grid.ring)
    laplacian = np.zeros((count, 2, count, 2))
    for v, ring in enumerate(grid.ring):
        for n in set(ring) - {v}:
            axis = directions(np.cross(x[n], x[v]))
            transport = Rotation.from_rotvec(axis * np.arccos(x[n] @ x[v])).as_matrix()
            edge = directions(frames[v] @ x[n])
            weight = (1 - bias) * np.eye(2) + 2 * bias * np.outer(edge, edge)
            laplacian[v, :, n] += weight @ frames[v] @ transport @ frames[n].T
            laplacian[v, :, v] -= weight
    field = np.random.default_rng(0).normal(size=(count, 2)).astype(np.float32)
    heat = expm(laplacian.reshape(2 * count, -1) * (width / grid.spacing) ** 2 / 3)
    assert np.abs(smooth(grid, field, width, bias).ravel() - heat @ field.ravel()).max() < 0.02


def test_the_width_is_the_kernels_sd():
    grid = icosphere(5)
    spike = np.zeros((len(grid.ring), 2), np.float32)
    spike[5000, 0] = 1
    weight = np.linalg.norm(smooth(grid, spike, 0.1), axis=1)
    spread = np.average(((grid.vertices - grid.vertices[5000]) ** 2).sum(axis=1), weights=weight)
    assert np.sqrt(spread / 2) == pytest.approx(0.1, rel=0.12)


def test_full_bias_smooths_compression_more_than_shear():
    grid = icosphere(5)
    ripple = np.sin(15 * grid.vertices[:, 2:])
    up = np.array([0, 0, 1.0])
    fields = [in_frames(grid, ripple * v) for v in (up, np.cross(up, grid.vertices))]
    compression, shear = (smooth(grid, f, 0.07, 1.0).std() / f.std() for f in fields)
    assert np.log(compression) / np.log(shear) == pytest.approx(3, rel=0.15)
