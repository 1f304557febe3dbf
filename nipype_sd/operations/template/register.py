"""Register scans to a stored volume template, and write each one's warps, images and verdict."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...atlas.volume.fitting import FIRST_DETAILED_ROUND, carry_to_draft
from ...atlas.volume.template import VolumeTemplate, register_to_template
from ...defaults import VOLUME_METHOD
from ...io.endings import PathLike
from ...io.formats.tables import write_json
from ...io.formats.volumes import write_field, write_on_grid
from ...io.stored.volume_template import read_template_identity, read_volume_template
from ...qc.volume_verdict import judge_registration
from ...registration.volume.algorithm import VolumeDemons
from ...registration.volume.jacobian import jacobian
from ...registration.volume.transform import Transform
from ..verdicts import announce_warnings
from . import work_files
from .build import BrainFiles

SETTING_NAMES = ("metric", "smoothness")
"""The settings of Geometric Demons that bear on images, and that a template therefore keeps."""

_LEAST_JACOBIAN = 1e-6  # so that the logarithm is finite
_LOG_JACOBIAN_STEPS = 4096  # for each unit; rounded to these, the map compresses by half


class LastRound(NamedTuple):
    """The work files of a template's last round: its draft, and the fits of a batch's brains."""

    draft: PathLike
    fits: Sequence[PathLike]

    def read_start(self, position: int) -> Transform | None:
        """Return a member's warp from the template, or None if the rounds were too few."""
        draft, _ = work_files.read_draft(self.draft)
        if draft.number < FIRST_DETAILED_ROUND:
            return None
        return carry_to_draft(work_files.read_fit(self.fits[position]).transform, draft)

    def is_member(self, position: int) -> bool:
        """Return whether one brain was averaged into the template."""
        return work_files.read_fit(self.fits[position]).is_sound


def list_settings(method: VolumeDemons) -> dict[str, Any]:
    """Return a method's settings as a template keeps them."""
    return {name: getattr(method, name) for name in SETTING_NAMES}


def choose_method(template_file: PathLike, **given_settings: Any) -> VolumeDemons:
    """Return the method with a template's own settings, but for those that are given."""
    stored_settings = read_template_identity(template_file).settings
    settings = {}
    for name in SETTING_NAMES:
        if given_settings.get(name) is not None:
            settings[name] = given_settings[name]
        elif name in stored_settings:
            settings[name] = stored_settings[name]
    return VolumeDemons(**settings)


def register_scans(
    subjects: Sequence[BrainFiles],
    stems: Sequence[str],
    template_file: PathLike,
    method: VolumeDemons,
    folder: Path,
    last_round: LastRound | None = None,
) -> list[dict[str, Path]]:
    """Register each scan, one at a time, and return its files by their role.

    ``stems`` says how each subject's file names start. If the template is a mean of these
    subjects, each goes on from its warp in the ``last_round``, and is judged without its own part.
    """
    template = read_volume_template(template_file)
    provenance = {
        "Method": VOLUME_METHOD,
        "Settings": list_settings(method),
        "Target": read_template_identity(template_file).content_hash,
    }

    outputs = []
    for i, (stem, subject) in enumerate(zip(stems, subjects, strict=True)):
        start = None
        n_members = 0
        if last_round is not None and last_round.is_member(i):
            start = last_round.read_start(i)
            n_members = template.subjects

        files, record = _register_scan(subject, template, method, start, n_members, folder / stem)
        files["quality"] = write_json(folder / f"{stem}_registration.json", provenance | record)
        outputs.append(files)
    return outputs


def _register_scan(
    subject: BrainFiles,
    template: VolumeTemplate,
    method: VolumeDemons,
    start: Transform | None,
    n_members: int,
    prefix: Path,
) -> tuple[dict[str, Path], dict[str, Any]]:
    """Register one scan and write its images. Return those by role, and the verdict's record."""
    scan = subject.read()
    grid = template.grid
    transform = register_to_template(subject.prepare(scan), template, method, start)
    places = transform.on_grid(grid)
    inverse_places = transform.on_grid(scan.space, inverse=True)

    log_jacobian = np.log(np.maximum(jacobian(places, grid), _LEAST_JACOBIAN))
    log_jacobian = np.rint(log_jacobian * _LOG_JACOBIAN_STEPS) / _LOG_JACOBIAN_STEPS
    files = {
        "field": write_field(f"{prefix}_warp.nii.gz", places, grid, into=scan.space),
        "inverse_field": write_field(f"{prefix}_inverse_warp.nii.gz", inverse_places, scan.space),
        "warped": write_on_grid(f"{prefix}_warped.nii.gz", scan.warped(places, grid), grid),
        "log_jacobian": write_on_grid(f"{prefix}_logjacobian.nii.gz", log_jacobian, grid),
    }

    verdict = judge_registration(
        scan,
        template.image,
        places,
        inverse_places=inverse_places,
        members=n_members,
        smoothness=method.smoothness,
    )
    record = announce_warnings(subject.image, verdict).record()
    return files, {"AffineTemplateToSubjectRAS": transform.affine.tolist(), **record}
