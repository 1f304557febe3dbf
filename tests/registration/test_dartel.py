from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from benchmarks.flows import error_of_local_warp
from nipype_sd.geometry.arrays import as_float
from nipype_sd.geometry.icosphere import icosphere
from nipype_sd.io.fsaverage import fsaverage, fsaverage5
from nipype_sd.registration import Dartel, Target, extract_features
from nipype_sd.registration.dartel.chart import make_chart, sample_image
from nipype_sd.registration.dartel.maps import shape_index
from nipype_sd.registration.dartel.multigrid import MultigridSolver, elastic_force
from nipype_sd.registration.dartel.step import ChartImages

from helpers import directions, folded, mm, random_directions


def swirl(points):
    """A smooth tangent field that crosses both poles."""
    field = 0.15 * np.sin(2 * points[..., [1, 2, 0]] + 1)
    return field - points * (field * points).sum(axis=-1, keepdims=True)


def test_sampling_wraps_round_and_over_the_poles():
    points = np.vstack([random_directions(2000), np.eye(3), -np.eye(3), [[1, -1e-4, 0]]])
    assert np.abs(sample_image(make_chart(48).points, points) - points).max() < 1.5e-3


def test_scaling_and_squaring_follows_the_field():
    grid = make_chart(48)
    start = grid.points[::5, ::7].astype(float)
    exact = solve_ivp(
        lambda _, p: swirl(p.reshape(-1, 3)).ravel(),
        (0, 1),
        start.ravel(),
        t_eval=[0.5, 1],
        rtol=1e-6,
    )
    for ours, theirs in zip(grid.flow_along(as_float(swirl(grid.points))), exact.y.T, strict=True):
        assert mm(ours[::5, ::7].reshape(-1, 3), theirs.reshape(-1, 3)).max() < 0.3


def test_the_prior_is_the_spheres_own_strain_energy():
    grid = make_chart(48)

    def energy(vectors):
        velocity = grid.to_components(vectors)
        return -np.vdot(velocity, elastic_force(velocity)) / 2

    for axis in np.eye(3):
        # The gradient of a coordinate z has strain -z I, so 2 z² + 2 z² integrates to 16 pi / 3.
        towards = axis - grid.points * (grid.points @ axis)[..., None]
        turning = energy(np.cross(axis, grid.points))
        assert energy(towards) - turning == pytest.approx(16 * np.pi / 3, rel=0.01)
        assert turning < 0.02 * energy(towards)


def test_the_force_is_the_costs_gradient():
    grid = make_chart(96)
    shares = np.ones(1)
    subject, target = (
        np.sin(4 * grid.points @ w)[..., None] for w in ([1, 0.3, 0.5], [0.9, 0.5, 0.4])
    )
    images = ChartImages(*(as_float(np.dstack([m, np.ones_like(m)])) for m in (subject, target)))
    velocity, change = (
        grid.to_components(swirl(grid.points) * s) for s in (1, grid.points[..., :1])
    )
    force, _, weight = images.differentiate_cost(velocity, shares)

    def cost(field):
        seen = sample_image(images.target, grid.flow_along(grid.to_vectors(field))[1])
        return weight[0] * grid.areas @ ((subject - seen)[..., 0] ** 2).sum(axis=1) / 2

    slope = (cost(velocity + 0.02 * change) - cost(velocity - 0.02 * change)) / 0.04
    assert -np.vdot(force, change) == pytest.approx(slope, rel=0.03)


@pytest.mark.parametrize("strength", [5, 300])
@pytest.mark.parametrize("rows", [24, 48, 96, 192])
def test_multigrid_gains_a_steady_factor_on_any_grid(rows, strength):
    random = np.random.default_rng(0)
    areas = make_chart(rows).areas[:, None, None]
    a, b = random.normal(size=(2, rows, 2 * rows))
    system = MultigridSolver(strength * areas * np.dstack([a * a, a * b, b * b]))
    wanted = areas * random.normal(size=(rows, 2 * rows, 2))
    x = np.zeros_like(wanted)
    sizes = [np.linalg.norm(wanted)]
    for _ in range(8):
        sizes.append(np.linalg.norm(system.residual(wanted, system.cycle(wanted, x))))
    factors = np.divide(sizes[1:], sizes[:-1])
    print(f"{rows} rows: the residual falls to {factors[-1]:.2f} of itself a cycle")
    assert factors.max() < 0.25
    assert np.linalg.norm(system.solve(wanted) - x) < 0.1 * np.linalg.norm(x)


def test_the_shape_index_of_a_spheroid():
    points = icosphere(5).vertices
    sine = np.hypot(*points.T[:2])
    cosine = points[:, 2]
    along = 2 / (cosine**2 + 4 * sine**2) ** 1.5
    around = 2 / (cosine**2 + 4 * sine**2) ** 0.5
    exact = -2 / np.pi * np.arctan2(along + around, around - along)
    errors = np.abs(shape_index(as_float(points * [1, 1, 2])) - exact)
    assert np.median(errors) < 0.005
    assert errors.max() < 0.06  # where the icosahedron's faces meet, the stencil is lopsided


def test_the_negated_velocity_is_the_inverse(phantoms):
    moving, fixed = (extract_features(phantom.hemisphere) for phantom in phantoms[:2])
    flow = Dartel().flow(moving, Target(fixed))
    sphere = phantoms[0].hemisphere.sphere
    there = flow.warp()(sphere.vertices)
    errors = mm(flow.inverse().warp()(there), sphere.vertices)
    assert errors.mean() < 0.05
    assert errors.max() < 0.5
    assert folded(there, sphere.faces) == 0
    truth = phantoms[1].hemisphere.sphere.locate(there).carry(as_float(phantoms[1].truth))
    assert mm(truth, phantoms[0].truth).mean() < 4  # from 13


def test_a_pole_is_as_good_as_the_equator():
    pole, equator = (
        error_of_local_warp(fsaverage5("L"), place) for place in ([0, 0, 1], [1, 0, 0])
    )
    assert max(pole, equator) < min(1, 1.25 * min(pole, equator))


def test_fsaverage_has_no_surface_so_curvature_stands_in():
    brain = fsaverage5("L")
    moved = directions(brain.sphere.vertices + swirl(brain.sphere.vertices) / 2)
    subject = extract_features(replace(brain, sphere=brain.sphere.moved(moved)))
    assert (
        mm(Dartel().register(subject, fsaverage("L").target)(moved), brain.sphere.vertices).mean()
        < 1
    )


def test_masked_values_and_own_features(phantoms):
    brain = phantoms[0].hemisphere
    fixed = phantoms[1].hemisphere
    keep = brain.sphere.vertices[:, 0] < 0.7
    points = brain.sphere.vertices
    target = Target(extract_features(replace(fixed, maps={"own": fixed.sulc})))
    method = Dartel(weights={"sulc": 0, "shape": 0, "curv": 0})
    found = []
    for junk in (0, 50):
        maps = {"own": brain.sulc + junk * ~keep}
        subject = replace(brain, sulc=brain.sulc + junk * ~keep, maps=maps, mask=keep)
        found.append(method.register(extract_features(subject), target)(points))
    assert mm(*found).max() < 0.01
    truth = fixed.sphere.locate(found[0]).carry(as_float(phantoms[1].truth))
    assert mm(truth, phantoms[0].truth)[keep].mean() < 6  # from 13, by this one map
