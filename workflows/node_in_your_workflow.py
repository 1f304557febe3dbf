"""Use SphericalDemons as one node of a workflow of your own.

Usage: python node_in_your_workflow.py SUBJECTS_DIR OUTPUT_DIR SUBJECT...
"""

import sys
from pathlib import Path

from nipype import DataSink, Node, SelectFiles, Workflow

from nipype_sd.interfaces import SphericalDemons

subjects_dir, output_dir = (Path(path).absolute() for path in sys.argv[1:3])
parts = ["sphere", "sulc", "curv", "white"]

templates = {part: f"{{subject}}/surf/lh.{part}" for part in parts}
select = Node(SelectFiles(templates, base_directory=subjects_dir), name="select")
select.iterables = ("subject", sys.argv[3:])
register = Node(SphericalDemons(hemi="L", atlas="fsaverage"), name="register")
sink = Node(DataSink(base_directory=str(output_dir)), name="sink")

workflow = Workflow(name="mine", base_dir=str(output_dir / "work"))
workflow.connect(
    [
        (select, register, [(part, part) for part in parts]),
        (register, sink, [("registered_sphere", "spheres")]),
    ]
)
workflow.run()
