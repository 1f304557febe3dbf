"""Each step of the methods, in a case where leaving it out or reversing it gives another answer."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nipype_sd.geometry.arrays import as_float
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.geometry.tangent import to_tangent_components
from nipype_sd.registration import Dartel, Demons, Target, extract_features
from nipype_sd.registration.dartel.step import ChartImages
from nipype_sd.registration.demons import descent
from nipype_sd.registration.demons.cost import DemonsCost
from nipype_sd.registration.features import features_at_level
from nipype_sd.registration.volume import Volume
from nipype_sd.registration.volume.sides import HalfwayImages
from nipype_sd.registration.volume.start import prepare_for_comparison

from helpers import folded, mm

GRID = icosphere(4)


@pytest.mark.parametrize("method", [Demons, Dartel])
def test_the_map_that_varies_less_between_subjects_is_followed(method):
    """Two maps pull opposite ways round the z axis. The atlas trusts one in each half."""
    x, y, z = icosphere(6).vertices.T
    east = np.arctan2(y, x)
    random = np.random.default_rng(0)
    waves = random.normal(size=(3, 12)) * 3
    phases = random.uniform(0, 6, 12)

    def pattern(shift):
        points = np.c_[
            np.hypot(x, y) * np.cos(east + shift), np.hypot(x, y) * np.sin(east + shift), z
        ]
        return as_float(np.cos(points @ waves + phases).sum(axis=1) / 2.5)

    still = pattern(0)
    doubt = as_float(np.where(z > 0, 1, 0.05))
    subject = {"sulc": still, "a": pattern(0.04), "b": pattern(-0.04)}
    variance = {"sulc": 1 + 0 * z, "a": 1.05 - doubt, "b": doubt}
    target = Target(dict.fromkeys(subject, still), variance)
    points = GRID.vertices
    moved = method(weights={"sulc": 0}).register(subject, target)(points)
    eastward = np.cross(points, moved)[:, 2] / (1 - points[:, 2] ** 2 + 1e-6)
    north, south = (eastward[abs(points[:, 2] - height) < 0.2].mean() for height in (0.5, -0.5))
    assert north > 0.01 > -0.01 > south


def one_iteration(monkeypatch, field):
    """Demons' loop, given its velocity and with next to no smoothing."""
    velocity = to_tangent_components(GRID, as_float(field(GRID.vertices)))
    monkeypatch.setattr(descent, "gauss_newton_step", lambda *_: velocity)
    maps = {"sulc": GRID.vertices[:, 0].copy()}
    cost = DemonsCost.on_grid(GRID.level, {"sulc": 1}, maps, maps)
    level = descent.DemonsLevel(GRID.level, n_iterations=1, smoothing_mm=0.01, importance={})
    return descent.run_demons_level(level, cost, np.eye(3), GRID.vertices, GRID.vertices)


def test_demons_flows_along_its_velocity(monkeypatch):
    def eddies(points):
        return 0.12 * np.cross(points, np.sin(7 * points[:, [1, 2, 0]]))

    def slope(_, flat):
        return eddies(flat.reshape(-1, 3)).ravel()

    exact = solve_ivp(slope, (0, 1), GRID.vertices.ravel(), rtol=1e-6).y[:, -1].reshape(-1, 3)
    in_one_step = mm(GRID.vertices + eddies(GRID.vertices), exact).mean()
    assert mm(one_iteration(monkeypatch, eddies), exact).mean() < 0.45 * in_one_step


def test_demons_holds_back_what_would_be_crushed(monkeypatch):
    noise = np.random.default_rng(0).normal(0, 0.1, GRID.vertices.shape)
    moved = one_iteration(monkeypatch, lambda _: noise)
    assert mm(moved, GRID.vertices).max() > 1
    assert folded(moved, GRID.sphere.faces) == 0


def test_a_trend_as_broad_as_a_lobe_is_taken_out_of_the_misfit(phantoms):
    mean = features_at_level(extract_features(phantoms[0].hemisphere), 4)
    subject = {"sulc": mean["sulc"] + 1 + 0.3 * GRID.vertices[:, 0]}
    cost = DemonsCost.on_grid(GRID.level, {"sulc": 1}, subject, mean)
    found, _ = cost.calibrate(GRID.sphere.locate(GRID.vertices))
    assert abs(found[:, 0] - mean["sulc"]).max() < 0.2


def test_what_dartel_gets_wrong_at_a_charts_poles_is_put_right_by_the_other(phantoms, monkeypatch):
    improve = ChartImages.improve_velocity
    features = extract_features(phantoms[0].hemisphere)

    def wrong_at_the_poles(*arguments):
        velocity = improve(*arguments)
        caps = len(velocity) // 12
        velocity[:caps] = 0.1
        velocity[-caps:] = 0.1
        return velocity

    monkeypatch.setattr(ChartImages, "improve_velocity", wrong_at_the_poles)
    moved = Dartel().register(features, Target(features))(GRID.vertices)
    assert mm(moved, GRID.vertices).max() < 1


def test_a_weight_on_curvature_counts_in_dartel(phantoms):
    moving, fixed = (extract_features(p.hemisphere) for p in phantoms[:2])
    found = (Dartel(weights=w).register(moving, Target(fixed)) for w in ({}, {"curv": 10}))
    assert mm(*(warp(GRID.vertices) for warp in found)).mean() > 0.3


def test_tensors_turn_with_the_tissue():
    """Fibres like a wheel's spokes look the same however far the wheel is turned."""
    x, y, z = np.mgrid[-20:21, -20:21, -20:21].astype(float)
    spokes = np.stack([x, y, 0 * z], -1) / np.hypot(x, y).clip(1)[..., None]
    matrices = 0.3 * np.eye(3) + 1.4 * spokes[..., None] * spokes[..., None, :]
    inside = (x * x + y * y + z * z < 15**2)[..., None]
    wheel = Volume(as_float(matrices[..., *np.tril_indices(3)] * inside), np.eye(4))
    images = prepare_for_comparison(wheel, replace(wheel))
    sides = HalfwayImages(images, wheel.space, np.eye(4), "ssd")
    sides.force(as_float(0.6 * np.stack([-y, x, 0 * z], -1)))
    ring = (abs(np.hypot(x, y) - 8) < 3) & (abs(z) < 5)
    for before, carried in zip(sides.images, sides.carried, strict=True):
        before = before[..., :6]
        carried = carried[..., :6]
        assert abs(carried - before)[ring].max() < 0.05 * before[ring].max()
