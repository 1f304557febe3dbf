"""Run one peer of volume registration, on one thread, as a process of its own.

python volume_workers.py greedy|ANTs|SimpleITK SMOOTHNESS MOVING FIXED FIELD

Each peer gets the two brains with their empty margins cut off, which is where it is fastest. It
fits an affine map and then a diffeomorphism, and the two are written as one ITK field. SMOOTHNESS
multiplies the widths with which the peer smooths.
"""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np

_MARGIN = 8  # voxels


def _trim(source: str, target: Path) -> str:
    image = nib.load(source)
    values, box = np.asarray(image.dataobj).reshape(image.shape[:3]), []
    for others in ((1, 2), (0, 2), (0, 1)):
        filled = np.flatnonzero(values.any(axis=others))
        box.append(slice(max(filled[0] - _MARGIN, 0), filled[-1] + 1 + _MARGIN))
    nib.Nifti1Image(values.astype(np.float32), image.affine).slicer[*box].to_filename(target)
    return str(target)


def by_greedy(moving: str, fixed: str, smoothness: float, folder: Path) -> Path:
    """Local correlation with the schedule of greedy's manual, and its default widths."""
    from picsl_greedy import Greedy3D

    matrix, warp, whole = (folder / name for name in ("affine.mat", "warp.nii", "whole.nii"))
    match = f"-m NCC 2x2x2 -i {fixed} {moving}"
    update, total = smoothness * np.sqrt([3, 0.5])
    for step in (
        f"-a {match} -n 100x50x0 -ia-image-centers -o {matrix}",
        f"{match} -n 100x50x10 -s {update:.3f}vox {total:.3f}vox -it {matrix} -o {warp} -wp 0",
        f"-rf {fixed} -r {warp} {matrix} -rc {whole} -wp 0",
    ):
        Greedy3D().execute(f"-d 3 -float -threads 1 -V 0 {step}")
    return whole


def by_ants(moving: str, fixed: str, smoothness: float, folder: Path) -> Path:
    """SyN with local correlation on four levels, which is ANTs at its most accurate."""
    import ants

    images = {"fixed": ants.image_read(fixed), "moving": ants.image_read(moving)}
    result = ants.registration(
        **images,
        type_of_transform="SyN",
        reg_iterations=(100, 70, 50, 10),
        syn_metric="CC",
        syn_sampling=2,
        flow_sigma=3 * smoothness**2,  # a variance, despite its name
        outprefix=str(folder / "syn"),
    )
    steps = result["fwdtransforms"]
    return Path(ants.apply_transforms(**images, transformlist=steps, compose=str(folder / "whole")))


def _itk_affine(source, target):
    import SimpleITK as sitk

    method = sitk.ImageRegistrationMethod()
    method.SetInitialTransform(
        sitk.CenteredTransformInitializer(target, source, sitk.AffineTransform(3))
    )
    method.SetMetricAsCorrelation()
    method.SetShrinkFactorsPerLevel((8, 4))
    method.SetSmoothingSigmasPerLevel((4, 2))
    method.SetInterpolator(sitk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(2, 0.001, 100, gradientMagnitudeTolerance=1e-8)
    method.SetOptimizerScalesFromPhysicalShift()
    return method.Execute(target, source)


def by_simpleitk(moving: str, fixed: str, smoothness: float, folder: Path) -> Path:
    """Diffeomorphic demons with the widths of our own squared difference, which suit it too."""
    import SimpleITK as sitk

    target = sitk.ReadImage(fixed)
    source = sitk.HistogramMatching(sitk.ReadImage(moving), target, 256, 7)
    affine = _itk_affine(source, target)
    pair, field = (target, sitk.Resample(source, target, affine)), None
    demons = sitk.DiffeomorphicDemonsRegistrationFilter()
    demons.SetMaximumUpdateStepLength(2)
    demons.SetSmoothUpdateField(True)
    demons.SetUpdateFieldStandardDeviations(smoothness)
    demons.SetStandardDeviations(0.68 * smoothness)
    for voxels, iterations in {4: 60, 2: 40, 1: 15}.items():
        level = [sitk.BinShrink(image, (voxels,) * 3) for image in pair]
        demons.SetNumberOfIterations(iterations)
        field = demons.Execute(*level, *([sitk.Resample(field, level[0])] if field else []))
    sampler = sitk.TransformToDisplacementFieldFilter()
    sampler.SetReferenceImage(target)
    sampler.SetOutputPixelType(sitk.sitkVectorFloat32)
    both = sitk.CompositeTransform([affine, sitk.DisplacementFieldTransform(field)])
    sitk.WriteImage(sampler.Execute(both), folder / "whole.nii")
    return folder / "whole.nii"


PEERS = {"greedy": by_greedy, "ANTs": by_ants, "SimpleITK": by_simpleitk}


def main(peer: str, smoothness: str, moving: str, fixed: str, field: str) -> None:
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    with TemporaryDirectory() as name:
        folder = Path(name)
        pair = _trim(moving, folder / "moving.nii"), _trim(fixed, folder / "fixed.nii")
        nib.save(nib.load(PEERS[peer](*pair, float(smoothness), folder)), field)


if __name__ == "__main__":
    main(*sys.argv[1:])
