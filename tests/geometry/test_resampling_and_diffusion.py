import numpy as np
import pytest
from scipy.special import eval_legendre

from nipype_sd.geometry import Resampler, smooth_map, vertex_areas
from nipype_sd.geometry.diffusion import compute_sulc_and_curv
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.registration.rotation import from_rotation_vectors, rotate


def turned(level):
    sphere = icosphere(level).sphere
    return sphere.moved(rotate(sphere.vertices, from_rotation_vectors(np.array([0.3, 0.2, 0.1]))))


@pytest.mark.parametrize("build", [Resampler.barycentric, Resampler.area_preserving])
@pytest.mark.parametrize("levels", [(6, 4), (4, 6), (5, 5)])
def test_a_smooth_map_is_reproduced(build, levels):
    source = icosphere(levels[0]).sphere
    target = turned(levels[1])
    assert np.allclose(build(source, target).values(source.vertices), target.vertices, atol=0.015)


def test_a_mesh_onto_itself_changes_nothing():
    sphere = icosphere(3).sphere
    values = np.random.default_rng(0).normal(size=642)
    values[5] = np.nan
    for build in (Resampler.barycentric, Resampler.area_preserving):
        assert np.allclose(build(sphere, sphere).values(values), values, atol=1e-5, equal_nan=True)


def test_a_coarser_mesh_keeps_the_integral_of_what_barycentric_skips():
    source = icosphere(6).sphere
    target = turned(3)
    spikes = np.zeros(len(source.vertices))
    spikes[[100, 20_000, 30_000]] = 1
    old, new = (vertex_areas(mesh.vertices, mesh.faces) for mesh in (source, target))
    assert Resampler.barycentric(source, target).values(spikes).max() == 0
    resampler = Resampler.area_preserving(source, target)
    assert resampler.values(spikes) @ new == pytest.approx(spikes @ old, rel=0.02)
    assert np.allclose(resampler.matrix.sum(axis=0), old)


def test_a_label_wins_by_its_total_weight():
    source = icosphere(2).sphere
    target = turned(4)
    index = np.random.default_rng(0).integers(3, size=162).astype(np.uint32)
    resampler = Resampler.barycentric(source, target)
    assert np.array_equal(
        resampler.labels(index), resampler.values(np.eye(3)[index]).argmax(axis=1)
    )


@pytest.mark.parametrize("degree", [4, 10])
def test_smoothing_damps_a_spherical_harmonic_as_the_heat_equation_does(degree):
    sphere = icosphere(5).sphere
    radius = 60
    fwhm = 12
    harmonic = eval_legendre(degree, sphere.vertices[:, 2].astype(float))
    gain = np.exp(-degree * (degree + 1) / radius**2 * fwhm**2 / (16 * np.log(2)))
    smoothed = smooth_map(harmonic, radius * sphere.vertices, sphere.faces, fwhm)
    assert np.allclose(smoothed, gain * harmonic, atol=5e-3)


def test_missing_values_neither_spread_nor_dilute():
    sphere = icosphere(4).sphere
    values = np.where(sphere.vertices[:, 2] > 0.5, np.nan, 2.5)
    smoothed = smooth_map(values, 60 * sphere.vertices, sphere.faces, 15)
    assert np.allclose(smoothed, values, equal_nan=True)


@pytest.mark.parametrize("winding", [1, -1])
def test_a_ball_curves_like_a_gyrus_and_a_dent_is_deep(winding):
    sphere = icosphere(5).sphere
    faces = sphere.faces[:, ::winding]
    z = sphere.vertices[:, 2]
    assert compute_sulc_and_curv(20 * sphere.vertices, faces)[1].mean() == pytest.approx(
        -1 / 20, rel=0.01
    )
    dented = sphere.vertices * (60 - 10 * np.exp(-((z / 0.1) ** 2)))[:, None]
    assert abs(z[compute_sulc_and_curv(dented, faces)[0].argmax()]) < 0.03
