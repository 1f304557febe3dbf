"""A check of our fields by SimpleITK."""

from pathlib import Path

import numpy as np


def by_simpleitk(folder: Path, moving: Path) -> dict[str, float]:
    """What SimpleITK makes of the fields in an output folder."""
    import SimpleITK as sitk

    fields = [
        sitk.ReadImage(folder / n, sitk.sitkVectorFloat64)
        for n in ("warp.nii.gz", "inverse_warp.nii.gz")
    ]
    there, back = map(sitk.DisplacementFieldTransform, fields)
    ours = sitk.ReadImage(folder / "warped.nii.gz")
    theirs = sitk.GetArrayFromImage(
        sitk.Resample(sitk.ReadImage(moving, sitk.sitkFloat32), ours, there)
    )
    tissue = np.argwhere(theirs > 0.1 * theirs.max())[:, ::-1]
    points = [
        ours.TransformIndexToPhysicalPoint(index)
        for index in tissue[:: len(tissue) // 3000].tolist()
    ]
    errors = [np.subtract(back.TransformPoint(there.TransformPoint(p)), p) for p in points]
    return {
        "there and back, voxels": float(
            np.linalg.norm(errors, axis=1).mean() / min(ours.GetSpacing())
        ),
        "ITK's warped differs by": float(
            np.abs(theirs - sitk.GetArrayFromImage(ours)).max() / theirs.max()
        ),
    }
