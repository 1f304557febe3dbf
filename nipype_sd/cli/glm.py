"""``sdtool glm``."""

import argparse

from ..errors import InputError
from ..geometry.jit import use_threads
from ..jobs.glm import Question, answer
from ..statistics.inference import Inference
from .common import given

_MOST_SHOWN = 10


def glm(options: argparse.Namespace) -> None:
    if options.cluster_threshold is not None and options.correction != "cluster":
        raise InputError("--cluster-threshold needs --correction cluster. Give both, or neither.")
    options.reference = dict(options.reference or ())
    question, inference = given(Question, options), given(Inference, options)
    with use_threads(options.threads):
        findings, _ = answer(question, inference, options.output)
    record, letter = findings.record, findings.record["Statistic"]
    scans = f"{record['Scans']} scans of " * (record["Scans"] != record["People"])
    print(
        f"{letter} test of {', '.join(record['Tested'])} on {question.measure}, in {scans}"
        f"{record['People']} people; {record['DegreesOfFreedom']} degrees of freedom"
    )
    for factor, level in record["References"].items():
        print(f"The reference level of {factor} is {level}.")
    print(record["Permutation"])
    print(
        f"Clusters with a corrected p of {question.alpha:g} or less: {len(findings.clusters)}. "
        f"The smallest corrected p is {record['SmallestPFWE']:.3g}."
    )
    for row in findings.clusters[:_MOST_SHOWN]:
        print(
            f"  {row['hemi']}: {row['size_mm2']:.0f} mm2, p {row['pfwe']:.3g}, peak {letter} "
            f"{row[f'peak_{letter}']:.2f} at vertex {row['peak_vertex']}"
            + (f" in {row['structure']}" if "structure" in row else "")
        )
    if findings.regions:
        found = sum(row["pfwe"] <= question.alpha for row in findings.regions)
        print(f"Regions with such a p: {found} of {len(findings.regions)}")
    print(f"Results are in {options.output}; open report.html")
