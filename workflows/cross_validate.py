"""Co-register a cohort's left hemispheres, and find how well its labels can be predicted.

Usage: python cross_validate.py COHORT_DIR PARCELLATION OUTPUT_DIR

PARCELLATION names the subjects' labels, such as aparc. Ten subjects are left out at a time. Their
predicted labels are written to OUTPUT_DIR/labels, and the scores to OUTPUT_DIR/tables.
"""

import sys
from pathlib import Path

from nipype import DataSink, Node, Workflow

from nipype_sd.io import find_subjects
from nipype_sd.workflows import init_coregistration_wf, init_cross_validation_wf

cohort_dir = sys.argv[1]
parcellation = sys.argv[2]
output_dir = Path(sys.argv[3]).absolute()

subjects = find_subjects(cohort_dir, "L", labels=parcellation)
coregister = init_coregistration_wf(subjects=subjects)
validate = init_cross_validation_wf(subjects=subjects, leave_out=10)
sink = Node(DataSink(base_directory=str(output_dir)), name="sink")

workflow = Workflow(name="study", base_dir=str(output_dir / "work"))
workflow.connect(
    [
        (coregister, validate, [("outputnode.registered_sphere", "inputnode.registered_sphere")]),
        (validate, sink, [("outputnode.tables", "tables"), ("outputnode.labels", "labels")]),
    ]
)
workflow.run(plugin="Linear")
