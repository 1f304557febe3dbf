"""``sdtool glm``."""

import argparse
import sys
from collections.abc import Iterator

from ..errors import InputError
from ..geometry.jit import use_threads
from ..operations.glm.result import GlmResult
from ..operations.glm.run import GlmOptions, run_glm
from ..statistics.inference import Inference
from .common import given

_MOST_SHOWN = 10


def glm(options: argparse.Namespace) -> None:
    if options.cluster_threshold is not None and options.correction != "cluster":
        raise InputError("--cluster-threshold needs --correction cluster. Give both, or neither.")
    options.reference = dict(options.reference or ())
    question, inference = given(GlmOptions, options), given(Inference, options)
    with use_threads(options.threads):
        findings, _ = run_glm(question, inference, options.output)
    lines = [*_summary(question, findings), f"Results are in {options.output}; open report.html"]
    encoding = sys.stdout.encoding or "utf-8"  # which may lack the letters of a level's name
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))


def _summary(question: GlmOptions, findings: GlmResult) -> Iterator[str]:
    record, letter = findings.record, findings.record["Statistic"]
    scans = f"{record['Scans']} scans of " * (record["Scans"] != record["People"])
    yield (
        f"{letter} test of {', '.join(record['Tested'])} on {question.measure}, in {scans}"
        f"{record['People']} people; {record['DegreesOfFreedom']} degrees of freedom"
    )
    for factor, level in record["References"].items():
        yield f"The reference level of {factor} is {level}."
    yield record["Permutation"]
    yield (
        f"Clusters with a corrected p of {question.alpha:g} or less: {len(findings.clusters)}. "
        f"The smallest corrected p is {record['SmallestPFWE']:.3g}."
    )
    for row in findings.clusters[:_MOST_SHOWN]:
        yield (
            f"  {row['hemi']}: {row['size_mm2']:.0f} mm2, p {row['pfwe']:.3g}, peak {letter} "
            f"{row[f'peak_{letter}']:.2f} at vertex {row['peak_vertex']}"
            + (f" in {row['structure']}" if "structure" in row else "")
        )
    if findings.regions:
        found = sum(row["pfwe"] <= question.alpha for row in findings.regions)
        count = len(findings.regions)
        yield f"Regions of {record['Parcellation']} with such a p: {found} of {count}"
