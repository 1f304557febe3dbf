"""An Interface that tests a study's measure against a table of covariates."""

import re
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from nipype.interfaces.base import (
    Directory,
    File,
    InputMultiObject,
    TraitedSpec,
    isdefined,
    traits,
)

from ..defaults import CORRECTIONS, HEMIS, MAX_PERMUTATIONS, VARIANCES
from ..errors import InputError
from ..io.stored.record import list_recorded_inputs
from ..messages import collect_warnings
from ..operations.glm.map_pattern import MapPattern, make_pattern_absolute
from ..operations.glm.output import RECORD_FILE_NAME
from ..operations.glm.pattern_files import find_files_of_rows
from ..operations.glm.run import GlmOptions, run_glm
from ..operations.glm.standard_meshes import is_label_path, list_user_files
from ..operations.glm.table import CovariateTable
from ..statistics.inference import Inference
from . import base, specs

# The model may read any of these files in the study's output folder.
_STUDY_FILE_PATTERNS = (
    "*.json",
    "group/*",
    "tpl-*/*",
    "sub-*/anat/*",
    "sub-*/ses-*/anat/*",
    "logs/*/*",
)

# These outputs are one file each.
_FILE_NAME_BY_OUTPUT = {
    "clusters": "clusters.tsv",
    "regions": "regions.tsv",
    "design": "design.tsv",
    "report": "report.html",
    "record": RECORD_FILE_NAME,
}
# These outputs have a file for each hemisphere, whose name contains a match of the expression.
_MAP_PATTERN_BY_OUTPUT = {
    "effect": "_stat-effect_",
    "standard_error": "_stat-se_",
    "ci_lower": "_stat-cilower_",
    "ci_upper": "_stat-ciupper_",
    "standardised_effect": "_stat-(cohensd|partialr|partialr2)_",
    "n_people": "_stat-npeople_",
    "statistic": "_stat-[tF]_",
    "freedom": "_stat-df_",
    "p": "_stat-p_",
    "p_fwe": "_stat-pfwe_",
    "q_fdr": "_stat-qfdr_",
    "cluster_labels": "_desc-clusters_",
}


def _text_trait(desc: str, **metadata: Any) -> specs.Trait:
    """Return an input that takes text, which is never mistaken for a file to hash."""
    return traits.Str(desc=desc, hash_files=False, **metadata)


class _PathPattern(traits.BaseStr):
    """An input that makes a path with fields absolute, since a node runs in another folder."""

    def validate(self, owner: Any, name: str, value: Any) -> str:
        """Return the pattern as absolute text."""
        text = super().validate(owner, name, str(value) if isinstance(value, Path) else value)
        return make_pattern_absolute(text) if self._is_path(text) else text

    def _is_path(self, text: str) -> bool:
        """Return True if the text is a path."""
        return True


class _NameOrPathPattern(_PathPattern):
    """An input that takes a parcellation's name, or else the path of its files."""

    def _is_path(self, text: str) -> bool:
        """Return True if the text is a path, and not a name."""
        return is_label_path(text)


class _GroupModelInputSpec(base.Inputs):
    """The inputs of GroupModel, which are named as the fields of GlmOptions and Inference are."""

    output_dir = Directory(
        exists=True,
        resolve=True,
        desc="Output folder of a nipype-sd run with --measures. It is only read. Give either this "
        "or maps.",
    )
    maps = _PathPattern(
        hash_files=False,
        desc="Path of each scan's map on a standard mesh, such as 'maps/{ID}_{hemi}.mgh'. A name "
        "in braces is a column of the table, and {hemi} is lh or rh, or else L or R. It needs "
        "space.",
    )
    mask = _PathPattern(
        hash_files=False,
        desc="With maps, a file of the vertices to test, such as '{hemi}.cortex.label' (default: "
        "all but a medial wall of zeros).",
    )
    table = specs.file(
        "Table of covariates, with a column of the subjects' IDs: CSV, TSV, Excel or "
        "qdec.table.dat.",
        mandatory=True,
    )
    id_column = _text_trait(
        "Column of the subjects' IDs (default: the one whose values match the subjects)."
    )
    session_column = _text_trait(
        "Column that says which session a row is for (default: one such as session_id or visit, if "
        "its values match the scans' sessions)."
    )
    missing = InputMultiObject(
        traits.Either(traits.Str, traits.Int, traits.Float),
        desc="Codes that stand for a missing value in any of the model's columns, such as -9999.",
    )
    formula = _text_trait(
        "Model, in terms of the table's columns, such as 'age + sex + group'.", mandatory=True
    )
    test = InputMultiObject(
        traits.Str,
        desc="Term or terms of the formula to test. One column of the design gets a t test, and "
        "several get an F test. Give either this or contrast.",
    )
    contrast = _text_trait(
        "Difference of adjusted means to test in place of a term, such as 'dx[c] - dx[b]'. It is "
        "averaged over the levels of the other factors, with quantities at their means."
    )
    measure = _text_trait(
        "Measure of the run to test, such as 'thickness'. It is needed with output_dir. With maps "
        "it only says what they are (default: what their names say)."
    )
    space = _text_trait(
        "Output space of the run whose maps to test, such as 'fsLR'; or with maps, the mesh that "
        "they are on (default: the atlas's own)."
    )
    fwhm = traits.Float(
        desc="Smoothing of the maps to test, in mm. It only chooses among maps that the runs "
        "smoothed differently, and smooths nothing itself."
    )
    hemi = InputMultiObject(
        traits.Enum(*HEMIS),
        desc="Hemispheres to test, and to correct together (default: all that the run has).",
    )
    asymmetry = traits.Bool(
        False,
        usedefault=True,
        desc="Whether to test the left-minus-right maps of a symmetric run (default: False).",
    )
    parcellation = _NameOrPathPattern(
        hash_files=False,
        desc="Parcellation whose regions are tested too, and name the clusters. With maps it is a "
        "standard one's name, or a label file such as '{hemi}.aparc.annot' (default: the run's "
        "--labels, or else the first of its --parcellations by name).",
    )
    blocks = _text_trait(
        "Column of the table that gives sites, which each get their own mean, or families, whose "
        "members do not count as independent."
    )
    variance = traits.Enum(
        *VARIANCES,
        usedefault=True,
        desc="'unequal' for the sandwich test, which lets people differ in how noisy they are; or "
        f"'equal' for the pooled test, of independent people only (default: '{VARIANCES[0]}').",
    )
    reference = traits.Dict(
        traits.Str,
        traits.Str,
        desc="Reference level of each factor, by its column (default: the first in sorted order).",
    )
    alpha = traits.Float(
        GlmOptions.alpha,
        usedefault=True,
        desc=f"Largest corrected p-value of a reported cluster (default: {GlmOptions.alpha:g}).",
    )
    correction = traits.Enum(
        *CORRECTIONS,
        usedefault=True,
        desc="What the family-wise correction judges a vertex by: 'tfce', threshold-free cluster "
        "enhancement; 'cluster', its cluster's area; or 'max', its own statistic (default: "
        f"'{CORRECTIONS[0]}').",
    )
    permutations = traits.Int(
        Inference.permutations,
        usedefault=True,
        desc=f"Number of permutations or sign flips, at most {MAX_PERMUTATIONS:,} (default: "
        f"{Inference.permutations}).",
    )
    cluster_threshold = traits.Float(
        Inference.cluster_threshold,
        usedefault=True,
        desc="Uncorrected p-value below which vertices form clusters, if correction is 'cluster' "
        f"(default: {Inference.cluster_threshold:g}).",
    )
    seed = traits.Int(
        Inference.seed,
        usedefault=True,
        desc=f"Seed of the random permutations (default: {Inference.seed}).",
    )

    def get_hashval(self, hash_method: str | None = None) -> tuple[Any, str]:
        """Return a hash of the inputs and the study's files, so that a changed study reruns."""
        _, inputs_hash = super().get_hashval(hash_method)
        description = [inputs_hash]
        if isdefined(self.output_dir):
            description.extend(_describe_study_files(Path(self.output_dir)))
        if isdefined(self.maps) and isdefined(self.table):
            description.extend(_describe_files(self._list_pattern_files()))
        return base.make_hashval(description)

    def _list_pattern_files(self) -> list[Path]:
        """Return the maps, masks and label files that the patterns lead to."""
        paths = []
        with collect_warnings(), suppress(InputError):  # Running the node reports these.
            for text in (self.mask, self.parcellation):
                if isdefined(text):
                    paths.extend(list_user_files(text))

            pattern = MapPattern.parse(self.maps, "--maps")
            table = CovariateTable.read(Path(self.table), pattern.columns)
            hemis = self.hemi if isdefined(self.hemi) else ()
            for files in find_files_of_rows(table, pattern, hemis).values():
                paths.extend(files.values())
        return paths


def _describe_study_files(output_dir: Path) -> list[str]:
    """Return the name, size and time of each of a study's files that the model may read.

    The study's own inputs are among them, since a change in one makes its results stale. There are
    too many files to hash, as `list_found_files` would have it.
    """
    paths: list[Path] = []
    for pattern in _STUDY_FILE_PATTERNS:
        paths.extend(sorted(output_dir.glob(pattern)))
    paths.extend(list_recorded_inputs(output_dir))
    return _describe_files(paths)


def _describe_files(paths: list[Path]) -> list[str]:
    """Return the name, size and time of each of these files that exists."""
    descriptions = []
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            descriptions.append(f"{path} {status.st_size} {status.st_mtime_ns}")
    return descriptions


class _GroupModelOutputSpec(TraitedSpec):
    """The outputs of GroupModel."""

    effect = specs.output_files("GIFTI map of the tested coefficients, for each hemisphere.")
    standard_error = specs.output_files(
        "GIFTI map of the tested coefficients' standard errors, for each hemisphere."
    )
    ci_lower = specs.output_files(
        "GIFTI map of the lower ends of the coefficients' 95 % intervals, for each hemisphere."
    )
    ci_upper = specs.output_files(
        "GIFTI map of the upper ends of the coefficients' 95 % intervals, for each hemisphere."
    )
    standardised_effect = specs.output_files(
        "GIFTI map of Cohen's d for a difference or a mean, of partial r for a slope, or of "
        "partial R squared for an F test, for each hemisphere."
    )
    n_people = specs.output_files(
        "GIFTI map of the number of people who have a value, for each hemisphere."
    )
    statistic = specs.output_files("GIFTI map of t or F, for each hemisphere.")
    freedom = specs.output_files(
        "GIFTI map of the degrees of freedom of t, or of F's denominator, for each hemisphere."
    )
    p = specs.output_files("GIFTI map of uncorrected two-sided p-values, for each hemisphere.")
    p_fwe = specs.output_files("GIFTI map of family-wise corrected p-values, for each hemisphere.")
    q_fdr = specs.output_files(
        "GIFTI map of p-values adjusted for the false discovery rate, for each hemisphere."
    )
    cluster_labels = specs.output_files(
        "GIFTI labels that give each vertex's cluster, for each hemisphere."
    )
    clusters = File(exists=True, desc="TSV table of each cluster's size, peak, effect and region.")
    regions = File(exists=True, desc="TSV table of the test on each region of the parcellation.")
    design = File(exists=True, desc="Design matrix, as a TSV table.")
    report = File(exists=True, desc="HTML report of the maps, the design and each cluster.")
    record = File(
        exists=True,
        desc="JSON record of the settings, the test that was used, the reference levels, the "
        "warnings and who was left out.",
    )


class GroupModel(base.Interface):
    """Fit a linear model at every vertex of a study's maps, and correct it by permutation.

    This is ``sdtool glm`` as an Interface. Its node runs again when the study's files change.

    See Also
    --------
    nipype_sd.statistics.fit_glm : Fit the same model to arrays.

    Examples
    --------
    >>> model = GroupModel(
    ...     table="bids_examples/freesurfer/participants.tsv",
    ...     formula="age + sex + group",
    ...     test="group",
    ...     measure="thickness",
    ... )

    Give it the output of ``nipype-sd bids_examples/freesurfer out group --measures thickness``:

    >>> model.inputs.output_dir = "out"  # doctest: +SKIP
    >>> clusters_table = model.run().outputs.clusters  # doctest: +SKIP
    """

    input_spec = _GroupModelInputSpec
    output_spec = _GroupModelOutputSpec

    def _run_operation(self, folder: Path) -> dict[str, Any]:
        """Run the test in a folder of its own, and sort its files into the outputs."""
        glm_arguments = self._get_arguments_for(GlmOptions)
        if "output_dir" in glm_arguments:
            glm_arguments["output_dir"] = Path(self.inputs.output_dir)
        glm_arguments["table"] = Path(self.inputs.table)
        glm_arguments["missing"] = [str(code) for code in glm_arguments.get("missing", ())]
        glm_options = GlmOptions(**glm_arguments)
        inference = Inference(**self._get_arguments_for(Inference))

        glm_folder = folder / "glm"
        _, written_files = run_glm(glm_options, inference, glm_folder)

        outputs: dict[str, Any] = {}
        for output, file_name in _FILE_NAME_BY_OUTPUT.items():
            outputs[output] = glm_folder / file_name
        for output, pattern in _MAP_PATTERN_BY_OUTPUT.items():
            outputs[output] = [path for path in written_files if re.search(pattern, path.name)]
        return outputs

    def _get_arguments_for(self, options_class: type) -> dict[str, Any]:
        """Return the inputs that are set and have the name of one of a dataclass's fields."""
        arguments = {}
        for field in fields(options_class):
            value = self._get_optional(field.name)
            if value is not None:
                arguments[field.name] = value
        return arguments
