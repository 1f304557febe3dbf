"""Co-register and cross-validate surfaces that an earlier node of the same workflow makes.

Usage: python after_your_own_nodes.py SUBJECTS_DIR PARCELLATION OUTPUT_DIR SUBJECT...

PARCELLATION names each subject's label/lh.PARCELLATION.annot. The registered spheres are written
to OUTPUT_DIR/spheres, and the scores of the predicted labels to OUTPUT_DIR/tables.
"""

import sys
from pathlib import Path

from nipype import DataSink, Function, Node, Workflow

from nipype_sd.plugins import LocalPlugin
from nipype_sd.workflows import init_coregistration_wf, init_cross_validation_wf


def make_surfaces(
    subjects_dir: str, subjects: list[str], parcellation: str
) -> tuple[list[str], ...]:
    """Copy the subjects, and return the lists of their sphere, sulc, curv, white and label files.

    This stands in for ReconAll or sMRIPrep, whose files do not exist until they have run.
    """
    # Nipype runs a Function node's source on its own, so the imports must be inside it.
    import shutil
    from pathlib import Path

    folders = []
    for subject in subjects:
        folder = Path.cwd() / subject  # A node runs in its own working folder.
        shutil.copytree(Path(subjects_dir, subject), folder)
        folders.append(folder)

    sphere = [f"{folder}/surf/lh.sphere" for folder in folders]
    sulc = [f"{folder}/surf/lh.sulc" for folder in folders]
    curv = [f"{folder}/surf/lh.curv" for folder in folders]
    white = [f"{folder}/surf/lh.white" for folder in folders]
    labels = [f"{folder}/label/lh.{parcellation}.annot" for folder in folders]
    return sphere, sulc, curv, white, labels


def build(subjects_dir: str, parcellation: str, output_dir: str, subjects: list[str]) -> Workflow:
    """Return the workflow, for the subjects' left hemispheres. Both folders must be absolute."""
    output_names = ["sphere", "sulc", "curv", "white", "labels"]
    surfaces = Node(Function(function=make_surfaces, output_names=output_names), name="surfaces")
    surfaces.inputs.subjects_dir = subjects_dir
    surfaces.inputs.subjects = subjects
    surfaces.inputs.parcellation = parcellation

    # The files do not exist yet, so these workflows are told only how many subjects will come.
    n_subjects = len(subjects)
    coregister = init_coregistration_wf(count=n_subjects, hemi="L")
    validate = init_cross_validation_wf(
        count=n_subjects, hemi="L", people=subjects, leave_out=n_subjects // 2
    )
    sink = Node(DataSink(base_directory=output_dir), name="sink", run_without_submitting=True)

    workflow = Workflow(name="study", base_dir=f"{output_dir}/work")
    for name in ("sphere", "sulc", "curv", "white"):
        workflow.connect(surfaces, name, coregister, f"inputnode.{name}")
    for name in ("sulc", "curv", "white", "labels"):
        workflow.connect(surfaces, name, validate, f"inputnode.{name}")
    workflow.connect(
        coregister, "outputnode.registered_sphere", validate, "inputnode.registered_sphere"
    )
    workflow.connect(coregister, "outputnode.registered_sphere", sink, "spheres")
    workflow.connect(validate, "outputnode.tables", sink, "tables")
    return workflow


# Worker processes may import this file, and must not start the workflow again.
if __name__ == "__main__":
    subjects_dir, parcellation, output_dir, *subjects = sys.argv[1:]
    workflow = build(
        subjects_dir=str(Path(subjects_dir).absolute()),
        parcellation=parcellation,
        output_dir=str(Path(output_dir).absolute()),
        subjects=subjects,
    )
    workflow.run(plugin=LocalPlugin())
