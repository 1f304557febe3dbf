"""Register a cohort's T1 images and bundles to one of its subjects, and evaluate the result.

Usage: python register_volumes.py COHORT_DIR TARGET OUTPUT_DIR

COHORT_DIR has a folder for each subject, and TARGET names one of them. Change the patterns in
`find_files` to suit your files. The script prints the path of its table of errors.
"""

import sys
from pathlib import Path

from nipype_sd.plugins import LocalPlugin
from nipype_sd.workflows import VolumeSubject, init_volume_wf


def find_files(folder: Path) -> VolumeSubject:
    """Return a subject's first T1 image and first label image by name, and all of its bundles."""
    return VolumeSubject(
        image=min(folder.glob("[tT]1*.nii*"), default=None),
        labels=min(folder.glob("labels*.nii*"), default=None),
        bundles=sorted(folder.glob("*.t[rc]k")),
    )


# Worker processes may import this file, and must not start the workflow again.
if __name__ == "__main__":
    cohort_dir = Path(sys.argv[1])
    target_name = Path(sys.argv[2]).name
    output_dir = Path(sys.argv[3]).absolute()

    subjects = {}
    for folder in sorted(cohort_dir.glob("*/")):
        subject = find_files(folder)
        if subject.image or subject.bundles:
            subjects[folder.name] = subject
    target = subjects.pop(target_name)

    workflow = init_volume_wf(subjects=subjects, target=target, output_dir=output_dir)
    workflow.base_dir = output_dir / ".work"
    workflow.run(plugin=LocalPlugin())
    print(output_dir / "errors.tsv")
