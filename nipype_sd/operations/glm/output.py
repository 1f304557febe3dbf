"""The folder that ``sdtool glm`` writes."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...io.atomic import check_writable, write_bytes
from ...io.files import as_input_error, write_labels
from ...io.formats import gifti
from ...io.formats.tables import read_json, write_json, write_table
from ...labels.parcellation import Parcellation
from ...reports import glm as report
from .result import GlmResult

VERSION = 1
RECORD = "glm.json"

_VERSION_KEY = "NipypeSDGlmVersion"
_OURS = (
    "hemi-*_stat-*_statmap.shape.gii",
    "hemi-*_desc-clusters_dseg.label.gii",
    *(f"{name}.{end}" for name in ("clusters", "regions", "design") for end in ("tsv", "json")),
    "report.html",
)
_FWE = "The family-wise p-value, two-sided, by permutation"
_CLUSTERS = {
    "cluster": "Its number, largest first, as in the label files.",
    "hemi": "The hemisphere, or LR for asymmetry.",
    "size_mm2": "Its area in mm^2; glm.json says of which surface.",
    "vertices": "How many vertices it has.",
    "pfwe": f"{_FWE}: the smallest among its vertices.",
    "effect": "The mean by area of the tested column's coefficient. An F test has none.",
    "peak_t": "The t of greatest size in it.",
    "peak_F": "The greatest F in it.",
    "peak_vertex": "The number of that vertex in its hemisphere, from 0.",
    **{f"peak_{axis}": f"The peak's {axis} on the mean shape, in mm." for axis in "xyz"},
    "structure": "The region of the peak, if there is a parcellation.",
    "overlap": "The regions that hold at least 5 % of the cluster's area, with their shares.",
}
_REGIONS = {
    "hemi": _CLUSTERS["hemi"],
    "structure": "The region.",
    "effect": "The tested column's coefficient. An F test has none.",
    "t": "Student's t.",
    "F": "Fisher's F.",
    "df": "The residuals' degrees of freedom.",
    "p": "The uncorrected p-value, two-sided.",
    "pfwe": f"{_FWE}, from the largest statistic over all rows.",
    "qfdr": "p adjusted over all rows (Benjamini-Hochberg).",
}


def _ours(folder: Path) -> list[Path]:
    return [path for pattern in _OURS for path in sorted(folder.glob(pattern))]


def check_output(folder: Path, table: Path) -> None:
    """Refuse a folder in which something other than an earlier test would be replaced."""
    check_writable(folder)
    remedy = "Give -o a new folder."
    if (folder / "dataset_description.json").exists():
        raise InputError(f"{folder}: is a dataset of its own. {remedy}")
    if table.resolve() in [path.resolve() for path in _ours(folder)]:
        raise InputError(f"{table}: would be replaced by a result of that name. {remedy}")
    if (folder / RECORD).exists():
        with as_input_error(folder / RECORD, remedy):
            record = read_json(folder / RECORD)
            if not isinstance(record, dict) or record.get(_VERSION_KEY) not in range(VERSION + 1):
                raise ValueError("this release of sdtool glm did not write it")
    elif found := _ours(folder):
        raise InputError(f"{found[0]}: exists, and sdtool glm did not write it. {remedy}")


def write(findings: GlmResult, doubts: Sequence[str], folder: Path) -> list[Path]:
    """Make every file, and only then put them in the place of an earlier test's."""
    folder.mkdir(parents=True, exist_ok=True)
    record = {_VERSION_KEY: VERSION, **findings.record, "Warnings": list(dict.fromkeys(doubts))}
    with tempfile.TemporaryDirectory(".partial", ".", folder) as name:
        draft = Path(name)
        _write_maps(findings, draft)
        _write_tables(findings, draft)
        write_bytes(draft / "report.html", _page(findings, record).encode(errors="replace"))
        write_json(draft / RECORD, record)
        for path in _ours(folder):
            path.unlink()
        return [path.replace(folder / path.name) for path in (draft / RECORD, *_ours(draft))]


def _write_maps(findings: GlmResult, folder: Path) -> None:
    fit, tested = findings.fit, findings.record["Tested"]
    statistics = {findings.record["Statistic"]: fit.statistic, "p": fit.p}
    statistics |= {"pfwe": fit.p_fwe, "qfdr": fit.q_fdr}
    files = {stat: {stat: values} for stat, values in statistics.items()}
    files["effect"] = dict(zip(tested, np.atleast_2d(fit.effect), strict=True))
    for side in findings.sides:
        for stat, maps in files.items():
            own = {name: values[side.span] for name, values in maps.items()}
            path = folder / f"hemi-{side.hemi}_stat-{stat}_statmap.shape.gii"
            write_bytes(path, gifti.format_maps(own, side.mesh_hemi))
        path = folder / f"hemi-{side.hemi}_desc-clusters_dseg.label.gii"
        write_labels(path, Parcellation.from_numbers(findings.numbers[side.span]), side.mesh_hemi)


def _write_tables(findings: GlmResult, folder: Path) -> None:
    model, other = findings.model, {"t": "F", "F": "t"}[findings.record["Statistic"]]
    who = {"participant_id": "The subject."}
    if any(scan.session for scan in findings.scans):
        who["session_id"] = "The session."
    design = [
        dict(zip(model.names, row, strict=True)) | dict(zip(who, scan, strict=False))
        for scan, row in zip(findings.scans, model.matrix.tolist(), strict=True)
    ]
    for name, rows, columns in (
        (
            "clusters",
            findings.clusters,
            {k: v for k, v in _CLUSTERS.items() if k != f"peak_{other}"},
        ),
        ("regions", findings.regions, {k: v for k, v in _REGIONS.items() if k != other}),
        ("design", design, who | dict.fromkeys(model.names, "A column of the design matrix.")),
    ):
        described = {column: {"Description": text} for column, text in columns.items()}
        write_table(folder / f"{name}.tsv", list(columns), rows, described)


def _page(findings: GlmResult, record: dict[str, Any]) -> str:
    fit, model = findings.fit, findings.model
    surfaces = [
        report.PlottedHemisphere(
            side.hemi, side.shape, side.faces, fit.statistic[side.span], findings.numbers[side.span]
        )
        for side in findings.sides
    ]
    return report.page(
        record=record,
        surfaces=surfaces,
        clusters=findings.clusters,
        plots=[report.plot(**findings.plotted(means)) for means in findings.means],
        regions=findings.regions,
        matrix=model.matrix,
        factors={
            str(factor): dict(zip(levels, np.bincount(model.values[factor]).tolist(), strict=True))
            for factor, levels in model.levels.items()
        },
    )
