"""Register one subject's left hemisphere to another's, and print the registered sphere's path.

Usage: python register_pair.py MOVING_SUBJECT_DIR FIXED_SUBJECT_DIR WORK_DIR
"""

import sys

from nipype import Node

from nipype_sd.interfaces import SphericalDemons
from nipype_sd.io import find_subject

moving_dir, fixed_dir, work_dir = sys.argv[1:]
moving = find_subject(moving_dir, "L")
fixed = find_subject(fixed_dir, "L")

demons = SphericalDemons(
    hemi="L",
    sphere=moving.sphere,
    sulc=moving.sulc,
    curv=moving.curv,
    white=moving.white,
    fixed_sphere=fixed.sphere,
    fixed_sulc=fixed.sulc,
    fixed_curv=fixed.curv,
    fixed_white=fixed.white,
)
result = Node(demons, name="pair", base_dir=work_dir).run()
print(result.outputs.registered_sphere)
