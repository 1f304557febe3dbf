"""Testing a study's measure against a table of covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ... import defaults
from ...errors import InputError
from ...io.problems import collect_problems, raise_problems
from ...io.stored.derivatives import ASYMMETRY
from ...io.stored.results import Results
from ...messages import record_warnings, warn
from ...progress import ProgressBar
from ...statistics.design import arrange
from ...statistics.inference import Inference, infer, neighbourhood
from ...statistics.linear import COVERAGE
from .formula import Formula, Model
from .maps import Measure
from .output import check_output, write
from .result import GlmResult
from .table import Covariates, Table

_MOST_UNTESTED = 0.2  # of a hemisphere; the medial wall is about a tenth


@dataclass(frozen=True)
class GlmOptions:
    """What to test, in which output folder. The names are those of ``sdtool glm``'s options."""

    output_dir: Path
    table: Path
    formula: str
    test: Sequence[str]
    measure: str
    space: str | None = None
    fwhm: float | None = None
    hemi: Sequence[str] = ()
    asymmetry: bool = False
    parcellation: str | None = None
    blocks: str | None = None
    reference: Mapping[str, str] = field(default_factory=dict)
    alpha: float = defaults.ALPHA

    def __post_init__(self) -> None:
        if not 0 < self.alpha < 1:
            raise InputError("Alpha is a p-value: give one between 0 and 1.")
        if self.asymmetry and self.hemi:
            raise InputError("Asymmetry is of both hemispheres. Do not choose one as well.")


def run_glm(
    question: GlmOptions, inference: Inference, folder: Path
) -> tuple[GlmResult, list[Path]]:
    """Test, and write the results into a folder."""
    with record_warnings() as input_warnings:
        check_output(folder, question.table)
        results, formula, table = _check(question)
        hemis = [ASYMMETRY] if question.asymmetry else question.hemi
        measure = Measure.read(
            results, question.measure, hemis, question.space, question.fwhm, question.parcellation
        )
        covariates = Covariates.join(table, measure.scans, _columns(question, formula))
        model = Model.build(formula, covariates, question.test, question.reference)
        people = np.array([scan.person for scan in covariates.scans])
        blocks = covariates.levels(question.blocks)[1] if question.blocks else None
        design = arrange(model.matrix, model.tested, model.names, people, blocks)
        model.doubt_meaning(design.names)
        values = measure.take(covariates.scans)
        regions = measure.regions(covariates.scans, values)
        mesh = neighbourhood(measure.faces, measure.areas, values.shape[1])
    bar = ProgressBar(
        desc="Permuting", total=inference.permutations, unit="", disable=None, leave=False, delay=1
    )
    with record_warnings() as fit_warnings, bar:
        fit = infer(values, design, mesh, inference, bar.update)
        for side in measure.sides:
            share = np.average(np.isnan(fit.p[side.span]), weights=side.areas)
            if share > _MOST_UNTESTED:
                warn(
                    f"{share:.0%} of hemisphere {side.hemi} is not tested: {question.measure} is "
                    f"constant there, or over {1 - COVERAGE:.0%} of its values are missing."
                )
        by_region = None
        try:
            by_region = (
                (regions, infer(regions.values, design, None, inference)) if regions else None
            )
        except InputError as error:
            warn(f"The regions are not tested. {error}")
    findings = GlmResult.of(
        vars(question), inference, measure, covariates, model, design, values, mesh, fit, by_region
    )
    return findings, write(findings, input_warnings + fit_warnings, folder)


def _columns(question: GlmOptions, formula: Formula) -> list[str]:
    return [*(variable.column for variable in formula.variables), *filter(None, [question.blocks])]


def _check(question: GlmOptions) -> tuple[Results, Formula, Table]:
    """All that can be found wrong before any map is read."""
    problems: list[str] = []
    with collect_problems(problems):
        results = Results(question.output_dir)
    with collect_problems(problems):
        table = Table.read(question.table)
    with collect_problems(problems):
        formula = Formula.parse(question.formula, question.measure)
    raise_problems(problems)
    for column in _columns(question, formula):
        with collect_problems(problems):
            table.column(column)
    for test in question.test:
        with collect_problems(problems):
            formula.find(test)
    raise_problems(problems)
    return results, formula, table
