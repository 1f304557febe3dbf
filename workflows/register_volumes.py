"""Register a cohort's T1 images and bundles to one of its subjects, and evaluate the result.

python register_volumes.py COHORT TARGET OUTPUT_DIR

COHORT has a folder for each subject, of which TARGET names one. Change the patterns to suit it.
"""

import sys
from pathlib import Path

from nipype_sd.plugins import LocalPlugin
from nipype_sd.workflows import VolumeSubject, init_volume_wf


def files_of(folder: Path) -> VolumeSubject:
    return VolumeSubject(
        image=min(folder.glob("[tT]1*.nii*"), default=None),
        labels=min(folder.glob("labels*.nii*"), default=None),
        bundles=sorted(folder.glob("*.t[rc]k")),
    )


if __name__ == "__main__":
    cohort, target, output = Path(sys.argv[1]), Path(sys.argv[2]).name, Path(sys.argv[3]).absolute()
    subjects = {folder.name: files_of(folder) for folder in sorted(cohort.glob("*/"))}
    subjects = {name: own for name, own in subjects.items() if own.image or own.bundles}
    fixed = subjects.pop(target)
    workflow = init_volume_wf(subjects=subjects, target=fixed, output_dir=output)
    workflow.base_dir = output / ".work"
    workflow.run(plugin=LocalPlugin())
    print(output / "errors.tsv")
