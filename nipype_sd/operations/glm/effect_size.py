"""Choose the standardised effect that a paper would report of a test, and work it out.

None of them depends on a covariate's unit, or on a factor's reference level but for its sign.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...geometry.arrays import Array
from ...statistics.design import Design
from ...statistics.inference import GlmFit
from .model import Model
from .predictors import Quantity


@dataclass(frozen=True)
class EffectSize:
    """A kind of standardised effect.

    Attributes
    ----------
    name : {"cohens_d", "partial_r", "partial_r2"}
        Its column in the tables.
    title : str
        What a reader calls it.
    definition : str
        What it is in this test, as a phrase that can follow its title.
    step : float
        For Cohen's d, how far apart the compared groups are in the tested column.
    """

    name: Literal["cohens_d", "partial_r", "partial_r2"]
    title: str
    definition: str
    step: float = 1.0

    @property
    def stat_label(self) -> str:
        """Its ``stat-`` label in the names of maps."""
        return self.name.replace("_", "")

    @property
    def description(self) -> str:
        """Its title and its definition."""
        return f"{self.title}: {self.definition}"

    def evaluate(self, fit: GlmFit) -> Array:
        """Return the standardised effect at each vertex of a fit."""
        if self.name == "cohens_d":
            return self.step * fit.effect / fit.residual_sd
        if self.name == "partial_r":
            return fit.partial_r
        return fit.partial_r**2


def choose_effect_size(model: Model, design: Design) -> EffectSize:
    """Return Cohen's d for a difference or a mean, partial r for a slope, and R squared for F."""
    scope = _describe_scope(design)
    if design.tested > 1:
        share = "the share that the tested columns explain of the variance that the others leave"
        return EffectSize("partial_r2", "partial R squared", share + scope)

    column = model.columns[model.tested[0]]
    predictors = [model.predictors[part.variable] for part in column.parts]
    quantities = [predictor for predictor in predictors if isinstance(predictor, Quantity)]
    if not all(quantity.is_binary for quantity in quantities):
        correlation = "the correlation with the tested column, given the other columns"
        return EffectSize("partial_r", "partial r", correlation + scope)

    # Two groups may be coded by numbers that are not 1 apart, such as -1 and 1.
    step = float(np.prod([np.ptp(quantity.values) for quantity in quantities]))
    numerator = "difference" if column.term else "mean"
    ratio = f"the adjusted {numerator} divided by the residual standard deviation"
    return EffectSize("cohens_d", "Cohen's d", ratio + scope, step)


def _describe_scope(design: Design) -> str:
    """Return words to append on which variation an effect is set against, unless it is all."""
    sampling = design.sampling
    if design.sandwich is not None and design.sandwich.own_means is not None:
        return ", within people"

    scope = ""
    if design.sandwich is None and not sampling.scans_are_independent:
        if design.averaged is None:
            return f", within {sampling.units_name}"
        scope = f", taking each {sampling.unit_name}'s mean as one value"
    if sampling.sites is not None:
        scope = f", within sites{scope}"
    return scope
