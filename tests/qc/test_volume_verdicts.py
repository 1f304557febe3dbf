"""Verdicts on registrations to a volume template: through known warps, and on real brains."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from nipype_sd.io.formats.tables import read_table, write_json
from nipype_sd.io.formats.volumes import read_volume
from nipype_sd.messages import collect_warnings
from nipype_sd.operations.volume_scores import write_volume_registration_table
from nipype_sd.qc.volume_verdict import judge_registration
from nipype_sd.registration.volume import Volume, VolumeDemons
from nipype_sd.registration.volume.lattice import apply_affine, make_affine

SHAPE = (36, 36, 36)
AFFINE = make_affine(5 * np.eye(3), np.full(3, -87.5))
X, Y, Z = 5 * np.indices(SHAPE) - 87.5
RADII = np.sqrt(X**2 + (Y / 1.2) ** 2 + Z**2)
BRAIN = RADII < 58


def textured(seed):
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=SHAPE), 1)
    return (BRAIN * (1 + 0.15 * texture / texture.std())).astype(np.float32)


TEMPLATE = Volume(textured(0), AFFINE, mask=BRAIN)
IDENTITY = TEMPLATE.space.points()


def judge(values, matrix=None, **volume_fields):
    """The verdict on an image whose header and warp are both moved by a matrix (3, 3)."""
    moved = make_affine(np.eye(3) if matrix is None else matrix, np.array([5.0, -40, 12]))
    subject = Volume(values, moved @ AFFINE, **volume_fields)
    return judge_registration(subject, TEMPLATE, apply_affine(moved, IDENTITY))


def test_an_affine_warp_is_measured_as_what_it_is():
    turn = Rotation.from_euler("x", 25, degrees=True).as_matrix()
    bias_field = np.exp(Y / 150)
    verdict = judge(700 * TEMPLATE.values * bias_field, turn @ np.diag([1.2, 1, 0.96]))
    expected = {
        "r_image": 1,
        "brain_overlap": 1,
        "distortion": 0,
        "size_ratio": np.cbrt(1.2 * 0.96),
        "stretch": 1.25,
        "rotation": 25,
        "least_jacobian": 1.2 * 0.96,
        "folds": 0,
    }
    assert verdict.quality == pytest.approx(expected, abs=0.03)
    assert verdict.record()["Verdict"] == "sound"


def test_distortion_is_the_mean_absolute_log2_of_the_jacobian():
    wave = 2 * np.pi / 60
    places = IDENTITY.copy()
    places[:, 0] += 0.5 / wave * np.sin(wave * places[:, 0])
    expected = np.abs(np.log2(1 + 0.5 * np.cos(wave * X[BRAIN]))).mean()
    quality = judge_registration(TEMPLATE, TEMPLATE, places).quality
    assert quality["distortion"] == pytest.approx(expected, rel=0.1)


def test_folded_cells_are_counted_in_both_directions():
    folded = IDENTITY.copy().reshape(*SHAPE, 3)
    folded[18, 18, 18, 0] += 6  # past its neighbour, which turns the four cells between them
    folded = folded.reshape(-1, 3)
    assert judge_registration(TEMPLATE, TEMPLATE, folded).quality["folds"] == 4
    verdict = judge_registration(TEMPLATE, TEMPLATE, IDENTITY, inverse_places=folded)
    assert verdict.quality["folds"] == 4
    assert list(verdict.warnings) == ["folded"]


@pytest.mark.parametrize(
    ("matrix", "kind"),
    [
        (np.diag([1, -1, -1]), "turned"),
        (2 * np.eye(3), "other size"),
        (np.diag([1, 1, 1.5]), "stretched"),
    ],
)
def test_a_wrong_header_is_named(matrix, kind):
    assert list(judge(TEMPLATE.values, matrix).warnings) == [kind]


@pytest.mark.parametrize(
    ("values", "kinds"),
    [
        (textured(1), ["poor fit"]),
        (BRAIN * (2 - TEMPLATE.values), ["poor fit"]),
        (TEMPLATE.values * (X > 0), ["incomplete", "poor fit"]),
        (textured(1) + ((RADII > 66) & (RADII < 74)), ["skull", "poor fit"]),
        (np.zeros(SHAPE), ["incomplete", "poor fit"]),
    ],
    ids=["another brain", "another contrast", "half", "skull", "empty"],
)
def test_what_is_not_the_templates_brain_is_named(values, kinds):
    assert list(judge(values).warnings) == kinds


def test_neither_an_excluded_half_nor_large_ventricles_count_as_missing():
    assert not judge(TEMPLATE.values * (X > 0), exclude=X < 0).warnings
    assert "incomplete" not in judge(TEMPLATE.values * (RADII > 30)).warnings


def test_a_brain_does_not_pass_by_being_half_of_the_template():
    stranger = replace(TEMPLATE, values=1.3 * textured(1) - 0.3 * BRAIN)
    template = replace(TEMPLATE, values=(stranger.values + TEMPLATE.values) / 2)
    assert not judge_registration(stranger, template, IDENTITY).warnings
    assert "poor fit" in judge_registration(stranger, template, IDENTITY, members=2).warnings


def test_a_stiffer_warp_is_allowed_a_looser_fit():
    loose = replace(TEMPLATE, values=0.47 * TEMPLATE.values + 0.53 * textured(1))
    assert "poor fit" in judge_registration(loose, TEMPLATE, IDENTITY).warnings
    assert not judge_registration(loose, TEMPLATE, IDENTITY, smoothness=8).warnings


def test_the_table_warns_of_an_outlier_that_is_sound_by_itself(tmp_path):
    record = judge(TEMPLATE.values).record()
    files = []
    for i, distortion in enumerate([0.3, 0.31, 0.4, 0.6, 0.29]):
        record["Quality"]["distortion"] = distortion
        files.append(({"participant_id": f"sub-{i}"}, write_json(tmp_path / f"{i}.json", record)))

    with collect_warnings() as warnings:
        table, _ = write_volume_registration_table(files, tmp_path)

    assert [row["verdict"] for row in read_table(table)] == 3 * ["sound"] + ["outlier", "sound"]
    (warning,) = warnings
    assert warning.startswith("sub-3: is an outlier in its registration (distortion 0.60 against")


def read_at_3_mm(real_data, number):
    path = real_data / "volumes" / f"sub-{number:02}" / "t1weighted_brain.nii.gz"
    brain = read_volume(path).cropped(25)
    values = ndimage.uniform_filter(brain.values, 3)[::3, ::3, ::3].clip(0).round()
    return Volume(values, brain.affine @ np.diag([3, 3, 3, 1]))


@pytest.mark.slow
def test_real_brains_are_sound_until_they_are_spoilt(real_data):
    def register(brain, target):
        with collect_warnings():
            return VolumeDemons().register(brain, target).on_grid(target.space)

    first, *others = (read_at_3_mm(real_data, number) for number in range(1, 6))
    warped = [brain.warped(register(brain, first), first.space) for brain in others[1:]]
    template = replace(first, values=np.mean([first.values, *warped], axis=0))

    brain = others[0]
    values = brain.values
    in_brain = values > 0
    depth = 3 * ndimage.distance_transform_edt(~in_brain)
    is_right = brain.space.points()[:, 0] > brain.tissue(1000)[1][:, 0].mean()
    cases = {
        "sound": brain,
        "skull": replace(brain, values=values + values.max() * ((depth > 5) & (depth < 12))),
        "incomplete": replace(brain, values=values * is_right.reshape(values.shape)),
        "poor fit": replace(brain, values=in_brain * (1.1 * values.max() - values)),
        "turned": replace(brain, affine=np.diag([1, -1, -1, 1]) @ brain.affine),
        "other size": replace(brain, affine=np.diag([0.5, 0.5, 0.5, 1]) @ brain.affine),
    }
    for kind, subject in cases.items():
        verdict = judge_registration(subject, template, register(subject, template))
        assert verdict.record()["Verdict"].startswith(kind)
