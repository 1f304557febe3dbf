"""Check the fields that ``sdtool register-volume`` writes, by applying them with SimpleITK.

The tests import this module, which has no command of its own.
"""

from pathlib import Path

import numpy as np

_TISSUE_THRESHOLD = 0.1  # as a share of the brightest voxel
_ROUND_TRIP_POINTS = 3000  # roughly


def by_simpleitk(output_dir: Path, moving_image: Path) -> dict[str, float]:
    """Return two errors of the fields in an output folder, as SimpleITK applies them.

    The first is the mean distance, in voxels, by which the field and then its inverse move a point
    of tissue. The second is the largest difference between our warped image and SimpleITK's, as a
    share of the brightest voxel.
    """
    import SimpleITK as sitk

    field = sitk.ReadImage(output_dir / "warp.nii.gz", sitk.sitkVectorFloat64)
    inverse_field = sitk.ReadImage(output_dir / "inverse_warp.nii.gz", sitk.sitkVectorFloat64)
    warp = sitk.DisplacementFieldTransform(field)
    inverse_warp = sitk.DisplacementFieldTransform(inverse_field)

    moving = sitk.ReadImage(moving_image, sitk.sitkFloat32)
    our_warped = sitk.ReadImage(output_dir / "warped.nii.gz")
    our_values = sitk.GetArrayFromImage(our_warped)
    itk_values = sitk.GetArrayFromImage(sitk.Resample(moving, our_warped, warp))
    largest_difference = np.abs(itk_values - our_values).max()

    is_tissue = itk_values > _TISSUE_THRESHOLD * itk_values.max()
    tissue_indices = np.argwhere(is_tissue)[:, ::-1]  # ITK's axes are in the opposite order.
    stride = len(tissue_indices) // _ROUND_TRIP_POINTS
    displacements = []
    for index in tissue_indices[::stride].tolist():
        start = our_warped.TransformIndexToPhysicalPoint(index)
        end = inverse_warp.TransformPoint(warp.TransformPoint(start))
        displacements.append(np.subtract(end, start))
    mean_distance = np.linalg.norm(displacements, axis=1).mean()

    return {
        "there and back, voxels": float(mean_distance / min(our_warped.GetSpacing())),
        "ITK's warped differs by": float(largest_difference / itk_values.max()),
    }
