"""Name and describe the columns of ``clusters.tsv`` and ``regions.tsv``.

Each table is given as its columns in order, with the descriptions that go into its sidecar. The
columns of the format's first version come first, so that they keep their positions.
"""

from ...reports.glm import coefficient_key
from ...statistics.design import Design
from .effect_size import EffectSize

_HEMI = "The hemisphere, or LR for asymmetry."


def describe_cluster_columns(design: Design, effect_size: EffectSize) -> dict[str, str]:
    """Return the columns of ``clusters.tsv``."""
    if design.tested == 1:
        peak = {"peak_t": "The t of greatest size in it."}
    else:
        peak = {"peak_F": "The greatest F in it."}

    fitted = {"df": _describe_freedom(design), **_describe_estimates(design, effect_size)}
    caveat = (
        "It is of each scan's mean over the cluster. The cluster was chosen for its large effect, "
        "so these figures overstate the effect and its certainty."
    )
    return {
        "cluster": "Its number, largest first, as in the label files.",
        "hemi": _HEMI,
        "size_mm2": "Its area in mm^2; glm.json says of which surface.",
        "vertices": "How many vertices it has.",
        "pfwe": f"{_describe_family_wise_p(design)}: the smallest among its vertices.",
        "effect": "The mean by area of the tested column's coefficient. An F test has one for "
        "each tested column instead. Choosing the cluster overstates it.",
        **peak,
        "peak_vertex": "The number of that vertex in its hemisphere, from 0.",
        "peak_x": "The peak's x in mm, on the Shape that glm.json names.",
        "peak_y": "The peak's y in mm, on the Shape that glm.json names.",
        "peak_z": "The peak's z in mm, on the Shape that glm.json names.",
        "structure": "The region of the peak, if there is a parcellation.",
        "overlap": "The regions that hold at least 5 % of the cluster's area, with their shares.",
        **{column: f"{description} {caveat}" for column, description in fitted.items()},
    }


def describe_region_columns(design: Design, effect_size: EffectSize) -> dict[str, str]:
    """Return the columns of ``regions.tsv``."""
    statistic_name = "t" if design.tested == 1 else "F"
    source = f"the {statistic_name} distribution" if design.has_parametric_p else "permutations"
    return {
        "hemi": _HEMI,
        "structure": "The region.",
        "effect": "The tested column's coefficient. An F test has one for each tested column "
        "instead.",
        statistic_name: _describe_statistic(design),
        "df": _describe_freedom(design),
        "p": f"The uncorrected p-value, two-sided, from {source}.",
        "pfwe": f"{_describe_family_wise_p(design)}, from the largest statistic over all rows.",
        "qfdr": "p adjusted over all rows (Benjamini-Hochberg).",
        **_describe_estimates(design, effect_size),
    }


def _describe_estimates(design: Design, effect_size: EffectSize) -> dict[str, str]:
    """Return the columns on each tested coefficient, the standardised effect and the people."""
    variance = "the pooled variance" if design.sandwich is None else "the sandwich"
    tested_names = design.names[-design.tested :]

    columns = {}
    for name in tested_names:
        coefficient = f"the coefficient of {name}"
        interval = f"end of the uncorrected 95 % confidence interval of {coefficient}"
        descriptions = {
            "effect": f"The coefficient of {name}.",
            "se": f"The standard error of {coefficient}, from {variance}.",
            "ci_lower": f"The lower {interval}.",
            "ci_upper": f"The upper {interval}.",
        }
        for figure, description in descriptions.items():
            columns[coefficient_key(figure, name, tested_names)] = description
    columns.pop("effect", None)  # A t test's has its place among the first columns.

    columns[effect_size.name] = f"The standardised effect, {effect_size.description}."
    columns["n_people"] = "The number of people who have a value, or two in a test of change."
    return columns


def _describe_statistic(design: Design) -> str:
    """Return a sentence on what t or F is."""
    if design.sandwich is None:
        return "Student's t." if design.tested == 1 else "Fisher's F."
    if design.tested == 1:
        return "The effect divided by its sandwich standard error."
    return "The Wald statistic of the sandwich, scaled to F by Hotelling's approximation."


def _describe_freedom(design: Design) -> str:
    """Return a sentence on what the degrees of freedom are."""
    if design.sandwich is None:
        return "The residuals' degrees of freedom."
    if design.tested == 1:
        return "Satterthwaite's degrees of freedom of t, which may be fractional."
    return "The degrees of freedom of F's denominator: Hotelling's, or Satterthwaite's if fewer."


def _describe_family_wise_p(design: Design) -> str:
    """Return the start of a sentence on the family-wise p."""
    method = "flipping signs" if design.shuffles.flips_signs else "permutation"
    return f"The family-wise p-value, two-sided, by {method}"
