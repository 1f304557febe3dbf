"""Arrange a study for the sandwich test, and say in words what that test does."""

import numpy as np

from ..geometry.arrays import Array
from ..messages import warn
from .algebra import orthonormalise
from .design import Design
from .model_matrix import ModelMatrix
from .sampling import Sampling
from .sandwich import SandwichEstimator, SandwichModel
from .shuffles import Shuffles

# A group of four has 3 or a little more. A smaller one has too few sign flips for a p of 0.05.
_MIN_FREEDOM = 2.99
_LARGEST_TINY_GROUP = 3
# People get their own means if that keeps over half of what the scans tell of the effect.
_MIN_INFORMATION_WITHIN_PEOPLE = 0.501


def arrange_sandwich_test(model: ModelMatrix, sampling: Sampling) -> Design | None:
    """Return the design of the sandwich test, or None if the effect rests on too few units."""
    columns = model.columns
    if sampling.sites is not None:
        site_indicators = np.eye(sampling.sites.max() + 1)[sampling.sites]
        columns = np.column_stack([site_indicators, columns])

    # A change is measured against each person's own level. Otherwise, those who miss a visit would
    # bring in the differences between people, which are far larger and may go with dropping out.
    is_within_people = sampling.has_repeat_scans and _is_mostly_within_people(
        columns, model.n_tested, sampling.people
    )
    own_means = sampling.people if is_within_people else None
    sandwich = SandwichModel(columns, model.n_tested, sampling.units, own_means)

    estimator = sandwich.estimator_for(np.ones(len(columns), bool))
    groups = sampling.people if is_within_people else sampling.sites
    needed = model.within(groups)
    if estimator is None or needed is None:
        return None

    if estimator.hotelling_freedom < _MIN_FREEDOM and _rests_on_a_tiny_group(sandwich, estimator):
        return None
    if estimator.freedom < _MIN_FREEDOM:
        warn(
            f"{model.tested_names}: rests mostly on a few {sampling.units_name}, so the test has "
            f"only {estimator.freedom:.1f} degrees of freedom, and little power. Look for extreme "
            "or mistyped values in the table, merge a tiny group, or use fewer terms."
        )

    return Design(
        columns=needed.columns,
        names=needed.names,
        tested=needed.n_tested,
        groups=groups,
        sampling=sampling,
        shuffles=Shuffles(sampling.units, flips_signs=True),
        freedom=estimator.freedom,
        account=_describe_test(model, sampling, is_within_people),
        sandwich=sandwich,
    )


def _rests_on_a_tiny_group(sandwich: SandwichModel, estimator: SandwichEstimator) -> bool:
    """Return whether there would be no effect to estimate without the few most influential units.

    Extreme values of a covariate also give few degrees of freedom, but they are no reason to pool
    the variance: the pooled test is at its worst there.
    """
    most_influential = np.argsort(estimator.unit_influences)[-_LARGEST_TINY_GROUP:]
    is_left = ~np.isin(sandwich.units, most_influential)
    return not is_left.any() or sandwich.estimator_for(is_left) is None


def _is_mostly_within_people(columns: Array, n_tested: int, people: Array) -> bool:
    """Return whether most of the information on the tested columns is in each person's changes.

    The squared cosines of the angles between two estimators are their relative efficiencies. So
    the answer does not depend on how the columns are coded.
    """
    within = orthonormalise(columns, people)
    if not within.is_independent[-n_tested:].all():
        return False

    overall = orthonormalise(columns)
    overlaps = within.vectors[:, -n_tested:].T @ overall.vectors[:, -n_tested:]
    cosines = np.linalg.svd(overlaps, compute_uv=False)
    return bool(cosines.min() ** 2 > _MIN_INFORMATION_WITHIN_PEOPLE)


def _describe_test(model: ModelMatrix, sampling: Sampling, is_within_people: bool) -> str:
    """Return sentences on the test and its assumptions, fit for a paper's methods."""
    sentences = []
    if sampling.sites is not None:
        n_sites = sampling.sites.max() + 1
        sentences.append(f"The {n_sites} blocks were taken as sites, each with its own mean.")
    if sampling.units_are_blocks:
        sentences.append(f"The blocks were taken as {sampling.units_name}.")

    if is_within_people:
        n_seen_again = np.count_nonzero(np.bincount(sampling.people) > 1)
        sentences.append(
            "Each person had their own mean, so only changes within people count, in the "
            f"{n_seen_again} who had more than one scan."
        )
    elif model.within(sampling.people) is not None:
        sentences.append("The effect combines differences between people with changes within them.")

    estimator = "HC2" if sampling.scans_are_independent else "CR2"
    approximation = "Satterthwaite's degrees of freedom"
    if model.n_tested > 1:
        approximation = "the smaller of Hotelling's and Satterthwaite's degrees of freedom"
    sentences.append(
        f"The variance was estimated by the sandwich ({estimator}) over {sampling.n_units} "
        f"{sampling.units_name}, with {approximation}, and the signs of whole "
        f"{sampling.units_name} were flipped at random."
    )
    sentences.append(
        f"This assumes that {sampling.units_name} are independent and that their noise is about "
        "symmetric, but not that they are equally noisy."
    )
    return " ".join(sentences)
