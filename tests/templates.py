"""Made-up templates with the real ones' names and sizes, whose geometry is known."""

from types import SimpleNamespace

import nibabel as nib
import numpy as np
import requests
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from nipype_sd.io import write_labels, write_sphere
from nipype_sd.io.fsaverage import fsaverage5
from nipype_sd.labels import Parcellation

from helpers import directions, random_directions

TO_FSAVERAGE = {"L": Rotation.from_rotvec([0.3, 0.5, -0.4]), "R": Rotation.from_rotvec([0, 1, 0])}
"""From fs_LR."""

SPHERE = "tpl-fsaverage/tpl-fsaverage_hemi-{}_den-164k_desc-std_sphere.surf.gii"
DESTRIEUX = "tpl-fsaverage/tpl-fsaverage_hemi-{}_den-164k_atlas-Destrieux2009_dseg.label.gii"
FSLR = "tpl-fsLR/tpl-fsLR_hemi-{}_den-32k_sphere.surf.gii"
DEFORMED = "tpl-fsLR/tpl-fsLR_space-fsaverage_hemi-{}_den-32k_sphere.surf.gii"
CORTEX = "tpl-fsLR/tpl-fsLR_hemi-{}_den-32k_desc-nomedialwall_dparc.label.gii"
KEPT = {"L": 29_696, "R": 29_716}


def wave(points):
    """A smooth map on fsaverage."""
    x, y, z = directions(points).T
    return 2.5 + np.sin(4 * x + y) * np.cos(3 * z)


def cells(points):
    """Regions on fsaverage."""
    keys = (directions(points) @ random_directions(9).T).argmax(axis=1)
    names = ["Medial_wall", "=1+1", "<b>two</b>", *(f"area{k}" for k in range(3, 9))]
    return Parcellation.from_keys(keys, [(k, n, (25 * k, 90, 9)) for k, n in enumerate(names)])


def split(vertices, faces):
    """Each triangle in four, with the new vertices last."""
    ends = np.sort(faces[:, [[1, 2], [2, 0], [0, 1]]].reshape(-1, 2), axis=1).astype(np.int64)
    codes, middle = np.unique(ends @ [len(vertices), 1], return_inverse=True)
    (a, b, c), (p, q, r) = faces.T, (middle.reshape(-1, 3) + len(vertices)).T
    new = directions(vertices[codes // len(vertices)] + vertices[codes % len(vertices)])
    children = [np.transpose(f) for f in ((a, r, q), (b, p, r), (c, q, p), (p, q, r))]
    return np.vstack([vertices, new]), np.vstack(children)


def fs_lr(hemi):
    height = np.linspace(-1, 1, 32_494)[1:-1]
    turn = np.arange(len(height)) * np.pi * (3 - np.sqrt(5))
    points = np.column_stack([*(np.sqrt(1 - height**2) * [np.cos(turn), np.sin(turn)]), height])
    points *= [1 if hemi == "L" else -1, 1, 1]
    faces = ConvexHull(points).simplices
    return points, np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1])


def write_templates(home):
    for hemi in "LR":
        mesh = fsaverage5(hemi).sphere
        vertices, faces = split(*split(mesh.vertices, mesh.faces))
        write_sphere(home / SPHERE.format(hemi), 100 * vertices, faces, hemi)
        write_labels(home / DESTRIEUX.format(hemi), cells(vertices), hemi)
        points, faces = fs_lr(hemi)
        write_sphere(home / FSLR.format(hemi), 100 * points, faces, hemi)
        deformed = 100 * TO_FSAVERAGE[hemi].apply(points)
        write_sphere(home / DEFORMED.format(hemi), deformed, faces, hemi)
        kept = 1 * (np.arange(len(points)) < KEPT[hemi])
        write_labels(home / CORTEX.format(hemi), Parcellation.from_numbers(kept), hemi)
    return home


def vertices_of(path):
    return nib.load(path).agg_data("pointset")


def serve(monkeypatch, answer):
    """Stand in for TemplateFlow's server, and return the list of addresses that it is asked for."""
    asked = []

    def get(url, **_):
        asked.append(url)
        content = answer(url.split("/", 3)[3])
        return SimpleNamespace(status_code=200, headers={}, iter_content=lambda _: [content])

    monkeypatch.setattr(requests, "get", get)
    return asked
