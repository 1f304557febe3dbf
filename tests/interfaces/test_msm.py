"""MSMSulc, used as sMRIPrep uses its MSM node."""

import numpy as np
from nipype import MapNode

from nipype_sd.interfaces import MSMSulc
from nipype_sd.io import write_maps, write_sphere
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.operations.example.phantom import random_warp

from helpers import folded, load_sphere, mm


def test_it_undoes_a_warp_and_warns_of_a_wrong_sign(tmp_path):
    mesh = fsaverage5("L").sphere
    depth = fsaverage5("L").sulc
    warped = random_warp(np.random.default_rng(0), 0.06).deform(mesh)
    inputs = {
        "in_mesh": [write_sphere(tmp_path / "in.surf.gii", warped, mesh.faces)] * 2,
        "reference_mesh": [write_sphere(tmp_path / "to.surf.gii", mesh.vertices, mesh.faces)] * 2,
        "in_data": [write_maps(tmp_path / f"in{k}.shape.gii", k * depth) for k in (-10, 10)],
        "reference_data": [write_maps(tmp_path / "to.shape.gii", -depth)] * 2,
        "out_base": ["lh.", "rh."],
    }
    interface = MSMSulc(verbose=True, config_file=__file__)
    node = MapNode(interface, iterfield=list(inputs), name="msmsulc", base_dir=tmp_path)
    node.inputs.trait_set(**{name: [*map(str, values)] for name, values in inputs.items()})
    result = node.run()
    assert result.outputs.warped_mesh[0].endswith("/lh.sphere.reg.surf.gii")
    vertices, faces = load_sphere(result.outputs.warped_mesh[0])
    assert mm(vertices, mesh.vertices).mean() < 1
    assert folded(vertices, faces) == 0
    assert not result.runtime[0].warnings
    assert "opposite sign" in result.runtime[1].warnings[-1]
