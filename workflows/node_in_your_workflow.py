"""Use SphericalDemons as one node of a workflow of your own.

Usage: python node_in_your_workflow.py SUBJECTS_DIR OUTPUT_DIR SUBJECT...

Each subject's left hemisphere is registered to fsaverage, and its sphere is written to
OUTPUT_DIR/spheres.
"""

import sys
from pathlib import Path

from nipype import DataSink, Node, SelectFiles, Workflow

from nipype_sd.interfaces import SphericalDemons

subjects_dir = Path(sys.argv[1]).absolute()
output_dir = Path(sys.argv[2]).absolute()
subjects = sys.argv[3:]

# Each key is both an output of SelectFiles and an input of SphericalDemons.
templates = {
    "sphere": "{subject}/surf/lh.sphere",
    "sulc": "{subject}/surf/lh.sulc",
    "curv": "{subject}/surf/lh.curv",
    "white": "{subject}/surf/lh.white",
}
select = Node(SelectFiles(templates, base_directory=subjects_dir), name="select")
select.iterables = ("subject", subjects)
register = Node(SphericalDemons(hemi="L", atlas="fsaverage"), name="register")
sink = Node(DataSink(base_directory=str(output_dir)), name="sink")

workflow = Workflow(name="mine", base_dir=str(output_dir / "work"))
for name in templates:
    workflow.connect(select, name, register, name)
workflow.connect(register, "registered_sphere", sink, "spheres")
workflow.run()
