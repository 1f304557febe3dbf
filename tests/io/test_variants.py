"""A subject in each form that labs have gives the clean form's sphere, or a message."""

import base64
import shutil
import zlib

import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nipype_sd.cli import sdtool
from nipype_sd.errors import InputError
from nipype_sd.io import find_subject, read_map, read_surface, write_maps, write_sphere
from nipype_sd.operations.example.cohorts import freesurfer_files
from nipype_sd.operations.example.phantom import make_phantom

from helpers import BIDS, FREESURFER, folded, in_process, load_sphere, mm, results, slow

SPHERE = "sub-02/anat/sub-02_hemi-L_space-study_desc-demons_sphere.surf.gii"


@pytest.fixture
def subject(tmp_path):
    return shutil.copytree(FREESURFER / "sub-02", tmp_path / "subject")


def register(folder, ok=True):
    output = folder.parent / "registered"
    words = ["register", folder, FREESURFER / "sub-01", "--hemi", "L", "-o", output]
    assert (sdtool.main(list(map(str, words))) == 0) == ok
    return load_sphere(output) if ok else None


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean") / "subject"
    return register(shutil.copytree(FREESURFER / "sub-02", folder))[0]


def change_surface(path, change):
    write_sphere(path, *change(*read_surface(path)))


def change_map(path, change):
    write_maps(path, change(read_map(path)))


def spoil(vertices, faces):
    """Three folded triangles, and three of no area."""
    for f in (10, 900, 2000):
        a, b, c = faces[f]
        vertices[a] += 1.2 * ((vertices[b] + vertices[c]) / 2 - vertices[a])
    for f in (300, 1500, 4000):
        vertices[faces[f, 0]] = vertices[faces[f, 1]]
    assert folded(vertices, faces) >= 6
    return vertices, faces


TURN = Rotation.random(random_state=1)
SPHERES = {
    "radius 1": (lambda v, f: (v / 100, f), 0.01),
    "off-centre": (lambda v, f: (v + np.array([30, -120, 4]), f), 0.01),
    "stretched": (lambda v, f: (v @ [[1.06, 0.02, 0], [0.02, 1, 0], [0, 0, 0.95]] + 3, f), 0.01),
    "wound inward": (lambda v, f: (v, f[:, ::-1]), 0),
    "folded and flat": (spoil, 0.1),
    "rotated": (lambda v, f: (TURN.apply(v), f), 0.3),
}


@pytest.mark.parametrize("form", SPHERES)
def test_spheres(subject, clean, form):
    change, tolerance = SPHERES[form]
    change_surface(subject / "surf/lh.sphere", change)
    vertices, faces = register(subject)
    assert np.median(mm(vertices, clean)) <= tolerance
    assert folded(vertices, faces) == 0


@pytest.mark.parametrize(("factor", "tolerance"), [(-1, 0), (0.1, 0.01), (-0.1, 0.01)])
@pytest.mark.parametrize("names", [["sulc"], ["sulc", "curv"]])
def test_either_scale_and_sign(subject, clean, names, factor, tolerance):
    for name in names:
        change_map(subject / f"surf/lh.{name}", lambda values: factor * values)
    assert mm(register(subject)[0], clean).mean() <= tolerance


def test_nan_on_the_medial_wall_is_a_mask(subject, clean):
    wall = read_surface(subject / "surf/lh.sphere")[0][:, 0] > 88
    for name in ("sulc", "curv"):
        change_map(subject / f"surf/lh.{name}", lambda values: np.where(wall, np.nan, values))
    assert np.array_equal(find_subject(subject, "L").read().mask, ~wall)
    assert np.median(mm(register(subject)[0], clean)[~wall]) < 0.3


def gifti_text(values, kind, encoding):
    if encoding == "ASCII":
        data = " ".join(map(repr, values.ravel().tolist()))
    else:
        data = base64.b64encode(zlib.compress(values.tobytes())).decode()
    dims = " ".join(f'Dim{k}="{size}"' for k, size in enumerate(values.shape))
    order = "BigEndian" if values.dtype.byteorder == ">" else "LittleEndian"
    return (
        f'<GIFTI Version="1.0" NumberOfDataArrays="1"><DataArray Intent="NIFTI_INTENT_SHAPE" '
        f'DataType="NIFTI_TYPE_{kind}" ArrayIndexingOrder="RowMajorOrder" Endian="{order}" '
        f'Dimensionality="{values.ndim}" {dims} Encoding="{encoding}">'
        f"<Data>{data}</Data></DataArray></GIFTI>"
    )


@pytest.mark.parametrize("encoding", ["ASCII", "GZipBase64Binary"])
@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
@pytest.mark.parametrize(("kind", "dtype"), [("FLOAT64", "<f8"), ("FLOAT32", ">f4")])
def test_gifti_encodings(tmp_path, kind, dtype, shape, encoding):
    values = read_map(FREESURFER / "sub-01/surf/lh.sulc")
    path = tmp_path / "a.shape.gii"
    path.write_text(gifti_text(values.astype(dtype).reshape(shape), kind, encoding))
    assert np.array_equal(read_map(path), values)


def mirror(vertices, faces):
    return vertices * [-1, 1, 1], faces


@pytest.mark.parametrize(
    ("mirrored", "expected"),
    [
        (["sphere", "white"], "lh.sphere: is folded like the mirror image of a left hemisphere"),
        (["white"], "lh.white: is a mirror image of"),
    ],
)
def test_a_mirror_image_is_named(subject, capsys, mirrored, expected):
    for name in mirrored:
        change_surface(subject / f"surf/lh.{name}", mirror)
    register(subject, ok=False)
    assert expected in capsys.readouterr().err


def test_a_mirror_image_is_told_from_the_rest_of_its_cohort(small_cohort, tmp_path, capsys):
    for name in ("sphere", "white"):
        change_surface(small_cohort / f"sub-01/surf/lh.{name}", mirror)
    message = in_process(capsys, small_cohort, tmp_path / "out", "group", ok=False)
    assert "sub-01/surf/lh.sphere: is folded like the mirror image" in message
    assert "sub-02" not in message


def test_a_file_marked_as_of_the_other_side_is_named(tmp_path, capsys):
    anat = shutil.copytree(BIDS / "derivatives/surfaces/sub-01", tmp_path / "in/sub-01") / "anat"
    shutil.copy(*(anat / f"sub-01_hemi-{hemi}_sulc.shape.gii" for hemi in "RL"))
    message = in_process(capsys, tmp_path / "in", tmp_path / "out", "group", ok=False)
    assert "hemi-L_sulc.shape.gii: is marked as of the right hemisphere" in message


def test_files_of_another_surface_are_named(subject, capsys, tmp_path):
    white = subject / "surf/lh.white"
    vertices, faces = read_surface(white)
    write_sphere(white, vertices[::-1], len(vertices) - 1 - faces)
    with pytest.raises(InputError, match=r"lh\.white: has other triangles than"):
        find_subject(subject, "L").read()
    shutil.copy(subject / "surf/lh.sphere", white)
    register(subject, ok=False)
    assert "lh.white: has no folds" in capsys.readouterr().err
    shutil.copy(FREESURFER / "sub-03/surf/lh.white", white)
    message = in_process(capsys, tmp_path, tmp_path / "out", "participant")
    assert "lh.sulc: does not follow the folds of" in message


@pytest.mark.slow
def test_a_mixed_cohort_gives_the_clean_ones_results(small_cohort, tmp_path, capsys):
    for name, content in freesurfer_files(make_phantom(4, level=5)).items():
        (small_cohort / "sub-04" / name).write_bytes(content)
    options = ["group", "--labels", "regions", "--leave-out", 1, "--rounds", 1, "--no-report"]
    in_process(capsys, small_cohort, tmp_path / "clean", *options)
    change_map(small_cohort / "sub-01/surf/lh.sulc", lambda values: values / -10)
    change_surface(small_cohort / "sub-02/surf/lh.sphere", SPHERES["rotated"][0])
    change_surface(small_cohort / "sub-04/surf/lh.sphere", SPHERES["stretched"][0])
    path = small_cohort / "sub-03/label/lh.regions.annot"
    index, colours, names = nib.freesurfer.read_annot(path)
    nib.freesurfer.write_annot(path, len(names) - 1 - index, colours[:, :4], names[::-1])
    in_process(capsys, small_cohort, tmp_path / "mixed", *options)
    for name in results(tmp_path / "clean", "sub-*.gii"):
        pair = [nib.load(tmp_path / run / name).darrays[0].data for run in ("clean", "mixed")]
        if "sphere" in name:
            assert np.median(mm(*pair)) < 0.5
        elif "dseg" in name:
            assert np.equal(*pair).mean() > 0.98


@pytest.mark.parametrize("number", [2, *map(slow, range(3, 8))])
def test_computed_depth_goes_with_another_subjects_own(tmp_path, number):
    subject = shutil.copytree(FREESURFER / f"sub-0{number}", tmp_path / "subject")
    expected = register(subject)[0]
    for name in ("sulc", "curv"):
        (subject / f"surf/lh.{name}").unlink()
    assert np.median(mm(register(subject)[0], expected)) < 3


def test_other_units_names_and_spaces_are_pointed_out(small_cohort, tmp_path, capsys):
    path = small_cohort / "sub-02/label/lh.regions.annot"
    index, colours, names = nib.freesurfer.read_annot(path)
    nib.freesurfer.write_annot(path, index, colours[:, :4], [b"ctx-" + name for name in names])
    change_surface(small_cohort / "sub-03/surf/lh.white", lambda v, f: (v / 1000, f))
    options = [
        "--labels",
        "regions",
        "--leave-out",
        0,
        "--use-registration",
        "sphere",
        "--atlas",
        "fsaverage",
    ]
    printed = in_process(
        capsys, small_cohort, tmp_path / "out", "group", *options, "--skip-bad-subjects"
    )
    assert "sub-02/label/lh.regions.annot: has none of the other subjects' region names" in printed
    assert printed.count("Check that the spheres are registered, and to this atlas") == 3
    assert "cannot be in mm" in next(tmp_path.rglob("sub-03*_skipped.txt")).read_text()
    in_process(
        capsys,
        small_cohort,
        tmp_path / "share",
        "participant",
        "--share",
        "3/4",
        "--skip-bad-subjects",
    )
    assert len(list(tmp_path.glob("share/logs/sub-03/*_skipped.txt"))) == 1


def test_a_misleading_output_name_is_refused(tmp_path, capsys):
    for name, expected in (("rh.sphere", "of the other hemisphere"), ("a.nii", "is not written")):
        words = [
            "register",
            FREESURFER / "sub-01",
            "fsaverage",
            "--hemi",
            "L",
            "-o",
            tmp_path / name,
        ]
        assert sdtool.main(list(map(str, words))) == 1
        assert expected in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
