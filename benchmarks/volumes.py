"""The Geometric Demons paper's experiments.

The tests run small forms of the experiments.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import ndimage

from nipype_sd.io.formats.bundles import BundleFile
from nipype_sd.io.formats.volumes import read_volume
from nipype_sd.registration.volume import Bundle, Transform, Volume, VolumeDemons
from nipype_sd.registration.volume.bundles import closest_distance
from nipype_sd.registration.volume.images import VoxelGrid
from nipype_sd.registration.volume.jacobian import least_jacobian
from nipype_sd.registration.volume.lattice import apply_affine, blur

from .printing import print_table

T1, LABELS = "t1weighted_brain.nii.gz", "labels.DKT31.manual.nii.gz"


@dataclass(frozen=True)
class Phantom:
    """An image, synthetic bundles and tensors in its white matter, and all under a known warp."""

    fixed: Volume
    moving: Volume
    tensors: tuple[Volume, Volume]
    used: list[tuple[Bundle, Bundle]]
    left_out: list[tuple[Bundle, Bundle]]


def _fibres(
    white: np.ndarray, affine: np.ndarray, random: np.random.Generator, count: int
) -> list[Bundle]:
    """Smooth lines of 30 mm or more that keep away from the white matter's edge."""
    spacing = np.linalg.norm(affine[:3, 0])
    depth = ndimage.distance_transform_edt(white) * spacing
    inward, starts, lines = (
        np.stack(np.gradient(ndimage.gaussian_filter(depth, 1)), axis=3),
        np.argwhere(depth > 3),
        [],
    )
    while len(lines) < count:
        line, heading = [starts[random.integers(len(starts))].astype(float)], random.normal(size=3)
        while len(line) < 70 and depth[at := tuple(line[-1].round().astype(int))] > 2:
            heading = heading / np.linalg.norm(heading) + 0.6 * inward[at] / spacing / depth[at]
            line.append(line[-1] + heading / np.linalg.norm(heading) / spacing)
        if len(line) >= 30:
            lines.append(Bundle(apply_affine(affine, np.array(line)), np.array([len(line)])))
    return lines


def _tensors(image: Volume, white: np.ndarray, lines: list[Bundle]) -> Volume:
    """Round in grey matter, and in white matter long in the direction of the nearest lines."""
    sums = np.zeros((*white.shape, 3, 3), np.float32)
    for line in lines:
        steps = np.diff(line.points, axis=0)
        at = tuple(image.space.indices(line.points[1:]).round().astype(int).T)
        np.add.at(sums, at, steps[:, :, None] * steps[:, None])
    sums = blur(sums.reshape(*white.shape, 9), 3 / image.space.spacing).reshape(sums.shape)
    trace = np.trace(sums, axis1=3, axis2=4)[..., None, None]
    stick = sums / (trace + 0.1 * trace[trace > 0].mean()) * white[..., None, None]
    matrices = (np.where(white, 0.4, 0.9) * image.foreground())[..., None, None] * np.eye(
        3
    ) + 1.2 * stick
    return replace(image, values=matrices[..., *np.tril_indices(3)].astype(np.float32))


def make_phantom(image: Volume, count: int = 100, seed: int = 0) -> Phantom:
    """The warp moves tissue 3 mm on average. Each image gets noise of its own."""
    random, image = np.random.default_rng(seed), image.cropped(12)
    space, level = image.space, np.quantile(image.values[image.foreground()], 0.9)
    white = ndimage.gaussian_filter(image.values, 0.5) > 0.88 * level
    lines = _fibres(white, image.affine, random, count)
    lattice = VoxelGrid.around(space.corners, np.eye(3), 3.0, 30)
    velocity = blur(random.normal(size=(*lattice.shape, 3)), 3)
    truth = Transform(np.eye(4), lattice, velocity / np.linalg.norm(velocity, axis=3).mean())
    places, tensors = truth.to_fixed(space.points()), _tensors(image, white, lines)
    moving, moving_tensors = (replace(v, values=v.warped(places, space)) for v in (image, tensors))
    pairs = [(replace(line, points=truth.to_moving(line.points)), line) for line in lines]

    def noisy(volume: Volume) -> Volume:
        noise = random.normal(0, 0.02 * level, space.shape) * volume.foreground()
        return replace(volume, values=(volume.values + noise).astype(np.float32))

    return Phantom(noisy(image), noisy(moving), (moving_tensors, tensors), pairs[::2], pairs[1::2])


def fibre_error(transform: Transform, pairs: list[tuple[Bundle, Bundle]]) -> float:
    moved = ((replace(a, points=transform.to_fixed(a.points)), b) for a, b in pairs)
    return float(np.mean([closest_distance(*pair) for pair in moved]))


def errors(phantom: Phantom, method: VolumeDemons, *, tensors: bool = False) -> dict[str, float]:
    images = phantom.tensors if tensors else (phantom.moving, phantom.fixed)
    transform, fixed = method.register(*images, [] if tensors else phantom.used), phantom.fixed
    tissue = fixed.foreground().ravel()
    difference = (
        phantom.moving.at(transform.to_moving(fixed.space.points()[tissue]))
        - fixed.values.ravel()[tissue]
    )
    return {
        "image error": float(
            np.sqrt(np.mean(difference**2)) / np.quantile(fixed.values.ravel()[tissue], 0.9)
        ),
        "fibre error, mm": fibre_error(transform, phantom.used),
        "left out, mm": fibre_error(transform, phantom.left_out),
    }


def points_only(data: Path, method: VolumeDemons, subjects: str = "2345") -> list[dict[str, float]]:
    """Each subject's three real bundles to the first's."""
    sets = {
        n: [BundleFile.read(p).bundle for p in sorted(data.glob(f"bundles/sub_{n}/*.trk"))]
        for n in "1" + subjects
    }
    rows = []
    for name in subjects:
        pairs = list(zip(sets[name], sets["1"], strict=True))
        found = method.register(None, None, pairs)
        start = replace(found, velocity=0 * found.velocity)
        lowest = least_jacobian(found.to_moving(found.space.points()), found.space).min()
        rows.append(
            {
                "affine, mm": fibre_error(start, pairs),
                "registered, mm": fibre_error(found, pairs),
                "least Jacobian": float(lowest),
            }
        )
    return rows


def _rounded(row: dict[str, float]) -> dict[str, str]:
    return {key: f"{value:.3f}" for key, value in row.items()}


def experiments(data: Path, plot: Path | None) -> None:
    from .plot import draw_gamma

    phantom = make_phantom(read_volume(data / "volumes/sub-01" / T1))
    sweep = {gamma: errors(phantom, VolumeDemons(gamma)) for gamma in (0, 0.5, 1, 1.5, 2, 3)}
    others = {"tensor demons": errors(phantom, VolumeDemons(), tensors=True)}
    others["gamma 1.5, currents"] = errors(phantom, VolumeDemons(bundle_metric="currents"))
    runs = {f"gamma {gamma:g}": row for gamma, row in sweep.items()} | others
    print_table(
        "A real T1 with synthetic fibres and tensors, under a known warp",
        [{"run": k, **_rounded(v)} for k, v in runs.items()],
    )
    if plot:
        draw_gamma(plot, sweep, others["tensor demons"])
    rows = [
        {"metric": metric, "subject": number, **_rounded(row)}
        for metric in ("closest", "currents")
        for number, row in enumerate(points_only(data, VolumeDemons(bundle_metric=metric)), 2)
    ]
    print_table("Real bundles alone, each subject to the first", rows)
