"""Build an atlas of a cohort's left hemispheres, and register them all to it.

Usage: python coregister_cohort.py COHORT_DIR OUTPUT_DIR

The atlas is written to OUTPUT_DIR/atlas, and the registered spheres to OUTPUT_DIR/spheres.
"""

import sys
from pathlib import Path

from nipype import DataSink, Node, Workflow

from nipype_sd.io import find_subjects
from nipype_sd.plugins import LocalPlugin
from nipype_sd.workflows import init_coregistration_wf

# Worker processes may import this file, and must not start the workflow again.
if __name__ == "__main__":
    cohort_dir, output_dir = (Path(path).absolute() for path in sys.argv[1:])

    subjects = find_subjects(cohort_dir, "L")
    coregister = init_coregistration_wf(subjects=subjects)
    sink = Node(DataSink(base_directory=str(output_dir)), name="sink")

    workflow = Workflow(name="cohort", base_dir=str(output_dir / "work"))
    workflow.connect(coregister, "outputnode.atlas", sink, "atlas")
    workflow.connect(coregister, "outputnode.registered_sphere", sink, "spheres")
    workflow.run(plugin=LocalPlugin())
