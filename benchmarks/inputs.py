"""Find the subjects of the surface benchmarks, and run and score ``nipype-sd`` on them."""

import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from nipype_sd.study import Results

from . import score
from .measure import WORKERS, Cost, time_command
from .score import Brain, Scores

_MAX_SUBJECTS = 20
_MAX_LEFT_OUT = 10  # subjects in each fold of the cross-validation
_FWHM = 10  # mm
_MANUAL_LABELS = "labels.DKT31.manual"  # Mindboggle-101's parcellation


def atlas_options(atlas: str) -> list[str]:
    """Return the options that choose an atlas. The study's own atlas is the default."""
    if atlas == "study":
        return []
    return ["--atlas", atlas]


def count_icosphere_vertices(level: int) -> int:
    """Return the number of vertices of an icosahedron that is subdivided `level` times."""
    return 10 * 4**level + 2


@dataclass(frozen=True)
class Inputs:
    """The data of the surface benchmarks, each part of which is prepared when first needed.

    Attributes
    ----------
    data : Path
        A FreeSurfer subjects folder, or a folder that holds three such: ``cohort``, ``native`` and
        ``freesurfer8``. Most benchmarks need only left hemispheres.
    parcellation : str or None
        The name of the subjects' annotation, if the user gave one.
    scratch : Path
        A temporary folder for prepared inputs and for all outputs.
    """

    data: Path
    parcellation: str | None
    scratch: Path

    # Subjects

    @cached_property
    def labels(self) -> str:
        """The name of the annotation to score, as in ``label/lh.NAME.annot``."""
        if self.parcellation:
            return self.parcellation
        if any(self.data.glob(f"cohort/*/label/lh.{_MANUAL_LABELS}.annot")):
            return _MANUAL_LABELS
        return "aparc"

    @cached_property
    def cohort(self) -> Path:
        """A subjects folder of links to the labelled subjects, named sub-01 and so on."""
        cohort_dir = self.scratch / "cohort"
        cohort_dir.mkdir()
        subjects = self._find_subjects("cohort", f"label/lh.{self.labels}.annot")
        for number, subject in enumerate(subjects[:_MAX_SUBJECTS], start=1):
            (cohort_dir / f"sub-{number:02d}").symlink_to(subject)
        return cohort_dir

    @cached_property
    def brains(self) -> list[Brain]:
        """The left hemispheres of the cohort."""
        return [Brain(folder) for folder in sorted(self.cohort.iterdir())]

    @cached_property
    def pair(self) -> list[Path]:
        """The folders of a moving and a fixed subject, at their native resolution."""
        return self._find_subjects("native", "surf/lh.sphere")[:2]

    @cached_property
    def recon_all_subject(self) -> Path:
        """The folder of a subject that has been through all of FreeSurfer's recon-all."""
        return self._find_subjects("freesurfer8", "surf/rh.sphere.reg")[0]

    @cached_property
    def fsaverage(self) -> Path:
        """The fsaverage5 template, as a subject's folder."""
        folder = self.scratch / "fsaverage5"
        time_command("python", WORKERS, "fsaverage", folder)
        return folder

    def remesh(self, subject: Path, level: int) -> Path:
        """Return the folder of a subject's left hemisphere, resampled to an icosphere."""
        folder = self.scratch / f"{subject.name}_level{level}"
        if not folder.exists():
            time_command("python", WORKERS, "remesh", subject, level, folder)
        return folder

    def _find_subjects(self, subfolder: str, required_file: str) -> list[Path]:
        """Return the subjects that have a file, from a subfolder of the data if it exists."""
        subjects_dir = self.data / subfolder
        if not subjects_dir.is_dir():
            subjects_dir = self.data

        subjects = []
        for path in subjects_dir.glob(f"*/{required_file}"):
            subject = path.parents[1].resolve()
            if not subject.name.startswith("fsaverage"):
                subjects.append(subject)

        if not subjects:
            raise SystemExit(
                f"{subjects_dir}: has no SUBJECT/{required_file}. Check --data and --labels."
            )
        return sorted(subjects)

    # Running

    @property
    def peer_pair_sphere(self) -> Path:
        """The file in which cat-surf leaves the pair's registered sphere."""
        return self.scratch / "peer.sphere"

    @cached_property
    def peer_pair_cost(self) -> Cost:
        """The cost of registering the pair with cat-surf, to which other costs are compared."""
        return time_command("python", WORKERS, "peer", *self.pair, self.peer_pair_sphere)

    @property
    def cross_validation_options(self) -> list[object]:
        """The options with which ``nipype-sd`` cross-validates the cohort's labels."""
        n_left_out = min(_MAX_LEFT_OUT, len(self.brains) // 2)
        return ["--labels", self.labels, "--leave-out", n_left_out]

    def run_group(
        self, *options: object, fresh: bool = True, output_name: str = "out", **environment: str
    ) -> Cost:
        """Run the group level on the cohort's left hemispheres, and return its cost.

        It writes to the folder `output_name` in `scratch`, which is first removed if `fresh` is
        true. Other keywords are environment variables.
        """
        output_dir = self.scratch / output_name
        if fresh:
            shutil.rmtree(output_dir, ignore_errors=True)
        command = ["nipype-sd", self.cohort, output_dir, "group", "--hemi", "L", *options]
        return time_command(*command, **environment)

    def resample_folding(self, atlas: str) -> Results:
        """Return the cohort's smoothed sulc and curv, on the atlas "study" or "fsaverage"."""
        output_dir = self.scratch / f"measured_{atlas}"
        options = ["--measures", "sulc", "curv", "--fwhm", _FWHM, "--nprocs", 1, "--no-report"]
        time_command("nipype-sd", self.cohort, output_dir, "group", *options, *atlas_options(atlas))
        return Results(output_dir)

    # Scoring

    def score_spheres(self, spheres: list[Path], starts: list[Path] | None = None) -> Scores:
        """Return the label overlap and the distortion of the cohort's registered spheres.

        Distortion is measured from `starts`, or by default from the subjects' own spheres.
        """
        overlap = score.alignment(self.brains, spheres, self.labels)
        distortion = score.deformation(self.brains, spheres, starts)
        return overlap | distortion

    def score_alignment(self, output_name: str = "out", space: str = "study") -> Scores:
        """Return the scores of the spheres that a run registered to a space."""
        registered = self._find_outputs(output_name, f"space-{space}_desc-*_sphere.surf.gii")
        # There are none of these unless the run had to make the subjects' spheres.
        unregistered = self._find_outputs(output_name, "desc-made_sphere.surf.gii")
        return self.score_spheres(registered, unregistered)

    def score_labels(self, output_name: str = "out") -> Scores:
        """Return the Dice of the labels that a run predicted in cross-validation."""
        predicted = self._find_outputs(output_name, "*cv_dseg.label.gii")
        return score.prediction(self.brains, predicted, self.labels)

    def _find_outputs(self, output_name: str, ending: str) -> list[Path]:
        """Return a run's files of one kind for the left hemispheres, in the subjects' order."""
        output_dir = self.scratch / output_name
        return sorted(output_dir.glob(f"sub-*/anat/*hemi-L_{ending}"))
