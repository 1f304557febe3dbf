"""The subjects that the surface benchmarks run on, and running our commands on them."""

import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from nipype_sd.study import Results

from . import score
from .measure import WORKERS, Cost, time_command
from .score import Brain, Scores

_MOST = 20


@dataclass(frozen=True)
class Inputs:
    """``data`` is a FreeSurfer subjects folder, or has such folders: cohort, native, freesurfer8.

    Subjects are linked into ``scratch`` as sub-01 and so on. Only left hemispheres need be there.
    """

    data: Path
    parcellation: str | None
    scratch: Path

    def _subjects(self, name: str, pattern: str) -> list[Path]:
        root = self.data / name if (self.data / name).is_dir() else self.data
        found = sorted(path.parents[1].resolve() for path in root.glob(f"*/{pattern}"))
        if not (found := [path for path in found if not path.name.startswith("fsaverage")]):
            raise SystemExit(f"{root}: has no SUBJECT/{pattern}. Check --data and --labels.")
        return found

    @cached_property
    def labels(self) -> str:
        own = any(self.data.glob("cohort/*/label/lh.labels.DKT31.manual.annot"))
        return self.parcellation or ("labels.DKT31.manual" if own else "aparc")

    @cached_property
    def cohort(self) -> Path:
        (self.scratch / "cohort").mkdir()
        subjects = self._subjects("cohort", f"label/lh.{self.labels}.annot")[:_MOST]
        for number, folder in enumerate(subjects, 1):
            (self.scratch / f"cohort/sub-{number:02d}").symlink_to(folder)
        return self.scratch / "cohort"

    @cached_property
    def brains(self) -> list[Brain]:
        return [Brain(folder) for folder in sorted(self.cohort.iterdir())]

    @cached_property
    def pair(self) -> list[Path]:
        return self._subjects("native", "surf/lh.sphere")[:2]

    @cached_property
    def recon_all_subject(self) -> Path:
        """A subject that has been through all of recon-all."""
        return self._subjects("freesurfer8", "surf/rh.sphere.reg")[0]

    @cached_property
    def fsaverage(self) -> Path:
        time_command("python", WORKERS, "fsaverage", self.scratch / "fsaverage5")
        return self.scratch / "fsaverage5"

    def remesh(self, subject: Path, level: int) -> Path:
        if not (folder := self.scratch / f"{subject.name}_level{level}").exists():
            time_command("python", WORKERS, "remesh", subject, level, folder)
        return folder

    @cached_property
    def peer_pair_cost(self) -> Cost:
        return time_command("python", WORKERS, "peer", *self.pair, self.scratch / "peer.sphere")

    @property
    def cross_validation_options(self) -> list[object]:
        return ["--labels", self.labels, "--leave-out", min(10, len(self.brains) // 2)]

    def run_group(
        self, *options: object, fresh: bool = True, out: str = "out", **environment: str
    ) -> Cost:
        if fresh:
            shutil.rmtree(self.scratch / out, ignore_errors=True)
        words = ["nipype-sd", self.cohort, self.scratch / out, "group", "--hemi", "L", *options]
        return time_command(*words, **environment)

    def resample_folding(self, atlas: str) -> Results:
        """The cohort's folding maps, smoothed, on its own atlas or on fsaverage."""
        options = ["--measures", "sulc", "curv", "--fwhm", 10, "--nprocs", 1, "--no-report"]
        options += ["--atlas", atlas] * (atlas != "study")
        time_command(
            "nipype-sd", self.cohort, self.scratch / f"measured_{atlas}", "group", *options
        )
        return Results(self.scratch / f"measured_{atlas}")

    def find_outputs(self, ending: str, out: str = "out") -> list[Path]:
        return sorted((self.scratch / out).glob(f"sub-*/anat/*hemi-L_{ending}"))

    def score_spheres(self, spheres: list[Path], starts: list[Path] | None = None) -> Scores:
        aligned = score.alignment(self.brains, spheres, self.labels)
        return aligned | score.deformation(self.brains, spheres, starts)

    def score_alignment(self, out: str = "out", space: str = "study") -> Scores:
        spheres = self.find_outputs(f"space-{space}_desc-*_sphere.surf.gii", out)
        return self.score_spheres(spheres, self.find_outputs("desc-made_sphere.surf.gii", out))

    def score_labels(self, out: str = "out") -> Scores:
        return score.prediction(
            self.brains, self.find_outputs("*cv_dseg.label.gii", out), self.labels
        )
