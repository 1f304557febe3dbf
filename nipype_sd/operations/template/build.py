"""The steps of building a volume template, each from files to files so that it can run anywhere.

Each scan is *prepared* once. A *draft* is the template between two rounds, on coarse voxels. In a
round, every batch of brains is registered to the last draft and added up, and those *sums* are
averaged into the next draft. Last, the brains are added up and averaged at full resolution.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...atlas.volume.brain import Brain
from ...atlas.volume.first_guess import choose_coarse_spacing, guess_for_majority
from ...atlas.volume.fitting import fit_to_draft
from ...atlas.volume.rounds import add_to_round, end_round
from ...atlas.volume.sums import VolumeSums
from ...atlas.volume.template import FineAverage, make_template
from ...errors import InputError
from ...io.endings import PathLike
from ...io.formats.volumes import write_on_grid, write_volume
from ...io.stored.derivatives import TEMPLATE_ENDING
from ...io.stored.volume_template import write_volume_template
from ...io.volume_subject import read_brain
from ...registration.volume.algorithm import VolumeDemons
from ...registration.volume.grid import ALIGNED_SPACE
from ...registration.volume.images import Volume
from . import work_files
from .progress import warn_of_doubtful_rounds, warn_of_left_out_brains, write_rounds_table


class BrainFiles(NamedTuple):
    """The files of one scan that a registration reads. An empty name stands for no such file."""

    image: PathLike
    mask: PathLike = ""
    exclude: PathLike = ""

    def read(self) -> Volume:
        """Read the image with its masks."""
        return read_brain(self.image, self.mask, self.exclude)

    def prepare(self, scan: Volume) -> Brain:
        """Prepare the scan that was read from these files, and name the image if it is empty."""
        try:
            return Brain.from_scan(scan)
        except InputError as error:
            raise InputError(f"{self.image}: {error}") from error


def write_prepared_brains(subjects: Sequence[BrainFiles], folder: Path) -> list[Path]:
    """Write each brain, cropped and scaled, so that no round need read its scan."""
    paths = []
    for i, subject in enumerate(subjects):
        brain = subject.prepare(subject.read())
        path = folder / f"{i}_brain.npz"
        paths.append(work_files.write_brain(path, brain, subject.image, summarise=True))
    return paths


def write_first_guess(brain_files: Sequence[PathLike], folder: Path) -> Path:
    """Write the draft that the affine round fits the brains to."""
    summaries = [work_files.read_summary(path) for path in brain_files]
    spacing = choose_coarse_spacing(summaries)

    def read_coarse_brain(position: int) -> Brain:
        """Read one of the brains, on the rounds' voxels."""
        return work_files.read_prepared_brain(brain_files[position]).coarsened(spacing)

    draft = guess_for_majority(summaries, read_coarse_brain)
    return work_files.write_draft(folder / "draft.npz", draft, [])


def register_and_sum_batch(
    brain_files: Sequence[PathLike],
    previous_fit_files: Sequence[PathLike],
    draft_file: PathLike,
    method: VolumeDemons,
    folder: Path,
) -> dict[str, Any]:
    """Do one batch's part of a round, one brain at a time.

    Return the file of the ``sums``, and for the next round each brain's ``fits`` and its coarse
    copy among the ``brains``. The affine round has no previous fits, and makes those copies.
    """
    draft, _ = work_files.read_draft(draft_file)
    batch = work_files.BatchSums(VolumeSums(), [], [])
    fit_files = []
    coarse_files = []
    for i, brain_file in enumerate(brain_files):
        previous_fit = None
        if previous_fit_files:
            previous_fit = work_files.read_fit(previous_fit_files[i])
            coarse_file = Path(brain_file)
        else:
            coarse_file = _write_coarse_copy(brain_file, draft.spacing, folder / f"{i}_brain.npz")

        brain = work_files.read_prepared_brain(coarse_file)
        fit = fit_to_draft(brain, draft, previous_fit, method)
        batch.members.append(add_to_round(batch.sums, brain, fit, draft))
        fit_files.append(work_files.write_fit(folder / f"{i}_fit.npz", fit))
        coarse_files.append(coarse_file)

    sums_file = work_files.write_sums(folder / "sums.npz", batch)
    return {"sums": sums_file, "fits": fit_files, "brains": coarse_files}


def _write_coarse_copy(brain_file: PathLike, spacing: float, path: Path) -> Path:
    """Write a prepared brain again, on voxels of about ``spacing`` mm."""
    brain = work_files.read_prepared_brain(brain_file).coarsened(spacing)
    return work_files.write_brain(path, brain, work_files.read_source(brain_file))


def average_round(
    sums_files: Sequence[PathLike], draft_file: PathLike, folder: Path
) -> dict[str, Path]:
    """Write the ``draft`` that ends a round, and its mean as a NIfTI ``image``."""
    draft, rows = work_files.read_draft(draft_file)
    total = work_files.read_all_sums(sums_files)
    draft, row = end_round(draft, total.sums, total.members)

    image_path = folder / f"round{draft.number}.nii.gz"
    return {
        "draft": work_files.write_draft(folder / "draft.npz", draft, [*rows, row]),
        "image": write_volume(image_path, draft.mean, draft.grid.affine, space_code=ALIGNED_SPACE),
    }


def sum_batch_finely(
    brain_files: Sequence[PathLike],
    fit_files: Sequence[PathLike],
    draft_file: PathLike,
    folder: Path,
) -> Path:
    """Write the sums of one batch's sound brains at full resolution, by the last round's fits."""
    draft, _ = work_files.read_draft(draft_file)
    average = FineAverage(draft)
    batch = work_files.BatchSums(VolumeSums(), [], [])
    for brain_file, fit_file in zip(brain_files, fit_files, strict=True):
        fit = work_files.read_fit(fit_file)
        if fit.is_sound:
            average.add_brain(batch.sums, work_files.read_prepared_brain(brain_file), fit)
        else:
            batch.left_out.append(work_files.read_source(brain_file))
    return work_files.write_sums(folder / "sums.npz", batch)


def finish_template(
    sums_files: Sequence[PathLike], draft_file: PathLike, settings: Mapping[str, Any], folder: Path
) -> dict[str, Any]:
    """Write the ``template`` and the ``rounds_table``, and warn of what casts doubt on them."""
    draft, rows = work_files.read_draft(draft_file)
    total = work_files.read_all_sums(sums_files)
    template = FineAverage(draft).finish(total.sums)

    warn_of_left_out_brains(total.left_out, template.subjects)
    warn_of_doubtful_rounds(draft, rows)

    table_files = write_rounds_table(rows, folder)
    return {
        "template": write_volume_template(folder / TEMPLATE_ENDING, template, settings=settings),
        "rounds_table": table_files.table,
        "rounds_files": list(table_files),
    }


def average_registered_volumes(subjects: Sequence[BrainFiles], folder: Path) -> dict[str, Path]:
    """Write the ``template`` of images on one grid, and its ``mean``, ``variance`` and ``mask``."""
    sums = VolumeSums()
    grid = subjects[0].read().space
    points = grid.points()
    for subject in subjects:
        scan = subject.read()
        if not scan.space.matches(grid):
            raise InputError(
                f"{subject.image}: is not on the grid of {subjects[0].image}. Give images that "
                "were registered to one target, and resampled onto its grid."
            )
        sums.add_brain(subject.prepare(scan).at(points))

    template = make_template(sums, grid, np.ones(grid.shape, bool))
    return {
        "template": write_volume_template(folder / TEMPLATE_ENDING, template),
        "mean": write_on_grid(folder / "mean.nii.gz", template.mean, grid),
        "variance": write_on_grid(folder / "variance.nii.gz", template.variance, grid),
        "mask": write_on_grid(folder / "mask.nii.gz", template.mask.astype(np.uint8), grid),
    }
