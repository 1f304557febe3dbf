"""Register two brains with one of our peers, on one thread, in a process that can be timed.

Usage: python volume_workers.py greedy|ANTs|SimpleITK SMOOTHNESS MOVING FIXED FIELD

Each peer gets the two brains with their empty margins cut off, which is where it is fastest. It
fits an affine map and then a diffeomorphism, and the two are written as one ITK field. SMOOTHNESS
multiplies the widths with which the peer smooths. Only the chosen peer is imported.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import nibabel as nib
import numpy as np

if TYPE_CHECKING:
    import SimpleITK as sitk

_MARGIN = 8  # voxels

# These are the peers' default variances of smoothing, in squared voxels.
_GREEDY_UPDATE_VARIANCE = 3
_GREEDY_FIELD_VARIANCE = 0.5
_ANTS_UPDATE_VARIANCE = 3

_DEMONS_FIELD_SD = 0.68  # voxels
_DEMONS_MAX_STEP = 2  # voxels
_DEMONS_ITERATIONS_BY_SHRINK_FACTOR = {4: 60, 2: 40, 1: 15}


def register_with_greedy(moving: str, fixed: str, smoothness: float, work_dir: Path) -> Path:
    """Return the field from greedy's local correlation, with the schedule of its manual."""
    from picsl_greedy import Greedy3D

    affine = work_dir / "affine.mat"
    warp = work_dir / "warp.nii"
    composed = work_dir / "whole.nii"
    update_sd = smoothness * np.sqrt(_GREEDY_UPDATE_VARIANCE)
    field_sd = smoothness * np.sqrt(_GREEDY_FIELD_VARIANCE)

    metric = f"-m NCC 2x2x2 -i {fixed} {moving}"
    smoothing = f"-s {update_sd:.3f}vox {field_sd:.3f}vox"
    fit_affine = f"-a {metric} -n 100x50x0 -ia-image-centers -o {affine}"
    fit_warp = f"{metric} -n 100x50x10 {smoothing} -it {affine} -o {warp} -wp 0"
    compose = f"-rf {fixed} -r {warp} {affine} -rc {composed} -wp 0"
    for step in (fit_affine, fit_warp, compose):
        Greedy3D().execute(f"-d 3 -float -threads 1 -V 0 {step}")
    return composed


def register_with_ants(moving: str, fixed: str, smoothness: float, work_dir: Path) -> Path:
    """Return the field from SyN with local correlation on four levels, ANTs' most accurate."""
    import ants

    fixed_image = ants.image_read(fixed)
    moving_image = ants.image_read(moving)
    result = ants.registration(
        fixed=fixed_image,
        moving=moving_image,
        type_of_transform="SyN",
        reg_iterations=(100, 70, 50, 10),
        syn_metric="CC",
        syn_sampling=2,
        flow_sigma=_ANTS_UPDATE_VARIANCE * smoothness**2,  # It is a variance, despite its name.
        outprefix=str(work_dir / "syn"),
    )
    composed = ants.apply_transforms(
        fixed=fixed_image,
        moving=moving_image,
        transformlist=result["fwdtransforms"],
        compose=str(work_dir / "whole"),
    )
    return Path(composed)


def register_with_simpleitk(moving: str, fixed: str, smoothness: float, work_dir: Path) -> Path:
    """Return the field from SimpleITK's diffeomorphic demons, after matching the histograms."""
    import SimpleITK as sitk

    fixed_image = sitk.ReadImage(fixed)
    moving_image = sitk.HistogramMatching(
        sitk.ReadImage(moving), fixed_image, numberOfHistogramLevels=256, numberOfMatchPoints=7
    )
    affine = _fit_itk_affine(moving_image, fixed_image)
    aligned_image = sitk.Resample(moving_image, fixed_image, affine)
    field = _fit_itk_demons(aligned_image, fixed_image, smoothness)
    transform = sitk.CompositeTransform([affine, sitk.DisplacementFieldTransform(field)])

    sampler = sitk.TransformToDisplacementFieldFilter()
    sampler.SetReferenceImage(fixed_image)
    sampler.SetOutputPixelType(sitk.sitkVectorFloat32)
    composed = work_dir / "whole.nii"
    sitk.WriteImage(sampler.Execute(transform), composed)
    return composed


def _fit_itk_affine(moving: "sitk.Image", fixed: "sitk.Image") -> "sitk.Transform":
    """Return the affine transform that SimpleITK fits by correlation, on two coarse levels."""
    import SimpleITK as sitk

    start = sitk.CenteredTransformInitializer(fixed, moving, sitk.AffineTransform(3))
    method = sitk.ImageRegistrationMethod()
    method.SetInitialTransform(start)
    method.SetMetricAsCorrelation()
    method.SetShrinkFactorsPerLevel((8, 4))
    method.SetSmoothingSigmasPerLevel((4, 2))
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        learningRate=2, minStep=0.001, numberOfIterations=100, gradientMagnitudeTolerance=1e-8
    )
    method.SetOptimizerScalesFromPhysicalShift()
    return method.Execute(fixed, moving)


def _fit_itk_demons(moving: "sitk.Image", fixed: "sitk.Image", smoothness: float) -> "sitk.Image":
    """Return the displacements that diffeomorphic demons finds, from coarse levels to fine.

    It smooths with the widths of our own ``--metric ssd``, which suit it too.
    """
    import SimpleITK as sitk

    demons = sitk.DiffeomorphicDemonsRegistrationFilter()
    demons.SetMaximumUpdateStepLength(_DEMONS_MAX_STEP)
    demons.SetSmoothUpdateField(True)
    demons.SetUpdateFieldStandardDeviations(smoothness)
    demons.SetStandardDeviations(_DEMONS_FIELD_SD * smoothness)

    field = None
    for factor, iterations in _DEMONS_ITERATIONS_BY_SHRINK_FACTOR.items():
        shrunk_fixed = sitk.BinShrink(fixed, (factor, factor, factor))
        shrunk_moving = sitk.BinShrink(moving, (factor, factor, factor))
        demons.SetNumberOfIterations(iterations)
        if field is None:
            field = demons.Execute(shrunk_fixed, shrunk_moving)
        else:
            initial_field = sitk.Resample(field, shrunk_fixed)
            field = demons.Execute(shrunk_fixed, shrunk_moving, initial_field)
    assert field is not None
    return field


PEERS = {
    "greedy": register_with_greedy,
    "ANTs": register_with_ants,
    "SimpleITK": register_with_simpleitk,
}


def _write_cropped(source: str, destination: str) -> None:
    """Write an image as floats, cut down to a margin around its nonzero voxels."""
    image = nib.load(source)
    values = np.asarray(image.dataobj).reshape(image.shape[:3])

    box = []
    for other_axes in ((1, 2), (0, 2), (0, 1)):
        filled_slices = np.flatnonzero(values.any(axis=other_axes))
        start = max(filled_slices[0] - _MARGIN, 0)
        stop = filled_slices[-1] + 1 + _MARGIN
        box.append(slice(start, stop))

    float_image = nib.Nifti1Image(values.astype(np.float32), image.affine)
    float_image.slicer[tuple(box)].to_filename(destination)


def main(peer: str, smoothness: str, moving: str, fixed: str, field: str) -> None:
    """Crop the two images, register them with a peer, and save its field."""
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    register = PEERS[peer]
    with TemporaryDirectory() as work_dir:
        cropped_moving = f"{work_dir}/moving.nii"
        cropped_fixed = f"{work_dir}/fixed.nii"
        _write_cropped(moving, cropped_moving)
        _write_cropped(fixed, cropped_fixed)
        peer_field = register(cropped_moving, cropped_fixed, float(smoothness), Path(work_dir))
        nib.save(nib.load(peer_field), field)


if __name__ == "__main__":
    main(*sys.argv[1:])
