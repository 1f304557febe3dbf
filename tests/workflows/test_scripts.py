"""The scripts that users copy."""

import pandas as pd
import pytest

from nipype_sd.io import find_subjects, read_atlas
from nipype_sd.workflows import init_coregistration_wf

from helpers import FREESURFER, ROOT, as_process, command, folded, load_sphere, results


def script(name, *arguments, cwd):
    return as_process("python", ROOT / "workflows" / name, *arguments, cwd=cwd).stdout


def test_register_pair_gives_what_sdtool_gives(tmp_path):
    pair = FREESURFER / "sub-01", FREESURFER / "sub-02"
    sphere = script("register_pair.py", *pair, "work", cwd=tmp_path).splitlines()[-1]
    command("sdtool", "register", *pair, "--hemi", "L", "-o", tmp_path / "a.surf.gii")
    assert (tmp_path / sphere).read_bytes() == (tmp_path / "a.surf.gii").read_bytes()


@pytest.mark.slow
def test_coregister_cohort(small_cohort, tmp_path):
    script("coregister_cohort.py", small_cohort, "out", cwd=tmp_path)
    assert read_atlas(tmp_path / "out/atlas/atlas.npz").subjects == 4
    spheres = sorted((tmp_path / "out/spheres").iterdir())
    assert [path.name[:6] for path in spheres] == ["sub-01", "sub-02", "sub-03", "sub-04"]
    assert folded(*load_sphere(spheres[0])) == 0


@pytest.mark.slow
def test_cross_validate(tmp_path):
    script("cross_validate.py", FREESURFER, "regions", "out", cwd=tmp_path)
    table = pd.read_csv(tmp_path / "out/tables/subjects.tsv", sep="\t")
    assert list(table.fold) == [1] * 10 + [2] * 2
    assert table.dice.min() > 0.88
    assert len(results(tmp_path / "out/labels")) == 12


@pytest.mark.slow
def test_node_in_your_workflow(tmp_path):
    script("node_in_your_workflow.py", FREESURFER, "out", "sub-01", "sub-02", cwd=tmp_path)
    spheres = list((tmp_path / "out/spheres").rglob("*.surf.gii"))
    assert [folded(*load_sphere(path)) for path in spheres] == [0, 0]


@pytest.mark.slow
def test_the_graph_stops_growing_with_the_cohort():
    subjects = find_subjects(FREESURFER, "L")[:1]
    sizes = [
        len(init_coregistration_wf(subjects=subjects * n).list_node_names()) for n in (4000, 8000)
    ]
    assert sizes[0] == sizes[1]
