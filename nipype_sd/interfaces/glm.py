"""A linear model of a study's measure."""

import hashlib
from dataclasses import fields
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    Directory,
    File,
    InputMultiObject,
    OutputMultiObject,
    TraitedSpec,
    isdefined,
    traits,
)

from ..defaults import CORRECTIONS, HEMIS
from ..operations.glm.output import RECORD
from ..operations.glm.run import GlmOptions, run_glm
from ..statistics.inference import Inference
from . import base

_READ = ("group/*", "tpl-*/*", "sub-*/anat/*", "sub-*/ses-*/anat/*")
_FILES = {
    "clusters": "clusters.tsv",
    "regions": "regions.tsv",
    "design": "design.tsv",
    "report": "report.html",
    "record": RECORD,
}


def _text(desc: str, **metadata: Any) -> Any:
    return traits.Str(desc=desc, hash_files=False, **metadata)


class _GroupModelInputSpec(base.Inputs):
    output_dir = Directory(
        exists=True, resolve=True, mandatory=True, desc="a nipype-sd run's folder; only read"
    )
    table = File(exists=True, resolve=True, mandatory=True, desc="covariates, by participant_id")
    formula = _text("such as 'age + sex + group'", mandatory=True)
    test = InputMultiObject(traits.Str, mandatory=True, desc="the term or terms to test")
    measure = _text("one of the run's measures", mandatory=True)
    space = _text("by default, the atlas's own")
    fwhm = traits.Float(desc="chooses among maps that were smoothed differently")
    hemi = InputMultiObject(traits.Enum(*HEMIS), desc="by default, all")
    asymmetry = traits.Bool(False, usedefault=True, desc="test a symmetric run's asymmetry maps")
    parcellation = _text("whose regions to test, and to name clusters by")
    blocks = _text("the table's column of sites or families")
    reference = traits.Dict(traits.Str, traits.Str, desc="by factor, its reference level")
    alpha = traits.Float(GlmOptions.alpha, usedefault=True, desc="the corrected p of clusters")
    correction = traits.Enum(*CORRECTIONS, usedefault=True)
    permutations = traits.Int(Inference.permutations, usedefault=True)
    cluster_threshold = traits.Float(
        Inference.cluster_threshold, usedefault=True, desc="the p that forms clusters, for cluster"
    )
    seed = traits.Int(Inference.seed, usedefault=True)

    def get_hashval(self, hash_method: str | None = None) -> tuple[Any, str]:
        """Also of the folder's files, so that a node runs again when the study has changed."""
        stamps = [super().get_hashval(hash_method)[1]]
        for pattern in _READ if isdefined(self.output_dir) else ():
            for path in sorted(Path(self.output_dir).glob(pattern)):
                status = path.stat()
                stamps.append(f"{path.name} {status.st_size} {status.st_mtime_ns}")
        digest = hashlib.sha256(repr(stamps).encode()).hexdigest()[:32]
        return [("inputs", digest)], digest


class _GroupModelOutputSpec(TraitedSpec):
    effect = OutputMultiObject(File(exists=True), desc="for each hemisphere, the coefficients")
    statistic = OutputMultiObject(File(exists=True), desc="t or F, likewise")
    p = OutputMultiObject(File(exists=True), desc="uncorrected p-values")
    p_fwe = OutputMultiObject(File(exists=True), desc="family-wise p-values")
    q_fdr = OutputMultiObject(File(exists=True), desc="p adjusted for the false discovery rate")
    cluster_labels = OutputMultiObject(File(exists=True), desc="each vertex's cluster")
    clusters = File(exists=True, desc="TSV: each cluster's size, peak and region")
    regions = File(exists=True, desc="TSV: the same test on each region")
    design = File(exists=True, desc="TSV: the design matrix")
    report = File(exists=True)
    record = File(exists=True, desc="JSON: settings, reference levels and who was left out")


class GroupModel(base.Interface):
    """Fit a linear model at every vertex of a study's maps, and correct it by permutation."""

    input_spec = _GroupModelInputSpec
    output_spec = _GroupModelOutputSpec

    def _options(self, kind: type) -> dict[str, Any]:
        values = {field.name: self._given(field.name) for field in fields(kind)}
        return {name: value for name, value in values.items() if value is not None}

    def _work(self, folder: Path) -> dict[str, Any]:
        options = self._options(GlmOptions)
        options |= {name: Path(options[name]) for name in ("output_dir", "table")}
        folder = folder / "glm"
        _, written = run_glm(GlmOptions(**options), Inference(**self._options(Inference)), folder)
        maps = {"effect": "effect", "statistic": "[tF]", "p": "p", "p_fwe": "pfwe", "q_fdr": "qfdr"}
        patterns = {name: f"*_stat-{stat}_*" for name, stat in maps.items()}
        patterns["cluster_labels"] = "*_dseg.label.gii"
        return {name: folder / file for name, file in _FILES.items()} | {
            name: [path for path in written if path.match(pattern)]
            for name, pattern in patterns.items()
        }
