"""Fuse warped teachers' labels by one method, on one thread, and record the CPU time that it takes.

Usage: python volume_fusion_workers.py METHOD FOLDER

FOLDER has image.nii, mask.nii, and teacher*_image.nii with teacher*_labels.nii, all on one grid.
The labels are written there as fused.nii, and the seconds as seconds.txt. Those count reading the
files and fusing, but not starting Python or loading code. Only the chosen tool is imported.
"""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np


def fuse_with_ants(folder: Path, options: str) -> float:
    """Write the labels of ANTs' joint label fusion, and return its seconds.

    Its program is called directly, which spares it the probability maps that ANTsPy asks for.
    """
    from ants.internal import get_lib_fn

    # ANTs gives label 0 no vote, so all numbers are raised by one, and the background is a label.
    arguments = ["-d", "3", "-t", folder / "image.nii", "-x", folder / "mask.nii"]
    for image_path, labels_path in _list_teachers(folder):
        raised_path = labels_path.with_name(f"raised_{labels_path.name}")
        _write_like(labels_path, _read(labels_path) + 1, raised_path)
        arguments += ["-g", image_path, "-l", raised_path]
    fused_path = folder / "fused.nii"
    arguments += [*options.split(), "-o", fused_path]

    start = time.process_time()
    status = get_lib_fn("antsJointFusion")([str(argument) for argument in arguments])
    seconds = time.process_time() - start
    if status != 0:
        raise SystemExit("antsJointFusion failed.")

    _write_like(
        folder / "image.nii", np.maximum(_read(fused_path).astype(np.int32) - 1, 0), fused_path
    )
    return seconds


def fuse_with_ours(folder: Path, *, correct: bool) -> float:
    """Write our labels, and return their seconds, which include learning any correction."""
    from nipype_sd.labels.volume.fusion import fuse_labels

    for _run in range(2):  # The first run loads or compiles the kernels.
        start = time.process_time()
        teachers = _list_teachers(folder)
        fused = fuse_labels(
            image=_read(folder / "image.nii"),
            teacher_images=[_read(image_path) for image_path, _ in teachers],
            teacher_labels=[_read(labels_path) for _, labels_path in teachers],
            mask=_read(folder / "mask.nii") > 0,
            correct=correct,
        )
        _write_like(folder / "image.nii", fused, folder / "fused.nii")
        seconds = time.process_time() - start
    return seconds


METHODS: dict[str, Callable[[Path], float]] = {
    "antsJointFusion's defaults": partial(fuse_with_ants, options="-a 0.1 -b 2 -p 2 -s 3 -m PC"),
    "ANTsPy's defaults": partial(fuse_with_ants, options="-a 0.01 -b 4 -p 2 -s 3 -m MSQ"),
    "ours": partial(fuse_with_ours, correct=True),
    "ours, with no correction": partial(fuse_with_ours, correct=False),
}


def _list_teachers(folder: Path) -> list[tuple[Path, Path]]:
    """Return each teacher's image and labels."""
    teachers = []
    for image_path in sorted(folder.glob("teacher*_image.nii")):
        teachers.append((image_path, folder / image_path.name.replace("_image", "_labels")))
    return teachers


def _read(path: Path) -> np.ndarray:
    """Return an image's values in their own type."""
    return np.ascontiguousarray(nib.load(path, mmap=False).dataobj)


def _write_like(model: Path, labels: np.ndarray, path: Path) -> None:
    """Write labels on another image's grid."""
    nib.Nifti1Image(labels.astype(np.int32), nib.load(model).affine).to_filename(path)


def main(method: str, folder: str) -> None:
    """Fuse a folder's teachers, and record the time."""
    os.environ["ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS"] = "1"
    seconds = METHODS[method](Path(folder))
    Path(folder, "seconds.txt").write_text(str(seconds))


if __name__ == "__main__":
    main(*sys.argv[1:])
