"""Co-register and cross-validate surfaces that an earlier node of the same workflow makes.

Usage: python after_your_own_nodes.py SUBJECTS_DIR PARCELLATION OUTPUT_DIR SUBJECT...
"""

import sys
from pathlib import Path

from nipype import DataSink, Function, Node, Workflow

from nipype_sd.plugins import LocalPlugin
from nipype_sd.workflows import init_coregistration_wf, init_cross_validation_wf

FILES = ["sphere", "sulc", "curv", "white", "labels"]


def make_surfaces(subjects_dir, subjects, parcellation):
    """Stands in for ReconAll or sMRIPrep: its files do not exist until it has run."""
    import shutil
    from pathlib import Path

    made = [Path(shutil.copytree(Path(subjects_dir, s), s)).absolute() for s in subjects]
    names = ["surf/lh.sphere", "surf/lh.sulc", "surf/lh.curv", "surf/lh.white"]
    names.append(f"label/lh.{parcellation}.annot")
    return tuple([str(folder / name) for folder in made] for name in names)


def build(subjects_dir, parcellation, output_dir, subjects):
    surfaces = Node(Function(function=make_surfaces, output_names=FILES), name="surfaces")
    surfaces.inputs.trait_set(
        subjects_dir=subjects_dir, subjects=subjects, parcellation=parcellation
    )
    cohort = {"count": len(subjects), "hemi": "L"}
    coregister = init_coregistration_wf(**cohort)
    validate = init_cross_validation_wf(**cohort, people=subjects, leave_out=len(subjects) // 2)
    sink = Node(DataSink(base_directory=output_dir), name="sink", run_without_submitting=True)

    spheres = "outputnode.registered_sphere"
    workflow = Workflow(name="study", base_dir=f"{output_dir}/work")
    workflow.connect(
        [
            (surfaces, coregister, [(name, f"inputnode.{name}") for name in FILES[:4]]),
            (surfaces, validate, [(name, f"inputnode.{name}") for name in FILES[1:]]),
            (coregister, validate, [(spheres, "inputnode.registered_sphere")]),
            (coregister, sink, [(spheres, "spheres")]),
            (validate, sink, [("outputnode.tables", "tables")]),
        ]
    )
    return workflow


if __name__ == "__main__":  # workers may import this file
    subjects_dir, output_dir = (str(Path(sys.argv[k]).absolute()) for k in (1, 3))
    build(subjects_dir, sys.argv[2], output_dir, sys.argv[4:]).run(plugin=LocalPlugin())
