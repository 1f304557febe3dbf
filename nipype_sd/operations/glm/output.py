"""Write the folder of results of ``sdtool glm``: its maps, tables, report and record."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...geometry.arrays import Array
from ...io.atomic import check_writable, write_bytes
from ...io.files import write_labels
from ...io.formats import gifti
from ...io.formats.tables import read_json, write_json, write_table
from ...io.problems import as_input_error
from ...labels.parcellation import Parcellation
from ...reports import glm as glm_report
from .inputs import GlmInputs
from .model import Model
from .plots import plot_cluster
from .result import GlmResult
from .table_columns import describe_cluster_columns, describe_region_columns

FORMAT_VERSION = 2
"""The version of the folder's format, which its record states."""

RECORD_FILE_NAME = "glm.json"
"""The name of the record: the file that has a test's settings, and marks the folder as ours."""

_VERSION_KEY = "NipypeSDGlmVersion"
_REPORT_NAME = "report.html"

# These are the files that a test writes besides its record, and that a later test replaces.
_RESULT_PATTERNS = (
    "hemi-*_stat-*_statmap.shape.gii",
    "hemi-*_desc-clusters_dseg.label.gii",
    "clusters.tsv",
    "clusters.json",
    "regions.tsv",
    "regions.json",
    "design.tsv",
    "design.json",
    _REPORT_NAME,
)


def check_results_folder(folder: Path, covariate_table: Path) -> None:
    """Refuse a folder in which anything but an earlier test's results would be replaced."""
    check_writable(folder)
    remedy = "Give -o a new folder."
    if (folder / "dataset_description.json").exists():
        raise InputError(f"{folder}: is a dataset of its own. {remedy}")

    existing_files = _find_result_files(folder)
    if covariate_table.resolve() in [path.resolve() for path in existing_files]:
        raise InputError(f"{covariate_table}: would be replaced by a result of that name. {remedy}")

    record_path = folder / RECORD_FILE_NAME
    if record_path.exists():
        with as_input_error(record_path, remedy):
            record = read_json(record_path)
            known_versions = range(FORMAT_VERSION + 1)
            if not isinstance(record, dict) or record.get(_VERSION_KEY) not in known_versions:
                raise ValueError("this release of sdtool glm did not write it")
    elif existing_files:
        raise InputError(f"{existing_files[0]}: exists, and sdtool glm did not write it. {remedy}")


def write_glm_result(result: GlmResult, warnings: Sequence[str], folder: Path) -> list[Path]:
    """Write a test's files into a folder, and return their paths.

    Every file is first made in a temporary folder. Only then are an earlier test's files replaced.
    """
    folder.mkdir(parents=True, exist_ok=True)
    distinct_warnings = list(dict.fromkeys(warnings))
    record = {_VERSION_KEY: FORMAT_VERSION, **result.record, "Warnings": distinct_warnings}

    with tempfile.TemporaryDirectory(suffix=".partial", prefix=".", dir=folder) as draft_name:
        draft = Path(draft_name)
        _write_maps(result, draft)
        _write_cluster_and_region_tables(result, draft)
        _write_design_table(result.inputs, draft)
        write_bytes(draft / _REPORT_NAME, _render_report(result, record).encode(errors="replace"))
        write_json(draft / RECORD_FILE_NAME, record)

        for earlier_file in _find_result_files(folder):
            earlier_file.unlink()
        written = []
        for new_file in [draft / RECORD_FILE_NAME, *_find_result_files(draft)]:
            written.append(new_file.replace(folder / new_file.name))
    return written


def _find_result_files(folder: Path) -> list[Path]:
    """Return the files in a folder that are named like a test's results, besides its record."""
    paths = []
    for pattern in _RESULT_PATTERNS:
        paths.extend(sorted(folder.glob(pattern)))
    return paths


def _write_maps(result: GlmResult, folder: Path) -> None:
    """Write each hemisphere's statistical maps, and its map of clusters."""
    fit = result.fit
    statistic_name = result.inputs.statistic_name
    effect_size = result.effect_size

    def name_by_column(maps: Array) -> dict[str, Array]:
        """Return the map of each tested column, under that column's name."""
        return dict(zip(result.record["Tested"], np.atleast_2d(maps), strict=True))

    # Each entry is one file: the `stat-` label of its name, and the named maps that it holds.
    maps_by_stat: dict[str, dict[str, Array]] = {
        statistic_name: {statistic_name: fit.statistic},
        "df": {"df": fit.freedom},
        "p": {"p": fit.p},
        "pfwe": {"pfwe": fit.p_fwe},
        "qfdr": {"qfdr": fit.q_fdr},
        "effect": name_by_column(fit.effect),
        "se": name_by_column(fit.standard_error),
        "cilower": name_by_column(fit.ci_lower),
        "ciupper": name_by_column(fit.ci_upper),
        effect_size.stat_label: {effect_size.name: effect_size.evaluate(fit)},
        "npeople": {"n_people": fit.n_people},
    }
    for mesh in result.inputs.measure.meshes:
        for stat, maps in maps_by_stat.items():
            hemisphere_maps = {name: values[mesh.span] for name, values in maps.items()}
            path = folder / f"hemi-{mesh.hemi}_stat-{stat}_statmap.shape.gii"
            write_bytes(path, gifti.format_maps(hemisphere_maps, mesh.anatomical_hemi))

        clusters = Parcellation.from_numbers(result.cluster_labels[mesh.span])
        path = folder / f"hemi-{mesh.hemi}_desc-clusters_dseg.label.gii"
        write_labels(path, clusters, mesh.anatomical_hemi)


def _write_cluster_and_region_tables(result: GlmResult, folder: Path) -> None:
    """Write ``clusters.tsv`` and ``regions.tsv``, each with a column for t or for F."""
    design = result.inputs.design
    cluster_columns = describe_cluster_columns(design, result.effect_size)
    _write_described_table(folder / "clusters.tsv", cluster_columns, result.clusters)

    region_columns = describe_region_columns(design, result.effect_size)
    _write_described_table(folder / "regions.tsv", region_columns, result.regions)


def _write_design_table(inputs: GlmInputs, folder: Path) -> None:
    """Write ``design.tsv``, which has each scan's row of the design matrix."""
    model = inputs.model
    scans = inputs.covariates.scans
    has_sessions = any(scan.session for scan in scans)

    columns = {"participant_id": "The subject."}
    if has_sessions:
        columns["session_id"] = "The session."
    for name in model.names:
        columns[name] = "A column of the design matrix."

    rows = []
    for scan, values in zip(scans, model.matrix.tolist(), strict=True):
        row = dict(zip(model.names, values, strict=True))
        row["participant_id"] = scan.person
        if has_sessions:
            row["session_id"] = scan.session
        rows.append(row)
    _write_described_table(folder / "design.tsv", columns, rows)


def _write_described_table(
    path: Path, descriptions: Mapping[str, str], rows: Sequence[Mapping[str, Any]]
) -> None:
    """Write a table that has a column for each description, and a sidecar that holds those."""
    sidecar = {column: {"Description": text} for column, text in descriptions.items()}
    write_table(path, list(descriptions), rows, sidecar)


def _render_report(result: GlmResult, record: dict[str, Any]) -> str:
    """Return the HTML of a test's report. ``record`` is the content of ``glm.json``."""
    inputs = result.inputs
    hemispheres = []
    for mesh in inputs.measure.meshes:
        statistic = result.fit.statistic[mesh.span]
        cluster_labels = result.cluster_labels[mesh.span]
        hemisphere = glm_report.PlottedHemisphere(
            mesh.hemi, mesh.mean_shape, mesh.faces, statistic, cluster_labels
        )
        hemispheres.append(hemisphere)

    return glm_report.render_glm_page(
        record=record,
        surfaces=hemispheres,
        clusters=result.clusters,
        plots=[plot_cluster(means, inputs) for means in result.cluster_means],
        regions=result.regions,
        matrix=inputs.model.matrix,
        factors=_count_scans_by_level(inputs.model),
    )


def _count_scans_by_level(model: Model) -> dict[str, dict[str, int]]:
    """Return, for each of the model's factors, how many scans have each of its levels."""
    counts_by_factor = {}
    for factor, levels in model.levels.items():
        counts = np.bincount(model.values[factor]).tolist()
        counts_by_factor[str(factor)] = dict(zip(levels, counts, strict=True))
    return counts_by_factor
